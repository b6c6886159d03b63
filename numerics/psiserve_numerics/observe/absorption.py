"""Measures what an absorbing layer gives back: by reflection, or by letting it through the edge.

The waves that enter the layer are sorted by their wave number. What the layer does to each is known
from the stationary problem in one dimension.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from psiserve_numerics.equation.contribution import Layer
from psiserve_numerics.field.arrays import Real
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.observe.edges import EdgeWatch
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.observe.observation import Observation

# Wave numbers times the layer's width, in ranges of which there are four to an octave.
_PER_OCTAVE = 4
WAVES = 2.0 ** (np.arange(-2 * _PER_OCTAVE, 16 * _PER_OCTAVE) / _PER_OCTAVE)
# Strengths times the width squared, to choose a better one from.
_STRENGTHS = tuple(10.0 ** (np.arange(8, 48) / 6))
# The layers on both sides of the edge are cut into so many slices. Waves as short as those would
# be reflected by the cuts, and by nothing else.
_SLICES = 400
# A wave's number is measured from this depth, where the loss sets in, to this one.
_ENTRANCE, _APPROACH = 0.85, 1.35
_LINES = 64


class LayerWatch:
    """Amplitudes are relative to the field's peak."""

    def __init__(self, layer: Layer, first: Observation, edge: EdgeWatch) -> None:
        self.layer, self._edge, grid, axis = layer, edge, first.grid, edge.axis
        self._waves, self._start = first.waves, first.t
        lines = Lines.even(grid, axis, _LINES * max(len(grid.points) - 1, 1) ** 2)
        n, self._cell = grid.points[axis], lines.cell
        near = math.ceil(_ENTRANCE * layer.width / self._cell)
        far = max(min(round(_APPROACH * layer.width / self._cell), near + n // 16), near + 3)
        points = np.array([np.arange(near, far), n - 1 - np.arange(near, far)])[:, None] % n
        self._index: tuple[Any, ...] = lines.index(np.arange(len(lines))[:, None], points)

    def see(self, seen: Observation) -> None:
        """Keep the largest amplitude so far, for each of `WAVES`."""
        psi, state = seen.psi[:, *self._index], self._edge.state
        inner = psi[..., 1:-1].conj()
        ahead, behind = (inner * psi[..., 2:]).sum(axis=-1), (inner * psi[..., :-2]).sum(axis=-1)
        # The phase's slope tells of a running wave, and the curvature also of a standing one.
        cosine = (ahead + behind).real / (2 * (inner * psi[..., 1:-1]).real.sum(axis=-1) + 1e-300)
        turn = np.maximum(np.abs(np.angle(ahead)), np.arccos(np.clip(cosine, -1, 1)))
        octaves = np.log2(np.maximum(turn * (self.layer.width / self._cell / WAVES[0]), 1))
        ranges = np.minimum((_PER_OCTAVE * octaves + 0.5).astype(int), WAVES.size - 1)
        entered = np.array(state.entered or np.zeros(WAVES.size))
        np.maximum.at(entered, ranges, np.abs(psi[..., :2]).max(axis=-1) / seen.peak)
        state.entered = entered.tolist()

    def returned(self, entered: Real) -> tuple[Real, Real]:
        """For each of `WAVES`, the amplitudes that are reflected and that get through."""
        width, strength, _ = self.layer
        reflected, through = self._scattering((strength * width**2,), width)
        return entered * reflected[0], entered * through[0]

    def better(self, entered: Real, wanted: float) -> Layer | None:
        """The narrowest layer that would return no more than is `wanted`."""
        for wider in range(0, 5 * _PER_OCTAVE + 1, 2):
            shifted = np.minimum(np.arange(WAVES.size) + wider, WAVES.size - 1)
            width = self.layer.width * 2 ** (wider / _PER_OCTAVE)
            worst = (entered * np.add(*self._scattering(_STRENGTHS, width))[:, shifted]).max(axis=1)
            if worst.min() <= wanted:
                strength = _STRENGTHS[worst.argmin()] / width**2
                return self.layer._replace(width=width, strength=strength)
        return None

    def _scattering(self, strengths: tuple[float, ...], width: float) -> tuple[Real, Real]:
        """A wave of another dispersion fares like a particle of mass k/velocity.

        The slowest band is reflected most, and the fastest gets through most.
        """
        shape, k = self.layer.shape, WAVES / width
        if self._waves.is_plain:
            return _scattering(shape, strengths, (self._waves.heaviest,))
        both = (self._waves.velocities(self._edge.axis, sign * k, self._start) for sign in (1, -1))
        masses = np.clip(k[:, None] / (np.hstack(list(both)) + 1e-300), 1e-30, 1e30)
        heaviest, lightest = (tuple(pick(masses, axis=1).tolist()) for pick in (np.max, np.min))
        reflected, _ = _scattering(shape, strengths, heaviest)
        return reflected, _scattering(shape, strengths, lightest)[1]


@lru_cache(maxsize=16)
def _scattering(
    shape: str, strengths: tuple[float, ...], masses: tuple[float, ...]
) -> tuple[Real, Real]:
    """|R| and |T| for each strength and each of `WAVES`, in units in which the width is 1."""
    thickness = 2 / _SLICES
    depths = np.abs(np.linspace(-1, 1, _SLICES + 1)[1:] - thickness / 2)
    rates = np.multiply.outer(parse(shape, ("depth",)).evaluate({"depth": depths}), strengths)
    q = np.sqrt(WAVES**2 + 2j * rates[..., None] * masses)
    # From the far side, where there is only the wave that got through, carry ψ′/(iψ) backwards.
    ratio, through = WAVES + 0j, 1 + 0j
    for local, phase in zip(q, np.exp(1j * thickness * q), strict=True):
        back = (local - ratio) / (local + ratio)
        turned = back * phase**2
        ratio = local * (1 - turned) / (1 + turned)
        through = through * (1 + back) * phase / (1 + turned)
    reflected = (WAVES - ratio) / (WAVES + ratio)
    return np.abs(reflected) * (WAVES * thickness < 2.5), np.abs(through * (1 + reflected))
