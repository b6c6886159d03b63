"""Splitting schemes. A new fixed-step method needs only an entry in `SPLITTINGS`."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, zip_longest
from typing import Literal, NamedTuple


class Move(NamedTuple):
    """A drift (kinetic flow) or a kick (potential flow), in fractions of the step."""

    is_kick: bool
    weight: float
    # The clock advances with the drifts and stands still in a kick; any other rule loses the
    # order when a term depends on time.
    clock: float
    # A step is also a chain of first-order steps and their adjoints. This part of the weight
    # belongs to the earlier of two. A third exact flow keeps the order if it takes that part before
    # a kick, and the rest after it (McLachlan, 1995).
    before: float = 0.0


@dataclass(frozen=True)
class Splitting:
    """Alternating drifts and kicks. In RKN schemes the two sets of weights cannot change places.

    A symmetric scheme gives its weights as the papers do, up to and including its middle move.
    """

    source: str
    order: int
    first: Literal["drift", "kick"]
    drifts: tuple[float, ...]
    kicks: tuple[float, ...]
    # Whether its order assumes [B, [B, [B, A]]] = 0, for the kick B and the drift A.
    is_nystrom: bool = False
    is_symmetric: bool = True

    @cached_property
    def moves(self) -> tuple[Move, ...]:
        turns = (self.kicks, self.drifts) if self.first == "kick" else (self.drifts, self.kicks)
        weights = [weight for weight in chain(*zip_longest(*turns)) if weight is not None]
        moves: list[Move] = []
        for n, weight in enumerate(weights + weights[-2::-1] if self.is_symmetric else weights):
            is_kick = (n % 2 == 0) == (self.first == "kick")
            clock = math.fsum(m.weight for m in moves if not m.is_kick)
            before = moves[-1].weight - moves[-1].before if moves else 0.0
            moves.append(Move(is_kick, weight, clock, before))
        return tuple(moves)

    @property
    def stages(self) -> int:
        """Kicks per step, once the moves where two steps meet are merged."""
        return len(self.moves) // 2


# fmt: off
SPLITTINGS = {
    "ss2": Splitting(source="Strang, 1968", order=2, first="drift", drifts=(0.5,), kicks=(1,)),
    "ss4": Splitting(
        source="Forest and Ruth, 1990",
        order=4,
        first="drift",
        drifts=(0.6756035959798288, -0.17560359597982883),
        kicks=(1.3512071919596575, -1.7024143839193153),
    ),
    "ss6": Splitting(
        source="S10 of Blanes and Moan, 2002",
        order=6,
        first="drift",
        drifts=(0.0502627644003922, 0.413514300428344, 0.0450798897943977, -0.188054853819569,
                0.54196067845078, -0.7255255585086898),
        kicks=(0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175,
               -0.016404589403618),
    ),
    "rkn4": Splitting(
        source="SRKN6b of Blanes and Moan, 2002",
        order=4,
        is_nystrom=True,
        first="kick",
        drifts=(0.245298957184271, 0.60487266571108, -0.350171622895351),
        kicks=(0.0829844064174052, 0.396309801498368, -0.0390563049223486, 0.1195241940131508),
    ),
    "rkn6": Splitting(
        source="SRKN14a of Blanes and Moan, 2002",
        order=6,
        is_nystrom=True,
        first="drift",
        drifts=(0.0378593198406116, 0.102635633102435, -0.0258678882665587, 0.314241403071447,
                -0.130144459517415, 0.106417700369543, -0.00879424312851058, 0.20730506905689536),
        kicks=(0.09171915262446165, 0.183983170005006, -0.05653436583288827,
               0.004914688774712854, 0.143761127168358, 0.328567693746804, -0.19641146648645424),
    ),
    "rkn8": Splitting(
        source="A19 of Blanes, Casas and Escorihuela-Tomàs, 2022",
        order=8,
        is_nystrom=True,
        first="drift",
        drifts=(0.0505805, 0.149999, -0.055179551077161555, 0.42375589883533793,
                -0.21349535358465904, -0.06807697745740326, 0.22791705697401343,
                -0.2353736193810589, 0.387413869179878, -0.16754082348894667),
        kicks=(0.12947860656053672, 0.22225726009267113, -0.05775148933251472,
               -0.05783122621039249, 0.10308729743717536, -0.14081961255409076,
               0.023446260349282627, 0.1348545173566841, 0.02879738210737793,
               0.22896200838654018),
    ),
}

# Shares its first four kicks with rkn4; the pair makes the adaptive method ssa.
RKN4_COMPANION = Splitting(
    source="Thalhammer and Abhau, 2012",
    order=3,
    is_symmetric=False,
    first="kick",
    drifts=(0.245298957184271, 0.60487266571108, -0.350171622895351, 0.3752162693236828,
            1.4878666594737946, -1.3630829287974775),
    kicks=(0.0829844064174052, 0.396309801498368, -0.0390563049223486, 0.1195241940131508,
           0.4463374354420499, -0.0060995324486253),
)
# fmt: on
