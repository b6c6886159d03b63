"""A run that will not end says why, and one with a hard passage is left alone."""

import logging
import math
import re

import pytest

from advice import message_of
from physics import Discard, codes
from problems import problem
from psiserve_numerics import SimulationError, simulate
from psiserve_numerics.observe.foresight import foreseen
from psiserve_numerics.run import pace
from psiserve_numerics.run.run import Run
from psiserve_numerics.spec import read_spec

WALL = problem([256], 12, "exp(-x^2+3i*x)", 2, potential="1e6*(abs(x)>5)")
POLE = problem([24] * 3, 12, "exp(-r)", 1, potential="-1/(r+1e-10)")
TRAP = problem([256], 20, "exp(-x**2)", 1, potential="1e12*x**2")
FIBRE = problem([512], 4e-11, "sqrt(10)*sech(x/1e-12)", 100, contact=-0.002)


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(pace, "_LEAST_SECONDS", 0)


def until(spec, condition, calls=3000):
    run = Run(read_spec(spec), Discard(), 1)
    for _ in range(calls):
        if run.done or condition(run):
            break
        run.advance()
    return run


def first_forecast(spec, steps, seconds, calls):
    found = []
    until(spec, lambda run: found.append(run.forecast(steps, seconds)) or found[-1], calls)
    return found[-1]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (WALL, r"equation.potential .* reaches 1e\+06 at x = -?5"),
        (POLE, r"equation.potential .* reaches -1e\+10 at x = 0, y = 0, z = 0"),
        (TRAP, "equation.potential"),
        (problem([64], 20, "exp(-x**2)", 1, contact=1e10), r"equation.contact .* reaches"),
        (problem([64], 20, "exp(-x**2)", 1, gravity={"g": 1e11, "boundary": "open"}), "gravity"),
    ],
    ids=["wall", "pole", "trap", "contact", "gravity"],
)
@pytest.mark.parametrize("method", ["auto", "ifc", "ssa"])
def test_the_term_that_forces_the_steps_is_named(spec, words, method):
    run = until({**spec, "method": method}, lambda run: "stiff" in codes(run), 10_000)
    assert re.search(words, message_of(run, "stiff"))


def test_the_advised_wall_is_not_stiff():
    message = message_of(until(WALL, lambda run: "stiff" in codes(run)), "stiff")
    bound = re.search(r"min\(…, (\S+)\)", message)[1]
    lower = {**WALL, "equation": {"potential": f"min(1e6*(abs(x)>5), {bound})"}}
    result = simulate({**lower, "method": {"tolerance": 1e-4}})
    assert "stiff" not in codes(result)
    assert abs(result.psi[:, abs(result.coordinates["x"]) > 5.5]).max() < 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("spec", [POLE, TRAP], ids=["pole", "trap"])
def test_a_run_that_will_pass_the_limit_is_told_early(spec):
    forecast = first_forecast(spec, 1e9, math.inf, 400)
    assert forecast.passes_steps
    assert "equation.potential" in forecast.cause
    assert first_forecast(spec, 1e12, math.inf, 100) is None
    assert not first_forecast(spec, 1e12, 60, 400).passes_steps


def test_a_fibre_in_seconds_is_pointed_to_units():
    with pytest.raises(SimulationError, match=r"too_many_steps.*units"):
        simulate(FIBRE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "equation",
    [
        {"potential": "1e12*x**2*(t < 2e-8)"},
        {"potential": "1e9*x**2*exp(-1e5*t)"},
        {"potential": "1e9*x**2*(0.5 < t < 0.50001)"},
        {"potential": "1e7*x*sin(1e8*t)*(t < 2e-7)"},
        {"contact": "1e9*(t < 1e-6)"},
    ],
    ids=str,
)
@pytest.mark.parametrize("method", ["auto", "ifc"])
def test_a_hard_but_brief_passage_trips_no_limit(equation, method):
    spec = problem([32], 12, "exp(-x**2)", 1, **equation)
    spec["method"] = {"name": method, "tolerance": 1e-3 if method == "auto" else 1e-5}
    assert first_forecast(spec, 1e6, math.inf, 1500) is None


@pytest.mark.slow
def test_simulate_logs_stiffness_as_it_runs(caplog):
    spec = problem([32], 12, "exp(-x**2)", 1, potential="3e3*x**2")
    with caplog.at_level(logging.WARNING, "psiserve"):
        simulate({**spec, "method": {"name": "ssa", "tolerance": 1e-9}})
    assert caplog.text.count("stiff: ") == 1
    assert "equation.potential" in caplog.text


def test_a_brief_passage_is_not_stiff(caplog):
    spec = problem([32], 12, "exp(-x**2)", 1, potential="1e8*x**2*exp(-1e6*t)")
    assert "stiff" not in codes(simulate({**spec, "method": "ifc"}))
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("spec", "words"),
    [(WALL, "1e+06"), (POLE, "x = 0, y = 0, z = 0"), (TRAP, "potential"), (FIBRE, "units")],
)
def test_the_spec_alone_can_tell(spec, words):
    (notice,) = foreseen(read_spec(spec))
    assert notice.code == "stiff"
    assert words in notice.message


def test_the_time_left_follows_the_recent_pace():
    clock = pace.TimeLeft(0, 0)
    for second in range(1, 11):
        assert clock.at(second, 0.05 * second) == pytest.approx(20 - second)
    left = [clock.at(10 + second, 0.5 + 0.001 * second) for second in range(1, 11)]
    assert left[-1] == pytest.approx(490)
    assert clock.at(21, 0.0) is None
    assert clock.at(22, 0.1) == pytest.approx(9)


def test_the_short_steps_at_a_jump_in_time_raise_no_alarm(caplog):
    quench = problem([512], 40, "sech(x)", 2, contact="-1 - 2*(t > 1.003)")
    with caplog.at_level(logging.WARNING):
        simulate({**quench, "method": {"tolerance": 1e-10}})
    assert caplog.messages == []
