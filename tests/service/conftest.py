import pytest

from psiserve import Client
from serving import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real API, broker and worker, for the tests that leave them running."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def http(service):
    return service.http


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected
