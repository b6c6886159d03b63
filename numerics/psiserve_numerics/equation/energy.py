"""The energy of each term, and whether the equation conserves their sum."""

import numpy as np

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.matrices import added, as_diagonal, times, vector_sum
from psiserve_numerics.formula.algebra import degree, linear_form
from psiserve_numerics.formula.expression import NONLOCAL, ZERO, Expr, Vector
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.scope import DENSITY, Scope

# A derivative is compared with its transpose at so many points, and may differ by this share.
_POINTS, _LOPSIDED = 512, 1e-5


def degree_in_psi(formula: Expr, scope: Scope) -> int | None:
    """If a part of H ψ is of degree d in ψ, its energy is 2/(d + 1) times Re⟨ψ|that⟩."""
    return degree(formula, dict.fromkeys(scope.field_names, 2) | dict.fromkeys(scope.psi_names, 1))


def lack_of_energy(equation: Equation) -> str | None:
    """Why no energy would be conserved, even with steady terms and no surroundings.

    It completes "with …".
    """
    for each in equation.closed().contributions:
        if not each.conserves_mass:
            return f"{each.term}, which is not known to conserve the mass"
        if (applied := _at_one_point(each)) is None:
            return f"this {each.term}, for which no energy is known"
        if applied and not _is_gradient(applied, equation):
            if len(set(equation.weights)) > 1:
                return f"particles of unequal masses that {each.term} links"
            return f"{each.term}, whose entries are not the derivatives of one energy density"
    return None


def _at_one_point(each: Contribution) -> Vector | None:
    """A formula at a point that is a gradient just if the term is, or none if there is no doubt.

    An even convolution of the density is as symmetric as the density itself.
    """
    found, scope = each.structure, each.scope
    matrix, potentials = added(found.modes, found.mixing), []
    for potential in found.potential:
        form = linear_form(potential, {NONLOCAL})
        for part in (part for part in form if NONLOCAL in part.variables):
            kernel, field = part.operands if part.head == "convolution" else (ZERO, ZERO)
            is_even = field is DENSITY and not (kernel.value.formula or ZERO).is_complex
            if not (is_even and form[part].variables <= {"t"}):
                return None
        potentials.append(potential.substitute(dict.fromkeys(operators_in(potential), DENSITY)))
    products = (part for rest in found.rest for part in linear_form(rest, scope.field_names))
    is_unknown = any(degree_in_psi(part, scope) is None for part in products)
    if is_unknown or operators_in(*found.rest, *matrix.values()):
        return None
    is_linked = any(v.variables & scope.field_names for v in potentials) or matrix or found.exchange
    if not (any(found.rest) or (is_linked and scope.count > 1 and each.role != "dispersion")):
        return ()
    linear = times(added(as_diagonal(potentials), matrix), scope.psi, on_modes=lambda _: False)
    return vector_sum(linear, found.exchanged, found.rest)


def _is_gradient(applied: Vector, equation: Equation) -> bool:
    """That is so if its derivative H′ is symmetric: Re⟨u|H′v⟩ = Re⟨v|H′u⟩."""
    scope, linearised = equation.scope, equation.linearised(applied)
    random = np.random.default_rng(0).normal(size=(3, scope.count, _POINTS, 2))
    psi, u, v = random.view(complex)[..., 0]
    values = scope.scattered(_POINTS, with_time=True)
    values |= scope.of_field(psi * np.geomspace(1e-3, 1e3, _POINTS))
    products = []
    with np.errstate(all="ignore"):
        for left, right in ((u, v), (v, u)):
            values |= {each.value: its for each, its in zip(equation.changes, right, strict=True)}
            rows = zip(equation.weights, left, linearised, strict=True)
            products += [w * z.conj() * row.evaluate(values) for w, z, row in rows]
        gaps = (sum(products[: scope.count]) - sum(products[scope.count :])).real
        return not (np.abs(gaps) > _LOPSIDED * np.abs(products).sum(axis=0)).any()
