"""The exact flow of what is linear in ψ and acts on each mode by itself."""

from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.fourier import Stack, doubles
from psiserve_numerics.field.kernels import flows, products
from psiserve_numerics.field.passes import Argument, Pass, address_of
from psiserve_numerics.field.phases import Phases
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.program import Program, constant, each_once, product_of, sum_of
from psiserve_numerics.stage.evaluator import Evaluator
from psiserve_numerics.stage.integrals import Integrals
from psiserve_numerics.stage.potentials import Potentials, summed
from psiserve_numerics.terms.actions import Each
from psiserve_numerics.terms.division import has_waves, mixes

# A mode is damped by at most so many e-folds in a step, so that the inverse flow stays finite.
# Next to nothing is then left of it from one stage to the next, just as at its true rate.
_MOST_DECAY = 400


class Drift:
    """ψ̂ ← factor·exp(−i∫(dispersion + matrix) dt)·ψ̂ on a band, over the move of a clock.

    A matrix that mixes components is steady. It is diagonalised once, unless it is 2 by 2 and
    depends on k, which has a closed form. If the diagonal that is left depends on k as k²/2, its
    phases come from a small table; otherwise each mode's is computed. Damping adds a real factor.
    """

    def __init__(self, potentials: Potentials) -> None:
        self._potentials, self._fourier = potentials, potentials.fourier
        division, count = potentials.division, potentials.scope.count
        self._dispersion = potentials.dispersion
        self._mixes, zero = mixes(division.in_drift), sum_of([])
        # The eigenvectors, as `_mix` takes them, with axes of one point where they agree.
        self._vectors = _in_parts(np.eye(count, dtype=complex))
        self._diagonal: Each = tuple(division.in_drift.get((j, j), zero) for j in range(count))
        self._pair: tuple[Program, ...] = ()
        varies = any(map(has_waves, division.in_drift.values()))
        if self._mixes and varies and count == 2:
            varies = self._take_pair()
        elif self._mixes:
            self._diagonalise()
        self._has_matrix = self._mixes or not all(each.is_zero for each in self._diagonal)
        self._uses_table = not (division.dispersion or varies)
        self._energies: Each = ()
        if not self._uses_table:
            self._energies = summed([self._dispersion, self._diagonal])
        self._steady = {
            e: self._potentials.on_modes(e) for e in set(self._energies) if "t" not in e.variables
        }

    def _take_pair(self) -> bool:
        """Leaves only the mean of the diagonal, and says whether that depends on k."""
        first, second = map(self._potentials.on_modes, self._diagonal)
        mixing, mean = (
            self._potentials.on_modes(self._potentials.division.in_drift[0, 1]),
            (first + second) / 2,
        )
        self._pair, self._mixes = (constant((first - second) / 2), constant(mixing + 0j)), False
        varies = bool(np.ptp(mean))
        self._diagonal = (constant(mean if varies else float(mean.flat[0])),) * 2
        return varies

    def _turn_pair(self, once: Pass, work: Pass, over: Integrals, psi: Stack, sign: float) -> None:
        if self._pair:
            evaluator = Evaluator(self._potentials.band_registers, once, work)
            parts = (evaluator.block(each, {}) for each in self._pair)
            work.call(
                flows.pair_kick,
                *psi.each,
                *parts,
                self._fourier.band_size,
                _signed(once, over, sign),
            )

    def _diagonalise(self) -> None:
        potentials, count = self._potentials, self._potentials.scope.count
        entries = {
            at: self._potentials.on_modes(each) for at, each in potentials.division.in_drift.items()
        }
        shape = np.broadcast_shapes((1, 1, 1), *(each.shape for each in entries.values()))
        shape = shape if shape[:2] == (1, 1) else self._fourier.spectral_shape[1:]
        self._vectors, values = np.empty((2, count, count, *shape)), np.empty((count, *shape))
        for n in range(shape[0]):
            matrix = np.zeros((*shape[1:], count, count), complex)
            for at, entry in entries.items():
                matrix[..., *at] = np.broadcast_to(entry, shape)[n]
            found, vectors = np.linalg.eigh(matrix, "U")
            values[:, n] = np.moveaxis(found, -1, 0)
            parts = np.array([vectors.real, vectors.imag])
            self._vectors[:, :, :, n] = np.moveaxis(parts, (-2, -1), (1, 2))
        self._diagonal = tuple(map(constant, values))

    def forth(
        self, once: Pass, work: Pass, over: Integrals, table: Argument, psi: Stack, factor: Argument
    ) -> Stack:
        """The result is in `psi`, or in the spare tiles."""
        self._damp(once, work, over, psi, 1.0)
        self._turn_pair(once, work, over, psi, 1.0)
        if not self._uses_table:
            self._turn(once, work, over, psi, psi, factor, 1.0)
            return psi
        psi, factors = self._uniform_part(once, work, over, psi, factor, 1.0)
        phases = self._phases(once, over, table)
        for block, its in zip(psi.each, factors, strict=True):
            work.call(products.drift, block, *phases, its)
        return psi

    def back(
        self, once: Pass, work: Pass, over: Integrals, table: Argument, out: Stack, factor: Argument
    ) -> None:
        """The inverse flow, from the tiles to `out`."""
        psi = self._fourier.tiles
        self._damp(once, work, over, psi, -1.0)
        self._turn_pair(once, work, over, psi, -1.0)
        if not self._uses_table:
            self._turn(once, work, over, psi, out, factor, -1.0)
            return
        psi, factors = self._uniform_part(once, work, over, psi, factor, -1.0)
        phases = self._phases(once, over, table)
        for target, block, its in zip(out.each, psi.each, factors, strict=True):
            work.call(products.drift_back, target, block, *phases, its)

    def without_dispersion(
        self, once: Pass, work: Pass, over: Integrals, size: Address, factor: Argument
    ) -> Stack:
        """The matrix alone, which must not depend on k: from the tiles to the spare ones."""
        fourier = self._fourier
        matrix = _in_parts(self._exponential(once, over, factor, 1.0))
        self._mix(work, fourier.spare_tiles, fourier.tiles, matrix, (1, size))
        return fourier.spare_tiles

    def _damp(self, once: Pass, work: Pass, over: Integrals, psi: Stack, sign: float) -> None:
        if not (damping := self._potentials.damping):
            return
        evaluator = Evaluator(self._potentials.band_registers, once, work)
        left = parse(f"exp({-sign}*min(lost, {_MOST_DECAY * over.share}))", ["lost"]).bind({})

        def multiplier(dispersion: Program) -> Address:
            if "t" in dispersion.variables:
                lost = over.of(product_of([damping.rate, dispersion]))
                lost = lost.bind(self._fourier.wave_mesh())
            else:
                lost = product_of([self._damped[dispersion], over.of(damping.rate)])
            return evaluator.block(left.substitute("lost", lost), over.variables)

        for block, its in zip(psi.each, each_once(self._dispersion, multiplier), strict=True):
            work.call(products.multiply, block, its, self._fourier.band_size, 1.0)

    @cached_property
    def _damped(self) -> dict[Program, Program]:
        """The steady dispersions, on the modes."""
        steady = (each for each in set(self._dispersion) if "t" not in each.variables)
        on_modes = self._potentials.on_modes
        return {each: constant(np.ascontiguousarray(on_modes(each))) for each in steady}

    def _phases(self, once: Pass, over: Integrals, table: Argument) -> tuple[Argument, ...]:
        Phases.add_filling(once, self._fourier, table, over.duration)
        return Phases.on_band(self._fourier, table)

    def _uniform_part(
        self, once: Pass, work: Pass, over: Integrals, psi: Stack, factor: Argument, sign: float
    ) -> tuple[Stack, list[Argument]]:
        """Where ψ̂ is after any mixing, and the factor that each component still lacks."""
        fourier, count = self._fourier, psi.components
        if not self._has_matrix:
            return psi, [factor] * count
        matrix = self._exponential(once, over, factor, sign)
        if not self._mixes:
            return psi, [matrix[j, j:] for j in range(count)]
        self._mix(work, fourier.spare_tiles, psi, _in_parts(matrix), (1, fourier.band_size))
        return fourier.spare_tiles, [1 + 0j] * count

    def _exponential(self, once: Pass, over: Integrals, factor: Argument, sign: float) -> Complex:
        count = len(self._diagonal)
        angles, matrix = np.zeros(count), np.zeros((count, count), complex)
        for j, energy in enumerate(self._diagonal):
            once.apply(np.positive, 1, over.number(over.of(energy)), angles[j:])
        vectors = np.ascontiguousarray(self._vectors[0] + 1j * self._vectors[1])
        once.call(flows.exponentiate, matrix, vectors, angles, count, sign, factor)
        return matrix

    def _turn(
        self,
        once: Pass,
        work: Pass,
        over: Integrals,
        psi: Stack,
        out: Stack,
        factor: Argument,
        sign: float,
    ) -> None:
        fourier = self._fourier
        evaluator = Evaluator(self._potentials.band_registers, once, work)
        signed_duration, (nx, _, nz) = _signed(once, over, sign), fourier.grid.shape

        def phase(energy: Program) -> tuple[Address, Address, Argument]:
            if energy in self._steady:
                values = evaluator.block(constant(self._steady[energy]), {})
                return values, fourier.band_size, signed_duration
            angle = over.of(energy).bind(fourier.wave_mesh())
            return evaluator.block(angle, over.variables), fourier.band_size, sign

        turning, lines = fourier.spare_tiles if self._mixes else out, (fourier.bands.size(nz), nx)
        if self._mixes:
            self._mix(work, turning, psi, self._vectors, lines, is_adjoint=True)
        elif out is not psi:
            for source, target in zip(psi.each, out.each, strict=True):
                work.apply(np.positive, doubles(fourier.band_size), source, target)
        for block, its in zip(turning.each, each_once(self._energies, phase), strict=True):
            work.call(flows.turn, block, *its, factor)
        if self._mixes:
            self._mix(work, out, turning, self._vectors, lines)

    def _mix(
        self,
        work: Pass,
        out: Stack,
        psi: Stack,
        matrix: Real,
        lines: tuple[Argument, Argument],
        *,
        is_adjoint: bool = False,
    ) -> None:
        """`matrix` is indexed [real or imaginary, j, l, ky, kz, kx]."""
        _, count, _, ny, _, nx = matrix.shape
        parts = (
            self._fourier.bands.of(part, axis=2) if ny > 1 else address_of(part) for part in matrix
        )
        entries = [each // 8 for each in matrix.strides[1:3]][:: -1 if is_adjoint else 1]
        steps = [out.pitch, psi.pitch, *entries, nx * (ny > 1), nx > 1, -1 if is_adjoint else 1]
        scratch = self._fourier.new_tile((count + 1) * products.MIXED_POINTS, np.complex128).address
        work.call(
            products.mix,
            out.first,
            psi.first,
            *parts,
            count,
            *lines,
            np.array(steps, np.int64),
            scratch,
        )


def _signed(once: Pass, over: Integrals, sign: float) -> Real:
    once.apply(np.multiply, 1, over.duration, sign, duration := np.zeros(1))
    return duration


def _in_parts(matrix: Complex) -> Real:
    """A view of a uniform matrix, as `Drift._mix` takes it."""
    return np.moveaxis(matrix.view(float).reshape(*matrix.shape, 1, 1, 1, 2), -1, 0)
