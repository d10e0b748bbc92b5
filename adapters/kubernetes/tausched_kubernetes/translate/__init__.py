"""Private. Kubernetes objects in, the protocol's terms out: no I/O, and no optional dependency."""

__all__: list[str] = []
