"""The exact flow of what is linear in ψ and acts on each mode by itself."""

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.fourier import Phases, Stack, doubles
from psiserve_numerics.field.kernels import flows, products
from psiserve_numerics.field.passes import Argument, Pass, address_of
from psiserve_numerics.formula.program import Program, constant, each_once, sum_of
from psiserve_numerics.stage.evaluator import Evaluator
from psiserve_numerics.stage.integrals import Integrals
from psiserve_numerics.stage.potentials import Potentials, summed
from psiserve_numerics.terms.actions import Each
from psiserve_numerics.terms.division import has_waves, mixes


class Drift:
    """ψ̂ ← factor·exp(−i∫(dispersion + matrix) dt)·ψ̂ on a band, over the move of a clock.

    A matrix that mixes components is steady, and is diagonalised once. With k²/2 and no other
    dependence on k, the phases come from a small table; otherwise each mode's is computed.
    """

    def __init__(self, potentials: Potentials) -> None:
        self._potentials, self._fourier = potentials, potentials.fourier
        division, count = potentials.division, potentials.scope.count
        self._has_matrix, self._mixes = bool(division.in_drift), mixes(division.in_drift)
        self._uses_table = not (
            division.dispersion or any(map(has_waves, division.in_drift.values()))
        )
        # Indexed [component, eigenvalue, ky, kz, kx], with axes of one point where they agree.
        self._vectors: Complex = np.eye(count, dtype=complex)[..., None, None, None]
        zero = sum_of([])
        self._diagonal: Each = tuple(division.in_drift.get((j, j), zero) for j in range(count))
        if self._mixes:
            self._diagonalise()
        self._energies: Each = ()
        if not self._uses_table:
            self._energies = summed([potentials.dispersion, self._diagonal])
        self._steady = {e: self._finite(e) for e in set(self._energies) if "t" not in e.variables}

    def _diagonalise(self) -> None:
        potentials, count = self._potentials, self._potentials.scope.count
        entries = {at: self._finite(each) for at, each in potentials.division.in_drift.items()}
        shape = np.broadcast_shapes((1, 1, 1), *(each.shape for each in entries.values()))
        shape = shape if shape[:2] == (1, 1) else self._fourier.spectral_shape[1:]
        self._vectors, values = np.empty((count, count, *shape), complex), np.empty((count, *shape))
        for n in range(shape[0]):
            matrix = np.zeros((*shape[1:], count, count), complex)
            for at, entry in entries.items():
                matrix[..., *at] = np.broadcast_to(entry, shape)[n]
            found, vectors = np.linalg.eigh(matrix, "U")
            values[:, n] = np.moveaxis(found, -1, 0)
            self._vectors[:, :, n] = np.moveaxis(vectors, (-2, -1), (0, 1))
        self._diagonal = tuple(map(constant, values))

    def _finite(self, program: Program) -> Array:
        values = program.evaluate(mesh := self._fourier.wave_mesh())
        if not np.isfinite(values).all():
            is_bad, *lines = np.broadcast_arrays(~np.isfinite(values), *mesh.values())
            mode = ", ".join(f"{n} = {k[is_bad][0]:.6g}" for n, k in zip(mesh, lines, strict=True))
            terms = " or ".join(term.location for term in self._potentials.matrices)
            message = f"{terms} is not finite at {mode}. Keep it finite for every mode of the grid."
            raise SimulationError("invalid_equation", message)
        return values

    def forth(
        self, once: Pass, work: Pass, over: Integrals, table: Argument, psi: Stack, factor: Argument
    ) -> Stack:
        """The result is in `psi`, or in the spare tiles."""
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
        matrix = self._exponential(once, over, factor, 1.0)[..., None, None, None]
        self._mix(work, fourier.spare_tiles, fourier.tiles, matrix, (1, size))
        return fourier.spare_tiles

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
        uniform = matrix[..., None, None, None]
        self._mix(work, fourier.spare_tiles, psi, uniform, (1, fourier.band_size))
        return fourier.spare_tiles, [1 + 0j] * count

    def _exponential(self, once: Pass, over: Integrals, factor: Argument, sign: float) -> Complex:
        count = len(self._diagonal)
        angles, matrix = np.zeros(count), np.zeros((count, count), complex)
        for j, energy in enumerate(self._diagonal):
            once.apply(np.positive, 1, over.number(over.of(energy)), angles[j:])
        once.call(flows.exponentiate, matrix, self._vectors, angles, count, sign, factor)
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
        signed_duration, (nx, _, nz) = np.zeros(1), fourier.grid.shape
        once.apply(np.multiply, 1, over.duration, sign, signed_duration)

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
        matrix: Complex,
        lines: tuple[Argument, Argument],
        *,
        is_adjoint: bool = False,
    ) -> None:
        count, _, ny, nz, nx = matrix.shape
        start = self._fourier.bands.of(matrix, axis=2) if ny > 1 else address_of(matrix)
        entries = [count * ny * nz * nx, ny * nz * nx][:: -1 if is_adjoint else 1]
        steps = [out.pitch, psi.pitch, *entries, nx * (ny > 1), nx > 1, -1 if is_adjoint else 1]
        work.call(
            products.mix, out.first, psi.first, start, count, *lines, np.array(steps, np.int64)
        )
