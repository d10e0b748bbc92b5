import grpc


class RefusalError(Exception):
    """Ends a call or a session with this status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code
