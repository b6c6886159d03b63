import json
import subprocess
import sys

import pytest

from physics import ACCURATE_METHODS, soliton
from psiserve_numerics import SpecError
from psiserve_numerics.spec import read_spec


def problems(**change):
    with pytest.raises(SpecError) as caught:
        read_spec({**soliton(), **change})
    return {problem.path: problem.message for problem in caught.value.problems}


def gravity(**change):
    return {"equation": {"gravity": {"g": 1, "boundary": "open", **change}}}


def random(power):
    return {"initial": {"kind": "random", "power": power}}


@pytest.mark.parametrize(
    ("change", "path", "words"),
    [
        ({"grd": {}}, "grd", "did you mean 'grid'"),
        ({"equation": {"contcat": 1}}, "equation.contcat", "did you mean 'contact'"),
        ({"equation": []}, "equation", "expected an object"),
        ({"equation": {"steepening": "x"}}, "equation.steepening", "you can use t,"),
        ({"equation": {"contact": True}}, "equation.contact", "number"),
        ({"equation": {"contact": float("nan")}}, "equation.contact", "finite"),
        ({"equation": {"contact": "1/t"}}, "equation.contact", "not finite at t = 0;"),
        ({"equation": {"contact": "1/(t - 1/pi)"}}, "equation.contact", "at t = 0.31831;"),
        ({"equation": {"contact": "tan(2*t)"}}, "equation.contact", "at t = 0.785398;"),
        ({"equation": {"potential": "i*x"}}, "equation.potential", "must be real"),
        ({"equation": {"potential": "y"}}, "equation.potential", "unknown name 'y'"),
        ({"grid": {"points": [3], "length": 1}}, "grid.points.0", "4"),
        ({"grid": {"points": [8.5], "length": 1}}, "grid.points.0", "integer"),
        ({"grid": {"points": [8] * 4, "length": 1}}, "grid.points", "at most 3"),
        ({"grid": {"points": [8, 8], "length": [1]}}, "grid.length", "2 to match"),
        ({"grid": {"points": [8], "length": -1}}, "grid.length.0", "greater than 0"),
        ({"grid": {"points": [8]}}, "grid.length", "required. The side of the box"),
        ({"initial": {}}, "initial.psi", "required. A formula"),
        ({"initial": {"kind": "expresion"}}, "initial.kind", "did you mean 'expression'"),
        ({"initial": {"psi": "2x"}}, "initial.psi", "2*x"),
        ({"initial": {"psi": 1, "mass": 0}}, "initial.mass", "greater than 0"),
        ({"time": {}}, "time.end", "required"),
        ({"time": {"end": True}}, "time.end", "number"),
        ({"method": "rk4"}, "method.name", "did you mean 'rkn4'"),
        ({"method": "ss2"}, "method.step", "required. The longest time step"),
        ({"method": {"name": "ss2", "step": 1e-20}}, "method.step", "longer step"),
        ({"method": {"name": "ssa", "step": 1}}, "method.step", "valid here: name, tolerance"),
        ({"method": {"name": "ifc", "step": 1, "tolerance": 1e-6}}, "method.step", "remove one"),
        ({"method": {"name": "ifc", "tableau": "dp45"}}, "method.tableau", "did you mean 'dp54'"),
        ({"output": {"snapshots": 1}}, "output.snapshots", "at least 2"),
        ({"output": {"snapshots": [2]}}, "output.snapshots", "from 0 to 1"),
        ({"output": {"diagnostics": "all"}}, "output.diagnostics", "every_step"),
        ({"parameters": {"k": 1}}, "parameters.k", "choose another"),
        ({"parameters": {"a b": 1}}, "parameters.a b", "letters"),
        ({"checks": ["reverse"]}, "checks.0", "did you mean 'reversal'"),
        ({"equation": {"gravity": {"g": 1}}}, "equation.gravity.boundary", "periodic"),
        (gravity(g="6/(t - 0.7)**2"), "equation.gravity.g", "not finite at t = 0.7;"),
        (gravity(boundary="periodic", solver="hockney"), "equation.gravity.solver", "remove"),
        (
            gravity(solver="hockney") | {"grid": {"points": [8, 9], "length": 1}},
            "equation.gravity.solver",
            "spectral",
        ),
        (random("k*x"), "initial.power", "unknown name 'x'"),
        (random(None), "initial.power", "a formula"),
        (random([[1, 1], [2, -1]]), "initial.power.1", "not negative"),
        (random([[2, 1], [1, 1]]), "initial.power.1", "sort"),
        ({"name": "a\0"}, "name", "NUL"),
    ],
)
def test_a_mistake_names_its_field_and_the_remedy(change, path, words):
    found = problems(**change)
    assert list(found) == [path]
    assert words in found[path]


def test_several_mistakes_are_reported_together():
    assert set(problems(time={"ned": 1}, method="x")) == {"time.ned", "time.end", "method.name"}


@pytest.mark.parametrize(
    "contact",
    ["1/(1.001 - t)", "exp(-((t - 0.3)/1e-4)**2)", "t > 0.3", "1/(1e-6 + (t - 0.3)**2)", "sqrt(t)"],
)
def test_steep_but_finite_couplings_pass(contact):
    assert read_spec(soliton(equation={"contact": contact})).equation.contact == contact


@pytest.mark.parametrize("method", [*ACCURATE_METHODS.values(), {"name": "ifc", "step": 1}, "SSA"])
def test_a_filled_spec_can_be_submitted_again(method):
    spec = read_spec(soliton(method=method))
    filled = json.loads(spec.model_dump_json())
    assert filled["output"] == {"snapshots": 11, "diagnostics": 200, "samples": None, "measure": {}}
    assert read_spec(filled) == spec


def test_importing_the_spec_and_the_client_loads_neither_numba_nor_fftw():
    code = "import sys, psiserve.cli, psiserve_numerics.spec; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "pyfftw"} & set(loaded)
