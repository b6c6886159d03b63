"""The Python client of psiserve. The names here are the package's public interface."""

from psiserve.client import Client
from psiserve.errors import JobError, ServiceError
from psiserve.job import Job
from psiserve.study import Study

__all__ = ["Client", "Job", "JobError", "ServiceError", "Study"]
