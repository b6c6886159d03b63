"""A run that is stopped anywhere and resumed from its state ends as if it had never stopped."""

import copy
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from problems import PROBLEMS, gravity, mixture, problem
from psiserve_numerics.run.run import Run
from psiserve_numerics.spec import read_spec
from psiserve_numerics.state import RunState

CHECKS = ["reversal", "reference", "refinement"]
DRIVEN = problem([48], 12, "exp(-x**2)", 0.5, contact="-1 - (t > 0.21)")
CLOUD = problem([20, 16], 8, "exp(-r**2)", 0.2, 3, gravity=gravity(5, "open"))
CASES = {
    "ss4": {**DRIVEN, "method": {"name": "ss4", "step": 0.02}, "checks": CHECKS},
    "rkn4": {**CLOUD, "method": {"name": "rkn4", "step": 0.02}},
    "ssa": {**DRIVEN, "method": {"name": "ssa", "tolerance": 1e-5}},
    "ifc": {**CLOUD, "method": {"name": "ifc", "tolerance": 1e-7}},
    "dop853": {**DRIVEN, "method": {"name": "ifc", "tableau": "dop853", "step": 0.03}},
    "auto with checks": {**CLOUD, "checks": CHECKS},
    "auto with a restart": PROBLEMS["rogue wave"],
    "auto with both engines": {**PROBLEMS["square barrier"], "method": {"tolerance": 1e-10}},
    "ground state": {
        **CLOUD,
        "initial": {"kind": "ground_state", "mass": 1.2},
        "checks": ["reversal"],
    },
    "solitons": problem(
        [64],
        24,
        {"kind": "solitons", "solitons": [{"mass": 2}, {"mass": 1.5, "position": 5}]},
        0.1,
        contact=-1,
    ),
    "loss": {**DRIVEN, "equation": {"contact": 1, "absorber": {"width": 3}}, "method": "ifc"},
    "second well": problem(
        [128],
        40,
        {"kind": "ground_state", "mass": 1},
        0,
        contact=-4,
        potential="-exp(-x**2) - 2*exp(-(x - 10)**2)",
    ),
    "hidden barrier": {
        **problem([128], 40, "exp(-x**2/4 + 4j*x)", 6, potential="(3 < x < 3.1)*(1 + t)"),
        "method": {"name": "ss2", "step": 0.2},
    },
    "separating mixture": mixture(
        [48],
        16,
        {
            "kind": "ground_state",
            "mass": [1, 0.5],
            "equation": {"contact": [[9, 20], [20, 9]], "potential": "x**2"},
        },
        0.3,
        coupling=[["kx", 1], [1, "-kx"]],
    ),
    "rotating pair": {
        **mixture(
            [24, 20], 10, ["exp(-r**2/2 + x)", 0], 0.3, rotation="t", coupling=[[0, 1], [1, 0]]
        ),
        "method": {"name": "ss4", "step": 0.02},
    },
    "fibre": {
        **problem([64], 16, "sech(x)", 0.5, contact=-1, steepening=0.05, dispersion="k**2/(2 + t)"),
        "method": "ifc",
    },
    "warm, with a reference": {
        **problem(
            [24],
            12,
            0,
            0.3,
            contact=1,
            damping={"rate": 1, "chemical_potential": 2},
            noise={"additive": 1, "potential": "cos(x)"},
        ),
        "method": {"name": "ss2", "step": 0.02},
        "checks": ["reference"],
    },
    "noise in halved steps": problem(
        [8], 40, {"psi": 1, "noise": 0.5}, 4, gain=9, loss="9*density", noise={"additive": 0.1}
    ),
    "driven between walls": {
        **problem([32], "pi", 0, 0.5, contact=1, drive="(t > 0.1)*cos(x)"),
        "grid": {"points": 32, "length": "pi", "boundary": "wall"},
    },
    "terms of one's own": problem(
        [48],
        16,
        "sech(x)",
        0.5,
        extra="0.2*conj(psi) + 0.1*i*derivative(density*psi, x)",
        gain="(1 - k**2/40)/(1 + integral(density))",
    ),
    "no steps": {**DRIVEN, "time": {"end": 0}, "checks": ["refinement"]},
}


class Notes:
    def __init__(self):
        self.reset()

    def add_snapshot(self, t, psi):
        self.snapshots.append(psi.copy())

    def add_sample(self, sample):
        self.samples.append(sample)

    def reset(self):
        self.snapshots, self.samples = [], []


def through_json(value, forgets):
    if isinstance(value, dict):
        if forgets and "memory" in value:
            value = {**value, "memory": {"of": "another release"}, "memory_version": 0}
        return {name: through_json(each, forgets) for name, each in value.items()}
    if isinstance(value, list):
        return [through_json(each, forgets) for each in value]
    return value.copy() if isinstance(value, np.ndarray) else json.loads(json.dumps(value))


def finish(spec, stops_every=None, forgets=False):
    notes, calls = Notes(), 0
    run = Run(spec, notes, 1)
    while not run.done:
        if stops_every and calls % stops_every == 0:
            notes = copy.copy(notes)
            run = Run(
                spec, notes, 1, saved=RunState(**through_json(run.state().model_dump(), forgets))
            )
        run.advance()
        calls += 1
    return notes, run.summary().model_dump(exclude={"solve_seconds"}), run.warnings, calls


@pytest.mark.parametrize("name", CASES)
def test_stopping_changes_nothing(name):
    spec = read_spec(CASES[name])
    whole, summary, warnings, calls = finish(spec)
    pieced, *rest = finish(spec, stops_every=1 + calls // 25)
    assert_array_equal(pieced.snapshots, whole.snapshots)
    assert pieced.samples == whole.samples
    assert rest[:2] == [summary, warnings]


@pytest.mark.slow
# Without its memory, a run that has halved its steps goes on along another path of the noise.
@pytest.mark.parametrize("name", [name for name in CASES if name != "noise in halved steps"])
def test_an_upgrade_may_drop_all_memory(name):
    spec = read_spec(CASES[name])
    whole, summary, warnings, calls = finish(spec)
    pieced, pieced_summary, pieced_warnings, _ = finish(spec, 1 + calls // 3, forgets=True)
    is_fixed = getattr(spec.method, "step", None) is not None
    bound = 1e-13 if is_fixed else max(2 * spec.method.tolerance, 1e-9)
    assert_allclose(pieced.snapshots, whole.snapshots, atol=bound * abs(whole.snapshots[-1]).max())
    assert [w.code for w in pieced_warnings] == [w.code for w in warnings]
    assert pieced_summary["steps"] == pytest.approx(summary["steps"], rel=0 if is_fixed else 0.5)
