"""The terms of the surroundings, other than loss and gain: a drive, damping and noise."""

from collections.abc import Iterator, Sequence

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.structure import SHARED_NOISE, WHITE_NOISE, vector_sum
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.scope import FormulaUse, Scope, formula_uses
from psiserve_numerics.terms.term import Problems, SecondaryTerm, Term
from psiserve_numerics.terms.writing import listed
from psiserve_numerics.validation import Formula, Formulas, Part


class Drive(Term[Formulas]):
    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        yield self._adds(scope, (1j * f for f in scope.parse_each(self.given, "strength")), "open")

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "strength", may_be_complex=True)

    def written(self) -> tuple[str, ...]:
        return "", f"A drive adds {listed(self.given)} to ∂ψ/∂t"


class DampingSpec(Part):
    """i ∂ψ/∂t = (1 − i·rate)·(H − chemical_potential)·ψ."""

    rate: Formula
    """γ, a pure number or a formula in t that is never negative."""
    chemical_potential: Formula = 0.0
    """μ, a formula in t. It sets the mass that the field settles to."""


class Damping(SecondaryTerm[DampingSpec]):
    def acting_on(self, others: Sequence[Contribution], scope: Scope) -> Contribution:
        rate, level = (scope.parse(formula, "time") for _, formula in self.given)
        rows = vector_sum(*(each.applied for each in others if not each.is_open))
        pairs = zip(rows, (level * psi for psi in scope.psi), strict=True)
        applied = (-1j * rate * (row - shift) - shift for row, shift in pairs)
        return self._adds(scope, applied, "open", is_secondary=True)

    def formulas(self) -> Iterator[FormulaUse]:
        for name, formula in self.given:
            yield FormulaUse((name,), formula, "time")

    def written(self) -> tuple[str, ...]:
        rate, level = listed(self.given.rate), listed(self.given.chemical_potential)
        return "", f"Damping turns H into (1 − iγ)(H − μ), with γ = {rate} and μ = {level}"

    def problems(self, scope: Scope) -> Problems:
        if probes.over_time(scope.parse(self.given.rate, "time"), scope).min() < 0:
            yield ("rate",), "this would amplify the shortest waves; keep it at 0 or more"


class NoiseSpec(Part):
    """White noise, which the spec's `seed` fixes."""

    additive: Formulas | None = None
    """σ, a formula in space and t. ψ gains σ·dW, with ⟨|dW|²⟩ = dt/cell volume at each point."""
    potential: Formula | None = None
    """σ, a formula in space and t. V gains σ·dW/dt, with one real W for the whole box."""


class Noise(Term[NoiseSpec]):
    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        if self.given.additive:
            sigmas = scope.parse_each(self.given.additive, "strength")
            yield self._adds(scope, (1j * sigma * WHITE_NOISE for sigma in sigmas), "open")
        if self.given.potential:
            sigma = scope.parse(self.given.potential, "strength")
            yield self._adds(scope, (sigma * (SHARED_NOISE * psi) for psi in scope.psi))

    def formulas(self) -> Iterator[FormulaUse]:
        for name, given in self.given:
            yield from formula_uses(given, "strength", (name,))

    def written(self) -> tuple[str, ...]:
        given = self.given
        lines = [f"Noise adds ({listed(given.additive)})·dW to ψ"] * bool(given.additive)
        lines += [f"Noise adds ({listed(given.potential)})·dW/dt to V"] * bool(given.potential)
        return "", *lines, *["With noise, no method estimates the error of its steps"] * bool(lines)

    def problems(self, scope: Scope) -> Problems:
        yield ("additive",), scope.problem_with_list(self.given.additive)
