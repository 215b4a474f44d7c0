from fractions import Fraction

import gainsmith as gs
import mpmath
import numpy as np
import pytest
from gainsmith.design.proof.bounds import interval
from gainsmith.design.proof.exact import is_positive_definite, rational
from gainsmith.models.operating import linearisations
from hypothesis import given, settings
from hypothesis import strategies as st

NUMBERS = st.floats(-30, 30, allow_subnormal=False)


def span(a, b):
    return interval.Interval(np.array([min(a, b)]), np.array([max(a, b)]))


@given(NUMBERS, NUMBERS, NUMBERS, NUMBERS)
def test_sums_and_products_enclose_the_exact_result(a, b, c, d):
    with np.errstate(all="ignore"):
        total, product = interval.add(span(a, b), span(c, d)), interval.multiply(span(a, b), span(c, d))
    assert Fraction(total.low[0]) <= Fraction(a) + Fraction(c) <= Fraction(total.high[0])
    assert Fraction(product.low[0]) <= Fraction(a) * Fraction(d) <= Fraction(product.high[0])


@pytest.mark.parametrize("name", [name for name in interval.FUNCTIONS if hasattr(mpmath, name)])
@given(a=NUMBERS, width=st.floats(0, 4), share=st.floats(0, 1))
def test_functions_enclose_a_high_precision_value(name, a, width, share):
    with np.errstate(all="ignore"), mpmath.workdps(60):
        low, high = interval.FUNCTIONS[name](span(a, a + width))
        assert np.isnan(low[0]) or low[0] <= getattr(mpmath, name)(a + share * width) <= high[0]


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "u", "a", "b", "0.7", "3"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *("({}+{})", "({}-{})", "({}*{})", "({}/(2+{}^2))", "sin({}*{})", "tanh({}-{})", "abs({}-{})"),
                *("max({},{})", "min({},{})", "sqrt(1+{}^2+abs({}))", "exp(-({}+{})^2)", "(2+cos({}))^atan({})"),
                *("erf({})*asinh({})", "log(3+sin({})+cos({}))", "asin(sin({})/2)*tan(cos({}))"),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=5,
)


def assert_covers(model):
    """Every Jacobian that CasADi computes must be a member of the polytope, with one value for each slope."""
    from scipy.optimize import lsq_linear

    polytope = gs.jacobian_bounds(model)
    columns = [slope.deviation.astype(float).ravel() for slope in polytope.slopes]
    for _, local in linearisations(model, model.points(40)):
        offset = (np.vstack([local.A, local.C]) - polytope.centre.astype(float)).ravel()
        miss = lsq_linear(np.array(columns).T, offset, (-1, 1), "bvls", tol=1e-14).fun if columns else offset
        assert np.abs(miss).max() < 1e-8 * (1 + np.abs(offset).max())


@settings(max_examples=60)
@given(EXPRESSIONS, EXPRESSIONS)
def test_bounds_hold_every_sampled_jacobian(plant, first, second):
    states = {"a": (f"{first} - b", -1.1, 2.3), "b": (f"2*{first} + {second}", 0.1, 1.7)}
    assert_covers(plant(states, second, inputs={"u": {"range": [-0.9, 1.2]}}))


@pytest.mark.parametrize(
    "algebraic",
    [
        {"z": "z^3 + z - x", "w": "w - 2*z"},
        {"z": "z^2 - x", "w": "exp(w) + w - z"},
        {"z": "z + w - x", "w": "z*(1 + x) - w"},
        {"z": "z + w - x", "w": "z - w^3"},
    ],
)
def test_bounds_hold_for_a_dae(plant, algebraic):
    tables = {name: {"residual": residual, "guess": 1} for name, residual in algebraic.items()}
    assert_covers(plant({"x": ("-z*w", 0.5, 4)}, "w", algebraic=tables))


def test_the_steam_jacobian_varies_through_one_slope(steam):
    (slope,) = gs.jacobian_bounds(steam.model).slopes
    assert (slope.low, slope.high) == pytest.approx((0.0389, 0.7116), abs=1e-4)
    assert slope.direction[:, 1].tolist() == [0, -1, 1, 0]


def test_a_spike_that_sampling_would_miss_is_found(plant):
    (slope,) = gs.jacobian_bounds(plant({"x": ("atan(1e6*(x - 0.123456))", 0, 100)})).slopes
    assert 1e6 <= slope.high < 1.01e6


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("-sqrt(x)", r"1/sqrt\(x\) is infinite or undefined near x = 0\..*x \[0, 4\]"),
        ("1/(x - 1.3)", "near x = 1.3"),
        ("log(x - 5)", "not defined on the whole box"),
        ("sign(x - 2)", "switch"),
        ("floor(x)", "switch"),
        ("where(x > 2, 1, -x)", "switch"),
        ("atan(1/(x - 1))", "near x = 1"),
    ],
)
def test_a_slope_without_a_bound_names_its_cause(plant, rate, message):
    with pytest.raises(gs.NoDesignError, match=message):
        gs.jacobian_bounds(plant({"x": (rate, 0, 4)}))


@pytest.mark.parametrize(("rate", "high"), [("x*sqrt(x)", 3), ("x^2.5", 20), ("sqrt(max(x, 0.01))", 5)])
def test_a_root_with_a_finite_slope_is_bounded(plant, rate, high):
    (slope,) = gs.jacobian_bounds(plant({"x": (rate, 0, 4)})).slopes
    assert high <= slope.high < 1.01 * high


def test_a_slope_of_two_states_is_split_only_where_the_box_must_be_continued(plant):
    assert len(gs.jacobian_bounds(plant({"a": ("sin(a - b)", -9, 9), "b": ("a", -9, 9)})).slopes) == 1
    assert len(gs.jacobian_bounds(plant({"a": ("exp(a - b)", -1, 1), "b": ("a", -1, 1)})).slopes) == 2


def test_definiteness_is_decided_below_rounding():
    tiny = Fraction(1, 10**40)
    ones = rational(np.ones((3, 3)))
    assert is_positive_definite(ones + tiny * rational(np.eye(3)))
    assert not is_positive_definite(ones + tiny * rational(np.diag([1, 1, -1])))
