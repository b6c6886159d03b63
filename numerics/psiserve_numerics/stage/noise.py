"""The exact flow of white noise over an interval of time, and the numbers that a seed gives it.

A seed must give the same path in every release, so no key here may change.
"""

import math
import struct
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.blocks import Address, HybridField
from psiserve_numerics.field.kernels import clock, flows
from psiserve_numerics.field.keys import key_of
from psiserve_numerics.field.passes import Pass, Routine
from psiserve_numerics.formula.algebra import parts
from psiserve_numerics.formula.expression import call
from psiserve_numerics.stage.discretisation import FIELD, Discretisation
from psiserve_numerics.stage.evaluator import Evaluator, number_at

MOST_HALVINGS = 60


class Subinterval(NamedTuple):
    """Piece `number` of a whole interval that has been halved so many times.

    Each whole interval has Wiener increments of its own, and its pieces add up to those.
    """

    start: float
    length: float
    halvings: int = 0
    number: int = 0

    @property
    def middle(self) -> float:
        return self.start + (self.number + 0.5) * math.ldexp(self.length, -self.halvings)

    def draws(self) -> Iterator[tuple[bytes, float]]:
        """The names and the weights of the unit normals in its increment, after Lévy.

        An interval is named by its middle, rounded so that any way of computing that agrees.
        """
        quantum = 2.0 ** (math.frexp(self.length)[1] - 8)
        time = round((self.start + self.length / 2) / quantum) * quantum + 0.0
        share = math.sqrt(self.length) / 2**self.halvings
        yield struct.pack("<dq", time, 0), share
        for level in range(self.halvings):
            node, half = divmod(self.number >> (self.halvings - level - 1), 2)
            weight = share * 2 ** (level / 2) * (-1 if half else 1)
            yield struct.pack("<dq", time, 2**level + node), weight


class NoiseFlow:
    def __init__(self, on: Discretisation) -> None:
        self._on, self._plan = on, on.plan
        # How many draws there are, and then the key of each.
        self._keys = np.zeros(MOST_HALVINGS + 2, np.int64)
        self._weights, self._wiener = np.zeros(MOST_HALVINGS + 1), np.zeros(1)
        work = self._build()
        self._routine = cache(lambda field: Routine([work.on(field.address)]))

    def add(self, field: HybridField, piece: Subinterval) -> None:
        seed, wiener = self._on.scope.seed, 0.0
        root_of_cell = math.sqrt(self._on.fourier.grid.cell_volume)
        self._keys[0] = piece.halvings + 1
        for n, (name, weight) in enumerate(piece.draws()):
            if any(self._plan.white_noise):
                self._keys[1 + n] = key_of(seed, b"additive" + name)
                self._weights[n] = weight / root_of_cell
            if self._plan.shared_noise:
                wiener += weight * _normal(key_of(seed, b"potential" + name))
        self._wiener[0] = wiener
        self._on.run(self._routine(field), piece.middle)

    def _build(self) -> Pass:
        on, fourier = self._on, self._on.fourier
        work, size = Pass(len(fourier.slabs)), fourier.slab_size
        work.once.call(clock.set_clock, on.clock, np.zeros(clock.MOVE_SIZE))
        evaluator = Evaluator(on.registers, work, on.now)
        potential, growth = parts(self._plan.shared_noise)
        shaking, wiener = evaluator.block(potential), number_at(self._wiener)
        left = evaluator.block(call("exp", growth * wiener)) if growth else None
        for j, field in enumerate(fourier.components_of(FIELD)):
            psi = fourier.to_real(work, field, fourier.tile)
            if strength := parts(self._plan.white_noise[j]).imag:
                first = Address(j * fourier.grid.size, per_block=size.base)
                sigma, scratch = evaluator.block(strength), evaluator.register()
                draws = self._keys, self._weights
                work.call(flows.add_noise, psi, sigma, size, first, *draws, scratch)
            if left:
                work.multiply(size, psi, left, is_complex=False)
            work.call(flows.kick, psi, shaking, size, 0.0, self._wiener, fourier.slab_scale)
            fourier.from_real(work, psi, field)
        return work


def _normal(key: int) -> float:
    """By Box and Muller's method, from the two halves of the key."""
    depth, turn = (((key >> shift) % 2**32 + 0.5) / 2**32 for shift in (0, 32))
    return math.sqrt(-2 * math.log(depth)) * math.cos(2 * math.pi * turn)
