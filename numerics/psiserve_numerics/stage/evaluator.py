"""Turns a formula into compiled calls: one loop over a block for each of its operations.

What depends on the place alone is computed beforehand. What else is much smaller than the field,
such as a function of x and t, is computed once a stage; only the rest, block by block.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.blocks import Address, Blocks, Tile
from psiserve_numerics.field.kernels import flows, products
from psiserve_numerics.field.kernels.compiler import Kernel
from psiserve_numerics.field.passes import Argument, Pass, address_of
from psiserve_numerics.formula.expression import Expr, Vector, call, fold, variable
from psiserve_numerics.formula.operations import Operation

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


_ZERO, _ONE = Value.constant(0.0), Value.constant(1.0)


class _Place(str):
    """The name of a variable that says where its value is."""

    __slots__ = ("value",)
    value: Value


_places = itertools.count()


def placed(value: Value) -> Expr:
    """Stands in a formula for whatever is there when the pass runs."""
    name = _Place(f"place {next(_places)}")
    name.value = value
    return variable(name, is_complex=value.kind == "D")


def number_at(where: Argument) -> Expr:
    return placed(Value.number(where))


def by_kernel(
    write: Callable[..., Sequence[Value]],
    *operands: Expr,
    results: int = 1,
    is_complex: bool = False,
) -> Vector:
    """The blocks that `write(evaluator, *the operands' values)` adds calls for, and keeps."""
    made = call(Operation(write, name="kernel"), *operands)
    result = Operation(write, 1, "complex" if is_complex else "real", name="result")
    return tuple(call(replace(result, output=n), made) for n in range(results))


def kernel_function(
    kernel: Kernel, *constants: Argument, results: int = 1, kind: str = "d"
) -> Callable[..., Vector]:
    """A function for formulas, which calls `kernel(*results, *operands, size, *constants)`."""

    def write(evaluator: "Evaluator", *operands: Value) -> list[Value]:
        outs = [evaluator.register(kind) for _ in range(results)]
        blocks = map(evaluator.spread, operands)
        evaluator.work.call(kernel, *outs, *blocks, evaluator.size, *constants)
        return [Value(out, None, kind) for out in outs]

    return partial(by_kernel, write, results=results, is_complex=kind == "D")


density_of = lru_cache(64)(kernel_function(flows.fill_density))


class Registers:
    """What all passes over the blocks of a field of `shape` share: scratch, and steady values."""

    def __init__(
        self, shape: Shape, blocks: Blocks, threads: int, mesh: Mapping[str, Array] | None = None
    ) -> None:
        self.shape, self.blocks, self._threads, self.mesh = shape, blocks, threads, mesh or {}
        self.size = blocks.size(math.prod(shape[1:]))
        self._made: dict[str, list[Address]] = {"d": [], "D": [], "?": []}
        # The values of a formula in the `mesh` alone.
        self.steady = cache(lambda formula: np.require(formula.evaluate(mesh), requirements="C"))

    def is_steady(self, formula: Expr) -> bool:
        return self.mesh.keys() >= formula.variables

    def other_than(self, taken: set[int], kind: str) -> Address:
        made = self._made[kind]
        if all(address.base in taken for address in made):
            made.append(Tile(self._threads, self.size.base, np.dtype(kind).type).address)
        return next(address for address in made if address.base not in taken)


class Evaluator:
    """Adds calls to a pass: those for its blocks, and those that it makes `once` before them."""

    def __init__(
        self, registers: Registers, work: Pass, known: Mapping[Expr, Value] | None = None
    ) -> None:
        self._registers, self.work, self.size = registers, work, registers.size
        self._room = max(math.prod(registers.shape), _LEAST_ROOM)
        # The values of variables, and of whatever else is still at hand.
        self.known = dict(known or {})
        self._results: dict[Expr, Sequence[Value]] = {}
        self._held: set[int] = set()
        self._taken: set[int] = set()

    def register(self, kind: str = "d") -> Address:
        """A block for the caller to fill and keep."""
        return self._hold(self._new(None, kind)).address

    def values(self, *formulas: Expr) -> list[Value]:
        """They stay as they are for the rest of the pass. A part that recurs is computed once."""
        live: dict[Expr, Value] = {}

        def value(node: Expr, *operands: Value) -> Value:
            if not operands:
                return self._at_hand(node)
            self._taken = self._held | {each.address.base for each in live.values()}
            found = self._operate(node, operands)
            if found.shape or node.head in ("kernel", "result"):
                self.known[node] = found
            return found

        is_steady = self._registers.is_steady
        found = fold(formulas, value, lambda node: node in self.known or is_steady(node), live)
        self._held |= {each.address.base for each in found}
        self._taken = set(self._held)
        self.known.update(zip(formulas, found, strict=True))
        return found

    def number(self, formula: Expr) -> Address:
        return self.values(formula)[0].address

    def blocks(self, *formulas: Expr) -> list[Address]:
        """The value of each at every point of the block."""
        values = dict(zip(formulas, self.values(*formulas), strict=True))
        spread = {formula: self.spread(value) for formula, value in values.items()}
        return [spread[formula] for formula in formulas]

    def block(self, formula: Expr) -> Address:
        return self.blocks(formula)[0]

    def spread(self, value: Value) -> Address:
        return self._hold(self._spread(value, None)).address

    def by_block(self, block: Address, kind: str = "d", ufunc: np.ufunc = np.add) -> Array:
        """Will hold the sum over each block. They are kept apart, so that the threads make no
        difference. Another `ufunc` reduces in another way."""
        results = np.zeros(len(blocks := self._registers.blocks), kind)
        self.work.reduce(ufunc, self.size, block, blocks.each(results), kind)
        return results

    def _at_hand(self, node: Expr) -> Value:
        if isinstance(node.value, _Place):
            return node.value.value
        if node.is_number:
            return Value.number(node.value)._replace(kind="D" if node.is_complex else "d")
        return self.known.get(node) or Value.constant(self._registers.steady(node))

    def _hold(self, value: Value) -> Value:
        self._held.add(value.address.base)
        return value

    def _operate(self, node: Expr, operands: Sequence[Value]) -> Value:
        operation, first = node.operation, operands[0]
        assert operation is not None
        match node.head:
            case "kernel":
                self._results[node] = operation.ufunc(self, *operands)
                return self._results[node][0]
            case "result":
                return self._results[node.operands[0]][operation.output]
            case "**":
                exponent = node.operands[1].value
                if isinstance(exponent, float) and exponent in _QUICK_POWERS:
                    return self._power(first, exponent)
                return self._apply(np.power, *operands)
            case "sech":
                return self._apply(np.divide, _ONE, self._apply(np.cosh, first))
            case "real" | "imag":
                return self._part(first, node.head == "imag")
            case "where":
                return self._select(self._apply(np.not_equal, first, _ZERO), *operands[1:])
            case "sinc":
                ratio = self._apply(np.divide, self._apply(np.sin, first), first)
                return self._select(self._apply(np.not_equal, first, _ZERO), ratio, _ONE)
            case "angle":
                return self._apply(np.arctan2, *self._parts(first)[::-1])
        if operation.degree is not None:
            degree = np.array(operation.degree)
            operands = [Value(address_of(degree), _NUMBER, degree.dtype.char), *operands]
        result = self._apply(operation.ufunc, *operands, output=operation.output)
        return self._select(result, _ONE, _ZERO) if result.kind == "?" else result

    def _power(self, base: Value, exponent: float) -> Value:
        """Products and a root take a fraction of the time of `pow`."""
        if exponent <= 1:
            return base if exponent == 1 else self._apply(np.sqrt, base)
        if rest := exponent % 1 or exponent % 2:
            factors = self._power(base, exponent - rest), self._power(base, rest)
            return self._apply(np.multiply, *factors)
        return self._apply(np.square, self._power(base, exponent / 2))

    def _apply(self, ufunc: np.ufunc, *operands: Value, output: int = 0) -> Value:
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
        outs = [self._new(shape, kind) for kind in types.partition("->")[2]]
        if given == "d" and ufunc in _OWN_LOOPS:
            self._call(_OWN_LOOPS[ufunc], outs[0], *operands)
        else:
            self._loop(ufunc, types, [*operands, *outs])
        return outs[output]

    def _select(self, mask: Value, chosen: Value, otherwise: Value) -> Value:
        if "D" in (chosen.kind, otherwise.kind):
            pairs = zip(self._parts(chosen), self._parts(otherwise), strict=True)
            real, imag = (self._select(mask, *pair) for pair in pairs)
            return self._joined(real, imag)
        out = self._new(self._shape_for((mask, chosen, otherwise)), "d")
        self._call(products.select, out, mask, chosen, otherwise)
        return out

    def _parts(self, z: Value) -> tuple[Value, Value]:
        return self._part(z, False), self._part(z, True)

    def _part(self, z: Value, is_imaginary: bool) -> Value:
        if z.kind == "d":
            return _ZERO if is_imaginary else z
        part, start = self._new(self._shape_for([z]), "d"), z.address.shifted(8 * is_imaginary)
        self._loop(np.positive, "d->d", [z._replace(address=start), part])
        return part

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
        return (self.work.once, math.prod(shape)) if shape else (self.work, self._registers.size)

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
            number = self._select(value, _ONE, _ZERO)
            mask = self._new(shape, "?")
            self._loop(np.not_equal, "dd->?", [number, _ZERO, mask])
            return mask
        out, target = self._new(shape, "d"), shape or field
        counts: list[Argument] = [target[0] if shape else blocks.size(), *target[1:]]
        from_steps = [step * (n > 1) for step, n in zip((ny * nz, nz, 1), value.shape, strict=True)]
        to_steps = target[1] * target[2], target[2], 1
        # The kernel runs along the last axis, so axes of one point go first.
        axes = sorted(range(3), key=lambda axis: target[axis] > 1)
        steps = [to_steps[a] for a in axes[:2]] + [from_steps[a] for a in axes]
        work, _ = self._where(shape)
        work.call(products.copy_lines, out.address, start, *(counts[a] for a in axes), steps)
        return out
