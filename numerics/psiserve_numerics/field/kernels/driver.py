"""Carries out the lists of calls that `field.passes` builds, on one thread or several.

A pass is a list of words: for each call, the function, the number of arguments, and five words for
each argument, as in `Address`; then a zero. A routine is a table with a row for each use of a pass:
the pass, its number of blocks, and what its slots hold.

Threads meet at a board. The leader deals the blocks of a pass out as one range for each thread.
Each takes from the front of its own, and then from the back of the others', so nobody waits for a
thread that has not begun a block.
"""

from psiserve_numerics.field.arrays import Integers
from psiserve_numerics.field.kernels.compiler import inlined, kernel
from psiserve_numerics.field.kernels.intrinsics import (
    atomic_add,
    atomic_load,
    atomic_replace,
    atomic_store,
    call,
    pause,
    stack_words,
    words_at,
)

# Slot 0 holds zero, slot 1 the address of the call's own arguments, and the rest those of the use.
OWN_ARGUMENTS, FIRST_SLOT, SLOTS = 1, 2, 3
ROW = 2 + SLOTS

# Words of the board. What different threads write lies in different cache lines.
LINE = 16
THREADS, YIELD, BUSY, _USE, _DONE, RANGES = 0, 1, LINE, 2 * LINE, 3 * LINE, 4 * LINE
# A range is one word, start·_HALF + stop, so that both ends change as one.
_HALF = 2**32

# Turns of a waiting loop, of some 20 ns each, before the thread offers its core to others. The
# leader holds on for about the time of a block, or any busy process would starve it.
_LEADER_SPINS, _HELPER_SPINS = 20_000, 100
# Between routines a helper waits for this many more turns, which outlast the Python between steps.
_HELPER_YIELDS = 500


@inlined
def _perform(use: int, block: int, thread: int) -> None:
    row, own = words_at(use), stack_words()
    words, arguments, slots = words_at(row[0]), words_at(own), words_at(stack_words())
    slots[0], slots[OWN_ARGUMENTS] = 0, own
    for n in range(SLOTS):
        slots[FIRST_SLOT + n] = row[2 + n]
    is_last, at = block == row[1] - 1, 0
    while words[at]:
        function, count = words[at], words[at + 1]
        at += 2
        for n in range(count):
            by_block = block * words[at + 1] + is_last * words[at + 2]
            arguments[n] = words[at] + by_block + thread * words[at + 3] + slots[words[at + 4]]
            at += 5
        call(function, arguments)


@inlined
def _take_blocks(board: Integers, thread: int) -> int:
    """Perform blocks until none is left, and say how many."""
    taken, threads = 0, board[THREADS]
    for other in range(threads):
        at = RANGES + (thread + other) % threads * LINE
        while True:
            word = atomic_load(board, at)
            start, stop = word // _HALF, word % _HALF
            if start >= stop:
                break
            if atomic_replace(board, at, word, word - 1 if other else word + _HALF):
                # The pass cannot end before this block does, so the use is still the right one.
                _perform(atomic_load(board, _USE), stop - 1 if other else start, thread)
                taken += 1
    if taken:
        atomic_add(board, _DONE, taken)
    return taken


@inlined
def _wait(board: Integers, is_patient: bool) -> None:
    if is_patient:
        pause()
    else:
        call(board[YIELD], board)


@kernel
def lead(board: Integers, routine: int, rows: int, repeats: int) -> None:
    threads = board[THREADS]
    for n in range(rows * repeats):
        use = routine + n % rows * ROW * 8
        blocks = words_at(use)[1]
        if blocks == 1 or threads == 1:
            for block in range(blocks):
                _perform(use, block, 0)
            continue
        atomic_store(board, _USE, use)
        atomic_store(board, _DONE, 0)
        for thread in range(threads):
            start, stop = blocks * thread // threads, blocks * (thread + 1) // threads
            atomic_store(board, RANGES + thread * LINE, start * _HALF + stop)
        _take_blocks(board, 0)
        turns = 0
        while atomic_load(board, _DONE) < blocks:
            turns += 1
            _wait(board, turns < _LEADER_SPINS)


@kernel
def assist(board: Integers, thread: int) -> None:
    turns = 0
    while atomic_load(board, BUSY) or turns < _HELPER_SPINS + _HELPER_YIELDS:
        turns = 0 if _take_blocks(board, thread) else turns + 1
        _wait(board, turns < _HELPER_SPINS)
