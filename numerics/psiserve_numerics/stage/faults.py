"""Finds, in plain NumPy, what has spoilt a sum. If it is the field itself, it says nothing."""

from collections.abc import Callable

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.field.kernels import flows
from psiserve_numerics.formula.program import Program
from psiserve_numerics.stage.potentials import Potentials

# Given ψ and t.
Explain = Callable[[Complex, float], None]


class Faults:
    def __init__(self, potentials: Potentials) -> None:
        self._potentials, self._grid = potentials, potentials.fourier.grid

    def in_rate(self, location: str, program: Program) -> Explain:
        advice = "Keep it finite and not negative on the whole grid, for instance with max(…, 0)."

        def explain(psi: Complex, t: float) -> None:
            if densities := self._densities(psi):
                rate = program.evaluate({**densities, "t": t})
                self._require(np.isfinite(rate) & (rate >= 0), rate, t, location, advice)

        return explain

    def in_space(self, location: str, program: Program) -> Explain:
        """Of a formula in space and t, which may multiply densities or fields."""
        advice = (
            "Keep it finite on the whole grid; for instance, soften 1/r to 1/sqrt(r**2 + 0.01)."
        )

        def explain(psi: Complex, t: float) -> None:
            values = program.evaluate({**dict.fromkeys(program.variables, 1.0), "t": t})
            self._require(np.isfinite(values), values, t, location, advice)

        return explain

    def in_density(self, location: str, energy: Callable[[dict[str, Real]], Array]) -> Explain:
        """`energy` takes the densities by their names."""

        def explain(psi: Complex, t: float) -> None:
            if not (densities := self._densities(psi)):
                return
            with np.errstate(all="ignore"):
                is_bad, density = ~np.isfinite(energy(densities)), densities["density"]
            if is_bad.any():
                lowest = density[np.broadcast_to(is_bad, density.shape)].min()
                raise SimulationError(
                    "invalid_equation",
                    f"At t = {t:.6g} the density reaches {lowest:.6g}, and {location} is not "
                    "finite all the way from 0 to there. Change the formula, or lower the density.",
                )

        return explain

    def _densities(self, psi: Complex) -> dict[str, Real]:
        """By their names. There are none if the field itself is not finite."""
        with np.errstate(all="ignore"):
            each = psi.real**2 + psi.imag**2 + flows.DENSITY_FLOOR
            total = each.sum(axis=0)
        named = dict(zip(self._potentials.scope.densities, each, strict=True))
        return {**named, "density": total} if np.isfinite(total).all() else {}

    def _require(self, is_good: Array, values: Array, t: float, field: str, advice: str) -> None:
        if not is_good.all():
            shape = self._grid.shape
            index = tuple(
                map(int, np.unravel_index(np.broadcast_to(is_good, shape).argmin(), shape))
            )
            value, point = np.broadcast_to(values, shape)[index], self._grid.describe_point(index)
            message = f"{field} is {value:.6g} at {point}, t = {t:.6g}. {advice}"
            raise SimulationError("invalid_equation", message)
