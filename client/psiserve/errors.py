"""The errors that the client raises."""


def harmless(text: str) -> str:
    """Without the characters by which a user's text could send commands to a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


class ServiceError(RuntimeError):
    """The service refused a request, or could not be reached; then `status` is None.

    `fields` maps the path of each bad field to what would be valid.
    """

    def __init__(
        self, message: str, status: int | None = None, fields: dict[str, str] | None = None
    ) -> None:
        super().__init__(harmless(message))
        self.status = status
        self.fields = fields or {}


class JobError(RuntimeError):
    """A job failed or was cancelled. `code` is its error's code, or `cancelled`."""

    def __init__(self, job_id: str, code: str, message: str) -> None:
        super().__init__(job_id, code, message)
        self.job_id = job_id
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return harmless(f"job {self.job_id}: {self.code}: {self.message}")
