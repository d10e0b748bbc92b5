"""Private. A secondary scheduler for Kubernetes, which attaches a cluster to a daemon."""

__all__: list[str] = []
