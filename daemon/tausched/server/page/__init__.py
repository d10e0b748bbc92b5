"""Private. The read-only status page."""

__all__: list[str] = []
