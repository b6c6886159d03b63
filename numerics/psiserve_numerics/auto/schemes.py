"""The schemes that `auto` chooses from, and what it knows of each."""

import math
from dataclasses import dataclass, replace

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.order import order_limit
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX, Tableau

# The result's steps are so much shorter that it errs this many times less than the shadow, even if
# its scheme shows no order above 4, as long steps and sharp features often make it.
_GAIN, _TRUSTED_ORDER = 5, 4
# The distance between the two is then 4 times the result's error. For a margin, it counts as less.
DISCOUNT = 3.5
# Above this many points the twelve stages of dop853 take too much memory.
_LARGE_GRID = 2**22
# An evaluation of the integrating factor also combines its stages.
_LAWSON_COST = 1.5
# The loosest tolerance at which each splitting is mostly the cheapest, and so gets to begin.
_BEST_FROM = {"rkn8": 1e-10, "rkn6": 1e-7, "rkn4": 3e-4, "ss2": math.inf}


@dataclass(frozen=True)
class Scheme:
    name: str
    # On the equation at hand.
    order: int
    stages: int
    # Whether a splitting's error may be of first order on this equation. The result then takes
    # twice the shadow's steps, so that their distance is at least the result's error. It counts in
    # full, also once another scheme has taken over.
    may_be_first_order: bool = False

    @property
    def cost(self) -> float:
        """Of a step, in stages of a splitting."""
        return self.stages * (1 if self.name in SPLITTINGS else _LAWSON_COST)

    def result_steps(self, shadow_steps: int) -> int:
        if self.may_be_first_order and self.order > 2 and self.name in SPLITTINGS:
            return 2 * shadow_steps
        return math.ceil(shadow_steps * math.pow(_GAIN, 1 / min(self.order, _TRUSTED_ORDER)))


def schemes_for(equation: Equation, points: int, tolerance: float) -> list[Scheme]:
    """The one to begin with comes first."""
    # Stages that go back in time would amplify what is damped.
    is_simple = points * equation.scope.count > _LARGE_GRID or equation.is_dissipative
    lawson = "dp54" if is_simple else "dop853"
    splittings = {name: _splitting(name, equation) for name in (*_BEST_FROM, "ss6")}
    names = [*_BEST_FROM, lawson]
    first = next(name for name, loosest in _BEST_FROM.items() if tolerance <= loosest)
    if splittings["ss2"].order < 2:
        names = [lawson]
    elif splittings["rkn4"].order < 4:
        names, first = ["ss2", lawson], first if first == "ss2" else lawson
    elif splittings["rkn6"].order < 6:
        names[0], first = "ss6", "ss6" if first == "rkn8" else first
    tableau = TABLEAUX[lawson]
    explicit = replace(splittings["ss2"], name=lawson, order=tableau.order, stages=len(tableau.b))
    names.sort(key=lambda name: name != first)
    return [splittings.get(name, explicit) for name in names]


def _splitting(name: str, equation: Equation) -> Scheme:
    """A rotating drift is exact only for a resolved field that fades out in the box."""
    scheme = SPLITTINGS[name]
    order = (order_limit(equation, scheme) or scheme).order
    return Scheme(name, order, scheme.stages, may_be_first_order=bool(equation.plan.rotation))


def bare_tableau(name: str) -> Tableau:
    """`auto` has no use for the embedded estimates, and without them a step needs less memory."""
    return replace(TABLEAUX[name], estimates={})
