"""The edges of the box: reached, not joined up, or lined with an absorber."""

import numpy as np
import pytest

from advice import following, message_of
from physics import codes, mesh
from problems import problem
from psiserve_numerics import SpecError, simulate

GROUND = {"kind": "ground_state", "mass": 1}
METHODS = ["auto", "ifc", "ssa", {"name": "ss2", "step": 100}]


def meant(spec, boundary):
    return {**spec, "grid": {**spec["grid"], "boundary": boundary}}


def packet_error(result, width, speed, within=np.inf):
    """From the free packet exp(−x²/(2·width²) + i·speed·x), relative to its peak."""
    (x,), t = mesh(result), result.time[:, None]
    spread = 1 + 1j * t / width**2
    phase = 1j * speed * (x - speed * t / 2)
    exact = np.exp(-((x - speed * t) ** 2) / (2 * width**2 * spread) + phase) / np.sqrt(spread)
    return (abs(result.psi - exact) * abs(spread) ** 0.5)[:, abs(x) < within].max()


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize(
    ("points", "length", "width", "speed", "end"),
    [(256, 6, 1, 0, 3), (4096, 200, 2, 20, 13), (4096, 200, 2, -20, 10)],
    ids=["small box", "wraps between samples", "back where it began"],
)
def test_a_packet_that_leaves_the_box_and_the_cure(points, length, width, speed, end, method):
    spec = problem([points], length, f"exp(-x**2/{2 * width**2} + {speed}*i*x)", end, 2)
    spec = {**spec, "method": method, "output": {"snapshots": 2, "diagnostics": 1}}
    wrapped = simulate(spec)
    assert codes(wrapped) == ["boundary_reached"]
    cured = simulate(following(spec, message_of(wrapped, "boundary_reached")))
    assert codes(cured) == []
    assert packet_error(cured, width, speed) < 1e-5 < 0.1 < packet_error(wrapped, width, speed)
    if speed:
        assert codes(simulate(meant(spec, "periodic"))) == []


def test_two_packets_that_wrap_in_opposite_directions_in_one_step():
    spec = problem([2048], 200, "exp(-x**2/8)*cos(20*x)", 9, 2)
    assert codes(simulate({**spec, "method": METHODS[-1]})) == ["boundary_reached"]


@pytest.mark.parametrize("others", [[8], [8, 8]])
def test_each_axis_is_watched_by_itself(others):
    spec = problem([*others, 64], 16, f"exp(-{'yz'[len(others) - 1]}**2/2)", 3)
    message = message_of(simulate(spec), "boundary_reached")
    assert f"along {'yz'[len(others) - 1]}" in message
    assert following(spec, message)["grid"]["points"][:-1] == others
    assert codes(simulate(following(spec, message))) == []
    assert codes(simulate(meant(spec, ["open"] * len(others) + ["periodic"]))) != []


def test_the_advised_box_holds_a_falling_packet():
    spec = problem([512], 40, "exp(-x**2/2)", 4, potential="-3*x")
    cured = simulate(following(spec, message_of(simulate(spec), "boundary_reached")))
    assert codes(cured) == []
    assert cured.diagnostics["centre"][-1, 0] == pytest.approx(24)


def test_a_cloud_that_the_box_holds_and_the_cure():
    spec = problem([256], 16, {**GROUND, "mass": 1e4}, 0, contact=0.1, potential="x^2/2")
    held = simulate(spec)
    assert codes(held) == ["boundary_reached"]
    cured = simulate(following(spec, message_of(held, "boundary_reached")))
    assert codes(cured) == []
    assert cured.summary.chemical_potential == pytest.approx(1500 ** (2 / 3) / 2, rel=2e-4)


def test_a_soliton_in_too_small_a_box():
    assert codes(simulate(problem([128], 12, {**GROUND, "mass": 2}, 0, contact=-1))) == [
        "boundary_reached"
    ]


def test_a_trap_written_for_a_box_that_starts_at_zero():
    spec = problem([256], 10, GROUND, 0, potential="(x-5)^2/2")
    result = simulate(spec)
    assert codes(result) == ["boundary_reached"]
    message = message_of(result, "boundary_reached")
    assert "state sits on the edge of the box, which runs from -5 to 5" in message
    assert simulate(following(spec, message)).summary.chemical_potential == pytest.approx(0.5)


@pytest.mark.parametrize(
    "spec",
    [
        problem([256], 12, "exp(-x**2)", 4, potential="2*x**2 + 25*(1 + tanh(9*(abs(x) - 5.7)))"),
        problem([256], 40, "1e-3 + sech(x)", 1, contact=-1),
        problem([64], 2 * np.pi, "exp(2*cos(x) + 2i*x)", 3),
        problem([64], 2 * np.pi, GROUND, 1, potential="-3*cos(x)"),
        problem([256], 40, "tanh(x + 10)*tanh(x - 10)", 2, contact=1),
    ],
    ids=["walled in", "faint background", "ring", "in a lattice", "two kinks"],
)
def test_edges_that_are_no_fault(spec):
    assert not {"boundary_reached", "not_periodic"} & set(codes(simulate(spec)))


def test_open_gravity_needs_empty_edges_whatever_is_meant():
    spec = problem([64], 8, "exp(-x**2/2)", 1, gravity={"g": 1, "boundary": "open"})
    message = message_of(simulate(meant(spec, "periodic")), "boundary_reached")
    assert "periodic" not in message


@pytest.mark.parametrize("points", [256, 1024])
def test_a_single_kink_and_the_cure(points):
    spec = problem([points], 40, "tanh(x)", 2, contact=1)
    broken = simulate(spec)
    assert codes(broken) == ["not_periodic"]
    message = message_of(broken, "not_periodic")
    assert "jumps from 1 to -1" in message
    cured = simulate(following(spec, message))
    assert codes(cured) == []
    errors = [abs(abs(each.psi[-1]) - abs(each.psi[0])).max() for each in (cured, broken)]
    assert errors[0] < 0.2 < 0.8 < errors[1]


def test_a_kink_in_an_array():
    spec = problem([256], 40, {"kind": "field", "id": "a"}, 1, contact=1)
    result = simulate(spec, fields={"a": np.tanh(np.arange(-128, 128) * 40 / 256)})
    assert codes(result) == ["not_periodic"]


def test_a_wave_that_does_not_fit_the_box_and_the_cure():
    def error(result):
        (x,), t = mesh(result), result.time[:, None]
        return abs(result.psi - np.exp(1.3j * (x - 0.65 * t))).max()

    spec = problem([64], 20, "exp(1.3i*x)", 2)
    broken = simulate(spec)
    cured = simulate(following(spec, message_of(broken, "not_periodic")))
    assert codes(cured) == []
    assert error(cured) < 1e-8 < 0.1 < error(broken)


@pytest.mark.parametrize("initial", ["1", GROUND])
def test_a_lattice_that_does_not_fit_the_box_and_the_cure(initial):
    spec = problem([256], 20, initial, 2, potential="sin(x + 0.3)**2")
    message = message_of(simulate(spec), "not_periodic")
    assert "equation.potential" in message
    cured = simulate(following(spec, message))
    assert codes(cured) == []
    assert cured.spec.grid.length[0] == pytest.approx(6 * np.pi)


def test_a_cut_tail_in_a_periodic_box_and_the_cure():
    spec = meant(problem([64], 8, "exp(-(x - 1)**2/2)", 1), "periodic")
    assert codes(simulate(following(spec, message_of(simulate(spec), "not_periodic")))) == []


@pytest.mark.parametrize("method", ["auto", "ifc", {"name": "rkn4", "step": 2e-3}], ids=str)
def test_a_fast_packet_gets_through_an_absorber_and_the_cure(method):
    spec = problem([1024], 60, "exp(-x^2/8+20i*x)", 3, absorber={"width": 10}) | {"method": method}
    leaky = simulate(spec)
    message = message_of(leaky, "absorber_leaks")
    assert "lets through" in message
    assert "0.3 of" in message
    assert packet_error(leaky, 2, 20, 20) == pytest.approx(0.3, rel=0.1)
    cured = simulate(following(spec, message))
    # So little is left that `auto` cannot give it to the tolerance.
    assert codes(cured) == ["tolerance_not_met"] * (method == "auto")
    assert packet_error(cured, 2, 20, 20) < 1e-4


def test_slow_waves_come_back_off_an_absorber_and_the_cure():
    spec = problem([256], 40, "exp(-x**2/2)", 30, absorber={"width": 4})
    leaky = simulate(spec)
    message = message_of(leaky, "absorber_leaks")
    assert "reflects" in message
    cured = simulate(following(spec, message))
    assert codes(cured) == []
    assert packet_error(cured, 1, 0, 16) < 1e-4 < 0.1 < packet_error(leaky, 1, 0, 16)


def test_an_absorber_on_the_last_axis():
    spec = problem([32, 256], [40, 30], "exp(-x**2/18 - y**2/2 + 15i*y)", 2, absorber={"width": 6})
    assert "lets through" in message_of(simulate(spec), "absorber_leaks")


@pytest.mark.parametrize("boundary", ["wrap", ["open"], ["open"] * 3, 1])
def test_a_bad_boundary_is_refused(boundary):
    with pytest.raises(SpecError, match=r"grid\.boundary"):
        simulate(meant(problem([8, 8], 1, "1", 0), boundary))
