"""What was written against a release keeps working. Each release's code comes from git."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from psiserve_worker.shared.settings import Settings
from serving import Service, environment

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PROGRAMS = ROOT / "tests/releases"
PARTS = "client", "numerics", "service", "worker"
# The commits, oldest first.
RELEASES = ["14c7c00", "d61567b"]
# This client needs `sample_time` among a store's variables, and programs for the next release need
# it to be a coordinate. It cannot be both; docs/results.md gives the remedy.
KNOWN_BREAKS = {"14c7c00": {"test_the_command_plot_draws_diagnostics": "KeyError: 'sample_time'"}}


def packages(tree):
    return os.pathsep.join(str(tree / part) for part in PARTS)


def python(tree, *arguments, **settings):
    """With the packages in `tree`, and today's third-party ones."""
    choices = {"PYTHONPATH": packages(tree), "CLIENT_FOLDER": str(tree / "client")}
    choices |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "COLUMNS": "200"}
    options = {"env": environment(**settings) | choices, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, *map(str, arguments)], timeout=300, **options)


def public_names(tree, url):
    done = python(tree, PROGRAMS / "public_names.py", url)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines())


def failures_of_programs(tree, commits, url, scratch):
    """The error of each test that fails, and pytest's report."""
    programs = [PROGRAMS / f"program_{commit}.py" for commit in commits]
    options = ["-c", os.devnull, f"--rootdir={PROGRAMS}", f"--confcutdir={PROGRAMS}"]
    options += ["-p", "no:cacheprovider", f"--basetemp={scratch}", "--tb=short"]
    done = python(tree, "-m", "pytest", *options, *programs, url=url)
    failures = dict(re.findall(r"^(?:FAILED|ERROR) \S+::(\S+)(?: - (.*))?", done.stdout, re.M))
    assert done.returncode == bool(failures), done.stdout + done.stderr
    return failures, done.stdout


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """A folder with its files, named after its commit."""
    tree = tmp_path_factory.mktemp("release") / request.param
    command = ["git", "archive", f"--output={tree}.zip", request.param, "--", ":!tests"]
    if not shutil.which("git") or subprocess.run(command, cwd=ROOT).returncode:
        assert not os.environ.get("REQUIRE_HISTORY"), "run `git fetch --unshallow`"
        pytest.skip(f"this copy lacks commit {request.param}; try `git fetch --unshallow`")
    shutil.unpack_archive(f"{tree}.zip", tree)
    return tree


@pytest.fixture(scope="module")
def its_api(release):
    """It has no broker, and only says what it offers."""
    within, nowhere = ["env", f"PYTHONPATH={packages(release)}"], f"redis+socket://{release}/none"
    with Service(release / "data", "api", within=within, broker_url=nowhere) as api:
        yield api


@pytest.fixture(scope="module")
def todays_names(service):
    return public_names(ROOT, service.url)


def test_its_own_client_and_commands_work_with_todays_service(release, service, tmp_path):
    commits = RELEASES[: RELEASES.index(release.name) + 1]
    failures, report = failures_of_programs(release, commits, service.url, tmp_path)
    assert failures == KNOWN_BREAKS.get(release.name, {}), report


def test_programs_for_every_release_work_with_todays_client(service, tmp_path):
    failures, report = failures_of_programs(ROOT, RELEASES, service.url, tmp_path)
    assert failures == {}, report


def test_none_of_its_public_names_is_gone(release, its_api, todays_names):
    names = public_names(release, its_api.url)
    # One of each kind, so that none can go unlisted.
    assert names > {
        "Client.submit takes spec in place 2",
        "Result takes psi",
        "psiserve plot --diagnostics",
        'spec.equation.gravity.boundary can be "open"',
        "GET /v1/jobs with limit defaults to 50",
        "GET /v1/jobs/{id} gives 200 application/json.summary.error_estimate",
        "examples: soliton",
    }
    assert sorted(names - todays_names) == []


def test_its_examples_are_still_valid(its_api, http):
    examples = its_api.http.get("/v1/examples").json()["examples"]
    replies = [http.post("/v1/estimate", json=example["spec"]) for example in examples]
    assert len(replies) >= 10
    assert [reply.text for reply in replies if not reply.is_success] == []


def test_its_settings_are_still_read(release):
    rows = re.findall(r"^\| (`[A-Z_`, ]+) \|", (release / "docs/deployment.md").read_text(), re.M)
    listed = set(re.findall(r"[A-Z_]+", " ".join(rows)))
    assert listed > {"DATA_DIR", "ALLOWED_HOSTS", "MAX_STEPS"}
    # A few are not fields of `Settings`, and are read by name.
    source = " ".join(path.read_text() for part in PARTS for path in (ROOT / part).rglob("*.py"))
    by_name = re.findall(r'(?:environ.get\(|= )"PSISERVE_(\w+)"', source)
    assert listed - {*by_name, *map(str.upper, Settings.model_fields)} == set()
