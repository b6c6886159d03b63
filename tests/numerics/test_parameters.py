"""Parameters use each other, stand in for formulas, and give any number in a spec."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import soliton
from psiserve_numerics import SpecError, simulate
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.study import read_members, read_study


def test_one_value_moves_the_mass_the_end_and_the_box_together():
    spec = {
        "parameters": {"period": "4*pi/a**2", "width": "1/a", "a": 1, "shape": "sech(x/width)"},
        "grid": {"points": "2**9", "length": "50*width"},
        "equation": {"contact": -1},
        "initial": {"psi": "shape", "mass": "2*a"},
        "time": {"end": "period/2"},
        "method": {"name": "rkn6", "step": "period/400"},
        "output": {"snapshots": ["period/4"], "samples": "4*a + 1"},
    }
    members = read_members(read_study({"spec": spec, "vary": {"parameters.a": [1, 3]}}, 9))
    for a, member in zip((1, 3), members, strict=True):
        result = simulate(member.spec)
        exact = a / np.cosh(a * result.coordinates["x"])
        assert_allclose(result.psi, np.outer([1, 1j, -1], exact), atol=1e-8)
        assert (result.spec.grid.length, result.diagnostics["mass"].size) == (
            (50 * (1 / a),),
            4 * a + 1,
        )
        assert read_spec(member.spec.model_dump(mode="json")) == member.spec


def test_a_parameter_stands_in_as_a_whole_wherever_it_is_used():
    parameters = {"sum": "x + t", "wave": "exp(i*x)", "norm": "integral(density)", "power": 3}
    spec = soliton(64, 2 * np.pi, 0, parameters=parameters, initial={"psi": "2*wave"})
    measure = {"twice": "2*sum", "half": "norm/2", "shadowed": "power(2, power)"}
    result = simulate({**spec, "output": {"measure": measure}})
    x, found = result.coordinates["x"], result.diagnostics
    assert_allclose(result.psi[0], 2 * np.exp(1j * x))
    assert_allclose(
        [*found["twice"][0], *found["half"], *found["shadowed"]], [*2 * x, 4 * np.pi, 8]
    )


@pytest.mark.parametrize(
    ("parameters", "more", "path", "words"),
    [
        ({"a": "b + 1", "b": "2*a"}, {}, "parameters.a", "a → b → a form a circle"),
        ({"a": "a"}, {}, "parameters.a", "circle"),
        ({"a": "2*b", "b": "3*c"}, {}, "parameters.b", "at character 3 ('c'): unknown name 'c'"),
        ({"a": 0, "b": "1/a"}, {}, "parameters.b", "not finite"),
        ({"a": "1/0"}, {}, "parameters.a", "finite"),
        ({"a": True}, {}, "parameters.a", "number"),
        ({"a": "2*x"}, {"time": {"end": "a"}}, "time.end", "in the parameter a, at character 3"),
        ({"a": "x"}, {"equation": {"local": "a"}}, "equation.local", "unknown name 'x'"),
        ({"a": "2i"}, {"time": {"end": "a"}}, "time.end", "must be real"),
        ({"a": 1}, {"output": {"samples": "2*b"}}, "output.samples", "unknown name 'b'"),
    ],
)
def test_a_bad_parameter_is_refused_at_its_place(parameters, more, path, words):
    with pytest.raises(SpecError) as refusal:
        read_spec({**soliton(), "parameters": parameters, **more})
    assert words in {problem.path: problem.message for problem in refusal.value.problems}[path]


def test_parameters_that_double_each_other_do_not_hang():
    doubling = {f"p{n}": f"p{n - 1} + p{n - 1}" for n in range(1, 40)}
    spec = read_spec(soliton(parameters={"p0": 1, **doubling}, end="p39"))
    assert spec.time.end == 2**39
    shifted = {**soliton(parameters={"p0": "x", **doubling}), "initial": {"psi": "1 + p39/2**39"}}
    result = simulate({**shifted, "equation": {"potential": "p39*t/2**39"}, "time": {"end": 0}})
    assert (result.psi[0] == 1 + result.coordinates["x"]).all()
    chain = {f"p{n}": f"p{n + 1} + 1" for n in range(3000)}
    assert read_spec(soliton(parameters=chain | {"p3000": 1}, end="p0")).time.end == 3001
