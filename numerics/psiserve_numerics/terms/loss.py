"""Loss and gain: ∂ψ/∂t = … + (gain − loss)·ψ."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from psiserve_numerics.equation.contribution import Contribution, Layer
from psiserve_numerics.equation.structure import as_diagonal, has_waves, times
from psiserve_numerics.formula.expression import WAVE_NUMBERS, call, total, variable
from psiserve_numerics.formula.operators import outside_integrals
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.scope import FormulaUse, Scope, formula_uses
from psiserve_numerics.terms.term import Problems, Term
from psiserve_numerics.terms.writing import signed
from psiserve_numerics.validation import MASS, Formulas, Number, Part, Positive

# A bump with every derivative continuous, so that it reflects next to nothing.
_SHAPE = "exp(2 - 2/max(1 - depth**2, 1e-3))"


class Loss(Term[Formulas]):
    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        rates = scope.parse_each(self.given, "rate")
        applied = times(as_diagonal([-1j * rate for rate in rates]), scope.psi)
        yield self._adds(scope, applied, "loss", never_negative=rates)

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "rate", if_complex="give the rate itself, without the i")

    def written(self) -> tuple[str, ...]:
        return (f"{'−' if self.name == 'loss' else '+'} i·{signed(self.given)[2:]}",)

    def problems(self, scope: Scope) -> Problems:
        yield from super().problems(scope)
        for use in self.formulas():
            rate = scope.parse(use.formula, "rate")
            if isinstance(use.formula, float) and use.formula < 0:
                other = "gain" if self.name == "loss" else "loss"
                yield use.location, f"a {self.name} cannot be negative; give it as equation.{other}"
            elif has_waves(rate) and outside_integrals(rate) - WAVE_NUMBERS - {"t"}:
                rule = "a rate in k can use space and the density only inside an integral"
                yield (
                    use.location,
                    f"{rule}; write anything else in equation.extra, with multiplier()",
                )


class Gain(Loss):
    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """Far from the centre of its line, a gain in k may turn into a loss."""
        rates = scope.parse_each(self.given, "rate")
        applied = times(as_diagonal([1j * rate for rate in rates]), scope.psi)
        in_space = tuple(rate for rate in rates if not has_waves(rate))
        yield self._adds(scope, applied, "open", never_negative=in_space)


class AbsorberSpec(Part):
    """A smooth layer of loss inside every edge of the box that is not a wall."""

    width: Annotated[Number, Field(ge=1e-50, le=1e50)]
    """Of each layer: about four wavelengths of what it should absorb."""
    strength: Positive | None = None
    """The loss rate at the very edge; by default, 250·ħ/(m·width²)."""

    @model_validator(mode="after")
    def _fill_strength(self) -> Self:
        return self.model_copy(
            update={"strength": self.strength or 250 / MASS.get() / self.width**2}
        )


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

    def formulas(self) -> Iterator[FormulaUse]:
        yield from ()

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
