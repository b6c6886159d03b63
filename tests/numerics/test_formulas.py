import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psiserve_numerics.formula.operations import FUNCTIONS
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.tokens import FormulaError

X, Y = 0.7, -1.3


def value(text):
    return parse(text, ("x", "y", "r"), {"w": 2, "ω": 3}).evaluate({"x": X, "y": Y})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("8/4/2 - 1 - 1", -1),
        ("-x**2", -(X**2)),
        ("2**-1 + 2**3**2", 512.5),
        ("-2*x^2 + 1", 1 - 2 * X**2),
        ("x.^2.*y./2", X**2 * Y / 2),
        ("−1e−1 × π", -0.1 * math.pi),
        ("np.exp(1i*np.pi*x) + 2j + i*e", cmath.exp(1j * math.pi * X) + 2j + 1j * math.e),
        ("x – 1", X - 1),
        (".5 + 1. + 1E2", 101.5),
        ("w*ω*r", 6 * math.hypot(X, Y)),
        ("(x > 0) + (y < 0) - (x == y)", 2),
        ("(0 < x < 1) + 2*(-3 < y < -2) + 4*(x != y) + 8*(x >= x) + 16*(x <= y)", 13),
        ("where(y > 0, sqrt(y), 5)", 5),
        ("min(x, y) + 2*max(x, y)", Y + 2 * X),
        ("atan2(y, x) + atan(x)", math.atan2(Y, X) + math.atan(X)),
        ("real(x + i*y) + 2*imag(conj(x + i*y)) + abs(3 + 4j) + sign(y)", X - 2 * Y + 4),
        ("sech(x) + erf(y)", 1 / math.cosh(X) + math.erf(Y)),
        *[
            (f"{name}(x)", getattr(math, name)(X))
            for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
        ],
        ("+".join(["x"] * 3000), 3000 * X),
    ],
    ids=lambda item: str(item)[:30],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2x", "character 2 ('x'): an operator is missing"),
        ("2(x + 1)", "write products with *"),
        ("0,5*x", "write decimals with a point"),
        ("exp(0,5)", "write decimals with a point"),
        ("(x + 1", "closing bracket is missing"),
        ("x + 1)", "closes nothing"),
        ("x +", "at the end"),
        ("", "expected a number"),
        ("z", "unknown name 'z'"),
        ("Exp(x)", "did you mean 'exp'"),
        ("sin x", "write sin("),
        ("min(x)", "takes 2"),
        ("i < 1", "needs real values"),
        ("1e999", "too large"),
        ("__import__('os')", "use only"),
        ("x.real", "use only"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x" + " " * 60000, "the limit is"),
        ("(0<" * 40 + "x" + "<1)" * 40, "nested comparisons"),
    ],
    ids=lambda item: item[:20],
)
def test_mistakes_are_pointed_at(text, words):
    with pytest.raises(FormulaError) as caught:
        value(text)
    assert words in str(caught.value)


PIECES = [*FUNCTIONS, *"xyrwi()(),+-*/^<. 019e", "**", "1e308", "2j", "==", "²", "\0"]


@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), st.text()))
def test_any_text_gives_a_number_or_a_formula_error(text):
    try:
        result = value(text)
    except FormulaError as error:
        assert str(error).startswith("at ")
    else:
        assert result.shape == ()


@given(
    st.sampled_from(["(", "-", "sin(", "x**", "x<(", "1+", "x*y*", "where(x,y,"]),
    st.integers(1, 6000),
)
def test_long_and_deep_formulas_are_read_or_refused(piece, count):
    text = piece * count + "x" + ")" * (count * piece.count("("))
    try:
        program = parse(text, ("x", "y"))
    except FormulaError as error:
        assert "the limit is" in str(error)
    else:
        assert program.evaluate({"x": np.ones(3), "y": 0.5}).shape == (3,)
