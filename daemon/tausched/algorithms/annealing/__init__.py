"""Private. Simulated annealing of one task list for each node."""

__all__: list[str] = []
