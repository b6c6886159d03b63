"""Turns a formula into compiled calls: one loop over a block for each of its operations.

What depends on the place alone is computed beforehand. What else is much smaller than the field,
such as a function of x and t, is computed once a stage; only the rest, block by block.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.blocks import Address, Blocks, Tile
from psiserve_numerics.field.kernels import flows, products
from psiserve_numerics.field.kernels.compiler import Kernel
from psiserve_numerics.field.passes import Argument, Pass, address_of
from psiserve_numerics.formula.operations import ARITHMETIC, FUNCTIONS, Operation
from psiserve_numerics.formula.program import Call, Program

Shape = tuple[int, ...]

# On most processors NumPy does not vectorise these.
_OWN_LOOPS: dict[np.ufunc, Kernel] = {
    np.sin: flows.sine,
    np.cos: flows.cosine,
    np.exp: flows.exponential,
}
_QUICK_POWERS = frozenset(n / 2 for n in range(1, 17))
_NUMBER = (1, 1, 1)
# What is computed once a stage may take the memory of one real field, or this many doubles.
_LEAST_ROOM = 2**20


class Value(NamedTuple):
    address: Address
    # The shape in which it broadcasts over the field. None if only one block exists at a time.
    shape: Shape | None = None
    # NumPy's letter for a double, a complex double, a truth value or a whole number.
    kind: str = "d"

    @classmethod
    def number(cls, where: Argument) -> "Value":
        return cls(address_of(where), _NUMBER)

    @classmethod
    def constant(cls, given: float | complex | Array) -> "Value":
        array = np.ascontiguousarray(given, complex if np.iscomplexobj(given) else float)
        return cls(address_of(array), array.shape if array.ndim == 3 else _NUMBER, array.dtype.char)

    @property
    def itemsize(self) -> int:
        return np.dtype(self.kind).itemsize


class Registers:
    """Scratch for one block of a field of `shape`, which all passes over such blocks share."""

    def __init__(self, shape: Shape, blocks: Blocks, threads: int) -> None:
        self.shape, self.blocks, self._threads = shape, blocks, threads
        self.size = blocks.size(math.prod(shape[1:]))
        self._made: dict[str, list[Address]] = {"d": [], "D": [], "?": []}

    def other_than(self, taken: set[int], kind: str) -> Address:
        made = self._made[kind]
        if all(address.base in taken for address in made):
            made.append(Tile(self._threads, self.size.base, np.dtype(kind).type).address)
        return next(address for address in made if address.base not in taken)


class Evaluator:
    """Adds calls to two passes: `once`, which must run first, and `work`, over the blocks."""

    def __init__(self, registers: Registers, once: Pass, work: Pass) -> None:
        self._registers, self._once, self._work = registers, once, work
        self._room = max(math.prod(registers.shape), _LEAST_ROOM)
        self._held: set[int] = set()
        self._taken: set[int] = set()

    def register(self) -> Address:
        """A block of doubles, for the caller to fill and keep."""
        return self._hold(self._new(None, "d")).address

    def evaluate(self, program: Program, variables: Mapping[str, Value]) -> Value:
        """The value stays as it is for the rest of the pass."""
        stack: list[Value] = []
        exponent = None
        for step in program.code:
            if isinstance(step, Call):
                operands = stack[-step.operation.arity :]
                stack[-step.operation.arity :] = [self._operate(step.operation, operands, exponent)]
                self._taken = self._held | {value.address.base for value in stack}
            else:
                stack.append(variables[step] if isinstance(step, str) else Value.constant(step))
            exponent = step if isinstance(step, float) else None
        return self._hold(stack[0])

    def block(self, program: Program, variables: Mapping[str, Value]) -> Address:
        """A real formula's value at every point of the block."""
        return self.spread(program, variables).address

    def spread(self, program: Program, variables: Mapping[str, Value]) -> Value:
        """Any formula's value at every point of the block."""
        return self._hold(self._spread(self.evaluate(program, variables), None))

    def _hold(self, value: Value) -> Value:
        self._held.add(value.address.base)
        self._taken = set(self._held)
        return value

    def _operate(self, operation: Operation, operands: list[Value], last: float | None) -> Value:
        """`last` is the last operand, if that is a constant."""
        first = operands[0]
        if operation is ARITHMETIC["**"]:
            is_quick = first.kind == "d" and last in _QUICK_POWERS
            return (
                self._power(first, last) if last and is_quick else self._apply(np.power, *operands)
            )
        if operation is FUNCTIONS["sech"]:
            return self._apply(np.divide, Value.constant(1.0), self._apply(np.cosh, first))
        if operation is FUNCTIONS["real"] or operation is FUNCTIONS["imag"]:
            return self._parts(first)[operation is FUNCTIONS["imag"]]
        if operation is FUNCTIONS["where"]:
            return self._select(
                self._apply(np.not_equal, first, Value.constant(0.0)), *operands[1:]
            )
        if operation is FUNCTIONS["sinc"]:
            ratio = self._apply(np.divide, self._apply(np.sin, first), first)
            is_away = self._apply(np.not_equal, first, Value.constant(0.0))
            return self._select(is_away, ratio, Value.constant(1.0))
        if operation is FUNCTIONS["angle"]:
            return self._apply(np.arctan2, *self._parts(first)[::-1])
        if operation.degree is not None:
            degree = np.array(operation.degree)
            operands = [Value(address_of(degree), _NUMBER, degree.dtype.char), *operands]
        result = self._apply(operation.ufunc, *operands)
        if result.kind == "?":
            return self._select(result, Value.constant(1.0), Value.constant(0.0))
        return result

    def _power(self, base: Value, exponent: float) -> Value:
        """Products and a root take a fraction of the time of `pow`."""
        if exponent <= 1:
            return base if exponent == 1 else self._apply(np.sqrt, base)
        if rest := exponent % 1 or exponent % 2:
            factors = self._power(base, exponent - rest), self._power(base, rest)
            return self._apply(np.multiply, *factors)
        return self._apply(np.square, self._power(base, exponent / 2))

    def _apply(self, ufunc: np.ufunc, *operands: Value) -> Value:
        if ufunc is np.multiply and {each.kind for each in operands} == {"d", "D"}:
            real, z = sorted(operands, key=lambda each: each.kind == "D")
            if z.shape is None:
                self._call(products.real_times_complex, out := self._new(None, "D"), real, z)
                return out
        if any(operand.kind == "D" for operand in operands):
            operands = tuple(
                z if z.kind == "D" else self._joined(*self._parts(z)) for z in operands
            )
        given = "".join(operand.kind for operand in operands)
        types = next(types for types in ufunc.types if types.startswith(f"{given}->"))
        shape = self._shape_for(operands)
        out, *unused = (self._new(shape, kind) for kind in types.partition("->")[2])
        if given == "d" and ufunc in _OWN_LOOPS:
            self._call(_OWN_LOOPS[ufunc], out, *operands)
        else:
            self._loop(ufunc, types, [*operands, out, *unused])
        return out

    def _select(self, mask: Value, chosen: Value, otherwise: Value) -> Value:
        if "D" in (chosen.kind, otherwise.kind):
            pairs = zip(self._parts(chosen), self._parts(otherwise), strict=True)
            real, imag = (self._select(mask, *pair) for pair in pairs)
            return self._joined(real, imag)
        out = self._new(self._shape_for((mask, chosen, otherwise)), "d")
        self._call(products.select, out, mask, chosen, otherwise)
        return out

    def _parts(self, z: Value) -> tuple[Value, Value]:
        if z.kind == "d":
            return z, Value.constant(0.0)
        real, imag = (self._new(self._shape_for([z]), "d") for _ in range(2))
        for offset, part in ((0, real), (8, imag)):
            self._loop(np.positive, "d->d", [z._replace(address=z.address.shifted(offset)), part])
        return real, imag

    def _joined(self, real: Value, imag: Value, shape: Shape | None = ()) -> Value:
        z = self._new(self._shape_for((real, imag)) if shape == () else shape, "D")
        for offset, part in ((0, real), (8, imag)):
            self._loop(np.positive, "d->d", [part, z._replace(address=z.address.shifted(offset))])
        return z

    def _shape_for(self, operands: Iterable[Value]) -> Shape | None:
        shapes = [operand.shape for operand in operands]
        if None in shapes:
            return None
        shape = tuple(map(max, zip(_NUMBER, *filter(None, shapes), strict=True)))
        limit = min(math.prod(self._registers.shape) // 4, self._room)
        return shape if shape == _NUMBER or math.prod(shape) <= limit else None

    def _new(self, shape: Shape | None, kind: str) -> Value:
        if shape:
            self._room -= math.prod(shape)
            return Value(address_of(np.zeros(shape, kind)), shape, kind)
        address = self._registers.other_than(self._taken, kind)
        self._taken.add(address.base)
        return Value(address, None, kind)

    def _where(self, shape: Shape | None) -> tuple[Pass, Argument]:
        """The pass that computes a value of this shape, and its number of elements there."""
        return (self._once, math.prod(shape)) if shape else (self._work, self._registers.size)

    def _loop(self, ufunc: np.ufunc, types: str, operands: list[Value]) -> None:
        """The last operand takes the result."""
        shape = operands[-1].shape
        operands = [v if v.shape == _NUMBER else self._spread(v, shape) for v in operands]
        steps = [0 if v.shape == _NUMBER != shape else v.itemsize for v in operands]
        work, size = self._where(shape)
        work.apply(ufunc, size, *(v.address for v in operands), types=types, steps=steps)

    def _call(self, kernel: Kernel, out: Value, *operands: Value) -> None:
        addresses = [self._spread(value, out.shape).address for value in operands]
        work, size = self._where(out.shape)
        work.call(kernel, out.address, *addresses, size)

    def _spread(self, value: Value, shape: Shape | None) -> Value:
        """The same value, with an element for each of `shape`, or of the block."""
        field, blocks = self._registers.shape, self._registers.blocks
        if value.shape is None or value.shape == shape:
            return value
        _, ny, nz = value.shape
        start = value.address
        if not shape and value.shape[0] > 1:
            start = blocks.within(start, ny * nz * value.itemsize)
        if not shape and value.shape == field:
            return Value(start, None, value.kind)
        if value.kind == "D":
            return self._joined(*self._parts(value), shape)
        if value.kind == "?":
            number = self._select(value, Value.constant(1.0), Value.constant(0.0))
            mask = self._new(shape, "?")
            self._loop(np.not_equal, "dd->?", [number, Value.constant(0.0), mask])
            return mask
        out, target = self._new(shape, "d"), shape or field
        counts: list[Argument] = [target[0] if shape else blocks.size(), *target[1:]]
        from_steps = [step * (n > 1) for step, n in zip((ny * nz, nz, 1), value.shape, strict=True)]
        to_steps = target[1] * target[2], target[2], 1
        # The kernel runs along the last axis, so axes of one point go first.
        axes = sorted(range(3), key=lambda axis: target[axis] > 1)
        steps = np.array(
            [*(to_steps[a] for a in axes[:2]), *(from_steps[a] for a in axes)], np.int64
        )
        self._where(shape)[0].call(
            products.copy_lines, out.address, start, *(counts[a] for a in axes), steps
        )
        return out
