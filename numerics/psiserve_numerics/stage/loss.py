"""The rate γ in ∂ψ/∂t = … − γψ: the spec's `loss` and its absorber together."""

import numpy as np

from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.fourier import Lane
from psiserve_numerics.formula.program import Program
from psiserve_numerics.stage.external import GridFormula

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class UniformLoss:
    """A rate that is the same everywhere commutes with the drift, where it spoils no order."""

    def __init__(self, program: Program, first: float, last: float) -> None:
        self._program, self._span = program.bind({}), (first, last)
        self._constant = None if program.variables else float(program.evaluate({}))

    def integral(self, t: float, time: float) -> float:
        """From `t` over `time`. Outside the run, the rate is that at its nearer end."""
        if self._constant is not None or not time:
            return (self._constant or 0.0) * time
        times = np.clip(t + time * (1 + _NODES) / 2, *self._span)
        return float((_WEIGHTS * self._program.evaluate({"t": times})).sum()) * time / 2


class Loss(GridFormula):
    def decay(self, lane: Lane, n: int, psi: Complex, time: float) -> tuple[Real, Real]:
        """Factors for ψ before a kick that lasts for `time`, and after it.

        The first gives ψ its mean density over the kick, so that the contact term and gravity,
        which are linear in it, turn the phase exactly. The second completes exp(−γ·time).
        """
        with np.errstate(all="ignore"):
            exponent = self.values(lane, n, psi.shape) * (-2 * time)
            exponent += 1e-200  # so that 0/0 gives 1
            before = np.sqrt(np.expm1(exponent) / exponent)
            exponent /= 2
            return before, np.exp(exponent, out=exponent) / before

    def check(self, lane: Lane, n: int, psi: Complex) -> None:
        rate = self.values(lane, n, psi.shape)
        advice = "Keep it finite and not negative on the whole grid, for instance with max(…, 0)."
        self._require(np.isfinite(rate) & (rate >= 0), rate, n, "equation.loss", advice)
