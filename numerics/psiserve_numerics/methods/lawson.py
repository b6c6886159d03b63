"""The integrating-factor (Lawson) engine, for any explicit tableau.

With the gauge constant C, the equation is split as

    ∂ψ̂/∂t = −i(k²/2 − C) ψ̂ − i F[(V + C) ψ]

and Runge–Kutta is applied to φ = exp(i(k²/2 − C)(t − tₙ)) ψ̂. Since C enters both parts, ψ never
carries a gauge phase. Each step takes C = −ΣV|ψ|²/Σ|ψ|², which makes the slope smallest.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Complex, Real, aligned_zeros
from psiserve_numerics.field.blocks import Blocked, Mixed
from psiserve_numerics.field.fourier import Lane
from psiserve_numerics.schemes.tableaux import Row, Tableau
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.state import FieldState

# Projecting the mass would hide a blow-up; a step that misses it by this much has failed.
_LARGEST_MASS_DEFECT = 0.1


class _Combination(NamedTuple):
    """The arguments of `kernels.combine`, without the terms of zero weight."""

    rows: NDArray[np.int64]
    weights: Real

    @classmethod
    def of(cls, rows: Sequence[int], weights: Sequence[float]) -> Self:
        used = np.flatnonzero(weights)
        return cls(np.array(rows, np.int64)[used], np.array(weights, float)[used])


class _Roles:
    """Which rows of the stack hold what. Two of these take turns, so a step copies nothing."""

    def __init__(
        self, arrays: list[Blocked], rows: list[int], stages: list[Row], errors: list[Row]
    ) -> None:
        field, trial, *slopes = rows
        self.field, self.trial = arrays[field], arrays[trial]
        self.first_slope, self.last_slope = arrays[slopes[0]], arrays[slopes[-1]]
        self.slope_rows = slopes
        self.stages = [_Combination.of([field, *slopes], (1, *weights)) for weights in stages]
        # Past the last stage, the kernel only stores a slope and reads no combination.
        self.stages.append(self.stages[-1])
        self.errors = [_Combination.of(slopes, weights) for weights in errors]


class LawsonStepper:
    """Holds ψ̂ and the slope there, which is the last stage of the step before."""

    def __init__(self, hamiltonian: Hamiltonian, tableau: Tableau, *, gauge: bool) -> None:
        self._hamiltonian = hamiltonian
        self._fourier = fourier = hamiltonian.fourier
        self._uses_gauge = gauge
        self.error_power = tableau.error_power
        stages, errors = [*tableau.a, tableau.b], tableau.error_weights
        self._nodes = np.array([*tableau.c, 1.0])
        slots = tableau.slots

        nx, ny, nz = fourier.grid.shape
        # The padding keeps equal offsets of different rows out of the same cache set.
        stack = aligned_zeros((tableau.fields, -(-nx * ny * nz // 4) * 4 + 68), np.complex128)
        self._stack = stack.view(np.float64)
        self._starts = [band.start * nz * nx for band in fourier.bands]
        arrays = [Blocked(row[: nx * ny * nz].reshape(ny, nz, nx), fourier.bands) for row in stack]
        rows = [0, 1, *(slot + 2 for slot in slots)]
        swap = {0: 1, 1: 0, rows[2]: rows[-1], rows[-1]: rows[2]}
        self._now = _Roles(arrays, rows, stages, errors)
        self._next = _Roles(arrays, [swap.get(row, row) for row in rows], stages, errors)
        # For each stage, the time since the step began and the phases along a line.
        self._times = np.zeros_like(self._nodes)
        self._phases = aligned_zeros((self._nodes.size, nx), np.complex128)
        self._h = math.nan
        self._gauge = self._mass = self._trial_mass = self._mean_potential = self._mass_defect = 0.0

    def load(self, field: Mixed, t: float) -> None:
        fourier = self._fourier
        fourier.copy(field, fourier.scratch)
        fourier.mixed_to_spectral(field, self._now.trial)
        self._mass = sum(kernels.squared_norm(band) for band in self._now.trial.blocks)
        self._gauge, self._trial_mass = 0.0, self._mass
        self._set_step(0.0)
        self._mean_potential = self._hamiltonian.apply(fourier.scratch, t, 0.0) / self._mass
        fourier.over_bands(lambda lane, n: self._form_stage(lane, n, self._nodes.size))
        self.accept()

    def read(self, field: Mixed, t: float) -> None:
        self._fourier.spectral_to_mixed(self._now.field, field)

    def state(self) -> FieldState:
        memory = {"slope": self._now.first_slope.array, "gauge": self._gauge, "mass": self._mass}
        return FieldState(psi=self._now.field.array, is_spectral=True, memory=memory)

    def restore(self, state: FieldState, t: float) -> None:
        self._now.field.array[...] = state.psi
        if memory := state.memory:
            self._now.first_slope.array[...] = memory["slope"]
            self._gauge, self._mass = memory["gauge"], memory["mass"]
        else:
            self.read(self._fourier.scratch, t)
            self.load(self._fourier.scratch, t)

    def step(self, t: float, h: float) -> None:
        self._compute(t, h, [])
        if not self._mass_defect < _LARGEST_MASS_DEFECT:
            raise SimulationError(
                "diverged",
                f"The step from t = {t:.6g} is unstable. Use a shorter method.step, or give a "
                "tolerance instead.",
            )
        self.accept()

    def attempt(self, t: float, h: float) -> float:
        error, *cruder = self.estimates(t, h)
        if cruder and 0 < error < math.inf:
            # DOP853's rule: estimates of orders 5 and 3 combine into one that falls as h⁸.
            return error * error / math.hypot(error, 0.1 * cruder[0])
        return error

    def estimates(self, t: float, h: float) -> list[float]:
        """Attempt a step, and return its relative distance from each embedded solution."""
        by_band = self._compute(t, h, self._now.errors)
        return [abs(h) * math.sqrt(sum(parts) / self._mass) for parts in zip(*by_band, strict=True)]

    def accept(self) -> None:
        """Carry the last slope into the next step's frame and gauge."""
        field, slope = self._now.trial, self._now.last_slope
        shift = -self._mean_potential if self._uses_gauge else 0.0
        phases, turn = self._phases[-1], cmath.rect(1.0, self._gauge * self._h)

        def work(lane: Lane, n: int) -> None:
            kernels.drift(slope.blocks[n], phases, self._fourier.kinetic_across[n], self._h, turn)
            kernels.add_multiple(slope.blocks[n], field.blocks[n], -1j * shift)

        self._fourier.over_bands(work)
        self._gauge, self._mass = self._gauge + shift, self._trial_mass
        self._now, self._next = self._next, self._now

    def _set_step(self, h: float) -> None:
        if h != self._h:
            self._h = h
            np.multiply(self._nodes, h, out=self._times)
            # The first stage needs no phases.
            kernels.fill_phases(self._phases[1:], self._fourier.kinetic_along, self._times[1:])

    def _form_stage(self, lane: Lane, n: int, stage: int) -> Complex:
        """Store the slope that the scratch field holds, and form the next ψ̂ while in cache."""
        fourier, roles, tile = self._fourier, self._now, lane.band_tiles[n]
        if stage > 1:
            lane.to_spectral(fourier.scratch.bands[n], tile)
        rows, weights = roles.stages[stage - 1]
        kernels.lawson_stage(
            tile, self._stack, self._starts[n], rows, weights, self._h, fourier.kinetic_across[n],
            self._gauge, self._phases, self._times, stage, roles.slope_rows[stage - 1],
        )  # fmt: skip
        return tile

    def _compute(self, t: float, h: float, errors: list[_Combination]) -> list[list[float]]:
        """Fill the trial field and its slope; return each band's squared `errors`, over h²."""
        fourier, work, trial = self._fourier, self._fourier.scratch, self._now.trial
        self._set_step(h)
        *elapsed, _ = self._times.tolist()

        def inner_stage(lane: Lane, n: int) -> None:
            lane.from_spectral(self._form_stage(lane, n, stage), work.bands[n])

        def solution(lane: Lane, n: int) -> float:
            tile = self._form_stage(lane, n, len(elapsed))
            trial.blocks[n][...] = tile
            return kernels.squared_norm(tile)

        def project(lane: Lane, n: int) -> None:
            kernels.rescale(trial.blocks[n], projection)
            lane.from_spectral(trial.blocks[n], work.bands[n])

        def close(lane: Lane, n: int) -> list[float]:
            tile, squares = self._form_stage(lane, n, len(elapsed) + 1), []
            for rows, weights in errors:
                kernels.combine(tile, self._stack, self._starts[n], rows, weights, 1.0)
                squares.append(kernels.squared_norm(tile))
            return squares

        for stage in range(1, len(elapsed)):
            if fourier.is_1d:
                inner_stage(fourier.lanes[0], 0)
            else:
                fourier.over_bands(inner_stage)
            self._hamiltonian.apply(work, t + elapsed[stage], self._gauge)
        mass = sum(fourier.over_bands(solution))
        self._mass_defect = abs(mass / self._mass - 1)
        self._trial_mass = mass if self._hamiltonian.is_lossy else self._mass
        if self._hamiltonian.is_lossy and 0 < mass < math.inf:
            # Under loss, only a change in the wrong direction gives a blow-up away.
            self._mass_defect = (mass / self._mass - 1) * math.copysign(1.0, h)
        if not self._mass_defect < _LARGEST_MASS_DEFECT:
            return [[math.inf] * len(errors)]
        # Projecting before the last stage makes that stage exact for the next step.
        projection = math.sqrt(self._trial_mass / mass)
        fourier.over_bands(project)
        self._mean_potential = self._hamiltonian.apply(work, t + h, self._gauge) / self._trial_mass
        return fourier.over_bands(close)
