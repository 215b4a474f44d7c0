import math

import casadi as ca
import gainsmith as gs
import numpy as np
import pytest
from gainsmith.models.observability import observable_states
from gainsmith.models.operating import consistent, linearise

BOX = {"x": {"range": [0, 4]}}


def test_a_python_model_keeps_its_meaning_through_text():
    def equations(v):
        shared = np.exp(-v.k * v.x) + (-2.5) ** 2
        return {"x": ca.if_else(v.x > 1, shared, -shared) / 3 - v.x**1.5, "y": ca.fmax(shared, 7) * v.x}

    model = gs.Model.from_function(equations, states=BOX, outputs={"y": {}}, parameters={"k": 0.3})
    for x in (0.5, 2.0):
        shared = math.exp(-0.3 * x) + 6.25
        rate, _, output, _ = gs.Model.parse(model.to_dict()).function(x, [], [])
        assert float(rate) == pytest.approx((shared if x > 1 else -shared) / 3 - x**1.5, rel=1e-14)
        assert float(output) == pytest.approx(max(shared, 7) * x, rel=1e-14)


@pytest.mark.parametrize("rate", [lambda v: math.exp(v.x), lambda v: 1 if v.x > 0 else 2])
def test_python_that_cannot_be_traced_is_explained(rate):
    with pytest.raises(gs.InputError, match="in place of math"):
        gs.Model.from_function(lambda v: {"x": rate(v)}, states=BOX)


def test_terms_may_come_in_any_order_but_not_in_a_circle(plant):
    model = plant({"x": ("a", 0, 1)}, terms={"a": "2*b", "b": "x + 1"})
    assert float(model.at(2, [], [])[0]) == 6
    with pytest.raises(gs.InputError, match="through itself"):
        plant({"x": ("a", 0, 1)}, terms={"a": "2*b", "b": "a"})


def test_a_higher_index_is_refused(plant):
    with pytest.raises(gs.InputError, match="not of index 1"):
        plant({"x": ("z", 0, 1)}, algebraic={"z": {"residual": "x - 1", "guess": 0}})


def test_linearisation_eliminates_algebraic_variables(plant):
    model = plant({"x": ("-z", 0, 20)}, "z^2", algebraic={"z": {"residual": "z^3 + z - x", "guess": 1}})
    point = consistent(model, np.array([10.0]), np.empty(0))
    local = linearise(model, point)
    assert point.z == pytest.approx([2])
    assert (local.A.item(), local.C.item()) == pytest.approx((-1 / 13, 4 / 13))


def test_steady_state_matches_the_closed_form(tanks, steam):
    k = tanks.model.parameters
    upper = (k["k4"] * 1.25 / k["k1"]) ** 2
    assert tanks.model.steady_point(np.array([1.25])).x == pytest.approx([upper, upper * (k["k2"] / k["k3"]) ** 2])
    assert steam.model.steady_point(steam.model.nominal_inputs) is None  # any amount may have been collected


def test_observability_sees_missing_links_and_cancellation(plant):
    chain = plant({"a": ("-a", 0, 1), "b": ("a - 2*b", 0, 1), "c": ("b - c", 0, 1)}, "b")
    assert observable_states(chain) == {"a": True, "b": True, "c": False}
    twins = plant({"a": ("-a", 0, 1), "b": ("-b", 0, 1), "c": ("a + b - 3*c", 0, 1)}, "c")
    assert observable_states(twins) == {"a": False, "b": False, "c": True}


@pytest.mark.parametrize(
    ("states", "output", "seen"),
    [
        # Every linearisation of a batch culture hides a direction; its motion does not.
        ({"x": ("x*s/(1 + s)", 0.1, 3), "s": ("-x*s/(1 + s)", 0.1, 3)}, "x*s/(1 + s)", [True, True]),
        ({"a": ("-(a + b/3)^2", 0.1, 3), "b": ("sin(a + b/3)", 0.1, 3)}, "a + b/3", [False, False]),
        ({"a": ("-a^2", 0.1, 3), "b": ("a - b", 0.1, 3)}, "a", [True, False]),
    ],
)
def test_observability_counts_what_motion_reveals(plant, states, output, seen):
    assert list(gs.check_study(gs.Study(plant(states, output))).observable.values()) == seen
