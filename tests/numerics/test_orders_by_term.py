"""The order of every method with every further term, against a plain integration."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from physics import FIXED_METHODS, measured_order
from problems import mixture
from psiserve_numerics import SimulationError, SpecError, simulate
from psiserve_numerics.equation.order import order_limit
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.spec.model import equation_of, read_spec
from whole_equation import Equation

STARTS = ["exp(0.5*cos(x/4) + i*sin(x/4))", "0.7 + 0.3*sin(x/4 + 1)", "0.5*exp(i*x/4 + cos(x/4))"]
UNEQUAL, TRAP = [[1, 0.3], [0.3, 2]], "2*cos(x/4 + 1)"
DAMPING = {"rate": "0.05 + t/20", "chemical_potential": "2 + sin(t)"}


def on_ring(count, **terms):
    return mixture([96], 8 * np.pi, STARTS[:count], 2, snapshots=2, **{"potential": TRAP, **terms})


def in_plane(count, **terms):
    starts = ["exp(-r**2/2 + x/2)", "exp(-r**2/2 + i*y/2)/2"][:count]
    terms = {"potential": "r**2/2 + x*y*sin(5*t)/2", **terms}
    return mixture([112, 112], 21, starts, 1.5, snapshots=2, **terms)


def between(walls, start, **terms):
    spec = mixture(
        [96], 8 * np.pi, [start], 2, snapshots=2, potential="4*sin(x/8)*cos(9*t)", **terms
    )
    return spec | {"grid": spec["grid"] | {"boundary": walls}}


def rabi(entry, mirror=None):
    return [[0.3, entry], [mirror or entry, -0.3]]


# An equation, and the order of rkn6 and rkn8 on it: their own, or 4. It is 2 if only ss2 takes the
# equation, and 0 if no splitting does.
KEPT = None
EQUATIONS = {
    "contact matrix": (on_ring(2, contact=[[1, "sin(3*t)"], ["sin(3*t)", 2]]), KEPT),
    "contact in space": (on_ring(1, contact="1 + cos(x/4 - t)"), KEPT),
    "masses": (
        on_ring(
            2,
            dispersion=["k**2/2", "k**2/3"],
            gravity={"g": "(1 + t)**2/40", "boundary": "periodic", "masses": [1, 1.5]},
        ),
        KEPT,
    ),
    "kernel": (on_ring(1, kernel="2/(1 + i*kx)"), KEPT),
    "dispersion in time": (on_ring(1, contact=1, dispersion="(kx - sin(2*t))**2/(2 + t)"), KEPT),
    "cubic dispersion": (on_ring(1, contact=1, dispersion="k**2/2 + kx**3/20"), 4),
    "relativistic dispersion": (on_ring(1, contact=1, dispersion="2*sqrt(4 + (kx - t)**2)"), 4),
    # Shaken fast, or the leading error of rkn6 would show only below the answer's own.
    "Rabi": (on_ring(2, contact="1 + sin(8*t)/2", coupling=rabi(2)), KEPT),
    "spin-orbit": (on_ring(2, contact=1, coupling=[["kx", 1], [1, "-kx"]]), KEPT),
    "spin-orbit of three": (
        on_ring(3, contact=1, coupling=[["kx", 1, 0], [1, 0, 1], [0, 1, "-kx"]]),
        KEPT,
    ),
    "Rabi, unequal": (on_ring(2, contact=UNEQUAL, coupling=rabi(1)), 4),
    "Rabi in space": (
        on_ring(2, contact=1, coupling=rabi("exp(i*(x/2 - t))", "exp(i*(t - x/2))")),
        4,
    ),
    "Rabi pulse, unequal": (on_ring(2, contact=UNEQUAL, coupling=rabi("sin(2*t)")), 0),
    "spin-orbit in time": (on_ring(2, contact=1, coupling=[["kx*t", 1], [1, "-kx*t"]]), 0),
    "exchange": (on_ring(3, contact=1, exchange=-0.7, coupling=np.diag([0.5, 0, 0.2]).tolist()), 4),
    "exchange, unequal": (on_ring(3, contact=1, exchange=-0.3, potential=[TRAP, 0, TRAP]), 0),
    "steepening": (on_ring(1, contact=0.5, steepening=0.1), 0),
    "gain": (on_ring(1, contact=1, gain="sin(2*t)**2/4"), KEPT),
    "gain in space": (on_ring(1, contact=1, gain="2*cos(x/8 - t)**2", loss=1.3), 4),
    "drive": (on_ring(2, contact=1, loss=0.3, drive=["exp(i*(x/4 - 2*t))", 0.5]), 4),
    "saturation": (on_ring(2, contact=1, gain="1/(1 + density_a)", loss="density**2/20"), 2),
    "damping": (on_ring(2, contact=UNEQUAL, damping=DAMPING, drive=0.3), 2),
    "damping, Rabi": (on_ring(2, contact=1, damping=DAMPING, coupling=rabi(1)), 0),
    "walls": (between("wall", "cos(x/8)*exp(sin(x/8)*(1 + i/2))", contact=1), KEPT),
    "mirrors": (between("mirror", "exp(sin(x/8) + 2*i*sin(x/8)**2)/2", contact=1), KEPT),
    "rotation": (in_plane(1, contact=0.03, rotation="0.6 + sin(3*t)/4"), KEPT),
    "rotation, Rabi": (in_plane(2, contact=0.03, rotation=0.6, coupling=rabi(1)), KEPT),
    "rotation, spin-orbit": (in_plane(2, rotation=0.6, coupling=rabi("kx")), 0),
    "dipoles": (
        in_plane(
            1,
            potential="-3*exp(-r**2/4)",
            dipolar={"strength": 1, "direction": [1, 1, 1], "thickness": 1},
        ),
        KEPT,
    ),
}


@cache
def posed(equation, is_explicit):
    """The spec and its answer. On a fine grid, rotation is too stiff to show an explicit order."""
    spec = EQUATIONS[equation][0]
    if is_explicit and "rotation" in spec["equation"]:
        spec = spec | {"grid": {"points": [12, 12], "length": 7}}
    return spec, Equation(spec).solution()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FIXED_METHODS, "ssa"])
@pytest.mark.parametrize("equation", EQUATIONS)
def test_a_method_has_the_stated_order_or_is_refused(equation, name):
    method, order = FIXED_METHODS.get(name, ({"name": name}, None))
    is_explicit, nystrom_order = method["name"] == "ifc", EQUATIONS[equation][1]
    spec, answer = posed(equation, is_explicit)

    # The answer's own error grows with a coupling, and the grid's shows under rotation.
    floor = 1e-11 if {"coupling", "rotation"} & spec["equation"].keys() else 3e-12

    def error_with(**accuracy):
        output = {"snapshots": 2, "diagnostics": 1}
        result = simulate({**spec, "method": method | accuracy, "output": output})
        return abs(result.psi[-1] - answer).max()

    def error_after(steps):
        try:
            return error_with(step=spec["time"]["end"] / steps / (2 if is_explicit else 1))
        except SimulationError:  # the longest steps may be unstable, and only the shortest count
            return np.inf

    if nystrom_order == 0 and not is_explicit:
        with pytest.raises(
            SpecError, match=r"method.name: with .* no exact flow .* use auto or ifc"
        ):
            error_with() if name == "ssa" else error_after(8)
    elif nystrom_order == 2 and not is_explicit and name != "ss2":
        with pytest.raises(SpecError, match=r"method.name: with .* order 2; use auto, ifc or ss2"):
            error_with() if name == "ssa" else error_after(8)
    elif "damping" in spec["equation"] and name in ("dop853", "fehlberg78"):
        with pytest.raises(SpecError, match=r"method.tableau: .* go back in time"):
            error_after(8)
        assert error_with(tolerance=1e-11) < 1e-8
    elif name == "ssa":
        assert error_with(tolerance=1e-9) < 1e-7
    elif nystrom_order and name in ("rkn6", "rkn8"):
        assert order_limit(equation_of(read_spec(spec)), SPLITTINGS[name]).order == 4
        assert 3.7 < measured_order(error_after, floor=floor) < order - 0.3
    else:
        assert order - 0.5 < measured_order(error_after, floor=floor) < order + 1.5


@pytest.mark.parametrize("method", [{"name": "rkn4", "step": 0.05}, {"name": "ifc", "step": 0.01}])
def test_threads_change_nothing(method):
    spec = EQUATIONS["rotation, Rabi"][0] | {"method": method, "time": {"end": 0.1}}
    assert_array_equal(simulate(spec, threads=1).psi, simulate(spec, threads=2).psi)
