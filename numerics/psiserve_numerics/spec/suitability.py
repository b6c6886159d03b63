"""Whether a spec's method, its checks and its direction in time suit its equation."""

from collections.abc import Iterator, Sequence

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.order import NO_FLOW, longest_split_step, order_limit, term_at_fault
from psiserve_numerics.errors import Location
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.spec.method import AnyMethod, IntegratingFactor

_Problems = Iterator[tuple[Location, str]]


def problems_with_method(method: AnyMethod, equation: Equation) -> _Problems:
    """With two exact flows, every splitting has an order of 4 or its own."""
    tableau = method.tableau if isinstance(method, IntegratingFactor) and method.step else None
    if tableau and TABLEAUX[tableau].goes_back and equation.is_dissipative:
        reason = f"{tableau} has stages that go back in time, which blow up if short waves decay"
        yield ("method", "tableau"), f"{reason}; use dp54, or a tolerance in place of the step"
    given = method.name
    if (name := "rkn4" if given == "ssa" else given) not in SPLITTINGS:
        return
    limit, scope = order_limit(equation, SPLITTINGS[name]), equation.scope
    if limit and limit.order < 4:
        outcome = f"would fall to order {limit.order}; use auto, ifc or ss2"
        if limit.order == NO_FLOW:
            outcome = "has no exact flow to split into; use auto or ifc"
        term = term_at_fault(equation, SPLITTINGS[name])
        yield ("method", "name"), f"with {limit.reason} (see {term}), {given} {outcome}"
    longest = longest_split_step(equation)
    if min(getattr(method, "step", 0), abs(scope.end - scope.start)) > longest:
        message = f"the frame may turn by one radian in a step; use {longest:.3g} or less"
        yield ("method", "step"), message


def problems_with_checks(
    checks: Sequence[str], equation: Equation, has_white_noise: bool
) -> _Problems:
    is_backwards = equation.scope.end < equation.scope.start
    terms = equation.contributions if is_backwards or "reversal" in checks else ()
    for term in dict.fromkeys(e.term for e in terms if e.is_random or e.is_dissipative):
        reason = f"{term} has no meaning backwards in time"
        if is_backwards:
            yield ("time", "end"), f"{reason}; end after the start"
        if "reversal" in checks:
            yield ("checks", checks.index("reversal")), f'{reason}; use "reference" instead'
    if has_white_noise and "refinement" in checks:
        yield (
            ("checks", checks.index("refinement")),
            "white noise fills every mode, so a finer grid is another problem; remove this, and "
            "compare the means of ensembles on the two grids",
        )
