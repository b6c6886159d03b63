"""Finds, in plain NumPy, where a term has a value that it must not, and fails with that."""

from typing import Any

import numpy as np

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.structure import has_waves, times, vector_sum
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.formula.expression import Expr, constant
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.plain import on_grid
from psiserve_numerics.stage.discretisation import Discretisation

_NEGATIVE = "Keep it finite and not negative on the whole grid, for instance with max(…, 0)."
_INFINITE = "Keep it finite on the whole grid; for instance, soften 1/r to 1/sqrt(r**2 + 0.01)."


def require_sound_modes(
    on: Discretisation, each: Contribution, t: float, psi: Complex | None
) -> None:
    """Of its formulas in k. Those with integrals need the field."""
    mesh, grid = on.band_registers.mesh, on.fourier.grid
    for formula in filter(
        has_waves, dict.fromkeys((*each.structure.modes.values(), *each.never_negative))
    ):
        is_rate = formula in each.never_negative
        if integrals := [node for node in operators_in(formula) if node.head == "integral"]:
            if psi is None:
                continue
            numbers = on_grid(integrals, grid, _values(on, psi, t))[:, 0, 0, 0]
            pairs = zip(integrals, numbers, strict=True)
            formula = formula.substitute(
                {f: constant(n if f.is_complex else n.real) for f, n in pairs}
            )
        values = formula.evaluate({**mesh, "t": t})
        if (is_bad := ~np.isfinite(values) | (is_rate & (values.real < 0))).any():
            is_bad, values, *lines = np.broadcast_arrays(is_bad, values, *mesh.values())
            mode = ", ".join(f"{n} = {k[is_bad][0]:.6g}" for n, k in zip(mesh, lines, strict=True))
            fault = "negative" if np.isfinite(values[is_bad][0]) else "not finite"
            wanted = "finite and not negative" if is_rate else "finite"
            message = f"{each.location} is {fault} at {mode}. Keep it {wanted} on the whole grid."
            raise SimulationError("invalid_equation", message)


def explain(on: Discretisation, each: Contribution, psi: Complex, t: float) -> None:
    """After a sum over this term was spoilt. If the field itself is at fault, it says nothing."""
    values, grid, found = _values(on, psi, t), on.fourier.grid, each.structure
    if not np.isfinite(density := values["density"]).all():
        return

    def require(formula: Expr, advice: str) -> None:
        (at,) = on_grid([formula], grid, values)
        if (is_bad := ~np.isfinite(at) | ((advice is _NEGATIVE) & (at.real < 0))).any():
            index = tuple(map(int, np.unravel_index(is_bad.argmax(), grid.shape)))
            value = at[index] if formula.is_complex and at[index].imag else at[index].real
            message = (
                f"{each.location} is {value:.6g} at {grid.describe_point(index)}, t = {t:.6g}."
            )
            raise SimulationError("invalid_equation", f"{message} {advice}")

    require_sound_modes(on, each, t, psi)
    for rate in each.never_negative:
        require(rate, _NEGATIVE) if not has_waves(rate) else None
    of_field = [*found.potential, *found.loss]
    others = vector_sum(times(found.mixing, on.scope.psi), found.source, found.rest)
    for formula in (*of_field, *others):
        if not np.isfinite(on_grid([formula], grid, values)).all():
            for part in formula.parts_in({*on.registers.mesh, "t"}):
                require(part, _INFINITE)
    for formula in (*found.loss, *others):
        require(formula, _INFINITE)
    if any(v.variables & on.scope.field_names for v in found.potential) and density.max() < 1e140:
        is_bad = ~np.isfinite(on_grid(found.potential, grid, values)).all(axis=0)
        lowest = density[is_bad].min(initial=density.max())
        raise SimulationError(
            "invalid_equation",
            f"At t = {t:.6g} the density reaches {lowest:.6g}, and "
            f"{each.location} is not finite all the way from 0 to there. Change the formula, or "
            "lower the density.",
        )
    for formula in found.potential:
        require(formula, _INFINITE)


def _values(on: Discretisation, psi: Complex, t: float) -> dict[str, Any]:
    return {**on.registers.mesh, **on.scope.of_field(psi), "t": t}
