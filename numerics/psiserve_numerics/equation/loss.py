"""The rate γ in ∂ψ/∂t = … − γψ: the spec's `loss` and its absorber together."""

import numpy as np

from psiserve_numerics.arrays import Complex, Real
from psiserve_numerics.equation.external import GridFormula
from psiserve_numerics.fourier import Lane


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
