import gainsmith as gs
import numpy as np
import pytest
from gainsmith.observers.runtime.trajectory import Trajectory
from gainsmith.observers.simulation.convergence import has_converged, widths
from gainsmith.observers.simulation.excursions import bound_warnings

TIME = np.linspace(0, 10, 201)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("error", "converged"),
    [
        (0.5 * np.exp(-TIME), True),
        (0.5 * np.exp(-TIME) + 0.03, True),
        (0 * TIME, True),
        (0.02 * np.abs(np.sin(TIME)), True),
        (np.where(TIME < 3, np.nan, 0.02), True),
        (0.5 * np.exp(-TIME / 8), False),
        (0.005 + 0 * TIME, False),
        (0.04 * np.exp(TIME - 10), False),
        (0.04 * np.abs(1 - TIME / 5), False),
        (np.nan * TIME, False),
    ],
    ids=["decays", "bias", "exact", "disturbed", "late", "slow", "unmoved", "grows", "returns", "absent"],
)
def test_verdicts_on_known_errors_in_any_unit(error, converged, unit):
    assert has_converged(unit * error, unit) == converged


def test_a_variable_with_no_range_has_as_much_as_the_box_moves_it(plant):
    model = plant(
        {"x": ("-x", 0, 2)},
        "x",
        algebraic={"z": {"residual": "z - 3*x", "guess": 1}},
        derived={"kelvin": {"value": "273 + 5*z"}},
    )
    still = Trajectory(TIME, {"x": 0 * TIME, "z": 0 * TIME, "kelvin": 273 + 0 * TIME})
    assert widths(model, still, ["x", "z", "kelvin"]) == pytest.approx({"x": 2, "z": 6, "kelvin": 30})


def lag(plant, noise, first, duration=10):
    """e' = −4e, and noise of RMS 3·noise·√(0.01/8) = 0.106·noise."""
    model = plant({"x": ("-x", -1, 1)}, {"value": "x", "noise": noise})
    scenario = gs.Scenario(duration=duration, sample_time=0.01, initial={"x": 0}, estimate={"x": first})
    return gs.simulate(gs.design_observer(model, gs.Fixed(gain=[[3]]), scenario), model, scenario)


def test_noise_excuses_an_error_only_while_the_estimate_is_of_use(plant):
    assert lag(plant, 1.3, 0, duration=100).converged  # 7 % of the range
    assert lag(plant, 4, 0, duration=100).unconverged == pytest.approx({"x": 0.42}, rel=0.25)


def test_a_settling_time_is_reported_only_if_it_is_the_observers_own(plant):
    assert lag(plant, 0.001, 1).metrics.settling == pytest.approx(np.log(100) / 4, abs=0.03)
    run = lag(plant, 0.05, 1)
    assert run.error_norm[-1] < 0.01 * run.error_norm[0] < run.error_norm[500:].max()
    assert run.metrics.settling is None


@pytest.mark.parametrize(
    ("estimate", "truth", "warned"),
    [
        (0 * TIME, {}, True),
        (1 + 0 * TIME, {"x": 0.5 + 0 * TIME}, True),
        (1 + 0 * TIME, {"x": 1.5 + 0 * TIME}, True),
        (1.5 + 0 * TIME, {"x": 1.5 + 0 * TIME}, False),
        (0 * TIME, {"x": 0 * TIME}, False),
        (0 * TIME, {"x": np.where(TIME % 5 == 0, 0.001, np.nan)}, False),
        (np.where(TIME < 0.5, 0, 0.5), {}, False),
    ],
)
def test_long_on_a_bound_is_a_warning_unless_the_truth_is_there(plant, estimate, truth, warned):
    found = bound_warnings(plant({"x": ("-x", 0, 1)}, "x"), Trajectory(TIME, {"x": estimate}), Trajectory(TIME, truth))
    assert bool(found) == warned
