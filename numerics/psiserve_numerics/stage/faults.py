"""Finds, in plain NumPy, where a term has a value that it must not, and fails with that."""

from collections.abc import Mapping

import numpy as np

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.matrices import has_waves, times, vector_sum
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.formula.expression import NONLOCAL, Expr
from psiserve_numerics.formula.plain import on_grid
from psiserve_numerics.stage.discretisation import Discretisation

_NEGATIVE = "Keep it finite and not negative on the whole grid, for instance with max(…, 0)."
_INFINITE = "Keep it finite on the whole grid; for instance, soften 1/r to 1/sqrt(r**2 + 0.01)."


def require_sound_modes(
    on: Discretisation, term: Contribution, t: float, psi: Complex | None
) -> None:
    """Of its formulas in k. Those with integrals need the field."""
    grid, values = on.fourier.grid, {**on.registers.mesh, "t": t}
    values |= {} if psi is None else on.scope.of_field(psi)
    for formula in dict.fromkeys((*term.never_negative, *term.structure.modes.values())):
        if has_waves(formula) and not (psi is None and NONLOCAL in formula.variables):
            _require(term, formula, on_grid(formula, grid, values), grid.with_images.wave_mesh(), t)


def explain(on: Discretisation, term: Contribution, psi: Complex, t: float) -> None:
    """After a sum over this term was spoilt. If the field itself is at fault, it says nothing."""
    grid, found = on.fourier.grid, term.structure
    values = {**on.registers.mesh, **on.scope.of_field(psi), "t": t}
    if not (density := values["density"]).max() < 1e140:
        return
    require_sound_modes(on, term, t, psi)
    others = vector_sum(times(found.mixing, on.scope.psi), found.source, found.rest)
    rates = [rate for rate in term.never_negative if not has_waves(rate)]
    spoilt = [f for f in found.potential if not np.isfinite(on_grid(f, grid, values)).all()]
    factors = [part for each in spoilt for part in each.parts_in({*on.registers.mesh, "t"})]
    for formula in (*rates, *found.loss, *others, *factors):
        _require(term, formula, on_grid(formula, grid, values), grid.mesh(), t)
    is_bad = ~np.isfinite(sum(on_grid(each, grid, values) for each in spoilt) + 0 * density)
    raise SimulationError(
        "invalid_equation",
        f"At t = {t:.6g} the density reaches {density[is_bad].min(initial=density.max()):.6g}, "
        f"and {term.location} is not finite all the way from 0 to there. Change the formula, or "
        "lower the density.",
    )


def _require(
    term: Contribution, formula: Expr, found: Array, mesh: Mapping[str, Array], t: float
) -> None:
    is_rate = formula in term.never_negative
    if (is_bad := ~np.isfinite(found) | (is_rate & (found.real < 0))).any():
        is_bad, found, *lines = np.broadcast_arrays(is_bad, found, *mesh.values())
        place = ", ".join(f"{n} = {x[is_bad][0]:.6g}" for n, x in zip(mesh, lines, strict=True))
        value = np.real_if_close(found[is_bad][0])
        fault = "not finite" if "kx" in mesh and not is_rate else f"{value:.6g}"
        message = f"{term.location} is {fault} at {place}, t = {t:.6g}."
        raise SimulationError(
            "invalid_equation", f"{message} {_NEGATIVE if is_rate else _INFINITE}"
        )
