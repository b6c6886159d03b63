"""The `PSISERVE_*` settings that the API and the workers share."""

from pathlib import Path

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PSISERVE_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("psiserve-data")
    broker_url: str | None = None
    database_url: str | None = None
    slots: PositiveInt = 2
    small_job_points: NonNegativeInt = 2**16
    threads: PositiveInt | None = None
    lease_seconds: PositiveFloat = 15.0
    max_attempts: PositiveInt = 3
    max_study_members: PositiveInt = 1000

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

    def as_environment(self) -> dict[str, str]:
        """The variables that give another process these settings."""
        values = self.model_dump(exclude_none=True)
        return {f"PSISERVE_{name.upper()}": str(value) for name, value in values.items()}


class SetupError(RuntimeError):
    """The service cannot start as it is set up. The message says what to change."""
