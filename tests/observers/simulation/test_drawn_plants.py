"""Scenarios that draw their plants from the uncertainty."""

from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.design.setup import Setup

DECAY = gs.Model.from_equations(
    states={"x": {"rate": "-k*x + g*u", "range": [0, 10]}, "w": {"rate": "-c*w", "range": [0, 10]}},
    inputs={"u": {"range": [-1, 1], "value": 0}},
    outputs={"y": {"value": "x"}, "w": {"value": "w"}},
    parameters={"k": 1, "c": 1, "g": 1},
)
SCENARIO = gs.Scenario(duration=2, sample_time=0.05, initial={"x": 1, "w": 2}, estimate={"x": 5, "w": 2}, draw=True)
CONSTANT = {"parameters": {"k": 0.1}, "bias": {"y": 0.2, "w": 0.3}, "initial": {"x": 1}}
PUSHED = CONSTANT | {"disturbances": {"g": {"sd": 0.1, "time_constant": 1}}}  # with u = 0, it moves nothing


def truths(plant, count):
    return [plant.replicate(k).truth for k in range(count)]


@pytest.mark.parametrize("table", [CONSTANT, PUSHED], ids=["integrated", "stepped"])
def test_each_plant_follows_the_closed_form_of_its_own_draws(table):
    model = DECAY.with_uncertainty(table)
    plant = gs.simulate_plant(model, SCENARIO.replace(plant={"c": 3, "k": 7}))
    drawn = truths(plant, 100)
    for k, truth in enumerate(drawn):
        assert truth["x"] == pytest.approx(truth["x"][0] * np.exp(-truth["k"] * truth.time), abs=1e-3)
        assert truth["w"] == pytest.approx(2 * np.exp(-3 * truth.time), abs=1e-3)
        biased = np.column_stack([truth["x"] + truth["y_bias"], truth["w"] + truth["w_bias"]])
        assert plant.readings(model, k) == pytest.approx(biased)
    for name, mean, sd in (("x", 5, 1), ("k", 1, 0.1), ("y_bias", 0, 0.2), ("w_bias", 0, 0.3)):
        values = [truth[name][0] for truth in drawn]
        assert np.mean(values) == pytest.approx(mean, abs=0.35 * sd)
        assert np.std(values) == pytest.approx(sd, rel=0.25)


def test_draws_depend_on_the_seed_and_not_on_the_sensors():
    model = DECAY.with_uncertainty(CONSTANT)
    first = gs.simulate_plant(model, SCENARIO).truth["y"]
    assert (gs.simulate_plant(model.with_outputs(["y"]), SCENARIO).truth["y"] == first).all()
    assert (gs.simulate_plant(model, SCENARIO.replace(seed=1)).truth["y"] != first).all()


def test_nothing_is_drawn_unless_asked_for():
    scenario = SCENARIO.replace(draw=False)
    logs = (gs.simulate_plant(m, scenario).log().to_pandas() for m in (DECAY, DECAY.with_uncertainty(PUSHED)))
    pd.testing.assert_frame_equal(*logs, check_exact=True)


def test_metrics_compare_each_estimate_with_its_own_plant():
    model, scenario = DECAY.with_uncertainty({"initial": {"x": 1}}), SCENARIO.replace(replicates=6, targets="x")
    plant = gs.simulate_plant(model, scenario)
    run = gs.simulate(gs.design_observer(model, gs.OpenLoop(), scenario), plant)
    errors = np.outer([5 - truth["x"][0] for truth in truths(plant, 6)], np.exp(-scenario.time))
    assert run.replicates == 6
    assert run.metrics.rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-4)
    assert run.mean["x"] - run.truth["x"] == pytest.approx(errors.mean(axis=0), abs=1e-4)
    assert run.spread["x"] == pytest.approx(errors.std(axis=0), abs=1e-4)
    assert run.estimate["x"] - run.truth["x"] == pytest.approx(errors[0], abs=1e-4)


@pytest.mark.parametrize("draw", [True, False])
def test_an_estimated_doubt_is_compared_with_its_true_value(draw):
    model = DECAY.with_uncertainty(CONSTANT)
    scenario = SCENARIO.replace(draw=draw, replicates=4, plant={"k": 1.25})
    design = gs.OpenLoop().finish(Setup.of(model, scenario).estimating(["k", "y_bias"]))
    plant = gs.simulate_plant(model, scenario)
    errors, expected = gs.simulate(design, plant).metrics.rmse_by_variable, {"k": 0.25, "y_bias": 0}
    if draw:
        found = np.array([[truth["k"][0] - 1, truth["y_bias"][0]] for truth in truths(plant, 4)])
        expected = dict(zip(expected, np.sqrt(np.mean(found**2, axis=0)), strict=True))
    assert {name: errors[name] for name in expected} == pytest.approx(expected)


def test_a_column_draws_plants_that_can_exist():
    study = gs.load_example("column-a")
    top = next(iter(study.model.states))
    table = {"disturbances": {"feed": {"relative": 0.02, "time_constant": 20}}, "initial": {top: 0.01}}
    scenario = gs.Scenario(duration=20, sample_time=1, estimate="steady", draw=True)
    one, other = truths(gs.simulate_plant(study.model.with_uncertainty(table), scenario), 2)
    states = one.stack(list(study.model.states))
    assert ((states >= 0) & (states <= 1)).all()
    assert one[top][0] != other[top][0]
    assert one["feed_disturbance"].std() > 0 == np.ptp(one["feed"])


STUDY = """
[model]
parameters = { k = 1 }
states.x = { rate = "1 - k*x", range = [0, 10] }
outputs.y = { value = "x", noise = 0.01 }
[observers.soft]
method = "fixed"
gain = [[3]]
[scenario]
duration = 10
sample_time = 0.1
replicates = 3
draw = true
"""


def test_the_files_hold_the_first_replicate(cli):
    Path("s.toml").write_text(f"{STUDY}[uncertainty]\nparameters.k = 0.05\nbias.y = 0.01\ninitial.x = 2\n", "utf-8")
    assert cli("run", "s.toml", "-o", "out").code == 0
    assert list(pd.read_csv("out/plant.csv")) == ["t", "x", "y", "k", "y_bias"]
    assert cli("estimate", "out/soft.design.json", "out/plant.csv", "-o", "again.csv").code == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("out/soft.csv"), rtol=1e-10)


def test_drawing_needs_an_uncertainty(cli):
    Path("s.toml").write_text(STUDY, "utf-8")
    refused = cli("run", "s.toml")
    assert refused.code == 2
    assert "scenario.draw: there is nothing to draw from" in refused.err


def test_a_drawn_plant_that_blows_up_is_laid_to_the_uncertainty():
    model = gs.Model.from_equations(states={"x": {"rate": "x^2", "range": [0, 10]}})
    scenario = gs.Scenario(duration=2, sample_time=0.1, initial={"x": 0}, draw=True)
    with pytest.raises(gs.InputError, match=r"drawn from \[uncertainty\] cannot be simulated"):
        gs.simulate_plant(model.with_uncertainty({"initial": {"x": 1}}), scenario)
