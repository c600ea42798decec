"""The parser against Python's own arithmetic, and against any text."""

import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epimodels import InputError
from epimodels.compartments import read_model
from epimodels.compartments.expressions import MAX_LENGTH, MAX_NESTING, formula

VALUES = {"beta": 0.7, "I": 3.0, "größe": -1.25}
SIGNS = {
    "+": (operator.add, 1),
    "-": (operator.sub, 1),
    "*": (operator.mul, 2),
    "/": (operator.truediv, 2),
}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def bracketed(part, least):
    return part[0] if part[2] >= least else f"({part[0]})"


def joined(sign, left, right, space):
    """A part is its text with the fewest brackets, its value, and how tightly it binds."""
    function, level = SIGNS[sign]
    with np.errstate(all="ignore"):
        value = function(left[1], right[1])
    return space.join([bracketed(left, level), sign, bracketed(right, level + 1)]), value, level


parts = st.recursive(
    st.one_of(
        st.sampled_from(list(VALUES)).map(lambda name: (name, np.float64(VALUES[name]), 5)),
        st.floats(1e-5, 9).map(lambda x: (repr(x), np.float64(x), 5)),
    ),
    lambda inner: st.one_of(
        st.builds(joined, st.sampled_from(list(SIGNS)), inner, inner, st.sampled_from(["", " "])),
        inner.map(lambda x: (f"-{bracketed(x, 3)}", -x[1], 3)),
        inner.map(lambda x: (f"max({x[0]}, 1)", np.maximum(x[1], 1), 5)),
        inner.map(lambda x: (f"abs({x[0]})", abs(x[1]), 5)),
    ),
    max_leaves=10,
)


@seeded
@given(parts)
def test_an_expression_has_the_value_of_its_tree(part):
    np.testing.assert_allclose(formula(part[0], "a test")(VALUES), part[1], rtol=1e-12)


@seeded
@given(st.one_of(st.text(max_size=20), st.text("12.eI_ +-*/^(),<=@[]'", max_size=12)))
def test_any_text_is_read_or_refused_by_its_place(text):
    try:
        read = formula(text, "the rate of the flow S → E")
    except InputError as error:
        message = str(error)
    else:
        depths = np.cumsum([1 - x[1] if isinstance(x, tuple) else 1 for x in read.operations])
        assert (depths.min(), depths[-1]) == (1, 1)
        return
    assert "the flow S → E" in message


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2**3**2", 512), ("2^-1", 0.5), ("1_000 / 1e2", 10), ("(I > 2) * 5", 5),
     ("1 + 1 >= 3", 0), ("mod(9, 7)", 2), ("3 \u2212 1", 2)],
)  # fmt: skip
def test_powers_and_comparisons(text, value):
    assert formula(text, "a test")(VALUES) == value


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "beta.real", "I[0]", "lambda: 1", "1 if I else 2", "2 beta", "1e999"],
)
def test_python_is_not_an_expression(text):
    with pytest.raises(InputError, match="a test"):
        formula(text, "a test")


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("-", ""), ("abs(", ")"), ("1^", "")])
def test_nesting_stops_at_its_limit(opening, closing):
    assert abs(formula(opening * MAX_NESTING + "1" + closing * MAX_NESTING, "a test")({})) == 1
    with pytest.raises(InputError, match=f"nested more than {MAX_NESTING}"):
        formula(opening * (MAX_NESTING + 1) + "1" + closing * (MAX_NESTING + 1), "a test")


def test_length_stops_at_its_limit():
    longest = "+1" * (MAX_LENGTH // 2)
    assert formula(longest, "a test")({}) == MAX_LENGTH // 2
    with pytest.raises(InputError, match="too long"):
        formula(longest + "0", "a test")


def test_a_file_of_endless_brackets_is_refused(tmp_path):
    (path := tmp_path / "model.toml").write_text(f"strata = {'[' * 5000}{']' * 5000}")
    with pytest.raises(InputError, match=r"nested too deeply|not valid TOML"):
        read_model(path)
