"""The terms that act at a point: on the densities there, or from one component on another."""

from collections.abc import Iterator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.matrices import has_waves
from psiserve_numerics.equation.structure import spin_exchange
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.expression import ZERO, conj, real, total
from psiserve_numerics.formula.operators import multiplier
from psiserve_numerics.formula.scope import DENSITY, Domain, Scope
from psiserve_numerics.terms.term import Problems, Term, listed, signed, times_psi
from psiserve_numerics.validation import Formulas, Rows


class Contact(Term[str | float | Rows]):
    energy = "contact_energy"
    domain = "strength"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        given = self.given if isinstance(self.given, tuple) else [self.given]
        rows = [scope.parse_each(row, "strength") for row in given]
        if len({g for row in rows for g in row}) == 1:
            potentials = [rows[0][0] * DENSITY] * scope.count
        else:
            pairs = (zip(row, scope.densities, strict=True) for row in rows)
            potentials = [total(g * n for g, n in row if not g.is_zero) for row in pairs]
        yield self._adds(scope, times_psi(potentials, scope))

    def written(self) -> tuple[str, ...]:
        if isinstance(self.given, tuple):
            return "+ Σ gⱼₗ·|ψₗ|²", f"g = {listed(self.given)}"
        return (signed(self.given, "·|ψ|²"),)

    def problems(self, scope: Scope) -> Problems:
        if not isinstance(rows := self.given, tuple):
            return
        yield (), (misfit := _problem_with_shape(rows, scope))
        for j, other in () if misfit else _unlike_their_mirror(rows, "strength", scope):
            mirror = f"{listed(rows[other][j]):.80}"
            yield (j, other), f"the matrix must be symmetric; make this equal its mirror, {mirror}"


class Local(Term[Formulas]):
    energy = "local_energy"
    domain = "density"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        yield self._adds(scope, times_psi(scope.parse_each(self.given, "density"), scope))

    def written(self) -> tuple[str, ...]:
        return signed(self.given), "density = |ψ|²"


class Coupling(Term[Rows]):
    energy = "coupling_energy"
    domain = "either"
    if_complex = None

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """It is made from its upper half, and so is Hermitian to the last bit."""
        rows = [ZERO] * scope.count
        for j in range(scope.count):
            for other, psi in enumerate(scope.psi):
                above = scope.parse(self.given[min(j, other)][max(j, other)], "either")
                entry = real(above) if j == other else above if j < other else conj(above)
                if not above.is_zero:
                    is_local = entry.variables & set(scope.axes)
                    rows[j] += entry * psi if is_local else multiplier(entry, psi)
        yield self._adds(scope, rows)

    def written(self) -> tuple[str, ...]:
        return "+ C", f"C = {listed(self.given)} acts on the components"

    def problems(self, scope: Scope) -> Problems:
        if misfit := _problem_with_shape(self.given, scope):
            yield (), misfit
            return
        for use in self.formulas():
            entry = scope.parse(use.formula, "either")
            if has_waves(entry) and entry.variables & set(scope.axes):
                rule = "an entry is a formula in space or in k, but not in both"
                yield use.location, f"{rule}; remove one"
        for j, other in _unlike_their_mirror(self.given, "either", scope):
            mirror = f"the conjugate of its mirror, {listed(self.given[other][j]):.80}"
            remedy = "real, and give a decay as equation.loss" if j == other else mirror
            yield (j, other), f"the matrix must be Hermitian; make this {remedy}"


class Exchange(Term[str | float]):
    energy = "exchange_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        strength = scope.parse(self.given, "time")
        yield self._adds(scope, (strength * each for each in spin_exchange(scope)))

    def written(self) -> tuple[str, ...]:
        return signed(self.given, "·F·S"), "F = ψ†Sψ, with the matrices S of spin 1"

    def problems(self, scope: Scope) -> Problems:
        if scope.count != 3:
            example = '["up", "zero", "down"]'
            yield (), f"this needs three components, for m = +1, 0, −1, such as {example}"


def _problem_with_shape(rows: Rows, scope: Scope) -> str | None:
    if not scope.components:
        return 'a matrix needs components at the top of the spec, such as ["a", "b"]'
    if len(rows) != scope.count or any(len(row) != scope.count for row in rows):
        names = ", ".join(scope.components)
        return f"give {scope.count} rows of {scope.count} entries, for the components {names}"
    return None


def _unlike_their_mirror(rows: Rows, domain: Domain, scope: Scope) -> Iterator[tuple[int, int]]:
    """The entries on and below the diagonal that are not the conjugates of those above."""
    for j, row in enumerate(rows):
        for other in range(j + 1):
            below, above = (scope.parse(each, domain) for each in (row[other], rows[other][j]))
            if not probes.seem_equal(below, conj(above), scope):
                yield j, other
