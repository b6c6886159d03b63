"""Compiled formulas against NumPy's evaluation of the same formula."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from psiserve_numerics.field.blocks import Blocks
from psiserve_numerics.field.passes import Pass, Routine
from psiserve_numerics.field.threads import Team
from psiserve_numerics.formula.expression import TIME
from psiserve_numerics.formula.operations import COMPARISONS, FUNCTIONS, LOGIC
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.tokens import FormulaError
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value

SHAPES = [(7, 5, 6), (7, 5, 1), (9, 1, 1)]


def both_ways(text, shape):
    """At two times, since the calls are written once and must serve for any."""
    lines = [np.linspace(-1.1, 2.3 - n / 3, size) for n, size in enumerate(shape)]
    mesh = dict(zip("xyz", np.meshgrid(*lines, indexing="ij", sparse=True), strict=True))
    formula = parse(text, ("x", "y", "z", "r", "t"))
    blocks, team, t, out = Blocks(shape[0], 2), Team(2), np.zeros(1), np.empty(shape)
    registers, work = Registers(shape, blocks, team.size, mesh), Pass(len(blocks))
    values = Evaluator(registers, work, {TIME: Value.number(t)}).block(formula)
    work.apply(np.positive, registers.size, values, blocks.of(out))
    for t[0] in (0.3, -1.7):
        team.run(Routine([work.on()]))
        yield out, np.broadcast_to(formula.evaluate({**mesh, "t": t[0]}), shape)


def assert_agree(text, shape):
    for compiled, plain in both_ways(text, shape):
        assert_allclose(compiled, plain, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("operand", ["t", "x - t", "y*t + z", "r*t", "i*t + x", "r*(i + t)"])
@pytest.mark.parametrize("name", [*FUNCTIONS, *COMPARISONS, *LOGIC, "**", "/"])
def test_each_operation_on_each_kind_of_operand(name, operand):
    text = f"({operand}) {name} (y + t)"
    if operation := FUNCTIONS.get(name):
        degree = [] if operation.degree is None else ["5"]
        arguments = [*degree, operand, "y + t", "2*x*t"][: operation.arity]
        text = f"{name}({', '.join(arguments)})"
    is_refused = (FUNCTIONS | COMPARISONS | LOGIC).get(name, FUNCTIONS["exp"]).result == "real only"
    if is_refused and "i" in operand:
        text = text.replace(operand, f"imag({operand})")
    for shape in SHAPES:
        assert_agree(f"real({text}) + 3*imag({text})", shape)


@pytest.mark.parametrize("exponent", [0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 8, 9, 1 / 3, -1, -2])
def test_powers(exponent):
    assert_agree(f"(r - t - 1)**{exponent}", SHAPES[0])


def _grow(inner):
    calls = [
        st.lists(inner, min_size=op.arity, max_size=op.arity).map(
            lambda arguments, name=name: f"{name}({', '.join(arguments)})"
        )
        for name, op in FUNCTIONS.items()
        if op.degree is None
    ]
    signs = st.sampled_from(["+", "-", "*", "/", "**", "<", "=="])
    return st.one_of(
        st.one_of(calls), st.tuples(inner, signs, inner).map("({0[0]}{0[1]}{0[2]})".format)
    )


@settings(max_examples=300)
@given(
    st.recursive(
        st.sampled_from(["x", "z", "r", "t", "2", "i*x", "(x*y-t)", "(y+t)", "(z*t*i)"]),
        _grow,
        max_leaves=8,
    ),
    st.sampled_from(SHAPES),
)
def test_any_formula(text, shape):
    try:
        pairs = [(a.copy(), b) for a, b in both_ways(f"real({text})", shape)]
    except FormulaError as error:
        assume("needs real values" not in str(error))
        raise
    for compiled, plain in pairs:
        assert_allclose(compiled, plain, rtol=1e-9, atol=1e-12)


def test_a_long_sum_needs_no_more_registers_than_a_short_one():
    def registers_for(count):
        text = " + ".join(f"exp(-(x - {n}*t)**2)" for n in range(count))
        registers = Registers((64, 1, 1), Blocks(64, 64), 1, {"x": np.ones((64, 1, 1))})
        evaluator = Evaluator(registers, Pass(1), {TIME: Value.number(0.0)})
        evaluator.block(parse(text, ("x", "t")))
        return len(registers._made["d"])

    assert registers_for(500) == registers_for(3) <= 4
