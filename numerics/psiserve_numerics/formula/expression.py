"""A formula as a graph of operations. Equal formulas are one object, so `is` compares them."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.formula.operations import OPERATIONS, Operation

Number = float | complex
_Result = TypeVar("_Result")
_Test = Callable[["Expr"], bool]

# Among the variables of whatever has an integral, a multiplier or a convolution in it.
NONLOCAL = "(nonlocal)"
WAVE_NUMBERS = frozenset({"kx", "ky", "kz"})


class Expr:
    """An operation on its operands, or else a `value`: a constant, or the name of a variable.

    Arithmetic on expressions leaves out what is `ZERO`, the only expression that is false. A 0 that
    a user gave is another, so that a sweep through 0 is solved in the same way all along.
    """

    __slots__ = ("__weakref__", "is_complex", "operands", "operation", "value", "variables")
    # So that NumPy's numbers leave arithmetic with an expression to us.
    __array_ufunc__ = None
    operation: Operation | None
    operands: tuple["Expr", ...]
    value: Any
    is_complex: bool
    variables: frozenset[str]

    @property
    def head(self) -> str:
        return self.operation.name if self.operation else ""

    @property
    def is_number(self) -> bool:
        return isinstance(self.value, float | complex)

    @property
    def is_zero(self) -> bool:
        return self.is_number and self.value == 0

    @property
    def array(self) -> Array | None:
        """Its values, if it is given on the points of a grid and not by a formula."""
        return self.value if isinstance(self.value, np.ndarray) else None

    def __bool__(self) -> bool:
        return self is not ZERO

    def __add__(self, other: "Expr | Number") -> "Expr":
        other = as_expr(other)
        return call("+", self, other) if self and other else self or other

    def __mul__(self, other: "Expr | Number") -> "Expr":
        other = as_expr(other)
        first, second = (other, self) if other.is_number else (self, other)
        if not (first and second):
            return ZERO
        if first.is_number and second.head == "*" and second.operands[0].is_number:
            first, second = call("*", first, second.operands[0]), second.operands[1]
        return second if first is ONE else first if second is ONE else call("*", first, second)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expr":
        return self * -1.0

    def __sub__(self, other: "Expr | Number") -> "Expr":
        return self + -as_expr(other)

    def __rsub__(self, other: Number) -> "Expr":
        return -self + other

    def __truediv__(self, other: "Expr | Number") -> "Expr":
        return self and call("/", self, other)

    def __pow__(self, other: "Expr | Number") -> "Expr":
        return call("**", self, other)

    def evaluate(self, values: Mapping[str, Any]) -> Array:
        """Point by point, in the smallest shape that broadcasting gives. It may be inf or NaN."""

        def value(node: Expr, *operands: Any) -> Any:
            if node.operation:
                return node.operation.apply(*operands)
            return values[node.value] if node.variables else node.value

        if not self.operands:
            return np.asarray(value(self))
        with np.errstate(all="ignore"):
            return np.asarray(fold([self], value)[0])

    def bind(self, values: Mapping[str, Any]) -> "Expr":
        """With these values for its variables, and every part computed that is then known."""
        known = self.parts_in(self.variables & values.keys())
        return self.substitute({each: constant(each.evaluate(values)) for each in known})

    def substitute(self, new: Mapping["Expr", "Expr"]) -> "Expr":
        """With each of these parts replaced."""
        if (names := frozenset().union(*(old.variables for old in new))).isdisjoint(self.variables):
            return new.get(self, self)

        def rebuilt(node: Expr, *operands: Expr) -> Expr:
            if operands and node.operation:
                return call(node.operation, *operands)
            return new.get(node, node)

        return fold([self], rebuilt, lambda n: n in new or names.isdisjoint(n.variables))[0]

    def parts_in(self, names: Iterable[str]) -> list["Expr"]:
        """The largest parts that depend on some of these variables and on no other."""
        known = frozenset(names)
        found = nodes([self], lambda node: node.variables <= known)
        return [node for node in found if node.variables and node.variables <= known]


# One for each component.
Vector = tuple[Expr, ...]

_made: WeakValueDictionary[object, Expr] = WeakValueDictionary()
_making = threading.Lock()


def _node(
    key: object,
    is_complex: bool,
    variables: frozenset[str] = frozenset(),
    value: Any = None,
    operation: Operation | None = None,
    operands: Vector = (),
) -> Expr:
    with _making:
        if (node := _made.get(key)) is None:
            node = _made[key] = Expr()
            node.operation, node.operands, node.value = operation, operands, value
            node.is_complex, node.variables = is_complex, variables
        return node


def variable(name: str, *, is_complex: bool = False) -> Expr:
    return _node((name, is_complex), is_complex, frozenset([name]), name)


def constant(value: Any) -> Expr:
    """A number, an array, or a kernel."""
    if isinstance(value, np.ndarray) and value.ndim:
        return _node(id(value), value.dtype.kind == "c", value=value)
    if not isinstance(value, int | float | complex | np.ndarray | np.generic):
        return _node(value, is_complex=False, value=value)
    number = complex(value) if np.iscomplexobj(value) else float(value)  # type: ignore[arg-type]
    return _node(repr(number), isinstance(number, complex), value=number)


def as_expr(given: Expr | Number) -> Expr:
    return given if isinstance(given, Expr) else constant(given)


def call(function: Operation | str, *given: Expr | Number) -> Expr:
    """On constants, it is computed at once."""
    operation = OPERATIONS[function] if isinstance(function, str) else function
    operands = tuple(map(as_expr, given))
    variables = frozenset().union(*(each.variables for each in operands))
    if operation.is_nonlocal:
        variables = variables - WAVE_NUMBERS | {NONLOCAL}
    elif not variables:
        with np.errstate(all="ignore"):
            return constant(operation.apply(*(each.value for each in operands)))
    inherits = operation.result == "same" and any(each.is_complex for each in operands)
    is_complex = inherits or operation.result == "complex"
    return _node((operation, *map(id, operands)), is_complex, variables, None, operation, operands)


ZERO, ONE, TIME = _node("nothing", is_complex=False, value=0.0), constant(1.0), variable("t")


def total(summands: Iterable[Expr]) -> Expr:
    return sum(summands, ZERO)


def conj(z: Expr) -> Expr:
    return z.operands[0] if z.head == "conj" else call("conj", z) if z.is_complex else z


def real(z: Expr) -> Expr:
    return call("real", z) if z.is_complex else z


def as_complex(z: Expr) -> Expr:
    return z if z.is_complex else z * (1 + 0j)


def nodes(roots: Iterable[Expr], is_leaf: _Test = lambda _: False) -> dict[Expr, Vector]:
    """Each once and after its operands, with those. A long sum is too deep for recursion."""
    found: dict[Expr, Vector] = {}
    waiting: list[tuple[Expr, bool]] = [(root, False) for root in roots][::-1]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            found[node] = node.operands
        elif node not in found:
            if not node.operands or is_leaf(node):
                found[node] = ()
            else:
                waiting += (node, True), *((each, False) for each in reversed(node.operands))
    return found


def fold(
    roots: Sequence[Expr],
    combine: Callable[..., _Result],
    is_leaf: _Test = lambda _: False,
    live: dict[Expr, _Result] | None = None,
) -> list[_Result]:
    """`combine(node, *what it gave for the operands)`, from the leaves to the roots.

    `live` holds just the results that are still needed, since each may be a whole field.
    """
    graph, live = nodes(roots, is_leaf), {} if live is None else live
    uses = Counter([*roots, *(each for operands in graph.values() for each in operands)])
    for node, operands in graph.items():
        live[node] = combine(node, *[live[each] for each in operands])
        for each in operands:
            uses[each] -= 1
            if not uses[each]:
                del live[each]
    return [live[root] for root in roots]
