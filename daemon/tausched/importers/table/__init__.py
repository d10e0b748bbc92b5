"""Private. A table of tasks, as people and their tools save it."""

__all__: list[str] = []
