import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psiserve_numerics.formula.operations import FUNCTIONS
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.tokens import FormulaError

X, Y = 0.7, -1.3


def value(text):
    return parse(text, ("x", "y", "r"), Parameters({"w": 2, "ω": 3})).evaluate({"x": X, "y": Y})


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
        *[
            (f"{name}(x) + {name}(x/2)", getattr(math, name)(X) + getattr(math, name)(X / 2))
            for name in ("log10", "log2", "asin", "acos", "asinh", "atanh", "erfc")
        ],
        ("ln(x) + arccosh(2)", math.log(X) + math.acosh(2)),
        ("erfcx(x)", math.exp(X**2) * math.erfc(X)),
        ("sinc(x) + sinc(0)", math.sin(X) / X + 1),
        ("floor(-1.2) + 10*ceil(1.2) + 100*round(2.6) + mod(-1, 0.75)", 318.5),
        ("heaviside(x) + heaviside(y) + heaviside(0) + 4*heaviside(0, 1)", 5.5),
        ("angle(x + i*y) + angle(-1)", math.atan2(Y, X) + math.pi),
        ("power(x, 3) + hypot(x, y)", X**3 + math.hypot(X, Y)),
        ("besselj(0.5, x)", math.sqrt(2 / (math.pi * X)) * math.sin(X)),
        ("airy(0)", 3 ** (-2 / 3) / math.gamma(2 / 3)),
        ("laguerre(2, x) + laguerre(1, 3, y)", (X**2 - 4 * X + 2) / 2 + 4 - Y),
        ("hermite(w + 1, x)", 8 * X**3 - 12 * X),
        ("((x > 0) & (x < 1)) + 2*(x > 0 && y > 0) + 4*(x < 0 | y < 0)", 5),
        ("(1 | 0 & 0) + 2*(0 & 0 | 1) + 4*(0 | 0 | 3)", 7),
        ("-x² + 2*y⁻¹ + 2¹⁰", -(X**2) + 2 / Y + 1024),
        ("(0<" * 40 + "x" + "<2)" * 40, 1),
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
        ("sqtr(x)", "did you mean 'sqrt'"),
        ("Exp[-x^2]", "round brackets and names in lower case"),
        ("e^{-x^2}", "as in exp(-x**2/2)"),
        ("x²^3", "use only"),
        ("|x|", "abs("),
        ("x > 0 and y > 0", "join comparisons with &"),
        ("hermite(x, 2)", "its degree first"),
        ("laguerre(1.5, x)", "whole number"),
        ("sin x", "write sin("),
        ("min(x)", "takes 2"),
        ("i < 1", "needs real values"),
        ("1e999", "too large"),
        ("__import__('os')", "use only"),
        ("x.real", "use only"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x" + " " * 60000, "the limit is"),
    ],
    ids=lambda item: item[:20],
)
def test_mistakes_are_pointed_at(text, words):
    with pytest.raises(FormulaError) as caught:
        value(text)
    assert words in str(caught.value)


@pytest.mark.parametrize("text", ["sqr(x)", "coth(x)", "sec(x)", "erfi(x)", "E", "X", "w2", "phi"])
def test_a_guess_never_names_something_else(text):
    with pytest.raises(FormulaError, match="unknown name") as caught:
        value(text)
    assert "did you mean" not in str(caught.value)


def test_a_parameter_shadows_a_function_that_formulas_gained():
    assert parse("power*angle", (), Parameters({"power": 2, "angle": 3})).evaluate({}) == 6


PIECES = [*FUNCTIONS, *"xyrwi()(),+-*/^<. 019e", "**", "&", "|", "1e308", "2j", "==", "²", "\0"]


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
