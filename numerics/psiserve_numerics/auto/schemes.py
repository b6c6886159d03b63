"""The schemes that `auto` chooses from, and what it knows of each."""

from dataclasses import dataclass, replace

from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX, Tableau
from psiserve_numerics.spec.equation import EquationSpec

# Above this many points the twelve stages of dop853 take too much memory.
_LARGE_GRID = 2**22
# A mode that turns by more than this angle for each stage is too fast for the scheme.
_TURN_PER_STAGE = 1.1


@dataclass(frozen=True)
class Scheme:
    name: str
    order: int
    stages: int
    evaluations: float

    @classmethod
    def named(cls, name: str) -> "Scheme":
        if name in SPLITTINGS:
            stages = SPLITTINGS[name].stages
            return cls(name, SPLITTINGS[name].order, stages, stages)
        # An evaluation of the integrating factor also combines its stages.
        stages = len(TABLEAUX[name].b)
        return cls(name, TABLEAUX[name].order, stages, 1.3 * (stages + 0.5))

    def fastest(self, h: float) -> float:
        """The k²/2 from which a step of `h` is no better than one twice as long."""
        return _TURN_PER_STAGE * self.stages / abs(h)


def scheme_names(points: int, equation: EquationSpec, scope: Scope) -> tuple[str, ...]:
    """Those that keep their order on this equation, in the order in which they are tried."""
    is_large = points > _LARGE_GRID
    if equation.order_limit("ss6", scope):
        return ("dp54", "tsit54") if is_large else ("dop853", "dp54")
    if equation.order_limit("rkn6", scope):
        return ("ss6", "dp54", "rkn4") if is_large else ("ss6", "dop853", "rkn4", "dp54")
    if is_large:
        return "rkn6", "dp54", "rkn8", "rkn4"
    return "rkn6", "dop853", "rkn8", "rkn4", "dp54"


def bare_tableau(name: str) -> Tableau:
    """`auto` has no use for the embedded estimates, and without them a step needs less memory."""
    return replace(TABLEAUX[name], estimates=())
