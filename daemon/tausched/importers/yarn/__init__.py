"""Private. The formats of Hadoop YARN."""

__all__: list[str] = []
