"""The ledger's rules, on SQLite and on PostgreSQL."""

import math
import re
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from physics import soliton
from psiserve_numerics.report import Progress
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.study import Member
from psiserve_service.stack.embedded_broker import broker_command
from psiserve_worker.shared.ledger.database import connect
from psiserve_worker.shared.ledger.intake import Intake, KeyReusedError, QueueFullError, Ticket
from psiserve_worker.shared.ledger.jobs import Jobs, Search
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.queue import Queue
from psiserve_worker.shared.ledger.records import (
    DeletedError,
    LeaseLostError,
    Outcome,
    UnknownError,
)
from psiserve_worker.shared.ledger.studies import Studies
from psiserve_worker.shared.ledger.tables import metadata
from psiserve_worker.shared.ledger.upkeep import Upkeep
from psiserve_worker.shared.settings import Settings, SetupError
from servers import QUIET, postgres
from serving import psiserve, running

SPEC = read_spec(soliton(name='ψ\'s "run"; --', tags=["a"]))


def outcome(status):
    return Outcome(status, Progress(fraction=0.5), [])


def at_once(work, count=8):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda _: work(), range(count)))


@pytest.fixture(scope="module")
def postgres_folder():
    with postgres() as folder:
        yield folder


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    url = None
    if request.param == "postgresql":
        folder, name = request.getfixturevalue("postgres_folder"), f"test_{uuid.uuid4().hex}"
        with psycopg.connect(host=folder, user="psi", dbname="postgres", autocommit=True) as server:
            server.execute(f"CREATE DATABASE {name}")
        url = f"postgresql://psi@/{name}?host={folder}"
    return Settings(data_dir=tmp_path, database_url=url, max_attempts=2)


@pytest.fixture
def ledger(settings):
    engine = connect(settings)
    yield SimpleNamespace(
        engine=engine,
        intake=Intake(engine, most_queued=5),
        roomy=Intake(engine, most_queued=100),
        jobs=Jobs(engine),
        queue=Queue(engine, settings),
        studies=Studies(engine),
        upkeep=Upkeep(engine),
        leases=Leases(engine, settings),
        brief=Leases(engine, settings.model_copy(update={"lease_seconds": 1e-6})),
    )
    engine.dispose()


def test_parts_that_start_together_make_the_schema_of_the_tables(settings):
    engines = at_once(lambda: connect(settings), 4)
    with engines[0].connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    for engine in engines:
        engine.dispose()


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_ledger_of_an_earlier_format_opens_whole(settings, monkeypatch, version):
    upgrade = command.upgrade
    with monkeypatch.context() as patch:
        patch.setattr(command, "upgrade", lambda config, _: upgrade(config, version))
        engine = connect(settings)
    with engine.begin() as connection:
        old = sa.Table("jobs", sa.MetaData(), autoload_with=connection)
        assert "turn" not in old.c
        row = {"id": "old", "status": "queued", "created_at": 1, "points": 512, "attempts": 0}
        more = {"losses": 0, "cancel_requested": False, "spec": SPEC.model_dump(mode="json")}
        connection.execute(old.insert().values(row | more))
    engine.dispose()
    engine = connect(settings)
    assert Queue(engine, settings).first().id == "old"
    found, _ = Jobs(engine).page(None, None, 9, None, Search(name="Ψ'S"))
    assert [job.id for job in found] == ["old"]
    assert read_spec(Leases(engine, settings).claim("old").spec) == SPEC
    engine.dispose()


def test_a_later_format_is_refused(ledger, settings):
    with ledger.engine.begin() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '99'"))
    with pytest.raises(SetupError, match="format 99"):
        connect(settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "options", "revoked", "words"),
    [
        ("serve", "", "CREATE", "permission denied.*GRANT USAGE, CREATE ON SCHEMA public TO guest"),
        ("worker", "", "ALL", "no schema.*GRANT"),
        (
            "serve",
            "ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0",
            "CREATE",
            "SQL_ASCII.*'UTF8'",
        ),
    ],
)
def test_an_unfit_database_stops_the_service_with_one_line(
    postgres_folder, tmp_path, command, options, revoked, words
):
    name, admin = f"test_{uuid.uuid4().hex}", {"host": postgres_folder, "user": "psi"}
    with psycopg.connect(**admin, dbname="postgres", autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name} {options}")
        server.execute(f"CREATE USER guest_{name}")
    with psycopg.connect(**admin, dbname=name) as database:
        database.execute(f"REVOKE {revoked} ON SCHEMA public FROM PUBLIC")
    url = f"postgresql://guest_{name}@/{name}?host={postgres_folder}"
    settings = {"database_url": url, "slots": 1}
    if command == "worker":
        settings["broker_url"] = f"redis+socket://{tmp_path}/broker"
    with running(broker_command(tmp_path / "broker"), **QUIET):
        arguments = [command, "--port=0"] if command == "serve" else [command]
        result = psiserve(*arguments, cwd=tmp_path, **settings)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, bool(re.search(words, line))) == (3, True), line


def test_one_of_many_claims_wins(ledger):
    job_id = ledger.intake.add_job(SPEC)
    (lease,) = filter(None, at_once(lambda: ledger.leases.claim(job_id)))
    assert (lease.attempt, read_spec(lease.spec)) == (1, SPEC)
    assert ledger.leases.expire() == {}


def test_a_worker_that_lost_its_lease_changes_nothing(ledger):
    job_id = ledger.intake.add_job(SPEC)
    late = ledger.brief.claim(job_id)
    assert [found for found in at_once(ledger.leases.expire) if found] == [{job_id: "queued"}]
    lease = ledger.leases.claim(job_id)
    for change in (ledger.leases.renew, ledger.leases.finish):
        with pytest.raises(LeaseLostError):
            change(late, outcome("failed"))
    ledger.leases.finish(lease, outcome("succeeded"))
    job = ledger.jobs.get(job_id)
    assert (job.status, job.attempts, job.progress.fraction) == ("succeeded", 2, 0.5)


def test_a_clock_that_is_set_back_does_not_strand_a_job(ledger, settings):
    dead, alive = (ledger.leases.claim(ledger.intake.add_job(SPEC)) for _ in range(2))
    with ledger.engine.begin() as connection:  # as their leases look a day earlier
        connection.execute(sa.text("UPDATE jobs SET lease_until = lease_until + 86400"))
    assert Leases(ledger.engine, settings.model_copy(update={"lease_seconds": 0.3})).expire() == {}
    ledger.leases.renew(alive, outcome("running"))
    time.sleep(0.3)
    assert ledger.leases.expire() == {dead.job_id: "queued"}


def test_only_losses_since_the_last_checkpoint_count(ledger):
    job_id = ledger.intake.add_job(SPEC)
    for _ in range(3):
        ledger.leases.finish(ledger.leases.claim(job_id), outcome("queued"))
        ledger.brief.renew(ledger.brief.claim(job_id), outcome("running"), has_checkpointed=True)
        assert ledger.leases.expire() == {job_id: "queued"}
    ledger.brief.claim(job_id)
    assert ledger.leases.expire() == {job_id: "failed"}
    assert ledger.jobs.get(job_id).error.code == "worker_lost"


def test_a_cancel_outlives_the_worker_and_spares_what_has_ended(ledger):
    lost, given_back, done = ids = [ledger.intake.add_job(SPEC) for _ in range(3)]
    ledger.brief.claim(lost)
    lease = ledger.leases.claim(given_back)
    ledger.leases.finish(ledger.leases.claim(done), outcome("succeeded"))
    for job_id in ids:
        ledger.jobs.cancel(job_id)
    assert ledger.leases.renew(lease, outcome("running"))
    ledger.leases.finish(lease, outcome("queued"))
    ledger.leases.expire()
    assert [ledger.jobs.get(id).status for id in ids] == ["cancelled", "cancelled", "succeeded"]
    assert all(ledger.jobs.get(id).finished_at for id in ids)


def test_twin_requests_make_one_job(ledger):
    (job_id,) = set(at_once(lambda: ledger.intake.add_job(SPEC, Ticket("key", "digest"))))
    assert [job.id for job in ledger.jobs.page(None, None, 9, None)[0]] == [job_id]
    with pytest.raises(KeyReusedError):
        ledger.intake.add_job(SPEC, Ticket("key", "another"))


def test_a_study_that_would_overfill_the_queue_leaves_no_trace(ledger):
    members, ticket = [Member({"n": n}, SPEC) for n in range(3)], Ticket("key", "digest")
    study = ledger.studies.get(ledger.intake.add_study(members))
    assert [member.values for member in study.members] == [{"n": 0}, {"n": 1}, {"n": 2}]
    with pytest.raises(QueueFullError, match=r"3 jobs are queued.* 5"):
        ledger.intake.add_study(members, ticket)
    assert ledger.queue.count(9) == 3
    assert ledger.intake.earlier(ticket) is None


def test_an_id_is_completed_only_if_nothing_else_begins_so(ledger):
    one, _ = (ledger.intake.add_job(SPEC, new_id="0123abcd" + digit * 24) for digit in "0f")
    assert [ledger.jobs.complete(s) for s in ("0123abcd0", "0123abc")] == [one, "0123abc"]
    with pytest.raises(UnknownError, match="give more"):
        ledger.jobs.complete("0123abcd")


def test_paging_skips_what_was_deleted(ledger):
    ids = [ledger.intake.add_job(SPEC) for _ in range(4)]
    ledger.jobs.delete(ids[2])
    older, _, newer = (ledger.roomy.add_study([Member({"n": 1}, SPEC)]) for _ in range(3))
    (newest, _), cursor = ledger.studies.page(2, None)
    ((oldest,), end) = ledger.studies.page(2, cursor)
    assert (newest.id, oldest.id, oldest.counts, end) == (newer, older, {"queued": 1}, None)
    for study in ledger.studies.page(9, None)[0]:
        ledger.studies.delete(study.id)
    first, cursor = ledger.jobs.page("queued", "a", 2, None)
    second, end = ledger.jobs.page(None, None, 2, cursor)
    assert ([job.id for job in first + second], end) == ([ids[3], ids[1], ids[0]], None)


def test_the_memory_of_a_large_job_is_counted_while_it_runs(ledger):
    small, large = map(ledger.intake.add_job, (SPEC, read_spec(soliton(2**20))))
    assert ledger.queue.first() == (small, 0)
    ledger.leases.claim(small)
    _, wanted = ledger.queue.first()
    lease = ledger.leases.claim(large)
    assert (ledger.queue.first(), ledger.queue.memory_in_use()) == (None, wanted)
    assert wanted > 16 * 2**20
    ledger.leases.finish(lease, outcome("succeeded"))
    assert ledger.queue.memory_in_use() == 0


def test_studies_and_single_jobs_take_turns(ledger):
    names = {}

    def add_study(letter, count):
        study = ledger.studies.get(ledger.roomy.add_study([Member({}, SPEC)] * count))
        names.update({member.job_id: f"{letter}{n}" for n, member in enumerate(study.members)})

    def start():
        return ledger.leases.claim(ledger.queue.first().id)

    add_study("a", 7)
    leases = [start() for _ in range(3)]
    ledger.leases.finish(leases[0], outcome("queued"))
    add_study("b", 2)
    names |= {ledger.roomy.add_job(SPEC): f"s{n}" for n in range(3)}
    order = ["a0", "a3", "b0", "s0", "a4", "b1", "s1", "a5", "s2", "a6"]
    expected = {name: position for position, name in enumerate(order, 1)} | {"a1": None, "a2": None}
    listed, _ = ledger.jobs.page(None, None, 50, None)
    for found in (listed, map(ledger.jobs.get, names)):
        assert {names[job.id]: job.progress.queue_position for job in found} == expected
    assert [names[start().job_id] for _ in order] == order


def test_the_quick_slot_passes_over_what_is_large_or_proved_long(ledger):
    def quick(room=math.inf, newest=False):
        found = ledger.queue.quick(room, newest=newest)
        return found and found.id

    ledger.roomy.add_job(read_spec(soliton(2**20)))
    study = ledger.studies.get(ledger.roomy.add_study([Member({}, SPEC)] * 2))
    first, second = (member.job_id for member in study.members)
    single, heavy = map(ledger.roomy.add_job, (SPEC, read_spec(soliton(2**19))))
    assert [quick(), quick(newest=True), quick(0, newest=True)] == [first, heavy, single]
    for job_id in (first, single):
        given_back = replace(outcome("queued"), is_long=True)
        ledger.leases.finish(ledger.leases.claim(job_id), given_back)
    assert (quick(), quick(0), ledger.queue.count(9, is_quick=True)) == (heavy, None, 1)
    ledger.leases.finish(ledger.leases.claim(first), outcome("succeeded"))
    assert quick() == second


def test_a_study_expires_with_its_last_member(ledger):
    alone, study_id = ledger.intake.add_job(SPEC), ledger.intake.add_study([Member({}, SPEC)] * 2)
    first, second = (member.job_id for member in ledger.studies.get(study_id).members)
    for job_id in (alone, first):
        ledger.jobs.cancel(job_id)
    assert ledger.upkeep.expire(before=time.time() - 60) == []
    assert ledger.upkeep.expire(before=time.time()) == [alone]
    ledger.jobs.cancel(second)
    assert set(ledger.upkeep.expire(before=time.time())) == {first, second}
    with pytest.raises(DeletedError):
        ledger.studies.get(study_id)
    ledger.upkeep.mark_tidy([(alone, "deleted"), (first, "cancelled")])
    untidy = {job.id: job.study_is_deleted for job in ledger.upkeep.untidy()}
    assert untidy == {first: True, second: True}
