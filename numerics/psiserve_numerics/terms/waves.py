"""The terms that are derivatives of ψ: dispersion, rotation and steepening."""

from collections.abc import Iterator, Sequence

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.matrices import vector_sum
from psiserve_numerics.equation.structure import angular_momentum
from psiserve_numerics.formula.expression import ZERO, variable
from psiserve_numerics.formula.operators import multiplier
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.terms.term import Problems, SecondaryTerm, Term, listed, signed
from psiserve_numerics.validation import Formulas


class Dispersion(Term[Formulas | None]):
    energy = "kinetic_energy"
    domain = "waves"
    if_complex = "give a decay as equation.loss, which may be a formula in k"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        usual = scope.each(scope.k_squared / (2 * scope.mass))
        each = usual if self.given is None else scope.parse_each(self.given, "waves")
        yield self._adds(scope, map(multiplier, each, scope.psi), "dispersion")

    def written(self) -> tuple[str, ...]:
        return "", *[f"D(k) = {listed(self.given)}, for modes exp(ikx)"] * (self.given is not None)


class Rotation(Term[str | float]):
    energy = "rotation_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        rate = scope.parse(self.given, "time")
        yield self._adds(scope, (-rate * angular_momentum(psi) for psi in scope.psi))

    def written(self) -> tuple[str, ...]:
        term = signed(self.given, "·L_z")
        return ("−" if term[0] == "+" else "+") + term[1:], "L_z = −i(x ∂/∂y − y ∂/∂x)"

    def problems(self, scope: Scope) -> Problems:
        if len(scope.axes) == 1:
            yield (), 'this needs a grid in 2D or 3D; on a ring, use a dispersion "k**2/2 - w*kx"'


class Steepening(SecondaryTerm[str | float]):
    """i·s·∂/∂x is −s·kx. With a delayed response it conserves the photons, and not the mass."""

    def acting_on(self, others: Sequence[Contribution], scope: Scope) -> Contribution:
        densities = scope.field_names - scope.psi_names
        responses = (e.applied for e in others if e.role == "medium" and e.variables & densities)
        rows, factor = vector_sum(scope.each(ZERO), *responses), -scope.parse(self.given, "time")
        steepened = (factor * multiplier(variable("kx"), row) for row in rows)
        return self._adds(scope, steepened, is_secondary=True)

    def written(self) -> tuple[str, ...]:
        return "", f"The medium's response to |ψ|² acts through 1 {signed(self.given, '·i·∂/∂x')}"
