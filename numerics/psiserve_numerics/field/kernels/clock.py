"""The time, as compiled steps keep it."""

import math

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.kernels.compiler import kernel

# The numbers of a clock. The first four are set before a routine, and two bound the run.
START, STEP, PENDING, STEPS_TAKEN, EARLIEST, LATEST = range(6)
# Those of the present move, which begins at BEGINS and lasts for OWN. It also makes up for the time
# EARLIER before that, DURATION is the sum, and NOW is BEGINS moved into the run.
BEGINS, OWN, EARLIER, DURATION, NOW, CLOCK_SIZE = range(6, 12)
# The numbers of a move, in fractions of the step. A step's last move counts it as taken.
AT, WEIGHT, ENDS_STEP, LEAVES_PENDING, MOVE_SIZE = range(5)


@kernel
def set_clock(clock: Real, move: Real) -> None:
    h = clock[STEP]
    clock[BEGINS] = begins = clock[START] + clock[STEPS_TAKEN] * h + move[AT] * h
    # A stage can fall outside the run, where a formula need not be defined.
    clock[NOW] = min(max(begins, clock[EARLIEST]), clock[LATEST])
    clock[OWN], clock[EARLIER] = move[WEIGHT] * h, clock[PENDING]
    clock[DURATION] = clock[OWN] + clock[EARLIER]
    clock[PENDING] = move[LEAVES_PENDING] * h
    clock[STEPS_TAKEN] += move[ENDS_STEP]


@kernel
def note_fault(fault: Real, value: Real, clock: Real) -> None:
    """fault = [value, the time], for the first value that is not finite."""
    if math.isfinite(fault[0]) and not math.isfinite(value[0]):
        fault[0], fault[1] = value[0], clock[NOW]
