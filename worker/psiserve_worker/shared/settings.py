"""The `PSISERVE_*` settings that the API and the workers share."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    ByteSize,
    Field,
    NonNegativeInt,
    PositiveInt,
    SecretStr,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

_Size = Annotated[ByteSize, Field(gt=0)]
_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Settings(BaseSettings):
    """docs/deployment.md explains each."""

    model_config = SettingsConfigDict(
        env_prefix="PSISERVE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    data_dir: Path = Path("psiserve-data")
    broker_url: str | None = None
    database_url: str | None = None
    slots: PositiveInt = 2
    small_job_points: NonNegativeInt = 2**19
    small_job_seconds: _Positive = 5.0
    threads: PositiveInt | None = None

    lease_seconds: _Positive = 15.0
    checkpoint_seconds: _Positive | None = None
    grace_seconds: _Positive = 25.0
    max_attempts: PositiveInt = 3

    max_spec_bytes: _Size = ByteSize(10**6)
    max_upload_bytes: _Size = ByteSize(2_500_000_000)
    # The bounds are the parser's own, which is slow to import here.
    max_formula_length: Annotated[int, Field(ge=1, le=50_000)] = 10_000
    max_formula_depth: Annotated[int, Field(ge=1, le=80)] = 50
    max_memory_bytes: _Size | None = None
    max_disk_bytes: _Size = ByteSize(10**12)
    max_steps: PositiveInt = 10**9
    max_wall_seconds: _Positive | None = None
    max_queued_jobs: PositiveInt = 10_000
    max_study_members: PositiveInt = 1000
    expire_days: _Positive | None = None

    tokens: Annotated[tuple[SecretStr, ...], NoDecode] = ()
    allowed_hosts: Annotated[tuple[str, ...], NoDecode] = ()

    @field_validator("tokens", "allowed_hosts", mode="before")
    @classmethod
    def _split(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        words = [word.strip() for word in given.split(",") if word.strip()]
        if not words or not all(w.isascii() and w.isprintable() and " " not in w for w in words):
            raise ValueError("expected words of ASCII without spaces, separated by commas")
        return words

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    def require_broker_url(self) -> str:
        if self.broker_url is None:
            raise SetupError(
                "Set PSISERVE_BROKER_URL to your Redis, as in redis://localhost:6379/0, or use "
                "`psiserve serve`, which brings its own."
            )
        return self.broker_url

    def make_data_dir(self) -> None:
        try:
            (self.data_dir / "jobs").mkdir(parents=True, exist_ok=True)
            (self.data_dir / "ledger.lock").touch()
        except OSError as error:
            raise SetupError(
                f"Cannot write to the data folder {self.data_dir}: {error.strerror}. "
                "Choose another with --data-dir or PSISERVE_DATA_DIR."
            ) from None

    def job_folder(self, job_id: str) -> Path:
        return self.data_dir / "jobs" / job_id

    def study_folder(self, study_id: str) -> Path:
        return self.data_dir / "studies" / study_id

    @property
    def memory_limit(self) -> int:
        """For one job, and for the jobs that run together on one host."""
        return self.max_memory_bytes or int(0.9 * _machine_memory())

    def as_environment(self) -> dict[str, str]:
        """The variables that give another process these settings. An empty one is unset."""
        values = dict(self) | {
            "tokens": ",".join(token.get_secret_value() for token in self.tokens),
            "allowed_hosts": ",".join(self.allowed_hosts),
        }
        return {f"PSISERVE_{n.upper()}": "" if v is None else str(v) for n, v in values.items()}


@cache
def _machine_memory() -> int:
    from psiserve_numerics.field.machine import available_memory  # slow to import

    return available_memory()


class SetupError(RuntimeError):
    """The service cannot start as it is set up. The message says what to change."""
