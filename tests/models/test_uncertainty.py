import gainsmith as gs
import numpy as np
import pytest
from gainsmith.studies.study import parse_study

STUDY = """
[model]
parameters = { k = 2, zero = 0 }
inputs.u = { range = [0, 2], value = 1 }
states.x = { rate = "u - k*x + zero", range = [0, 1] }
outputs.y = { value = "x" }
[uncertainty]
"""
ALL = """
parameters = { k = { relative = 0.05 } }
disturbances = { u = { sd = 0.1, time_constant = 4 }, k = { sd = 0.1, time_constant = 2 } }
bias = { y = 0.5 }
drift = { x = 0.01 }
"""


def test_doubts_enter_the_equations_where_they_are_said_to():
    model = parse_study(STUDY + ALL).model.estimating(["k", "u_disturbance", "y_bias"])
    model = gs.Model.parse(model.to_dict())
    assert list(model.states) == ["x", "k", "u_disturbance", "y_bias"]
    assert list(model.opened.inputs) == ["u", "k_disturbance", "x_drift"]
    rates, _, outputs, _ = model.opened.function([0.5, 3, 0.2, 0.7], [], [1, 0.4, 0.01])
    assert rates.full().ravel() == pytest.approx([1.2 - 3.4 * 0.5 + 0.01, 0, -0.2 / 4, 0])
    assert float(outputs) == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("parameters = { kk = 1 }", 'uncertainty.parameters: unknown parameter "kk". Did you mean "k"'),
        ("parameters = { zero = { relative = 0.1 } }", "uncertainty.parameters.zero: its nominal value is 0"),
        ("parameters = { k = { sd = 1, relative = 0.1 } }", "either sd or relative"),
        ("disturbances = { u = { sd = 1 } }", "uncertainty.disturbances.u.time_constant: this key is required"),
        ("bias = { y = -1 }", "uncertainty.bias.y.sd"),
        ("initial = { q = 1 }", 'uncertainty.initial.q: unknown state "q"'),
        ("drfit = { x = 1 }", 'Did you mean "drift"'),
    ],
)
def test_a_wrong_entry_is_named(line, message):
    with pytest.raises(gs.InputError, match=message):
        parse_study(STUDY + line)


def test_a_disturbed_feed_fraction_leaves_a_column_its_sum():
    model = gs.load_example("column-a").model
    light, heavy = model.kind.fraction_inputs
    doubtful = model.with_uncertainty({"disturbances": {light: {"sd": 0.02, "time_constant": 30}}})
    point = model.steady_point(model.nominal_inputs)
    moved = point.u + 0.03 * np.array([(name == light) - (name == heavy) for name in model.inputs])
    found = doubtful.opened.function(point.x, point.z, [*point.u, 0.03])[0]
    assert found.full() == pytest.approx(model.function(point.x, point.z, moved)[0].full(), abs=1e-12)
