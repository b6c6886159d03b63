"""The energy of each term in a given field."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.energy import degree_in_psi
from psiserve_numerics.equation.matrices import added, has_waves, times
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.passes import Pass, Routine, uses_of
from psiserve_numerics.formula.algebra import linear_form, summed
from psiserve_numerics.formula.expression import NONLOCAL, ZERO, Expr, call, conj, real, total
from psiserve_numerics.formula.scope import DENSITY
from psiserve_numerics.stage import antiderivatives, faults
from psiserve_numerics.stage.discretisation import Discretisation
from psiserve_numerics.stage.evaluator import Evaluator, Value, number_at, placed
from psiserve_numerics.stage.slabs import SlabPasses, without_cubic

_AT_START = np.zeros(4)
_ByName = dict[str, float]


class _Sum(NamedTuple):
    """A term's energy, or else a sum that is 0 while the term's values are sound."""

    of: Contribution
    is_energy: bool
    by_block: Real
    weight: float


class Energies:
    """`psi` is a whole field in real space."""

    def __init__(self, on: Discretisation) -> None:
        self._on, self._fourier, self._scope = on, on.fourier, on.scope
        self._weights = on.equation.weights
        # Every sample takes the sums that give the usual kinetic energy.
        is_usual = on.plan.has_usual_dispersion
        self._terms = [each for each in on.equation.primary[is_usual:] if not each.is_random]
        self._named = [each for each in self._terms if each.energy]
        # Those with a rate in k that may turn negative as the run goes on.
        self._watched = [
            each
            for each in self._terms
            if any(r.variables & {"t", NONLOCAL} for r in each.never_negative if has_waves(r))
        ]
        self._cubic = [without_cubic(each.structure.potential, on.scope)[1] for each in self._named]

    def __call__(
        self, t: float, kinetic: Real, quartic: float, angular: Real, others: _ByName | None = None
    ) -> _ByName:
        """Some are multiples of what every sample takes anyway: ⟨k²/2m⟩, ∫|ψ|⁴ of a single field,
        and ⟨L_z⟩. The `others` are by default those of the real scratch field."""
        others = self.from_field(self._fourier.real_scratch, t) if others is None else others
        energies = defaultdict(float, {"kinetic_energy": 0.0, **others})
        if self._on.plan.has_usual_dispersion:
            energies["kinetic_energy"] = float(kinetic @ self._weights)
        sums = self._weights[0] * quartic / 2, angular @ self._weights
        for each, cubic in zip(self._named, self._cubic, strict=True):
            pairs = zip((cubic, each.structure.rotation), sums, strict=True)
            shares = (float(factor.evaluate({"t": t}) * n) for factor, n in pairs if factor)
            energies[each.energy or ""] += sum(shares)
        return energies

    @property
    def needs_field(self) -> bool:
        return bool(self._summing[1] or self._watched)

    def from_field(self, psi: Complex, t: float) -> dict[str, float]:
        """The other energies. Fails, and says where, if a term has a value that it must not.

        The scratch field is lost.
        """
        on, (passes, sums) = self._on, self._summing
        energies: dict[str, float] = defaultdict(float)
        for each in self._watched:
            faults.require_sound_modes(on, each, t, psi)
        if not sums:
            return energies
        psi = np.ascontiguousarray(psi, complex)
        if self._in_modes:
            self._fourier.real_to_hybrid(psi, self._fourier.scratch)
        on.run(Routine(uses_of(passes, psi, _AT_START)), t)
        for each, is_energy, by_block, weight in sums:
            value = weight * sum(by_block.tolist())
            if not (math.isfinite(value) if is_energy else value == 0):
                faults.explain(on, each, psi, t)
            if is_energy and each.energy:
                energies[each.energy] += value
        return energies

    @cached_property
    def _summing(self) -> tuple[list[Pass], list[_Sum]]:
        on, fourier = self._on, self._fourier
        in_space = {(each, False): self._flaws(each) for each in self._terms}
        in_space |= {(each, True): self._in_space(each) for each in self._named}
        in_space = {key: formula for key, formula in in_space.items() if formula}
        slabs, sums = SlabPasses(on, list(in_space.values())), []
        for key, block in zip(in_space, slabs.blocks(*in_space.values()), strict=True):
            sums.append(_Sum(*key, slabs.evaluator.by_block(block), fourier.grid.cell_volume))
        if not self._in_modes:
            return slabs.passes, sums
        bands, weight = Pass(len(fourier.bands)), fourier.grid.volume * fourier.band_scale**2
        fourier.to_tiles(bands, fourier.scratch.address)
        evaluator = Evaluator(on.band_registers, bands, on.now)
        for each, energy in self._in_modes.items():
            sums.append(_Sum(each, True, evaluator.by_block(evaluator.block(energy)), weight))
        return [*slabs.passes, bands], sums

    def _flaws(self, each: Contribution) -> Expr:
        """It is 0 where the parts that have no energy are sound. A product with 0 shows a NaN."""
        found, zero = each.structure, number_at(0.0)
        rates = [rate for rate in dict.fromkeys(each.never_negative) if not has_waves(rate)]
        others = (*found.source, *found.rest, *(() if each.never_negative else found.loss))
        # With a factor that is not steady, neither sum is kept as a whole array.
        negative = total(call("abs", rate + zero) - (rate + zero) for rate in rates)
        return negative + total(call("abs", zero * part) for part in dict.fromkeys(others) if part)

    def _in_space(self, each: Contribution) -> Expr:
        """Its energy density, without the multiples of a sample's sums."""
        scope, found, energy = self._scope, each.structure, ZERO
        uniform = {at: entry for at, entry in found.modes.items() if not has_waves(entry)}
        mixed, potentials = times(added(uniform, found.mixing), scope.psi), found.potential
        if scope.count == 1:
            potentials = without_cubic(potentials, scope)[0]
        for j, (psi, density) in enumerate(zip(scope.psi, scope.densities, strict=True)):
            applied = mixed[j] + 0.5 * found.exchanged[j] + self._by_degree(found.rest[j], 1)[0]
            potential, general = self._by_degree(potentials[j], 2)
            if scope.count == 1 and general.variables == {DENSITY.value}:
                energy += self._weights[j] * antiderivatives.from_table(general)
            elif general:
                potential += antiderivatives.along_ray(general, scope)
            energy += self._weights[j] * (potential * density + real(conj(psi) * applied))
        return energy

    def _by_degree(self, formula: Expr, more: int) -> tuple[Expr, Expr]:
        """Its polynomial summands, each over half the degree that it has with `more` factors ψ; and
        the others."""
        form = linear_form(formula, self._scope.field_names)
        degrees = {part: degree_in_psi(part, self._scope) for part in form}
        shares = {p: 2 / (n + more) * form.pop(p) for p, n in degrees.items() if n is not None}
        return summed(shares), summed(form)

    @cached_property
    def _in_modes(self) -> dict[Contribution, Expr]:
        """For each term that depends on k, its energy in a mode of the tiles."""
        modes = [placed(Value(tile, None, "D")) for tile in self._fourier.tiles.each]

        def summands(each: Contribution) -> Iterator[Expr]:
            for (j, other), entry in each.structure.modes.items():
                if has_waves(entry) and NONLOCAL not in entry.variables:
                    yield self._weights[j] * real(conj(modes[j]) * (entry * modes[other]))

        found = {each: total(summands(each)) for each in self._named}
        return {each: energy for each, energy in found.items() if energy}
