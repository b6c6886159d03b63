"""Ground states and solitons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import mathieu_a

from physics import mesh
from problems import gravity, problem
from psiserve_numerics import SimulationError, SpecError, simulate

TRAP = "r**2/2"


def ground(points, length, end=0, mass=1, initial=None, **equation):
    state = {"kind": "ground_state", "mass": mass, **(initial or {})}
    return {**problem(points, length, state, end, 3, **equation), "method": {"tolerance": 1e-8}}


def solitons(points, length, end, members, **equation):
    return problem(points, length, {"kind": "solitons", "solitons": members}, end, **equation)


def first(result, name):
    return result.diagnostics[name][0]


@pytest.mark.parametrize(
    ("contact", "energy", "mu"),
    [(0, 0.5, 0.5), (31.371, 3.981004, 6.552683), (62.742, 6.256976, 10.369463)],
)
def test_the_trap_in_one_dimension(contact, energy, mu):
    result = simulate(ground([256], 24, contact=contact, potential=TRAP))
    assert first(result, "energy") == pytest.approx(energy, abs=1e-6)
    assert result.summary.chemical_potential == pytest.approx(mu, abs=1e-6)
    assert result.summary.ground_state_residual < 1e-10
    assert (result.psi.shape, first(result, "mass")) == ((1, 256), pytest.approx(1, rel=1e-13))


def test_the_self_gravitating_ball():
    result = simulate(ground([48] * 3, 24, mass=2, gravity=gravity(4 * np.pi, "open")))
    assert result.summary.chemical_potential / 4 == pytest.approx(-0.162769, abs=1e-6)
    assert first(result, "energy") / 8 == pytest.approx(-0.162769 / 3, abs=1e-6)


@pytest.mark.parametrize(
    ("points", "length", "equation"),
    [
        ([255], 24, {"contact": -2, "local": "0.5*density**2"}),
        ([96, 81], [16, 14], {"contact": 50, "local": "20*density**2"}),
        ([40, 36, 45], [13, 12, 14], {"contact": 5, "gravity": gravity(5, "open")}),
    ],
)
def test_it_obeys_the_virial_identity_and_stays_still(points, length, equation):
    result, d = simulate(ground(points, length, 0.3, potential=TRAP, **equation)), len(points)
    # How each energy scales as the field is stretched at constant mass.
    powers = {"kinetic": -2, "external": 2, "contact": -d, "local": -2 * d, "gravity": -1}
    virial = sum(power * first(result, f"{name}_energy") for name, power in powers.items())
    assert abs(virial) < 1e-7
    turned = result.psi[0] * np.exp(-0.3j * result.summary.chemical_potential)
    assert_allclose(result.psi[-1], turned, atol=2e-8 * abs(turned).max())


def test_a_quench_breathes_as_the_closed_form_says():
    before = {"equation": {"potential": "2*x**2"}}
    result = simulate(ground([128], 20, 2, initial=before, potential=TRAP))
    t = result.diagnostics["sample_time"]
    expected = np.sqrt(np.cos(t) ** 2 / 4 + np.sin(t) ** 2)
    assert_allclose(result.diagnostics["width"][:, 0], expected, atol=1e-7)
    assert result.summary.chemical_potential == pytest.approx(1)


def test_an_imprint_comes_after_the_search_and_the_checks_see_both():
    spec = ground([96], 16, 1, initial={"imprint": "exp(2j*x)"}, potential=TRAP)
    result = simulate({**spec, "checks": ["reversal", "reference", "refinement"]})
    assert result.diagnostics["centre"][-1, 0] == pytest.approx(2 * np.sin(1), abs=1e-7)
    summary = result.summary
    assert max(summary.reversal_error, summary.reference_error, summary.refinement_error) < 1e-7


def test_attraction_picks_one_of_two_wells_and_repulsion_fills_both():
    def centre(contact):
        spec = ground([256], 16, contact=contact, potential="(x**2 - 4)**2/4")
        return first(simulate(spec), "centre")[0]

    assert abs(centre(-1)) > 1.5
    assert abs(centre(1)) < 1e-6


@pytest.mark.parametrize(
    ("points", "equation", "words"),
    [
        ([64, 64], {"contact": -8, "potential": TRAP}, "collapse"),
        ([96, 96], {"contact": -5.9}, "collapse|nothing binds"),
        ([32] * 3, {"contact": -30, "potential": TRAP}, "collapse"),
        ([256], {"local": "-6*density**2", "potential": TRAP}, "collapse"),
        ([64], {"contact": -100}, "raise grid.points"),
        ([64], {}, "nothing binds"),
        ([64], {"contact": 3}, "nothing binds"),
        ([48, 48], {"contact": -2}, "nothing binds"),
        ([64], {"gravity": gravity(1e-3, "periodic")}, "nothing binds"),
        ([32] * 3, {"potential": "-0.5*exp(-r**2)"}, "spills out of the well"),
        ([64], {"contact": 50, "potential": "-exp(-x**2)"}, "spills out of the well"),
        ([256], {"potential": "-x**2"}, "edge of the box"),
    ],
)
def test_where_there_is_no_ground_state_it_says_so(points, equation, words):
    with pytest.raises(SimulationError, match=words) as caught:
        simulate(ground(points, 12, **equation))
    assert caught.value.code == "not_converged"


@pytest.mark.parametrize(
    ("potential", "more"), [("cos(pi*x/3)", {}), ("exp(-x**2)", {}), ("-exp(-x**2)", {"guess": 1})]
)
def test_a_dense_gas_may_fill_the_box(potential, more):
    """Thomas and Fermi's density is close at this strength."""
    spec = ground([64], 12, contact=6000, potential=potential)
    result = simulate({**spec, "initial": spec["initial"] | more})
    values = simulate({**spec, "initial": {"psi": potential}}).psi[0].real
    expected = (result.summary.chemical_potential - values) / 6000
    assert_allclose(abs(result.psi[0]) ** 2, expected, rtol=1e-5)


def test_solitons_are_placed_and_move_as_the_closed_form_says():
    members = [
        {"mass": 2, "position": -20.3, "velocity": 0.7, "phase": 1},
        {"mass": 3, "position": [38.9], "velocity": [1.1]},
    ]
    result = simulate(solitons([1024], 80, 2, members, contact=-1))
    (x,), t, expected = mesh(result), result.time[:, None], 0
    for a, x0, v, phase in ((1, -20.3, 0.7, 1), (1.5, 38.9, 1.1, 0)):
        offset = (x - x0 - v * t + 40) % 80 - 40
        turn = v * offset + (a**2 + v**2) * t / 2 + phase
        expected = expected + a / np.cosh(a * offset) * np.exp(1j * turn)
    assert_allclose(result.psi, expected, atol=2e-6)


@pytest.mark.parametrize(
    ("member", "words"),
    [
        ({"mass": 1, "position": [1]}, "solitons.0.position: give 2"),
        ({"mass": 1, "position": [0, 7]}, "the box ends at ±5"),
        ({"mass": 1, "velocity": [30, 0]}, "solitons.0.velocity: 30 is too large"),
        ({"position": [0, 0]}, "solitons.0.mass: this field is required"),
    ],
)
def test_a_bad_soliton_is_pointed_at(member, words):
    with pytest.raises(SpecError, match=words):
        simulate(solitons([32, 32], 10, 1, [member], contact=-1))


def ground_state(points, length, mass=1, **equation):
    spec = {"grid": {"points": points, "length": length}, "equation": equation}
    return simulate({**spec, "initial": {"kind": "ground_state", "mass": mass}, "time": {"end": 0}})


def test_a_pendulum_hangs_across_the_edge_of_its_box():
    result = ground_state([128], 2 * np.pi, potential="100*cos(x)")
    assert result.summary.chemical_potential == pytest.approx(mathieu_a(0, 400) / 8)
    assert result.warnings == []


@pytest.mark.parametrize("points", [[256], [192, 128]])
@pytest.mark.parametrize(("deep", "shallow"), [(10, 0), (-12, 3), (0, 9)])
def test_the_deeper_of_two_wells_is_found(points, deep, shallow):
    def well(depth, place):
        return f"-{depth}*exp(-(x - {place})**2{' - y**2' * (len(points) - 1)})"

    alone = ground_state(points, 40, contact=-2, potential=well(4, 0))
    both = ground_state(points, 40, contact=-2, potential=well(4, deep) + well(3, shallow))
    assert both.diagnostics["energy"][0] == pytest.approx(alone.diagnostics["energy"][0], rel=1e-3)
    assert both.diagnostics["centre"][0, 0] == pytest.approx(deep, abs=1e-2)


def test_the_deepest_well_may_be_too_narrow_to_win():
    result = ground_state(
        [1024], 40, contact=-2, potential="-2*exp(-x**2/4) - 3*exp(-(8*(x - 10))**2)"
    )
    assert result.diagnostics["centre"][0, 0] == pytest.approx(0, abs=1e-3)


def test_a_trap_in_joules_is_pointed_to_units():
    with pytest.raises(SimulationError, match=r"not_converged.*units"):
        ground_state([256], 4e-5, 1e4, potential="1.443e-25*628.3**2*x**2/2")
