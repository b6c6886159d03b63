"""The terms that open a system to its surroundings: loss, gain, a drive, damping and noise."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from psiserve_numerics.equation.contribution import Contribution, Layer
from psiserve_numerics.equation.matrices import as_diagonal, has_waves, times, vector_sum
from psiserve_numerics.equation.structure import SHARED_NOISE, WHITE_NOISE
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.expression import WAVE_NUMBERS, call, total, variable
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.scope import FormulaUse, Scope, formula_uses
from psiserve_numerics.terms.term import Problems, SecondaryTerm, Term, listed, signed
from psiserve_numerics.validation import MASS, Formula, Formulas, Number, Positive, Section

# A bump with every derivative continuous, so that it reflects next to nothing.
_SHAPE = "exp(2 - 2/max(1 - depth**2, 1e-3))"


class Loss(Term[Formulas]):
    domain = "rate"
    if_complex = "give the rate itself, without the i"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        rates = scope.parse_each(self.given, "rate")
        applied = times(as_diagonal([-1j * rate for rate in rates]), scope.psi)
        yield self._adds(scope, applied, "loss", never_negative=rates)

    def written(self) -> tuple[str, ...]:
        return (f"{'−' if self.name == 'loss' else '+'} i·{signed(self.given)[2:]}",)

    def problems(self, scope: Scope) -> Problems:
        yield from super().problems(scope)
        for use in self.formulas():
            rate = scope.parse(use.formula, "rate")
            outside = rate.substitute(dict.fromkeys(operators_in(rate), variable("t"))).variables
            if isinstance(use.formula, float) and use.formula < 0:
                other = "gain" if self.name == "loss" else "loss"
                yield use.location, f"a {self.name} cannot be negative; give it as equation.{other}"
            elif has_waves(rate) and outside - WAVE_NUMBERS - {"t"}:
                rule = "a rate in k can use space and the density only inside an integral"
                remedy = "write anything else in equation.extra, with multiplier()"
                yield use.location, f"{rule}; {remedy}"


class Gain(Loss):
    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """Far from the centre of its line, a gain in k may turn into a loss."""
        rates = scope.parse_each(self.given, "rate")
        applied = times(as_diagonal([1j * rate for rate in rates]), scope.psi)
        in_space = tuple(rate for rate in rates if not has_waves(rate))
        yield self._adds(scope, applied, "open", never_negative=in_space)


class AbsorberSpec(Section):
    """A smooth layer of loss inside every edge of the box that is not a wall."""

    width: Annotated[Number, Field(ge=1e-50, le=1e50)]
    """Of each layer: about four wavelengths of what it should absorb."""
    strength: Positive | None = None
    """The loss rate at the very edge; by default, 250·ħ/(m·width²)."""

    @model_validator(mode="after")
    def _fill_strength(self) -> Self:
        strength = self.strength or 250 / MASS.get() / self.width**2
        return self.model_copy(update={"strength": strength})


class Absorber(Term[AbsorberSpec]):
    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        layer, grid = Layer(self.given.width, self.given.strength or 0.0, _SHAPE), scope.grid
        depths = (
            (grid.length[axis] / 2 - call("abs", variable(name))) / layer.width
            for axis, name in enumerate(grid.axes)
            if not grid.wall(axis)
        )
        shape = layer.strength * parse(_SHAPE, ("depth",))
        rate = total(shape.substitute({variable("depth"): depth}) for depth in depths)
        yield self._adds(scope, (-1j * rate * psi for psi in scope.psi), "loss", layer=layer)

    def written(self) -> tuple[str, ...]:
        width, strength = self.given.width, self.given.strength
        return "− i·Γ", f"Γ rises from 0 to {strength:.4g} within {width:.4g} of each edge"

    def problems(self, scope: Scope) -> Problems:
        grid = scope.grid
        if not (axes := [axis for axis in range(len(grid.points)) if not grid.wall(axis)]):
            yield (), "it lines only edges without a wall, and there are none; use equation.loss"
            return
        least, most = 3 * max(grid.spacing[n] for n in axes), min(grid.length[n] for n in axes) / 2
        if not least <= self.given.width < most:
            bounds = f"{least:.4g} (three cells) to under {most:.4g} (half the box)"
            yield ("width",), f"on this grid it must be from {bounds}"


class Drive(Term[Formulas]):
    domain = "strength"
    if_complex = None

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        yield self._adds(scope, (1j * f for f in scope.parse_each(self.given, "strength")), "open")

    def written(self) -> tuple[str, ...]:
        return "", f"A drive adds {listed(self.given)} to ∂ψ/∂t"


class DampingSpec(Section):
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


class NoiseSpec(Section):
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
            yield from formula_uses(given, "strength", name)

    def written(self) -> tuple[str, ...]:
        given = self.given
        lines = [f"Noise adds ({listed(given.additive)})·dW to ψ"] * bool(given.additive)
        lines += [f"Noise adds ({listed(given.potential)})·dW/dt to V"] * bool(given.potential)
        return "", *lines, *["With noise, no method estimates the error of its steps"] * bool(lines)

    def problems(self, scope: Scope) -> Problems:
        yield ("additive",), scope.problem_with_list(self.given.additive)
