"""Whether a spec's method, its checks and its direction in time suit its equation."""

from collections.abc import Iterator, Sequence

from psiserve_numerics.errors import Location
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.method import AnyMethod, IntegratingFactor
from psiserve_numerics.terms.term import NO_FLOW

_Problems = Iterator[tuple[Location, str]]


def problems_with_method(method: AnyMethod, equation: EquationSpec, scope: Scope) -> _Problems:
    """With two exact flows, every splitting has an order of 4 or its own."""
    tableau = method.tableau if isinstance(method, IntegratingFactor) and method.step else None
    if tableau and TABLEAUX[tableau].goes_back and equation.damping_rate(scope):
        reason = f"{tableau} has stages that go back in time, which blow up under damping"
        yield ("method", "tableau"), f"{reason}; use dp54, or a tolerance in place of the step"
    given = method.name
    if (name := "rkn4" if given == "ssa" else given) not in SPLITTINGS:
        return
    limit, at = equation.order_limit(name, scope), ("method", "name")
    if limit and limit.order == NO_FLOW:
        yield at, f"{limit.reason}, {given} has no exact flow to split into; use auto or ifc"
    elif limit and limit.order < 4:
        yield at, f"{limit.reason}, {given} would fall to order {limit.order}; use auto, ifc or ss2"
    longest = equation.longest_split_step(scope)
    if min(getattr(method, "step", 0), abs(scope.end - scope.start)) > longest:
        message = f"the frame may turn by one radian in a step; use {longest:.3g} or less"
        yield ("method", "step"), message


def problems_with_checks(
    checks: Sequence[str], equation: EquationSpec, scope: Scope, has_white_noise: bool
) -> _Problems:
    for term in (term for term in equation.terms() if not term.is_reversible):
        reason = f"equation.{term.name} has no meaning backwards in time"
        if scope.end < scope.start:
            yield ("time", "end"), f"{reason}; end after the start"
        if "reversal" in checks:
            yield ("checks", checks.index("reversal")), f'{reason}; use "reference" instead'
    if has_white_noise and "refinement" in checks:
        yield (
            ("checks", checks.index("refinement")),
            "white noise fills every mode, so a finer grid is another problem; remove this, and "
            "compare the means of ensembles on the two grids",
        )
