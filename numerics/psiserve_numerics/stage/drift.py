"""The exact flow of what is linear in ψ and acts on each mode by itself."""

import numpy as np

from psiserve_numerics.equation.matrices import has_waves, mixes, vector_sum
from psiserve_numerics.field.arrays import Complex, Real, aligned_zeros
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import flows, products
from psiserve_numerics.field.layout import Layout, Stack
from psiserve_numerics.field.passes import Argument, Pass, address_of
from psiserve_numerics.formula.expression import ZERO, Expr, Vector, as_complex, call, constant
from psiserve_numerics.stage.discretisation import Discretisation
from psiserve_numerics.stage.evaluator import Evaluator
from psiserve_numerics.stage.integrals import Integrals

# A mode is damped by at most so many e-folds in a step, so that the inverse flow stays finite.
# Next to nothing is then left of it from one stage to the next, just as at its true rate.
_MOST_DECAY = 400


def phase_table(layout: Layout) -> Complex:
    """Room for exp(−i·time·`kinetic`). A last entry notes the time that the others are for."""
    table = aligned_zeros((layout.kinetic.size + 1,), np.complex128)
    table[-1] = np.nan
    return table


class Drift:
    """ψ̂ ← factor·exp(−i∫(dispersion + matrix) dt)·ψ̂ on a band, over the move of a clock.

    A matrix that mixes components is steady. It is diagonalised once, unless it is 2 by 2 and
    depends on k, which has a closed form. If the diagonal that is left depends on k as k²/2, its
    phases come from a small table; otherwise each mode's is computed. A decay adds a real factor.
    """

    def __init__(self, on: Discretisation) -> None:
        self._fourier, self._registers, self._plan = on.fourier, on.band_registers, on.plan
        matrix, count = on.plan.matrix, on.scope.count
        self._mixes = mixes(matrix)
        # The eigenvectors, as `_mix` takes them, with axes of one point where they agree.
        self._vectors = _in_parts(np.eye(count, dtype=complex))
        self._diagonal = tuple(matrix.get((j, j), ZERO) for j in range(count))
        self._pair: tuple[Expr, ...] = ()
        varies = any(map(has_waves, matrix.values()))
        if self._mixes and varies and count == 2:
            varies = self._take_pair()
        elif self._mixes:
            self._diagonalise()
        self._uses_table = on.plan.has_usual_dispersion and not varies
        self._energies: Vector = vector_sum(on.plan.dispersion, self._diagonal)

    def _take_pair(self) -> bool:
        """Leaves only the mean of the diagonal, and says whether that depends on k."""
        first, second = self._diagonal
        self._pair = (first - second) / 2, as_complex(self._plan.matrix[0, 1])
        mean, self._mixes = ((first + second) / 2).evaluate(self._registers.mesh), False
        varies = bool(np.ptp(mean))
        self._diagonal = ((first + second) / 2 if varies else constant(mean.flat[0]),) * 2
        return varies

    def _diagonalise(self) -> None:
        count, mesh = self._fourier.components, self._registers.mesh
        entries = {at: e.evaluate(mesh) for at, e in self._plan.matrix.items() if at[0] <= at[1]}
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
        self._diagonal = tuple(constant(each if each.size > 1 else each.item()) for each in values)

    def add_to(
        self,
        work: Pass,
        over: Integrals,
        table: Argument,
        psi: Stack,
        factor: Argument,
        back: Stack | None = None,
    ) -> Stack:
        """The result is in `psi` or the spare tiles; or with the inverse flow, in `back`."""
        sign, fourier = -1.0 if back else 1.0, self._fourier
        self._damp(work, over, psi, sign)
        if self._pair:
            parts = Evaluator(self._registers, work).blocks(*self._pair)
            work.call(flows.pair_kick, *psi.each, *parts, fourier.band_size, over.signed(sign))
        if not self._uses_table:
            self._turn(work, over, psi, back or psi, factor, sign)
            return psi
        # What each component still lacks, after any mixing.
        factors = [factor] * psi.components
        if self._mixes:
            psi = self.without_dispersion(work, over, psi, fourier.band_size, factor, sign)
            factors = [1 + 0j] * psi.components
        elif not all(each.is_zero for each in self._diagonal):
            factors = [row[j:] for j, row in enumerate(self._exponential(over, factor, sign))]
        kinetic, grid = fourier.kinetic, fourier.grid
        made_for = address_of(table).shifted(16 * kinetic.size)
        sizes = 0 if grid.wall(0) else grid.shape[0], kinetic.size
        work.once.call(flows.fill_phases, table, made_for, kinetic, *sizes, over.duration)
        phases = fourier.outer_on_band(table)
        for j, block in enumerate(psi.each):
            if back:
                work.call(products.drift_back, back.each[j], block, *phases, factors[j])
            else:
                work.call(products.drift, block, *phases, factors[j])
        return psi

    def without_dispersion(
        self, work: Pass, over: Integrals, psi: Stack, size: Address, factor: Argument, sign: float
    ) -> Stack:
        """The matrix alone, which must not depend on k. The result is in the spare tiles."""
        matrix, out = _in_parts(self._exponential(over, factor, sign)), self._fourier.spare_tiles
        self._mix(work, out, psi, matrix, (1, size))
        return out

    def _damp(self, work: Pass, over: Integrals, psi: Stack, sign: float) -> None:
        for rate in filter(None, dict.fromkeys(rates := self._plan.decay)):
            lost = call("min", over.of(rate), _MOST_DECAY * over.share)
            left = Evaluator(self._registers, work).block(call("exp", -sign * lost))
            for block in (block for block, its in zip(psi.each, rates, strict=True) if its is rate):
                work.multiply(self._fourier.band_size, block, left, is_complex=False)

    def _exponential(self, over: Integrals, factor: Argument, sign: float) -> Complex:
        count = len(self._diagonal)
        angles, matrix = np.zeros(count), np.zeros((count, count), complex)
        for j, energy in enumerate(self._diagonal):
            over.once.copy(1, over.number(over.of(energy)), angles[j:])
        vectors = np.ascontiguousarray(self._vectors[0] + 1j * self._vectors[1])
        over.once.call(flows.exponentiate, matrix, vectors, angles, count, sign, factor)
        return matrix

    def _turn(
        self, work: Pass, over: Integrals, psi: Stack, out: Stack, factor: Argument, sign: float
    ) -> None:
        fourier, evaluator = self._fourier, Evaluator(self._registers, work)
        nx, _, nz = fourier.grid.shape

        def phase(energy: Expr) -> tuple[Address, Address, Argument]:
            if "t" in energy.variables:
                return evaluator.block(over.of(energy)), fourier.band_size, sign
            return evaluator.block(energy), fourier.band_size, over.signed(sign)

        phases = {energy: phase(energy) for energy in dict.fromkeys(self._energies)}
        turning, lines = fourier.spare_tiles if self._mixes else out, (fourier.bands.size(nz), nx)
        if self._mixes:
            self._mix(work, turning, psi, self._vectors, lines, is_adjoint=True)
        elif out is not psi:
            for source, target in zip(psi.each, out.each, strict=True):
                work.copy(fourier.band_size, source, target, kind="D")
        for block, energy in zip(turning.each, self._energies, strict=True):
            work.call(flows.turn, block, *phases[energy], factor)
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
        bands = self._fourier.bands
        parts = (bands.of(part, axis=2) if ny > 1 else address_of(part) for part in matrix)
        entries = [each // 8 for each in matrix.strides[1:3]][:: -1 if is_adjoint else 1]
        steps = [out.pitch, psi.pitch, *entries, nx * (ny > 1), nx > 1, -1 if is_adjoint else 1]
        scratch = self._fourier.new_tile((count + 1) * products.MIXED_POINTS, np.complex128).address
        work.call(products.mix, out.first, psi.first, *parts, count, *lines, steps, scratch)


def _in_parts(matrix: Complex) -> Real:
    """A view of a uniform matrix, as `Drift._mix` takes it."""
    return np.moveaxis(matrix.view(float).reshape(*matrix.shape, 1, 1, 1, 2), -1, 0)
