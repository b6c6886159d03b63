"""Loss and gain: ∂ψ/∂t = … + (gain − loss)·ψ."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import Splitting
from psiserve_numerics.terms.actions import Decay
from psiserve_numerics.terms.formulas import by_component, formula_memory, formula_uses, signed
from psiserve_numerics.terms.term import Given, GridNeeds, Layer, Memory, OrderLimit, Term
from psiserve_numerics.validation import MASS, Formulas, Number, Part, Positive


def _uses_density(formula: str | float, scope: Scope) -> bool:
    return bool(scope.parse(formula, "rate").variables & {"density", *scope.densities})


class _Decaying(Term[Given]):
    is_open = True
    conserves_mass = False
    _noun = "loss"

    @abstractmethod
    def action(self, scope: Scope, grid: Grid) -> Decay: ...

    def is_shared(self, scope: Scope) -> bool:
        """Only a rate that is the same everywhere, and for all, leaves the kick alone."""
        return False

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit | None:
        """A uniform rate goes in the drift. Any other changes the density during a kick, which
        stays exact only for a potential linear in it, and is no longer what Nyström assumes. A rate
        that depends on the density is taken by the midpoint rule."""
        if self.is_shared(scope):
            return None
        if any(use.formula and _uses_density(use.formula, scope) for use in self.formulas()):
            return OrderLimit(2, f"with a {self._noun} that depends on the density")
        reason = f"with this nonlinearity and a {self._noun} that varies in space"
        reason += " or between components" * (scope.count > 1)
        dependences = {term.density_dependence for term in terms}
        if "general" in dependences:
            return OrderLimit(2, reason)
        return OrderLimit(4, reason) if scheme.is_nystrom and "linear" in dependences else None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(lambda grid: by_component(self.action(scope, grid).rates))

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return formula_memory(self.action(scope, grid).rates, grid)


class Loss(_Decaying[Formulas]):
    def action(self, scope: Scope, grid: Grid) -> Decay:
        return Decay(scope.parse_each(self.given, "rate"), is_gain=self.amplifies)

    def is_shared(self, scope: Scope) -> bool:
        first, *others = set(scope.parse_each(self.given, "rate"))
        return not others and first.variables <= {"t"}

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "rate", if_complex="give the rate itself, without the i")

    def written(self) -> tuple[str, ...]:
        return (f"{'+' if self.amplifies else '−'} i·{signed(self.given)[2:]}",)

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        for use in self.formulas():
            if isinstance(use.formula, float) and use.formula < 0:
                other = "loss" if self.amplifies else "gain"
                yield (
                    use.location,
                    f"a {self._noun} cannot be negative; give it as equation.{other}",
                )


class Gain(Loss):
    may_gain_mass = True
    amplifies = True
    _noun = "gain"

    def grid_needs(self, scope: Scope) -> GridNeeds:
        """It amplifies short waves too, however faint."""
        return replace(super().grid_needs(scope), all_points=True)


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


class Absorber(_Decaying[AbsorberSpec]):
    def action(self, scope: Scope, grid: Grid) -> Decay:
        width, strength, shape = self.edges
        depths = (
            f"(({side / 2!r} - abs({name}))/{width!r})"
            for axis, (name, side) in enumerate(zip(grid.axes, grid.length, strict=True))
            if not grid.wall(axis)
        )
        layers = (f"{strength!r}*{shape.replace('depth', depth)}" for depth in depths)
        return Decay(scope.parse_each(" + ".join(layers), "space"))

    def written(self) -> tuple[str, ...]:
        width, strength, _ = self.edges
        return "− i·Γ", f"Γ rises from 0 to {strength:.4g} within {width:.4g} of each edge"

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        if not (axes := [axis for axis in range(len(grid.points)) if not grid.wall(axis)]):
            yield (), "it lines only edges without a wall, and there are none; use equation.loss"
            return
        least, most = 3 * max(grid.spacing[n] for n in axes), min(grid.length[n] for n in axes) / 2
        if not least <= self.given.width < most:
            bounds = f"{least:.4g} (three cells) to under {most:.4g} (half the box)"
            yield ("width",), f"on this grid it must be from {bounds}"

    @property
    def edges(self) -> Layer:
        """A bump with every derivative continuous, so that it reflects next to nothing."""
        assert self.given.strength is not None
        return Layer(self.given.width, self.given.strength, "exp(2 - 2/max(1 - depth**2, 1e-3))")
