"""The benchmarks and the scripts still fit the code that they use.

CI runs the smallest part of `make bench` and of `make paper`, and mypy looks up every name. These
tests import the rest, and run on small cases the pieces that reach deepest into the numerics.
"""

import importlib
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import exact_soliton, soliton
from psiserve_numerics.spec import read_spec
from psiserve_service.examples import example_studies

ROOT = Path(__file__).parents[1]
# jaxion_run belongs to another Python, and imports nothing of ours.
MODULES = sorted({path.stem for path in ROOT.glob("benchmarks/*.py")} - {"__init__", "jaxion_run"})


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"benchmarks.{name}")


def test_every_module_imports_and_make_bench_runs_all_that_measure(load):
    parts = [name for name in MODULES if hasattr(load(name), "measure")]
    assert parts == sorted(load("__main__").PARTS)


@pytest.mark.parametrize("script", sorted(ROOT.glob("scripts/*.py")), ids=lambda path: path.name)
def test_every_script_imports(script):
    assert callable(runpy.run_path(str(script))["main"])


def test_the_papers_tables_have_a_row_for_each_member_of_its_studies(load):
    rows = {f"paper-{case}": len(table) for case, table in load("paper_tables").PUBLISHED.items()}
    members = {
        (name.removesuffix("-quick"), len(study["vary"]["method"]))
        for name, study in example_studies().items()
        if name.startswith("paper-")
    }
    assert members == set(rows.items())


def test_the_baseline_solves_the_soliton(load):
    case = replace(load("cases").CASES["soliton-1d"], points=[512], length=40, end=1)
    baseline, x = load("baseline").Baseline(case), (np.arange(512) - 256) * 40 / 512
    for psi, _ in baseline.ss6(100), baseline.ifc(1e-10):
        assert_allclose(psi, exact_soliton(x, 1), atol=1e-7)


def test_the_yardstick_finds_the_error_and_the_work_of_auto(load):
    spec, x = soliton(output={"snapshots": 2}), (np.arange(512) - 256) * 40 / 512
    answer = exact_soliton(x, np.array([[0], [1]]))
    loose, tight = (load("yardstick").try_auto(spec, answer, each) for each in (1e-3, 1e-9))
    assert tight.error < 1e-9 < loose.error < 1e-3
    assert 0 < loose.work < tight.work


def test_each_everyday_case_becomes_a_script_for_xmds(load):
    everyday = load("everyday")
    for case in (everyday.CASES | everyday.UNSEEN | everyday.FURTHER).values():
        script = load("xmds")._script(read_spec(case.spec("auto")), "ARK45", 1e-5)
        assert f"<samples>{case.snapshots - 1}</samples>" in script
