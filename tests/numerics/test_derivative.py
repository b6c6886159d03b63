"""The derivative of every function of a formula, against finite differences."""

import numpy as np
import pytest

from psiserve_numerics.formula.derivative import derivative
from psiserve_numerics.formula.expression import ONE, constant, variable
from psiserve_numerics.formula.operations import FUNCTIONS
from psiserve_numerics.formula.parser import parse

# Of real arguments, where not every number will do.
RANGES = {
    **dict.fromkeys(("sqrt", "log", "ln", "log10", "log2", "power", "besselj"), (0.2, 3)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-0.9, 0.9)),
    "acosh": (1.1, 3),
    "laguerre": (-0.9, 3),
    "tan": (-1.4, 1.4),
}


def calls():
    """Each function's name, a call of it, and the variables in that."""
    for name, operation in FUNCTIONS.items():
        for count in range(operation.arity - bool(operation.optional), operation.arity + 1):
            if operation.degree is None:
                yield name, f"{name}({', '.join('abc'[:count])})", "abc"[:count]
            else:
                free = "abc"[: count - 1]
                yield from ((name, f"{name}({n}, {', '.join(free)})", free) for n in (0, 1, 2, 5))


def cases():
    for name, formula, names in calls():
        for along in names:
            yield pytest.param(name, formula, names, along, "", id=f"{formula} along {along}")
            if FUNCTIONS[name].result != "real only":
                free = "bc" if name == "where" else names
                for some in dict.fromkeys([free, *free]):
                    label = f"{formula} along {along}, complex {some}"
                    yield pytest.param(name, formula, names, along, some, id=label)


def difference(formula, values, along, change, step=1e-4):
    """Central, and of fourth order."""

    def at(n):
        return formula.evaluate(values | {along: values[along] + n * step * change})

    return (8 * (at(1) - at(-1)) - at(2) + at(-2)) / (12 * step)


@pytest.mark.parametrize(("name", "text", "names", "along", "complex_ones"), list(cases()))
def test_the_derivative_of_each_function(name, text, names, along, complex_ones):
    rng = np.random.default_rng(1)
    values = {each: rng.uniform(*RANGES.get(name, (-3, 3)), 40) for each in names}
    for each in complex_ones:  # in all four quadrants, and clear of the cuts along the axes
        values[each] = (rng.uniform(0.1, 2, (40, 2)) * rng.choice([-1, 1], (40, 2))) @ [1, 1j]
    if name == "where":
        values["a"] = values["a"].round()
        text = text.replace("a,", "abs(a) > 0.5,")
    formula = parse(text, tuple(names)).substitute(
        {variable(each): variable(each, is_complex=True) for each in complex_ones}
    )
    for change in (ONE, constant(0.6 - 0.8j))[: 1 + (along in complex_ones)]:
        found = derivative(formula, {along: change}).evaluate(values)
        expected = difference(formula, values, along, change.value)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8, equal_nan=False)


@pytest.mark.parametrize(
    ("text", "at"),
    [
        ("sinc(x)", [0, 1e-9, 9e-5, -1.1e-4]),
        ("x**2 + x**3 + power(x, 1)", [0, -2]),
        ("x**0", [0, -2]),
        ("power(0, x)", [0.5, 2]),
        ("abs(x)**2", [0]),
        ("besselj(0, x) + besselj(1, x)", [0, -2]),
        ("where(x > 0, sqrt(x), x)", [-1, 1]),
        ("max(x, 0)**1.5", [-1, 1]),
        ("sqrt(max(x, 0))", [-1, 1]),
        ("tanh(x) + sech(x)", [-800, 800]),
    ],
)
def test_the_derivative_at_awkward_points(text, at):
    formula, values = parse(text, ("x",)), {"x": np.array(at, float)}
    found = derivative(formula, {"x": ONE}).evaluate(values)
    np.testing.assert_allclose(found, difference(formula, values, "x", 1), atol=1e-9)


def test_the_chain_rule_over_two_variables():
    x, y = np.random.default_rng(2).uniform(-2, 2, (2, 40))
    formula = parse("-x*sin(x*y)/(1 + y**2) - (x > 0)*y", ("x", "y"))
    found = derivative(formula, {"x": ONE, "y": variable("x")}).evaluate({"x": x, "y": y})
    along_x = -(np.sin(x * y) + x * y * np.cos(x * y)) / (1 + y**2)
    along_y = -x * (x * np.cos(x * y) - 2 * y * np.sin(x * y) / (1 + y**2)) / (1 + y**2) - (x > 0)
    np.testing.assert_allclose(found, along_x + x * along_y, atol=1e-13)
