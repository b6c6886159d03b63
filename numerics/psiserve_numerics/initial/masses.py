"""The masses that a search for the least energy holds fixed."""

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.spec.initial import Masses

_MOST_ITERATIONS = 200


class FixedMasses:
    """rows @ masses = rows @ given, where `masses` has one for each component."""

    def __init__(self, mass: Masses, equation: Equation) -> None:
        """A number fixes the total. A list fixes each, or else what the equation keeps of them."""
        count, is_list = equation.scope.count, isinstance(mass, tuple)
        self._rows = equation.kept_masses if is_list else np.ones((1, count))
        given = np.array(mass) if is_list else np.full(count, mass) / count
        self._targets, self.total = self._rows @ given, float(given.sum())

    def lacking(self, psi: Complex) -> list[int]:
        """The empty components, if no scaling of the others would give the fixed masses."""
        masses = np.array([np.any(each) for each in psi], float)
        with np.errstate(all="ignore"):
            reached = self._rows @ (masses * self.factors(masses) ** 2)
        is_short = not np.abs(reached - self._targets).max() <= 1e-12 * self.total
        return np.flatnonzero(masses == 0).tolist() if is_short else []

    def multipliers(self, masses: Real, energies: Real) -> Real:
        """Each component's μ, so that Hψ − μψ changes no fixed mass. `energies` are ⟨ψ|Hψ⟩."""
        if len(self._rows) == 1:
            return np.full(masses.size, energies.sum() / masses.sum())
        return self._solved(masses, self._rows @ energies)

    def factors(self, masses: Real) -> Real:
        """For each amplitude, to bring the masses back.

        Newton's method finds exp(Σ c_m·row_m), which moves ψ straight across the constraint.
        """
        rows, targets = self._rows, self._targets
        if (rows.sum(axis=0) == 1).all() and (rows >= 0).all():
            return np.asarray(np.sqrt((targets / np.maximum(rows @ masses, 1e-300)) @ rows))
        gains = np.full(masses.size, self.total / masses.sum())
        for _ in range(_MOST_ITERATIONS):
            gaps = targets - rows @ (gains * masses)
            if np.abs(gaps).max() <= 4e-16 * self.total:
                break
            change = self._solved(gains * masses, gaps)
            gains *= np.exp(change / max(np.abs(change).max(), 1))
        return np.asarray(np.sqrt(gains))

    def _solved(self, masses: Real, right: Real) -> Real:
        """Scaled first, so that a faint component is not mistaken for rounding."""
        gram = (self._rows * masses) @ self._rows.T
        sizes = np.sqrt(gram.diagonal()) + 1e-300
        found = np.linalg.lstsq(gram / sizes / sizes[:, None], right / sizes, rcond=1e-13)[0]
        return np.asarray((found / sizes) @ self._rows)
