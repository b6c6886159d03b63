"""Reads a formula into a program, by recursive descent with Python's precedence."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from psiserve_numerics.formula import hints
from psiserve_numerics.formula.operations import (
    ARITHMETIC,
    COMPARISONS,
    CONSTANTS,
    FUNCTIONS,
    LOGIC,
    NEGATE,
    Operation,
)
from psiserve_numerics.formula.program import Call, Instruction, Program
from psiserve_numerics.formula.tokens import FormulaError, Token, tokenize


@dataclass(frozen=True)
class FormulaLimits:
    """The defaults are the most that the parser can take."""

    length: int = 50_000
    depth: int = 80


_MOST_INSTRUCTIONS = 100_000
_MOST_DEGREE = 200

_SYNONYMS = {
    **{"π": "pi", "minimum": "min", "maximum": "max", "pow": "power"},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
_COMMA_HINT = "write decimals with a point, as in 0.5"


def parse(
    formula: str | float,
    variables: Collection[str] = (),
    parameters: Mapping[str, float] | None = None,
    limits: FormulaLimits | None = None,
) -> Program:
    """Parse `formula`, in which `variables` stay open and `parameters` are substituted.

    The variable `r` stands for the distance from the origin over those of x, y and z present.
    """
    if not isinstance(formula, str):
        return Program((float(formula),), is_complex=False)
    limits = limits or FormulaLimits()
    if len(formula) > limits.length:
        raise FormulaError(
            f"the formula has {len(formula)} characters; the limit is {limits.length}"
        )
    part = _Parser(formula, variables, parameters or {}, limits.depth).whole()
    return Program(tuple(part.code), part.is_complex)


@dataclass
class _Part:
    code: list[Instruction]
    is_complex: bool = False


class _Parser:
    def __init__(
        self,
        text: str,
        variables: Collection[str],
        parameters: Mapping[str, float],
        most_depth: int,
    ) -> None:
        self._text = text
        self._variables = variables
        self._parameters = parameters
        self._tokens = tokenize(text)[::-1]
        self._depth, self._most_depth = 0, most_depth

    def whole(self) -> _Part:
        part = self._logic()
        if self._next.kind != "end":
            raise self._unexpected("this bracket closes nothing")
        return part

    @property
    def _next(self) -> Token:
        return self._tokens[-1]

    def _take(self, *signs: str) -> Token | None:
        found = self._next.kind == "sign" and self._next.text in signs
        return self._tokens.pop() if found else None

    def _error(self, token: Token, message: str) -> FormulaError:
        return FormulaError.at(self._text, token.position, message)

    def _unexpected(self, otherwise: str) -> FormulaError:
        token = self._next
        if token.text == ",":
            return self._error(token, f"unexpected comma; {_COMMA_HINT}")
        if token.kind in ("number", "name") or token.text == "(":
            return self._error(token, hints.about_missing_operator(token.text))
        return self._error(token, otherwise)

    def _call(self, token: Token, operation: Operation, *operands: _Part) -> _Part:
        takes_complex = any(operand.is_complex for operand in operands)
        if takes_complex and operation.on_complex == "refused":
            raise self._error(token, f"{token.text} needs real values; use real() or abs() first")
        is_complex = takes_complex and operation.on_complex == "complex"
        # The first operand's code is taken over, or a long sum would take quadratic time.
        code = operands[0].code
        for operand in operands[1:]:
            code += operand.code
        code.append(Call(operation, is_complex))
        # A chained comparison repeats its middle, so nested chains double at each level.
        if len(code) > _MOST_INSTRUCTIONS:
            raise self._error(token, "too many nested comparisons; multiply simple ones instead")
        return _Part(code, is_complex)

    def _logic(self) -> _Part:
        """& binds tighter than |, and a comparison tighter than both."""
        either, both = None, self._comparison()
        while token := self._take(*LOGIC):
            if token.text == "&":
                both = self._call(token, LOGIC["&"], both, self._comparison())
            else:
                either, both = (token, self._or(either, both)), self._comparison()
        return self._or(either, both)

    def _or(self, left: tuple[Token, _Part] | None, right: _Part) -> _Part:
        return self._call(left[0], LOGIC["|"], left[1], right) if left else right

    def _comparison(self) -> _Part:
        """a < b < c means (a < b) * (b < c)."""
        left = self._sum()
        result = None
        while token := self._take(*COMPARISONS):
            right = self._sum()
            link = self._call(token, COMPARISONS[token.text], left, right)
            result = link if result is None else self._call(token, ARITHMETIC["*"], result, link)
            left = right
        return result or left

    def _sum(self) -> _Part:
        return self._series(self._product, "+", "-")

    def _product(self) -> _Part:
        return self._series(self._signed, "*", "/")

    def _series(self, operand: Callable[[], _Part], *signs: str) -> _Part:
        part = operand()
        while token := self._take(*signs):
            part = self._call(token, ARITHMETIC[token.text], part, operand())
        return part

    def _signed(self) -> _Part:
        self._depth += 1
        if self._depth > self._most_depth:
            message = f"nested {self._depth} deep and the limit is {self._most_depth}; flatten it"
            raise self._error(self._next, message)
        if token := self._take("-", "+"):
            part = self._signed()
            if token.text == "-":
                part = self._call(token, NEGATE, part)
        else:
            part = self._atom()
            if token := self._take("**"):
                part = self._call(token, ARITHMETIC["**"], part, self._signed())
        self._depth -= 1
        return part

    def _atom(self) -> _Part:
        if self._take("("):
            part = self._logic()
            self._close()
            return part
        if self._next.kind not in ("number", "name"):
            if self._next.text == "|":
                raise self._error(self._next, "write a modulus as abs(…)")
            raise self._error(self._next, "expected a number, a name or an opening bracket")
        token = self._tokens.pop()
        return self._number(token) if token.kind == "number" else self._name(token)

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected("a closing bracket is missing")

    def _number(self, token: Token) -> _Part:
        value = float(token.text.rstrip("ij"))
        if math.isinf(value):
            raise self._error(token, "this number is too large; the limit is about 1e308")
        return _Part([value * 1j], True) if token.text[-1] in "ij" else _Part([value])

    def _name(self, token: Token) -> _Part:
        if token.text in self._parameters:
            return _Part([float(self._parameters[token.text])])
        name = _SYNONYMS.get(token.text, token.text)
        if name in self._variables:
            return self._radius() if name == "r" else _Part([name])
        if name in CONSTANTS:
            return _Part([CONSTANTS[name]], isinstance(CONSTANTS[name], complex))
        if name in FUNCTIONS:
            return self._function(token, FUNCTIONS[name])
        if self._next.text == "(":
            raise self._error(token, hints.about_function(name, FUNCTIONS))
        known = [*self._variables, *CONSTANTS, *self._parameters]
        raise self._error(token, hints.about_name(name, known))

    def _radius(self) -> _Part:
        squares = "+".join(f"{axis}**2" for axis in "xyz" if axis in self._variables)
        return _Parser(f"sqrt({squares})", self._variables, {}, FormulaLimits.depth).whole()

    def _function(self, token: Token, operation: Operation) -> _Part:
        if not self._take("("):
            raise self._error(token, f"{token.text} is a function; write {token.text}(…)")
        operands = [self._logic()]
        while self._take(","):
            operands.append(self._logic())
        self._close()
        if operation.optional and len(operands) == operation.arity - 1:
            place, value = operation.optional
            operands.insert(place, _Part([value]))
        if len(operands) != operation.arity:
            hint = f"; {_COMMA_HINT}" if len(operands) > operation.arity else ""
            raise self._error(
                token,
                f"{token.text} takes {operation.arity} argument(s), not {len(operands)}{hint}",
            )
        if operation.degree is not None:
            degree = self._degree(token, operands.pop(0))
            operation = replace(operation, arity=len(operands), degree=degree)
        return self._call(token, operation, *operands)

    def _degree(self, token: Token, part: _Part) -> int:
        program = Program(tuple(part.code), part.is_complex)
        value = math.nan if program.variables or part.is_complex else float(program.evaluate({}))
        if not (0 <= value <= _MOST_DEGREE and value.is_integer()):
            message = (
                f"{token.text} takes its degree first: a whole number from 0 to {_MOST_DEGREE}"
            )
            raise self._error(token, message)
        return int(value)
