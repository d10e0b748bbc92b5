"""Private. Talking to the API server."""

__all__: list[str] = []
