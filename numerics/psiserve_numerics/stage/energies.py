"""The energy of each term in a given field, and the potential that the terms make."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.fourier import doubles
from psiserve_numerics.field.kernels import sums
from psiserve_numerics.field.passes import Pass, Routine, slot
from psiserve_numerics.formula.program import called, constant, product_of, variable
from psiserve_numerics.report import Coefficients
from psiserve_numerics.stage import antiderivatives
from psiserve_numerics.stage.derivatives import linear_passes
from psiserve_numerics.stage.faults import Explain, Faults
from psiserve_numerics.stage.potentials import FIELD, Part, Potentials
from psiserve_numerics.stage.visit import Visit, field_variable, times_field
from psiserve_numerics.terms.actions import Each, Entries
from psiserve_numerics.terms.division import diagonal, has_waves

_AT_START = np.zeros(4)
_OUT = slot(2)


class _Sum(NamedTuple):
    """A sum over the grid, what it counts towards, and what to do if it is not finite."""

    name: str | None
    weight: float
    by_slab: Real
    explain: Explain | None


class Energies:
    """`psi` is a whole field in real space. Each component's part has one of the `weights`."""

    def __init__(self, potentials: Potentials, weights: tuple[float, ...]) -> None:
        self._potentials, self._fourier, self._weights = potentials, potentials.fourier, weights
        others = potentials.external, potentials.of_density, potentials.convolutions
        mixing = potentials.pairwise, potentials.matrices, potentials.exchange
        # If not, `from_field` has no use for the field.
        self.needs_field = any((*others, *mixing, potentials.decaying, potentials.source))
        # If not, `mixing` gives nothing.
        self.has_mixing = bool(potentials.exchange or any(j != n for j, n in potentials.in_kick))

    def coefficients(self, t: float) -> Coefficients:
        """Of the energies that are multiples of sums which every sample takes anyway."""

        def by_name(parts: list[Part]) -> dict[str, float]:
            found: dict[str, float] = defaultdict(float)
            for term, program in parts:
                found[term.energy_name or ""] += float(program.evaluate({"t": t}))
            return found

        rotation = list(filter(None, [self._potentials.rotation]))
        return Coefficients(by_name(self._potentials.cubic), by_name(rotation), self._weights)

    def from_field(self, psi: Complex, t: float) -> dict[str, float]:
        """The other energies. Fails, and says where, if a term has a value that it must not.

        The scratch field is lost.
        """
        energies: dict[str, float] = defaultdict(float)
        if not self.needs_field:
            return energies
        passes, parts = self._summing
        self._run(passes, psi, t)
        for name, weight, by_slab, explain in parts:
            total = sum(by_slab.tolist())
            if explain and not (math.isfinite(total) if name else total == 0):
                explain(psi, t)
            if name:
                energies[name] += weight * total * self._fourier.grid.cell_volume
        for name, energy in self._in_modes(psi, t):
            energies[name] += energy
        return energies

    def potential(self, psi: Complex, t: float) -> Real:
        """Each component's V without its cubic part, in a new array."""
        whole = np.empty(self._fourier.shape)
        self._run(self._copying, psi, t, whole)
        return whole

    def mixing(self, psi: Complex, t: float) -> Complex:
        """What the terms that act at a point and convert components make of ψ."""
        whole = np.zeros(self._fourier.shape, complex)
        self._run(self._copying_mixed, psi, t, whole)
        return whole

    def _run(self, passes: list[Pass], psi: Complex, t: float, *more: Array) -> None:
        assert psi.shape == self._fourier.shape
        arguments = np.ascontiguousarray(psi, complex), _AT_START, *more
        self._potentials.run(Routine(work.on(*arguments) for work in passes), t)

    def _visit(self) -> Visit:
        slabs = self._fourier.real_slabs(FIELD)
        return Visit(self._potentials, lambda _work, j, _room: slabs[j])

    @cached_property
    def _copying(self) -> list[Pass]:
        visit, fourier = self._visit(), self._fourier
        for pair in zip(visit.potentials(), fourier.real_slabs(_OUT, itemsize=8), strict=True):
            visit.work.apply(np.positive, fourier.slab_size, *pair)
        return visit.passes

    @cached_property
    def _copying_mixed(self) -> list[Pass]:
        visit, fourier = self._visit(), self._fourier
        for each, out in zip(
            visit.mixed_in(visit.exchanged()), fourier.real_slabs(_OUT), strict=True
        ):
            if not each.is_zero:
                visit.work.apply(np.positive, doubles(fourier.slab_size), visit.block(each), out)
        return visit.passes

    @cached_property
    def _summing(self) -> tuple[list[Pass], list[_Sum]]:
        visit, potentials, fourier = self._visit(), self._potentials, self._fourier
        faults, parts, scope = Faults(potentials), [], potentials.scope
        densities = list(map(variable, scope.densities))

        def add(name: str | None, weight: float, values: Address, explain: Explain | None) -> None:
            parts.append(_Sum(name, weight, by_slab := np.zeros(len(fourier.slabs)), explain))
            visit.work.call(sums.add_up, fourier.slabs.each(by_slab), values, fourier.slab_size)

        def add_each(
            name: str | None, share: float, each: Each, location: str | None = None
        ) -> None:
            """Of formulas for energy densities."""
            for weight, program in zip(self._weights, each, strict=True):
                explain = faults.in_space(location, program) if location else None
                add(name, share * weight, visit.block(program), explain)

        def felt(values: Each) -> Each:
            return tuple(map(product_of, zip(values, densities, strict=True)))

        def expected(applied: Each) -> Each:
            fields = (called("conj", field_variable(j)) for j in range(scope.count))
            return tuple(called("real", product_of(p)) for p in zip(fields, applied, strict=True))

        for term, rates, _ in potentials.decaying:
            for rate in set(rates):
                negative = visit.block(called("-", called("abs", rate), rate))
                add(None, 1, negative, faults.in_rate(term.location, rate))
        for drive in set(potentials.source.programs) if potentials.source else ():
            assert potentials.source is not None
            flawed = visit.block(product_of([called("abs", drive), constant(0.0)]))
            add(None, 1, flawed, faults.in_space(potentials.source.term.location, drive))
        for share, terms in ((1, potentials.external), (0.5, potentials.pairwise)):
            for term, values, _ in terms:
                add_each(term.energy_name, share, felt(values), term.location)
        for term, values, _ in visit.convolved:
            add_each(term.energy_name, 0.5, felt(values))
        for term, values, _ in potentials.of_density:
            if scope.count == 1:
                ladder = antiderivatives.Ladder(values[0])
                explain = faults.in_density(term.location, ladder.at)
                add(
                    term.energy_name,
                    self._weights[0],
                    ladder.on_slab(visit, fourier.slab_size),
                    explain,
                )
                continue
            means = felt(tuple(map(antiderivatives.along_ray, values)))
            for weight, mean in zip(self._weights, means, strict=True):
                add(
                    term.energy_name,
                    weight,
                    visit.block(mean),
                    faults.in_density(term.location, mean.evaluate),
                )
        for term in potentials.matrices:
            if entries := {at: e for at, e in term.entries(scope).items() if not has_waves(e)}:
                applied = times_field(potentials.bound(entries), scope.count)
                add_each(term.energy_name, 1, expected(applied), term.location)
        if potentials.exchange:
            add_each(potentials.exchange.term.energy_name, 0.5, expected(visit.exchanged()))
        return visit.passes, parts

    def _in_modes(self, psi: Complex, t: float) -> Iterator[tuple[str, float]]:
        fourier, field = self._fourier, self._fourier.scratch
        if self._applying:
            fourier.real_to_mixed(psi, field)
        for name, entries, passes in self._applying:
            self._potentials.run(Routine(work.on(field.address, _AT_START) for work in passes), t)
            pair = (each.array.view(float) for each in (field, fourier.spare))
            means = np.einsum("jxyz,jxyz->j", *pair) / fourier.grid.shape[0]
            for entry in entries.values() if not np.isfinite(means).all() else ():
                self._potentials.on_modes(entry, t)
            yield name, float((means * self._weights).sum()) * fourier.grid.volume

    @cached_property
    def _applying(self) -> list[tuple[str, Entries, list[Pass]]]:
        """For each term that depends on k."""
        found, scope = [], self._potentials.scope
        for term in self._potentials.matrices:
            entries = {at: each for at, each in term.entries(scope).items() if has_waves(each)}
            if entries := entries | diagonal(term.dispersion(scope) or ()):
                passes = linear_passes(self._potentials, entries, None)
                found.append((term.energy_name or "", entries, passes))
        return found
