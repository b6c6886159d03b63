"""What the form of an expression proves about it. Where it proves nothing, the answer is no."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

from psiserve_numerics.formula.expression import (
    ONE,
    WAVE_NUMBERS,
    ZERO,
    Expr,
    call,
    conj,
    constant,
    fold,
    nodes,
    total,
)

# The coefficient of each of its summands.
LinearForm = dict[Expr, Expr]
# The coefficient of each product, which is a set of factors with their powers.
Polynomial = dict[frozenset[tuple[Expr, int]], complex]

# Beyond these, a part is not multiplied out, and counts as a single factor.
_MOST_PRODUCTS, _HIGHEST_POWER = 1024, 8
ROUNDING = 1e-14
# With more, the quadrature of the whole formula costs less.
_MOST_SEPARATED = 16


def linear_form(formula: Expr, names: Collection[str], whole: Collection[Expr] = ()) -> LinearForm:
    """As a sum of parts in these variables, whose coefficients are free of them.

    What is wholly free of them is the coefficient of `ONE`. Nothing in `whole` is taken apart.
    """

    def is_free(node: Expr) -> bool:
        return node.variables.isdisjoint(names)

    def shares(node: Expr) -> list[tuple[Expr, Expr]]:
        """The operands in which it is linear, with their factors."""
        if node in whole or is_free(node) or not node.operands:
            return []
        first, last = node.operands[0], node.operands[-1]
        match node.head:
            case "+" | "-":
                return [(first, ONE), (last, ONE if node.head == "+" else -ONE)]
            case "negative":
                return [(first, -ONE)]
            case "*" if is_free(first) or is_free(last):
                return [(last, first) if is_free(first) else (first, last)]
            case "/" if is_free(last):
                return [(first, ONE / last)]
        return []

    if not formula:
        return {}
    form: LinearForm = defaultdict(lambda: ZERO)
    weights: LinearForm = defaultdict(lambda: ZERO, {formula: ONE})
    for node in reversed(nodes([formula], lambda node: not shares(node))):
        if (weight := weights[node]) and (operands := shares(node)):
            for operand, factor in operands:
                weights[operand] += weight * factor
        elif weight:
            form[ONE if is_free(node) else node] += weight * node if is_free(node) else weight
    return {part: factor for part, factor in reversed(form.items()) if factor}


def split(formula: Expr, names: Collection[str]) -> tuple[Expr, LinearForm]:
    """What is free of these variables, and the `linear_form` of the rest."""
    form = linear_form(formula, names)
    return form.pop(ONE, ZERO), form


def summed(form: Mapping[Expr, Expr]) -> Expr:
    return total(factor * part for part, factor in form.items())


class Parts(NamedTuple):
    real: Expr
    imag: Expr

    def times(self, other: "Parts") -> "Parts":
        (a, b), (c, d) = self, other
        return Parts(a * c - b * d, a * d + b * c)


def parts(formula: Expr, *, throughout: bool = False) -> Parts:
    """Its real and imaginary part. `throughout` also rewrites a real one, such as a modulus."""

    def of(node: Expr, *operands: Parts) -> Parts:
        if node.is_number and node.is_complex:
            return Parts(*(constant(n) if n else ZERO for n in (node.value.real, node.value.imag)))
        if node.operation and operands and not any(each.is_complex for each in node.operands):
            node = call(node.operation, *(each.real for each in operands))
        elif operands and (found := _by_parts(node, operands[0], operands[-1])):
            return found
        if not node.is_complex:
            return Parts(node, ZERO)
        return Parts(call("real", node), call("imag", node))

    return fold([formula], of, lambda node: not (throughout or node.is_complex))[0]


def _by_parts(node: Expr, z: Parts, w: Parts) -> Parts | None:
    (a, b), (c, d) = z, w
    match node.head:
        case "+":
            return Parts(a + c, b + d)
        case "-":
            return Parts(a - c, b - d)
        case "negative":
            return Parts(-a, -b)
        case "conj":
            return Parts(a, -b)
        case "*":
            return z.times(w)
        case "/":
            above, below = (z.times(Parts(c, -d)), c**2 + d**2) if d else (z, c)
            return Parts(above.real / below, above.imag / below)
        case "**" if power := _small_power(node):
            return reduce(Parts.times, [z] * power)
        case "exp":
            return Parts(*(call("exp", a) * call(wave, b) for wave in ("cos", "sin")))
        case "real" | "imag":
            return Parts(a if node.head == "real" else b, ZERO)
        case "abs" | "angle":
            return Parts(call("hypot" if node.head == "abs" else "atan2", b, a), ZERO)
    return None


def _small_power(node: Expr) -> int | None:
    exponent = node.operands[1].value if node.head == "**" else 0
    return int(exponent.real) if exponent in range(1, _HIGHEST_POWER + 1) else None


def degree(formula: Expr, degrees: Mapping[str, int]) -> int | None:
    """If it is a homogeneous polynomial in variables of these degrees, and in their conjugates."""

    def of(node: Expr, *operands: int | None) -> int | None:
        if not operands:
            return degrees.get(node.value, 0) if node.variables else 0
        known = [each for each in operands if each is not None]
        if len(known) < len(operands) or not any(known):
            return 0 if known == [0] * len(operands) else None
        if power := _small_power(node):
            is_modulus = node.operands[0].head == "abs"
            return None if is_modulus and power % 2 else power * known[0]
        if node.head == "*":
            return sum(known)
        is_linear = node.head in ("+", "-", "negative", "conj", "real", "imag", "abs", "integral")
        is_scaled = node.head in ("multiplier", "convolution") and not known[0]
        if (is_linear and len(set(known)) == 1) or is_scaled:
            return known[-1]
        return known[0] if node.head == "/" and not known[1] else None

    return fold([formula], of)[0]


def expanded(formula: Expr, whole: Collection[Expr] = ()) -> Polynomial:
    """Multiplied out. Whatever is in `whole`, or is no polynomial of its operands, is a factor."""

    def of(node: Expr, *operands: Polynomial) -> Polynomial:
        if node.is_number:
            return {frozenset(): node.value} if node.value else {}
        found = _combined(node, operands[0], operands[-1]) if operands else None
        return _factor(node) if found is None or len(found) > _MOST_PRODUCTS else found

    return fold([formula], of, lambda node: node in whole)[0]


def _factor(node: Expr) -> Polynomial:
    return {frozenset([(node, 1)]): 1}


def _combined(node: Expr, a: Polynomial, b: Polynomial) -> Polynomial | None:
    match node.head:
        case "+" | "-":
            return _added((1, a), (1 if node.head == "+" else -1, b))
        case "negative":
            return _added((-1, a))
        case "*":
            return _multiplied(a, b)
        case "/":
            inverse = ONE / node.operands[1]
            return _multiplied(a, expanded(inverse) if inverse.is_number else _factor(inverse))
        case "**" if power := _small_power(node):
            result: Polynomial | None = a
            for _ in range(power - 1):
                result = result and _multiplied(result, a)
            return result
        case "conj" | "real" | "imag":
            own, other = {"conj": (0, 1), "real": (0.5, 0.5), "imag": (-0.5j, 0.5j)}[node.head]
            mirror = {frozenset((conj(f), n) for f, n in key): a[key].conjugate() for key in a}
            return _added((own, a), (other, mirror))
    return None


def _added(*weighted: tuple[complex, Polynomial]) -> Polynomial:
    """What cancels to rounding is gone."""
    sums: Polynomial = defaultdict(complex)
    sizes: dict[object, float] = defaultdict(float)
    for weight, polynomial in weighted:
        for product, number in polynomial.items():
            sums[product] += weight * number
            sizes[product] += abs(weight * number)
    return {key: n for key, n in sums.items() if not abs(n) <= ROUNDING * sizes[key] < float("inf")}


def _multiplied(a: Polynomial, b: Polynomial) -> Polynomial | None:
    if len(a) * len(b) > _MOST_PRODUCTS:
        return None
    products = []
    for first, m in a.items():
        for second, n in b.items():
            powers = Counter(dict(first)) + Counter(dict(second))
            products.append((m * n, _without_roots(powers)))
    return _added(*products)


def _without_roots(powers: Counter[Expr]) -> Polynomial:
    """k is a root, and k² a polynomial."""
    for root, power in powers.items():
        if power > 1 and root.head in ("sqrt", "abs", "hypot"):
            squares = (z if root.head == "sqrt" else z * conj(z) for z in root.operands)
            others = _without_roots(powers - Counter({root: 2}))
            if found := _multiplied(others, expanded(total(squares))):
                return found
    return {frozenset(powers.items()): 1}


def are_equal(a: Expr, b: Expr) -> bool:
    return a is b or not expanded(a - b)


def is_quadratic(formula: Expr) -> bool:
    """Whether it is a polynomial of degree 2 or less in the wave numbers."""
    return all(
        sum(3 * n if f.operands else n for f, n in product if f.variables & WAVE_NUMBERS) <= 2
        for product in expanded(formula)
    )


@lru_cache(64)
def inverse_mass(formula: Expr, k_squared: Expr) -> float | None:
    """1/m, if it is k²/2m for a constant m."""
    factor = next(iter(expanded(formula).values()), 0).real
    return 2 * factor if factor and are_equal(formula, factor * k_squared) else None


def separated(formula: Expr) -> LinearForm | None:
    """A real formula as a sum of a few functions of t, with coefficients that are steady."""
    whole = {*formula.parts_in({"t"}), *formula.parts_in(formula.variables - {"t"})}
    form: LinearForm = defaultdict(lambda: ZERO)
    # A set has no order that lasts, and the rounding must be the same in every run.
    order = {node: n for n, node in enumerate(nodes([formula]))}
    order |= {ONE / node.operands[1]: n for node, n in order.items() if node.head == "/"}
    for product, number in expanded(formula, whole).items():
        factors = [ONE, constant(number.real)]
        for factor, n in sorted(product, key=lambda pair: order.get(pair[0], -1)):
            if factor.is_complex or factor.variables > {"t"}:
                return None
            factors["t" not in factor.variables] *= factor**n if n > 1 else factor
        form[factors[0]] += factors[1]
    return form if len(form) <= _MOST_SEPARATED else None


def with_densities(formula: Expr, densities: Mapping[Expr, Expr]) -> Expr:
    """|ψ|, |ψ|² and ψ·conj(ψ) become its density, which a kick is known to leave alone."""
    roots = {call("sqrt", n): n for n in densities.values()}

    def rewritten(node: Expr, *operands: Expr) -> Expr:
        if not (node.operation and operands):
            return node
        first, last = operands[0], operands[-1]
        if node.head == "abs" and first in densities:
            return call("sqrt", densities[first])
        if node.head == "**" and first in roots and last.is_number:
            return roots[first] if last.value == 2 else roots[first] ** (last / 2)
        if node.head in ("real", "conj") and not first.is_complex:
            return first
        node = call(node.operation, *operands)
        return _paired(node, densities) if node.head == "*" else node

    return fold([formula], rewritten)[0]


def _paired(product: Expr, densities: Mapping[Expr, Expr]) -> Expr:
    """With a density for each ψ among its first few factors that has a conjugate there."""
    factors: Counter[Expr] = Counter()
    waiting = [(product, 1)]
    while waiting:
        node, power = waiting.pop()
        if node.head == "*" and node.is_complex and len(factors) + len(waiting) < 16:
            waiting += ((each, power) for each in node.operands)
        elif node.is_complex and (exponent := _small_power(node)):
            waiting.append((node.operands[0], power * exponent))
        else:
            factors[node] += power
    pairs = {psi: n for psi in densities if (n := min(factors[psi], factors[conj(psi)]))}
    for psi, n in pairs.items():
        factors.update({psi: -n, conj(psi): -n, densities[psi]: n})
    powers = (node if n == 1 else node**n for node, n in (+factors).items())
    return math.prod(powers, start=ONE) if pairs else product
