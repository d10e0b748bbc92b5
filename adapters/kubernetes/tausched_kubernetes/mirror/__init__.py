"""Private. The cluster as the daemon is to see it: objects and outcomes in, changes out, and no I/O."""

__all__: list[str] = []
