"""The warnings that the spec alone gives cause for. Importing this loads neither numba nor FFTW."""

import math
from collections.abc import Iterator

import numpy as np

from psiserve_numerics.equation.profiles import profiles
from psiserve_numerics.formula.measures import MeasureReader
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.observe.stiffness import ALL_DIGITS, UNITS, Extreme, describe
from psiserve_numerics.observe.waves import FreeWaves
from psiserve_numerics.report import Notice
from psiserve_numerics.spec.initial import Expression
from psiserve_numerics.spec.model import Spec, equation_of, scope_of

_MOST_POINTS = 4096
# A term is suspect if it turns the phase by this much over the run, and is this many times the
# energy of the grid's fastest wave.
_MANY_RADIANS, _TOWERING = 1e6, 100


def foreseen(spec: Spec) -> Iterator[Notice]:
    yield from misread(spec)
    if not getattr(spec.method, "step", None) and (message := _stiffness(spec)):
        yield Notice(code="stiff", message=message)


def misread(spec: Spec) -> Iterator[Notice]:
    """Of formulas that mean something else than they seem to."""
    scope = scope_of(spec)
    if message := _shadowing(spec, scope):
        yield Notice(code="name_shadowed", message=message)
    used = (scope.parse(use.formula, use.domain).variables for use in spec.initial.formulas())
    if isinstance(spec.initial, Expression) and set().union(*used) == {"t"}:
        message = (
            "At the start: initial.psi uses t and no coordinate, so the field is the same "
            "everywhere. There t is just the start time; write the shape of a pulse in x."
        )
        yield Notice(code="uniform_initial", message=message)


def _shadowing(spec: Spec, scope: Scope) -> str | None:
    parts = {"equation": spec.equation, "initial": spec.initial}
    if own := getattr(spec.initial, "equation", None):
        parts["initial.equation"] = own
    uses = [
        (".".join(map(str, (name, *use.location))), use.formula, scope.variables(use.domain))
        for name, part in parts.items()
        for use in part.formulas()
    ]
    in_measures = MeasureReader(scope).variables
    for name, formula in spec.output.measure.items():
        uses.append((f"output.measure.{name}", formula, in_measures))
    for field, formula, names in uses if spec.parameters.keys() & {"psi", *in_measures} else ():
        if hidden := sorted(scope.parameters.reached_from(formula).intersection(names)):
            return (
                f"In {field}, {hidden[0]} is the parameter of that name, and not the variable that "
                f"it would otherwise be. If you meant the variable, rename the parameter, as to "
                f"{hidden[0]}0."
            )
    return None


def _stiffness(spec: Spec) -> str | None:
    grid, scope = spec.grid.build(), scope_of(spec)
    span, each = abs(scope.end - scope.start), round(_MOST_POINTS ** (1 / len(grid.points)))
    # Some of the grid's own points, with the origin among them.
    indices = [np.arange(n // 2 % (s := math.ceil(n / each)), n, s) for n in grid.points]
    mesh = {name: x.take(indices[axis], axis) for axis, (name, x) in enumerate(grid.mesh().items())}
    fastest = FreeWaves(equation := equation_of(spec), grid).fastest
    for name, profile in profiles(equation.without_uploads(), grid).items():
        values = profile.evaluate({**mesh, "t": (scope.start + scope.end) / 2})
        if not (values.ndim and np.isfinite(values).all()):
            continue
        least = values.flat[np.abs(values).argmin()]
        worst = np.unravel_index(np.abs(values).argmax(), values.shape)
        place = tuple(int(on_axis[j]) for on_axis, j in zip(indices, worst, strict=False))
        extreme = Extreme(name, float(values[worst]), float(least), place, 1.0)
        if extreme.excess * span > _MANY_RADIANS and extreme.excess > _TOWERING * fastest:
            return f"If the field gets there, {describe(extreme, grid, fastest)}"
    if (radians := fastest * span) > ALL_DIGITS:
        return f"The grid's fastest wave would turn by {radians:.1g} radians over the run. {UNITS}"
    return None
