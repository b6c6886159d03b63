"""Turns a user's mistake into a message and an exit code."""

from psiserve.errors import JobError, ServiceError

JOB_FAILED = 1
BAD_INPUT = 2
UNAVAILABLE = 3


def explain(error: Exception) -> tuple[str, int]:
    """Raises `error` again if it is ours rather than the user's."""
    from pydantic import ValidationError

    from psiserve_numerics import SpecError
    from psiserve_worker.shared.settings import SetupError

    match error:
        case JobError():
            return str(error), JOB_FAILED
        case SpecError():
            return f"the spec cannot be run.\n{error}", BAD_INPUT
        case ServiceError(status=int(status)) if status < 500 and status != 429:
            return str(error), BAD_INPUT
        case ServiceError() | SetupError():
            return str(error), UNAVAILABLE
        case ValidationError(title="Settings"):
            lines = (f"PSISERVE_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
            return "\n".join(lines), BAD_INPUT
        case OSError(filename=None):
            return str(error), BAD_INPUT
        case OSError():
            return f"{error.filename}: {error.strerror}", BAD_INPUT
    raise error
