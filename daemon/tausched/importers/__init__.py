"""Private. Turn the histories that other systems keep into workloads."""

__all__: list[str] = []
