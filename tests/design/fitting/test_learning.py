"""What `fit` learns beside the parameters, on made-up plants whose truth is known, and on measured ones."""

import json
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

HEATER = """
[model]
parameters = { loss = 0.3 }  # a guess
inputs.power = { range = [0, 8], value = 4, held = true }
states.core = { rate = "power - 0.5*(core - wall)", range = [0, 80] }
states.wall = { rate = "0.5*(core - wall) - loss*wall", range = [0, 80] }
outputs.probe = { value = "wall", noise = 1 }
[scenario]
duration = 100
sample_time = 0.25
initial = { core = 28, wall = 20 }
estimate = { core = 30, wall = 22 }
targets = ["core"]
"""


def heater_log(seed, unseen=0.0):
    """The plant has loss = 0.2, a noise of 0.1, and a power that is off by a wandering amount."""
    random, h, rows = np.random.default_rng(seed), 0.25, 800
    power = np.repeat(random.uniform(2, 6, rows // 40), 40)
    extra = unseen * lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], random.normal(size=rows))
    x, states = np.array([28.0, 20.0]), []
    for push in power + extra:
        states.append(x)
        for _ in range(25):
            x = x + h / 25 * np.array([push - 0.5 * (x[0] - x[1]), 0.5 * (x[0] - x[1]) - 0.2 * x[1]])
    core, wall = np.array(states).T
    return pd.DataFrame({"t": h * np.arange(rows), "power": power, "probe": random.normal(wall, 0.1), "core": core})


@pytest.fixture
def heater(cli):
    Path("s.toml").write_text(HEATER, "utf-8")
    return gs.load_study("s.toml")


def test_fit_writes_a_noise_and_an_uncertainty_whose_band_holds_on_a_new_run(cli, heater):
    heater_log(1, unseen=0.4).to_csv("log.csv", index=False)
    done = cli("fit", "s.toml", "log.csv", "-o", "out")
    assert "held out" in done.out and "# a guess" in Path("out/fitted.toml").read_text("utf-8")
    assert json.loads(Path("out/fit.json").read_text("utf-8"))["held_out"]["core"]["coverage"] > 0.8
    fitted = gs.load_study("out/fitted.toml")
    assert fitted.model.outputs["probe"].noise.absolute == pytest.approx(0.1, rel=0.2)
    replay = gs.estimate(gs.design_observer(fitted.model, gs.Ekf(), fitted.scenario), heater_log(2, unseen=0.4))
    assert replay.rmse["core"] < 0.3 * replay.alone_rmse["core"]
    assert replay.coverage["core"] > 0.85 and replay.estimate["core_sd"].mean() < 2 * replay.rmse["core"]


def test_a_plant_that_only_a_disturbance_drives_is_fitted_by_its_predictions(plant):
    """x' = −x/2 + white noise, of which a simulation shows nothing."""
    random, decay = np.random.default_rng(3), np.exp(-0.5 * 0.2)
    x = lfilter([np.sqrt(1 - decay**2)], [1, -decay], random.normal(size=3000))
    log = pd.DataFrame({"t": 0.2 * np.arange(3000), "y0": random.normal(x, 0.2)})
    model = plant({"x": ("-k*x", -6, 6)}, {"value": "x", "noise": 1}, parameters={"k": 2})
    fit = gs.fit_study(gs.Study(model), log).fit
    assert fit.by_prediction and fit.parameters["k"].value == pytest.approx(0.5, rel=0.3)
    assert fit.model.uncertainty.drift["x"] == pytest.approx(1, rel=0.2)


def test_a_parameter_crosses_zero_only_on_request(plant):
    model = plant({"x": ("c - x", -5, 5)}, {"value": "x", "noise": 0.01}, parameters={"c": 1})
    time = np.linspace(0, 5, 20)
    log = pd.DataFrame({"t": time, "y0": -2 + 3 * np.exp(-time)})
    kept, crossed = (gs.fit_study(gs.Study(model), log, signed=signed).fit for signed in ((), ["c"]))
    assert kept.parameters["c"].value > 0
    assert crossed.parameters["c"].value == pytest.approx(-2, abs=0.01)


def test_an_input_with_no_column_is_named_with_the_map_that_mends_it(cli, heater):
    heater_log(1)[:25].rename(columns={"power": "Power_kW"}).to_csv("log.csv", index=False)
    first = " ".join(cli("fit", "s.toml", "log.csv", "-o", "out").err.split("Warning:")[1].split())
    assert first.startswith("No log has a column for the input power") and "--map power=Power_kW" in first
    assert "No log has" not in cli("fit", "s.toml", "log.csv", "-o", "out", "--map", "power=Power_kW").err


def test_an_unexplained_error_widens_the_band_and_moves_no_estimate(heater):
    models = heater.model, heater.model.with_uncertainty({"unexplained": {"core": 3}})
    plain, wide = (
        gs.estimate(gs.design_observer(model, gs.Ekf(), heater.scenario), heater_log(1)[:50]).estimate
        for model in models
    )
    assert (wide["core"] == plain["core"]).all() and (wide["wall_sd"] == plain["wall_sd"]).all()
    assert wide["core_sd"] == pytest.approx(np.hypot(plain["core_sd"], 3))


@pytest.mark.slow
def test_the_heater_board_is_estimated_with_no_setting(root, data):
    study = gs.load_study(root / "benchmarks" / "measured" / "heater.toml")
    fitted = gs.fit_study(study, data / "tclab" / "run1.csv", ["U", "Us", "a1", "a2", "tau"]).study
    for method in (gs.Ekf(), gs.Lmi()):
        replay = gs.estimate(gs.design_observer(fitted.model, method, fitted.scenario), data / "tclab" / "run2.csv")
        assert replay.rmse["T2"] < 0.8 and replay.coverage["T2"] > 0.85
