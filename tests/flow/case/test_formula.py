"""The formula parser against NumPy, and its refusals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stokes_gen import InputError
from stokes_gen._flow.case.formula import FUNCTIONS, MAX_DEPTH, MAX_LENGTH, parse

X = np.random.default_rng(0).uniform(-2, 2, (3, 7))
T = 0.75


def value(text, t=T):
    return np.broadcast_to(parse(text).bind(X)(t), X.shape[1:])


# A term is its text, the precedence of its outermost operation, and its values by NumPy.
SUM, PRODUCT, SIGN, POWER, ATOM = range(5)
BINARY = {
    "+": (np.add, SUM, SUM, PRODUCT),
    "-": (np.subtract, SUM, SUM, PRODUCT),
    "*": (np.multiply, PRODUCT, PRODUCT, SIGN),
    "/": (np.divide, PRODUCT, PRODUCT, SIGN),
    "^": (np.power, POWER, ATOM, SIGN),
    "**": (np.power, POWER, ATOM, SIGN),
}
UNARY = {"sin": np.sin, "Cos": np.cos, "EXP": np.exp, "ln": np.log, "sqrt": np.sqrt}
UNARY |= {"abs": np.abs, "atan": np.arctan, "tanh": np.tanh, "floor": np.floor}


def bracketed(term, least):
    return term[0] if term[1] >= least else f"({term[0]})"


@np.errstate(all="ignore")
def binary(left, symbol, right, space):
    function, level, on_left, on_right = BINARY[symbol]
    text = space.join([bracketed(left, on_left), symbol, bracketed(right, on_right)])
    return text, level, function(left[2], right[2])


@np.errstate(all="ignore")
def unary(name, term):
    return f"{name}({term[0]})", ATOM, UNARY[name](term[2])


NAMES = {"x": X[0], "Y": X[1], "z": X[2], "t": T, "pi": np.pi}
LEAVES = st.one_of(
    st.sampled_from([(name, ATOM, values) for name, values in NAMES.items()]),
    st.builds(
        lambda a, e: (repr(abs(a)).replace("e", e), ATOM, abs(a)),
        st.floats(0, 1e20),
        st.sampled_from("eEdD"),
    ),
)
TERMS = st.recursive(
    LEAVES,
    lambda terms: st.one_of(
        st.builds(binary, terms, st.sampled_from(list(BINARY)), terms, st.sampled_from(["", " "])),
        st.builds(unary, st.sampled_from(list(UNARY)), terms),
        terms.map(lambda a: (f"-{bracketed(a, SIGN)}", SIGN, -a[2])),
        st.builds(lambda a, b: (f"max({a[0]},{b[0]})", ATOM, np.maximum(a[2], b[2])), terms, terms),
    ),
    max_leaves=15,
)


@settings(max_examples=200)
@given(TERMS)
def test_agrees_with_numpy_with_the_fewest_brackets(term):
    np.testing.assert_array_equal(value(term[0]), term[2])


WORDS = [*"xyt()+-*/^,<>=! .0129e", "**", "<=", "==", " and ", " or ", "not ", *FUNCTIONS]


@settings(max_examples=200)
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        assert value(text).dtype == np.float64
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2 - 1 - 1", -1),
        ("1.D-1 + .5 + 010", 10.6),
        ("2 × π − x²", 2 * np.pi - X[0] ** 2),
        ("min(x, y, z, t)", np.minimum(X.min(axis=0), T)),
        ("-1 < x <= 1", abs(X[0]) <= 1),
        ("(x > 0) + (y > 0)", (X[:2] > 0).sum(axis=0)),
        ("not x > 0 or y > 0 and z > 0", (X[0] <= 0) | (X[1:] > 0).all(axis=0)),
        ("if(x > 0, sqrt(x), -t)", np.where(X[0] > 0, abs(X[0]) ** 0.5, -T)),
        ("sqrt(-1) > 0", np.nan),
        ("erf(1) + atan2(1, 0) + mod(-1, 3) + ln(e)", 0.8427007929497149 + np.pi / 2 + 3),
        ("+".join(["t"] * 4000), 4000 * T),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_meaning(text, expected):
    np.testing.assert_allclose(value(text), expected, rtol=1e-14)


def test_one_binding_serves_all_times():
    at = parse("x*sin(t) + y^2 - t/z").bind(X)
    for t in (0.0, 1.0, 0.0):
        np.testing.assert_allclose(at(t), X[0] * np.sin(t) + X[1] ** 2 - t / X[2])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_condition_allows_for_rounding_in_any_units(scale):
    x = scale * np.array([[1 + 1e-9, 1 - 1e-9, 1 - 4e-16, 0.99], [0] * 4, [0] * 4])
    for symbol, expected in {"==": [1, 1, 1, 0], "<": [0, 1, 0, 1], ">=": [1, 1, 1, 0]}.items():
        holds = parse(f"x^2 + y^2 {symbol} {scale}^2").holds(x, 1e-6 * scale, 1e-15 * scale)
        assert holds.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,001", "decimal comma"),
        ("sin(0,5)", "decimal comma"),
        ("4y", "Write \\* for a product"),
        ("sinn(x)", "unknown function 'sinn'.*Did you mean sin"),
        ("max(x", "unbalanced brackets"),
        ("x +", "missing at the end"),
        ("", "missing at the end"),
        ("x = 0", "Write =="),
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected '.'"),
        ("1+" * MAX_LENGTH, "10,000 characters"),
        ("(" * (MAX_DEPTH + 1) + "1" + ")" * (MAX_DEPTH + 1), "50 levels"),
        ("-" * 5000 + "1", "50 levels"),
        ("2^" * 2000 + "1", "50 levels"),
        ("0<(" * 40 + "x" + ")<1" * 40, "too many chained"),
    ],
    ids=lambda each: each[:20],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_the_deepest_formula_allowed_is_read():
    assert value("abs(" * MAX_DEPTH + "1" + ")" * MAX_DEPTH)[0] == 1
