"""The Python client of psiserve. The names here are the package's public interface."""

from psiserve.client import Client, Job
from psiserve.errors import JobError, ServiceError

__all__ = ["Client", "Job", "JobError", "ServiceError"]
