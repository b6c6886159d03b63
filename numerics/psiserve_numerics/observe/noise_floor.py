"""How large a fault of the grid or the box white noise could pass for."""

import math

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.formula import probes
from psiserve_numerics.observe.observation import Observation
from psiserve_numerics.spec.model import Spec

# Hardly any point has noise of this many times the root mean square.
_SPREADS = 5


class NoiseFloor:
    def __init__(self, spec: Spec, equation: Equation) -> None:
        scope, sigmas = equation.scope, filter(None, equation.plan.white_noise)
        self._start = scope.start
        # Quanta in each mode, of all components: at the start, and what each unit of time adds.
        self._quanta = (spec.initial.noise or 0.0) * scope.count
        self._heating = sum(probes.strongest(sigma, scope).size ** 2 for sigma in sigmas)
        self.is_present = spec.has_white_noise

    def largest(self, seen: Observation, so_far: tuple[float, float]) -> tuple[float, float]:
        """Relative to the field's peak: in the modes, and at a point."""
        grid, quanta = seen.grid, self._quanta + self._heating * abs(seen.t - self._start)
        in_modes = _SPREADS * math.sqrt(quanta * grid.size**1.5 / seen.sample.mass)
        at_a_point = _SPREADS * math.sqrt(quanta / grid.cell_volume) / seen.peak
        return max(so_far[0], in_modes), max(so_far[1], at_a_point)
