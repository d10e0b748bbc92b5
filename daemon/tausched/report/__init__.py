"""Private. A comparison of policies, as a table and as one self-contained HTML page."""

__all__: list[str] = []
