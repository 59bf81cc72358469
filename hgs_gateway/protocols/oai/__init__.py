"""OAI-PMH 2.0."""


class OaiError(Exception):
    """One of the protocol's errors, which a reply reports by its `code`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
