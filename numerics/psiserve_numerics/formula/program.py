"""A parsed formula: a postfix program, which can be evaluated in part ahead of time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.formula.operations import ARITHMETIC, FUNCTIONS, Operation

Value = float | complex | Array
_Made = TypeVar("_Made")


@dataclass(frozen=True)
class Call:
    """Replace the top of the stack by the result of an operation."""

    operation: Operation
    is_complex: bool


# A string pushes the variable of that name; a value pushes itself.
Instruction = Call | str | Value


@dataclass(frozen=True, eq=False)
class Program:
    code: tuple[Instruction, ...]
    is_complex: bool

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(step for step in self.code if isinstance(step, str))

    @property
    def is_zero(self) -> bool:
        """Whether it is just that number."""
        return isinstance(self.code[-1], float | complex) and self.code[-1] == 0

    @property
    def array(self) -> Array | None:
        """Its values, if it is given on the points of a grid and not by a formula."""
        is_given = any(isinstance(step, np.ndarray) and step.ndim for step in self.code)
        return self.evaluate({}) if is_given and not self.variables else None

    def bind(self, values: Mapping[str, Value]) -> "Program":
        """Substitute `values` and compute every part that is then known."""
        stack: list[list[Any]] = []
        with np.errstate(all="ignore"):
            for step in self.code:
                if not isinstance(step, Call):
                    stack.append([values.get(step, step) if isinstance(step, str) else step])
                    continue
                operands = stack[-step.operation.arity :]
                del stack[-step.operation.arity :]
                known = [c[0] for c in operands if len(c) == 1 and not isinstance(c[0], str)]
                if len(known) == len(operands):
                    stack.append([step.operation.apply(*known)])
                else:
                    for code in (*operands[1:], [step]):
                        operands[0] += code
                    stack.append(operands[0])
        return Program(tuple(stack[0]), self.is_complex)

    def parts_in(self, name: str) -> list["Program"]:
        """The largest parts that depend on the variable `name` and on no other."""
        stack: list[tuple[int, set[str]]] = []  # where each part starts, and its variables
        parts = []
        for position, step in enumerate(self.code):
            if not isinstance(step, Call):
                stack.append((position, {step} if isinstance(step, str) else set()))
                continue
            operands = stack[-step.operation.arity :]
            del stack[-step.operation.arity :]
            variables = set().union(*(used for _, used in operands))
            ends = [*(start for start, _ in operands[1:]), position]
            for (start, used), end in zip(operands, ends, strict=True):
                if used == {name} != variables:
                    last = self.code[end - 1]
                    parts.append(Program(self.code[start:end], getattr(last, "is_complex", False)))
            stack.append((operands[0][0], variables))
        return parts

    def evaluate(self, values: Mapping[str, Value]) -> Array:
        """The value, in the smallest shape that broadcasting gives. It may be inf or NaN."""
        return np.asarray(self.bind(values).code[0])

    def substitute(self, name: str, inner: "Program") -> "Program":
        """With the real program `inner` in place of the variable `name`."""
        steps = (inner.code if isinstance(s, str) and s == name else (s,) for s in self.code)
        return Program(tuple(chain.from_iterable(steps)), self.is_complex)


def variable(name: str, *, is_complex: bool = False) -> Program:
    return Program((name,), is_complex)


def constant(value: Value) -> Program:
    return Program((value,), bool(np.iscomplexobj(value)))


def called(function: str, *operands: Program) -> Program:
    """A function of the vocabulary, or an arithmetic sign, on these operands."""
    operation = ARITHMETIC.get(function) or FUNCTIONS[function]
    is_complex = operation.on_complex == "complex" and any(each.is_complex for each in operands)
    code = chain.from_iterable(each.code for each in operands)
    return Program((*code, Call(operation, is_complex)), is_complex)


def negated(program: Program) -> Program:
    return program if program.is_zero else product_of([constant(-1.0), program])


def as_complex(program: Program) -> Program:
    return program if program.is_complex else product_of([program, constant(1 + 0j)])


def real_parts(program: Program) -> list[Program]:
    return [called(part, program) for part in ("real", "imag")] if program.is_complex else [program]


def each_once(programs: Sequence[Program], make: Callable[[Program], _Made]) -> list[_Made]:
    """`make` of each. Components that share a program share what is made of it."""
    made = {program: make(program) for program in dict.fromkeys(programs)}
    return [made[program] for program in programs]


def sum_of(programs: Iterable[Program]) -> Program:
    return _joined(programs, "+", 0.0)


def product_of(programs: Iterable[Program]) -> Program:
    return _joined(programs, "*", 1.0)


def _joined(programs: Iterable[Program], sign: str, empty: float) -> Program:
    code: tuple[Instruction, ...] = ()
    is_complex = False
    for program in programs:
        if sign == "+" and program.is_zero:
            continue
        is_complex |= program.is_complex
        code += (*program.code, Call(ARITHMETIC[sign], is_complex)) if code else program.code
    return Program(code or (empty,), is_complex)
