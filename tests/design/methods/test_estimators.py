import gainsmith as gs
import numpy as np
import pytest
from scipy.linalg import expm


def test_the_splitters_estimators_match_their_reference_errors(tmp_path):
    study = gs.load_example("splitter")
    plant, errors = gs.simulate_plant(study.model, study.scenario), {}
    for name, plan in study.observers.items():
        gs.save_design(gs.design_observer(plan.view(study.model), plan.method, study.scenario), tmp_path / "d.json")
        design = gs.load_design(tmp_path / "d.json")
        errors[name] = gs.simulate(design, plant).metrics.relative
    assert errors == pytest.approx({"ternary49": 0.04, "binary44": 0.30, "binary49": 0.75}, abs=0.01)
    assert "115 ODEs" in design.notes[0] and "6,670" in design.notes[0]
    assert design.guarantee == "local" and design.verify()


def test_the_ternary_estimator_works_under_the_temperature_loop():
    study = gs.load_example("splitter-pi")
    plan = study.observers["ternary49"]
    design = gs.design_observer(plan.view(study.model), plan.method, study.scenario)
    assert "boilup" in design.model.inputs
    assert gs.simulate(design, study.model, study.scenario).metrics.relative < 0.08


def test_integral_action_gives_the_stated_second_order_error(plant):
    model = plant({"x": ("b", 0, 9)}, "3*x", parameters={"b": 0})
    scenario = gs.Scenario(duration=8, sample_time=0.001, initial={"x": 1}, estimate={"x": 1}, plant={"b": 0.5})
    run = gs.simulate(gs.design_observer(model, gs.Geometric(frequency=2, damping=0.6), scenario), model, scenario)
    t = run.truth.time
    assert run.truth["x"] - run.estimate["x"] == pytest.approx(0.5 / 1.6 * np.exp(-1.2 * t) * np.sin(1.6 * t), abs=5e-4)


def test_two_sensors_on_a_full_model_remove_an_unmeasured_feed_step():
    column = gs.load_example("column-a").model.to_dict()["column"]
    model = gs.Model.from_column(column, {"T_14": {}, "T_27": {}})
    scenario = gs.Scenario(duration=800, sample_time=1, inputs={"z_light": [[5, 0.53]]}, unmeasured="z_light")
    finals = [
        gs.simulate(gs.design_observer(model, m, scenario), model, scenario).metrics.final
        for m in (gs.Geometric(), gs.OpenLoop())
    ]
    assert finals[0] < finals[1] / 10


def test_innovating_an_unseen_state_is_impossible(tanks):
    with pytest.raises(gs.NoDesignError, match="detectability"):
        gs.design_observer(tanks.model, gs.Geometric(innovated="upper"))


def test_on_a_linear_plant_the_ekf_is_the_kalman_filter(plant):
    model = plant(
        {"a": ("b - a", -99, 99), "b": ("-0.3*b - a", -99, 99)},
        {"value": "a", "noise": 0.5},
        {"value": "a + b", "noise": 2},
    )
    design = gs.design_observer(model, gs.Ekf(), gs.Scenario(duration=1, sample_time=0.02, initial={"a": 0, "b": 0}))
    y = np.random.default_rng(0).normal(size=(200, 2))
    y[::3, 0] = np.nan
    run = design.stepper.run(0.02 * np.arange(200), np.empty((200, 0)), y)
    A, C, R = np.array([[-1, 1], [-1, -0.3]]), np.array([[1, 0], [1, 1.0]]), np.diag([0.25, 4])
    both = expm(0.02 * np.block([[-A, np.diag(design.observer.diffusion)], [np.zeros((2, 2)), A.T]]))  # Van Loan
    F, x, P = both[2:, 2:].T, np.zeros(2), np.diag(design.observer.variance)
    for k, row in enumerate(y):
        if k:
            x, P = F @ x, F @ P @ F.T + F @ both[:2, 2:]
        seen = np.isfinite(row)
        K = P @ C[seen].T @ np.linalg.inv(C[seen] @ P @ C[seen].T + R[np.ix_(seen, seen)])
        x, P = x + K @ (row[seen] - C[seen] @ x), P - K @ C[seen] @ P
        assert [run["a"][k], run["b"][k]] == pytest.approx(x, abs=2e-3)


def test_the_ekf_keeps_its_estimates_in_range(tanks):
    levels = np.repeat([-5.0, 40, 3], 50)[:, None]
    clipped, truncated = (
        gs.design_observer(tanks.model, method, tanks.scenario)
        .stepper.run(4.0 * np.arange(150), np.ones((150, 1)), levels)
        .stack(["upper", "lower"])
        for method in (gs.Ekf(bounds="clip"), gs.Ekf())
    )
    assert (clipped.min(), clipped.max()) == (0.2, 10)
    # The mean of a distribution that is cut off at a bound lies just inside it.
    assert 0.2 <= truncated.min() < 0.21 and 9.99 < truncated.max() <= 10


def test_a_steady_state_with_an_infinite_slope_is_not_designed_at(tanks):
    design = gs.design_observer(tanks.model, gs.Geometric(), tanks.scenario.replace(inputs={"pump": 0}))
    assert design.guarantee == "local" and design.verify()


def test_a_local_gain_settles_for_a_region_when_the_box_has_none(plant):
    model = plant({"a": ("(b - 1)^2 - 1", 0, 4), "b": ("b - 2", -3, 3)}, "a")
    scenario = gs.Scenario(duration=1, sample_time=0.01, initial={"a": 1, "b": 2}, estimate={"b": 2})
    design = gs.design_observer(model, gs.Lmi(mode="local", decay_rate=2), scenario)
    assert design.settings.region == 0.1 and "whole box" in design.warnings[0] and design.verify()
