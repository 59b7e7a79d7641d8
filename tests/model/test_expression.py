from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from doipeliti.model import Refusal
from doipeliti.model.expression import exact, parse

x = sp.Symbol("x")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.05", sp.Rational(1, 20)),
        ("1e-3 * x", x / 1000),
        ("1/2/x", 1 / (2 * x)),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2**-1", sp.S.Half),
        ("1 - 2 - x", -1 - x),
        ("sqrt(4) * pi", 2 * sp.pi),
    ],
)
def test_precedence_and_exactness(text, expected):
    assert parse(text, {"x": x}) == expected


def test_floats_are_read_as_typed():
    assert exact(0.1) == sp.Rational(1, 10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 x", "operator"),
        ("(x", r"'\)'"),
        ("x +", "ends"),
        ("__import__('os')", "unknown function"),
        ("9^9^9", "exponent"),
        ("((9^99)^99)^99", "out of range"),
        ("1e999999999", "out of range"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("sqrt(1, 2)", "arguments"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(Refusal, match=cause):
        parse(text, {"x": x})


def combine(parts):
    (left, a), operator, (right, b) = parts
    if operator == "/" and b == 0:
        operator = "*"
    value = a / b if operator == "/" else {"+": a + b, "-": a - b, "*": a * b}[operator]
    return f"({left} {operator} {right})", value


@given(
    st.recursive(
        st.integers(0, 999).map(lambda n: (f"{n / 100}", Fraction(n, 100))),
        lambda inner: st.tuples(inner, st.sampled_from("+-*/"), inner).map(combine),
    )
)
def test_arithmetic_matches_fractions(case):
    text, value = case
    assert parse(text) == sp.Rational(value.numerator, value.denominator)


@given(st.text("x019.e+-*/^() ,_λ'", max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        assert isinstance(parse(text, {"x": x}), sp.Expr)
    except Refusal as refusal:
        assert "\n" not in str(refusal)
