"""Reads a formula into an expression, by recursive descent with Python's precedence."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial

from psiserve_numerics.formula import hints
from psiserve_numerics.formula.expression import Expr, call, constant, total, variable
from psiserve_numerics.formula.operations import COMPARISONS, CONSTANTS, FUNCTIONS, OPERATIONS
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.tokens import FormulaError, Token, tokenize


@dataclass(frozen=True)
class FormulaLimits:
    """The defaults are the most that the parser can take."""

    length: int = 50_000
    depth: int = 80


_MOST_DEGREE = 200

_SYNONYMS = {
    **{"π": "pi", "minimum": "min", "maximum": "max", "pow": "power"},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
_COMMA_HINT = "write decimals with a point, as in 0.5"


def parse(
    formula: str | float, variables: Collection[str] = (), parameters: Parameters | None = None
) -> Expr:
    return Parser(variables, parameters or Parameters()).read(formula)


@dataclass
class Parser:
    """The `variables` stay open, and the `parameters` are substituted.

    The variable `r` stands for the distance from the origin over those of x, y and z present,
    and `k` likewise if `kx` is present.
    """

    variables: Collection[str]
    parameters: Parameters
    limits: FormulaLimits = field(default_factory=FormulaLimits)
    functions: Collection[str] = tuple(FUNCTIONS)

    def read(self, formula: str | float) -> Expr:
        if not isinstance(formula, str):
            return constant(formula)
        if len(formula) > (most := self.limits.length):
            raise FormulaError(f"the formula has {len(formula)} characters; the limit is {most}")
        self._text, self._tokens, self._depth = formula, tokenize(formula)[::-1], 0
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

    def _call(self, token: Token, name: str, *operands: Expr, degree: int | None = None) -> Expr:
        operation = OPERATIONS[name]
        if operation.result == "real only" and any(each.is_complex for each in operands):
            raise self._error(token, f"{token.text} needs real values; use real() or abs() first")
        return call(operation if degree is None else replace(operation, degree=degree), *operands)

    def _logic(self) -> Expr:
        """& binds tighter than |, and a comparison tighter than both."""
        return self._series(partial(self._series, self._comparison, "&"), "|")

    def _comparison(self) -> Expr:
        """a < b < c means (a < b) * (b < c)."""
        left = self._sum()
        result = None
        while token := self._take(*COMPARISONS):
            right = self._sum()
            link = self._call(token, token.text, left, right)
            result = link if result is None else self._call(token, "*", result, link)
            left = right
        return result or left

    def _sum(self) -> Expr:
        return self._series(partial(self._series, self._signed, "*", "/"), "+", "-")

    def _series(self, operand: Callable[[], Expr], *signs: str) -> Expr:
        part = operand()
        while token := self._take(*signs):
            part = self._call(token, token.text, part, operand())
        return part

    def _signed(self) -> Expr:
        self._depth += 1
        if self._depth > self.limits.depth:
            message = f"nested {self._depth} deep and the limit is {self.limits.depth}; flatten it"
            raise self._error(self._next, message)
        if token := self._take("-", "+"):
            part = self._signed()
            if token.text == "-":
                part = self._call(token, "negative", part)
        else:
            part = self._atom()
            if token := self._take("**"):
                part = self._call(token, "**", part, self._signed())
        self._depth -= 1
        return part

    def _atom(self) -> Expr:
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

    def _number(self, token: Token) -> Expr:
        value = float(token.text.rstrip("ij"))
        if math.isinf(value):
            raise self._error(token, "this number is too large; the limit is about 1e308")
        return constant(value * 1j if token.text[-1] in "ij" else value)

    def _name(self, token: Token) -> Expr:
        name = _SYNONYMS.get(token.text, token.text)
        if token.text in self.parameters.given:
            if self._next.text != "(":
                return self._parameter(token)
            if name not in self.functions:
                raise self._error(self._next, hints.about_missing_operator("("))
        if name in self.variables:
            return self._variable(name)
        if name in CONSTANTS:
            return constant(CONSTANTS[name])
        if name in self.functions:
            if not self._take("("):
                raise self._error(token, f"{token.text} is a function; write {token.text}(…)")
            operands = [self._argument(name, 0)]
            while self._take(","):
                operands.append(self._argument(name, len(operands)))
            self._close()
            return self._function(token, name, operands)
        if self._next.text == "(":
            raise self._error(token, hints.about_function(name, self.functions))
        known = [*self.variables, *CONSTANTS, *self.parameters.given]
        raise self._error(token, hints.about_name(name, known))

    def _argument(self, function: str, place: int) -> Expr:
        return self._logic()

    def _variable(self, name: str) -> Expr:
        parts = {"r": ("x", "y", "z"), "k": ("kx", "ky", "kz")}.get(name, ())
        if squares := total(variable(each) ** 2 for each in parts if each in self.variables):
            return call("sqrt", squares)
        return variable(name, is_complex=name.startswith("psi"))

    def parameter(self, name: str) -> Expr:
        vocabulary = *self.variables, *self.functions
        return self.parameters.expression(name, vocabulary, replace(self).read)

    def _parameter(self, token: Token) -> Expr:
        try:
            return self.parameter(token.text)
        except FormulaError as error:
            # Of a chain of parameters, only the last is at fault.
            if str(error).startswith("in the parameter"):
                raise
            raise FormulaError(f"in the parameter {token.text}, {error}") from None

    def _function(self, token: Token, name: str, operands: list[Expr]) -> Expr:
        operation = FUNCTIONS[name]
        if operation.optional and len(operands) == operation.arity - 1:
            place, value = operation.optional
            operands.insert(place, constant(value))
        if len(operands) != operation.arity:
            hint = f"; {_COMMA_HINT}" if len(operands) > operation.arity else ""
            raise self._error(
                token,
                f"{token.text} takes {operation.arity} argument(s), not {len(operands)}{hint}",
            )
        degree = None if operation.degree is None else self._degree(token, operands.pop(0))
        return self._call(token, name, *operands, degree=degree)

    def _degree(self, token: Token, part: Expr) -> int:
        value = math.nan if part.variables or part.is_complex else part.value
        if not (0 <= value <= _MOST_DEGREE and value.is_integer()):
            wanted = f"a whole number from 0 to {_MOST_DEGREE}"
            raise self._error(token, f"{token.text} takes its degree first: {wanted}")
        return int(value)
