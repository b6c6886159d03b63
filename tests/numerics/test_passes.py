"""Passes and the threads that share them."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from psiserve_numerics.field.blocks import Blocks
from psiserve_numerics.field.passes import Pass, Routine
from psiserve_numerics.field.threads import Team


def count_up(threads, rows):
    """Each pass reads what other threads wrote in the last, so a lost or early block would show."""
    a, b = np.zeros((2, 1000))
    uses = []
    for source, target, blocks in ((a, b, Blocks(1000, rows)), (b, a, Blocks(1000, 2 * rows + 1))):
        work = Pass(len(blocks))
        work.apply(
            np.add, blocks.size(), blocks.of(source), 1.0, blocks.of(target), steps=(8, 0, 8)
        )
        work.apply(
            np.multiply, blocks.size(), blocks.of(source), 0.0, blocks.of(source), steps=(8, 0, 8)
        )
        uses.append(work.on())
    team = Team(threads)
    for _ in range(20):
        team.run(Routine(uses), 200)
    return a


@pytest.mark.parametrize("rows", [7, 300, 1000])
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_every_block_is_done_once_and_before_the_next_pass(threads, rows):
    assert_array_equal(count_up(threads, rows), 8000)


def test_several_callers_may_each_lead_a_team():
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(list(pool.map(count_up, [2, 3, 2], [7, 50, 300])), 8000)


def test_helpers_go_to_sleep():
    count_up(3, 50)
    time.sleep(0.2)
    before = sum(psutil.Process().cpu_times()[:2])
    time.sleep(0.3)
    assert sum(psutil.Process().cpu_times()[:2]) - before < 0.1
