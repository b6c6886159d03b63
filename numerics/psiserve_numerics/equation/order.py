"""The order that a splitting keeps on an equation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.matrices import has_waves, is_hermitian, mixes
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.algebra import degree, is_quadratic
from psiserve_numerics.formula.expression import NONLOCAL
from psiserve_numerics.schemes.splittings import Splitting

# The order of a splitting whose kick or drift cannot be made at all.
NO_FLOW = 0


class OrderLimit(NamedTuple):
    order: int
    # What the equation has. It completes "with …, ss6 would fall to order 2".
    reason: str


def order_limit(equation: Equation, scheme: Splitting) -> OrderLimit | None:
    """The order that it falls to, if it does not keep its own."""
    limits = [OrderLimit(NO_FLOW, reason) for reason in _without_flow(equation)]
    limits += (OrderLimit(2, reason) for reason in _of_second_order(equation))
    if scheme.is_nystrom and scheme.order > 4 and not limits and not _suits_nystrom(equation):
        return OrderLimit(4, "a kick or a drift that is not that of a particle")
    return next((each for each in limits if each.order < scheme.order), None)


def term_at_fault(equation: Equation, scheme: Splitting) -> str:
    """The first with which the splitting falls as far as it does on the whole equation."""
    limit, all_ = order_limit(equation, scheme), equation.contributions
    firsts = (Equation(all_[: n + 1]) for n in range(len(all_)))
    return next(e.contributions[-1].term for e in firsts if order_limit(e, scheme) == limit)


def longest_split_step(equation: Equation) -> float:
    """A rotating drift is singular at a quarter turn."""
    rate = float(abs(probes.over_time(equation.plan.rotation, equation.scope)).max())
    return 1 / rate if rate else math.inf


def _without_flow(equation: Equation) -> Iterator[str]:
    plan, scope = equation.plan, equation.scope
    if any(plan.remainder):
        yield "a term that acts neither on each mode by itself nor on each point as a potential"
    is_known = all(NONLOCAL not in each.variables for each in plan.mixing.values())
    if not (is_known and is_hermitian(plan.mixing)) or (plan.exchange + plan.rotation).is_complex:
        yield "a rotation or a conversion of components that is not Hermitian"
    if plan.mixing or plan.exchange:
        # The components must be able to mix without changing what the rest of the kick does.
        first, *others = plan.responses
        own_densities = scope.field_names - {"density"}
        if any(each != first for each in others) or any(p.variables & own_densities for p in first):
            yield "components that convert at a point and feel the densities differently"
        if plan.uniform_loss is None:
            yield "components that convert at a point and an uneven gain or loss"
        if plan.mixing and scope.count > 2:
            yield "a coupling of more than two components that varies in space or time"
        if plan.exchange and len(set(plan.potential)) > 1:
            yield "spin exchange and components that feel different potentials"
    if plan.rotation:
        is_usual = all(plan.inverse_masses) and not any(map(has_waves, plan.matrix.values()))
        if not is_usual or any(plan.decay):
            yield "rotation and a dependence on k other than k²/2m"
        if len(set(plan.inverse_masses)) > 1 and (plan.mixing or plan.exchange):
            yield "rotation and components of unequal mass that convert"
        # A rotating drift leaves a phase of its own on the field that a kick sees.
        if any(plan.source):
            yield "rotation and a drive"


def _of_second_order(equation: Equation) -> Iterator[str]:
    plan, scope = equation.plan, equation.scope
    if equation.is_dissipative:
        yield "a decay of short waves, under which backward substeps blow up"
    # The kick is then a midpoint rule.
    if any(rate.variables & scope.field_names for rate in plan.loss):
        yield "a gain or loss that depends on the density"
    # The kick sees the mean density, which is exact only for a potential that is linear in that.
    degrees = dict.fromkeys(scope.field_names, 1)
    is_linear = all(degree(part, degrees) == 1 for each in plan.responses for part in each)
    if plan.uniform_loss is None and not is_linear:
        yield "this nonlinearity and a gain or loss that varies in space or between components"


def _suits_nystrom(equation: Equation) -> bool:
    """[B, [B, [B, A]]] = 0 if the drift A is quadratic in k, and the kick B multiplies all that A
    joins by one factor, which it leaves as it is."""
    plan = equation.plan
    if plan.mixing or plan.exchange or any(plan.source):
        return False
    if plan.uniform_loss is None and (any(plan.responses) or mixes(plan.matrix)):
        return False
    own_densities = equation.scope.field_names - {"density"}
    is_alike = len(set(plan.potential)) == 1 and not plan.potential[0].variables & own_densities
    in_drift = {*plan.dispersion, *plan.decay, *plan.matrix.values()}
    return (is_alike or not mixes(plan.matrix)) and all(map(is_quadratic, in_drift))
