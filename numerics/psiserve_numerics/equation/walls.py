"""Whether a term can stand between walls, behind which lies an image of the field."""

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.energy import degree_in_psi
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.algebra import linear_form
from psiserve_numerics.formula.expression import ONE, Expr, variable
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.scope import Scope


def problem_with_walls(each: Contribution) -> str | None:
    """With what to do about it."""
    scope = each.scope
    walls = {k: wall for k, wall in zip(scope.wave_numbers, scope.grid.walls, strict=False) if wall}
    for node in (node for node in operators_in(*each.applied) if walls and node.head != "integral"):
        factor, field = node.operands
        if node.head == "convolution":
            formula = factor.value.formula
            if formula is None or formula.variables & walls.keys():
                return "this acts at a distance, which needs periodic or open space; remove it"
            continue
        factor = factor.substitute(dict.fromkeys(operators_in(factor), ONE))
        for k in (k for k in walls if k in factor.variables):
            if not probes.seem_equal(factor, factor.substitute({variable(k): -variable(k)}), scope):
                fault = f"an odd derivative along {k[1]} swaps the sines and cosines between walls"
                return f"{fault}; keep only terms that are even in {k}"
            if walls[k] == "wall" and not _is_odd(field, scope):
                return "between walls, an operator takes only odd powers of ψ; write it with those"
    return None


def _is_odd(field: Expr, scope: Scope) -> bool:
    form = linear_form(field, scope.psi_names)
    return all((degree_in_psi(part, scope) or 0) % 2 for part in form)
