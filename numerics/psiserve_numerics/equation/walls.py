"""Whether a term can stand between walls, behind which lies an image of the field."""

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.energy import degree_in_psi
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.algebra import linear_form
from psiserve_numerics.formula.expression import ONE, variable
from psiserve_numerics.formula.operators import operators_in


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
            degrees = (degree_in_psi(part, scope) for part in linear_form(field, scope.psi_names))
            if walls[k] == "wall" and not all((n or 0) % 2 for n in degrees):
                return "between walls, an operator takes only odd powers of ψ; write it with those"
    return None
