import json
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.design.fitting.response import Response
from gainsmith.studies.examples import example_text

TANKS = example_text("tanks")


@pytest.fixture
def tank_log(tanks):
    return gs.simulate_plant(tanks.model, tanks.scenario).log().to_pandas()


def test_dated_logs_in_other_units_give_the_same_estimates(cli, tank_log):
    Path("s.toml").write_text(TANKS.replace("noise = 0.03", 'noise = 0.03, unit = "m"'), "utf-8")
    assert cli("design", "s.toml", "-o", ".").code == 0
    stamps = pd.Timestamp("2024-03-13 23:50") + pd.to_timedelta(tank_log.t, unit="s")
    pd.DataFrame({"Time": stamps, "LI-2 [cm]": 100 * tank_log.level}).to_csv("a.csv", index=False, sep=";", decimal=",")
    pd.DataFrame({"Time": stamps.dt.strftime("%d.%m.%Y %H:%M:%S"), "pump": tank_log.pump}).to_csv("b.csv", index=False)
    done = cli(
        "estimate", "certified.design.json", "a.csv", "b.csv", "--map", "level=LI-2", "--timestamps", "-o", "e.csv"
    )
    assert "level was converted from cm to m" in done.out
    expected, found = gs.estimate(gs.load_design("certified.design.json"), tank_log).to_pandas(), pd.read_csv("e.csv")
    pd.testing.assert_frame_equal(found.drop(columns="timestamp"), expected, rtol=1e-9, check_dtype=False)
    assert found.timestamp.iloc[-1] == "2024-03-14 00:10:00"
    assert "Innovations" in Path("e.report.html").read_text("utf-8")
    assert cli("estimate", "certified.design.json", "a.csv", "-o", "a.csv").code == 2


def test_leaving_the_box_is_reported(tank_design, tank_log):
    tank_log.loc[100:109, "pump"] = 3
    assert (
        "pump is outside its range [0, 2.5] in 10 of 301 samples, from t = 400 to 436"
        in gs.estimate(tank_design, tank_log).warnings[0]
    )


def test_bad_cells_in_the_real_tank_log(tank_design, data, tmp_path):
    log = pd.read_csv(data / "tanks" / "tanks.csv")[3750:]
    draws = np.random.default_rng(0).random(len(log))
    log.assign(level=np.where(draws < 0.15, "Bad", np.where(draws < 0.3, "", log.level))).to_csv(
        tmp_path / "log.csv", index=False
    )
    error = gs.estimate(tank_design, tmp_path / "log.csv").estimate["upper"] - log.upper.to_numpy()
    assert np.sqrt(np.mean(error[50:] ** 2)) <= 0.3


def test_the_derivatives_of_a_response_match_differences(plant):
    algebraic = {"z": {"residual": "z^3 + z - b*x", "guess": 1}}
    model = plant(
        {"x": ("u - a*z", 0, 3)},
        "z^2",
        algebraic=algebraic,
        parameters={"a": 0.7, "b": 2},
        inputs={"u": {"range": [0, 2]}},
    )
    scenario = gs.Scenario(duration=4, sample_time=0.05, initial={"x": 1}, inputs={"u": "1 + sin(t)"})
    log = gs.simulate_plant(model, scenario).truth
    response, at = Response(model, ["a", "b"], log, ["y0", "x"], scenario.plant_start(model)), np.array([0.7, 2, 1])
    differences = [
        (response(*np.split(at + h, [2])) - response(*np.split(at - h, [2]))) / 2e-4 for h in 1e-4 * np.eye(3)
    ]
    response(at[:2], at[2:])
    assert response.slopes() == pytest.approx(np.stack(differences, axis=-1), abs=1e-4)


def test_fit_recovers_parameters_and_writes_a_study_to_design_from(cli, tanks, tank_log):
    Path("s.toml").write_text(TANKS.replace("k2 = 0.04611, k3 = 0.05011", "k2 = 0.09, k3 = 0.03"), "utf-8")
    tank_log[["t", "pump", "level"]].to_csv("log.csv", index=False)
    assert cli("fit", "s.toml", "log.csv", "-p", "k2,k3", "-o", "out").code == 0
    for name, entry in json.loads(Path("out/fit.json").read_text("utf-8"))["parameters"].items():
        assert entry["low"] < tanks.model.parameters[name] < entry["high"] < 1.1 * entry["low"]
    assert "# The ranges stop short" in Path("out/fitted.toml").read_text("utf-8")
    assert gs.load_study("out/fitted.toml").model.parameters == pytest.approx(tanks.model.parameters, rel=0.03)
    assert cli("design", "out/fitted.toml").code == 0


def test_parameters_that_the_data_cannot_tell_apart_are_named(plant):
    model = plant({"x": ("c - a*b*x", 0, 9)}, {"value": "x", "noise": 0.01}, parameters={"a": 1, "b": 2, "c": 3})
    log = gs.simulate_plant(model, gs.Scenario(duration=4, sample_time=0.05, initial={"x": 6})).log().to_pandas()
    (warning,) = gs.fit_study(gs.Study(model), log[["t", "y0"]]).fit.warnings
    assert "cannot tell a and b apart" in warning


@pytest.mark.slow
def test_fit_finds_the_real_tanks_parameters_from_far_off(tanks, data):
    start = gs.Study(tanks.model.with_parameters({"k1": 0.06, "k2": 0.03, "k3": 0.08, "k4": 0.04}))
    fitted = gs.fit_study(start, pd.read_csv(data / "tanks" / "tanks.csv")[:3750])
    assert fitted.study.model.parameters == pytest.approx(tanks.model.parameters, rel=0.1)


def test_tuning_on_a_log_never_sees_its_held_out_end(cli, tank_log):
    Path("s.toml").write_text(TANKS.replace('"lmi"\ndecay_rate = 0.04', '"ekf"'), "utf-8")
    sparse = tank_log.drop(columns="lower").assign(upper=tank_log.upper.where(tank_log.index % 10 == 3))
    scores = []
    for name, log in (("a", sparse), ("b", sparse.assign(upper=sparse.upper + (sparse.t > 900)))):
        log.to_csv("log.csv", index=False)
        done = cli("tune", "s.toml", "certified", "--log", "log.csv", "--trials", 6, "-o", name)
        assert "on held-out data" in done.out
        scores.append(
            json.loads(Path(name, "results.json").read_text("utf-8"))["observers"]["certified"]["fresh"]["rmse"][
                "value"
            ]
        )
    assert Path("a/certified.trials.csv").read_text() == Path("b/certified.trials.csv").read_text()
    assert scores[0] < 0.1 < 0.8 < scores[1]


def test_the_yeast_biomass_is_estimated_from_off_gas(data, tmp_path):
    """With what `fit` learns from F4 and F5, which takes minutes: benchmarks/measured.py repeats that."""
    (tmp_path / "s.toml").write_text(example_text("yeast").replace("noise = 0.1", "noise = 0.0026"), "utf-8")
    study, options = gs.load_study(tmp_path / "s.toml"), gs.LogOptions(columns={"CO2": "Concentration"})
    fitted = {"qs_max": 1.504, "qO2_max": 0.1282, "Y_ox": 0.571, "Y_e": 0.921, "glycerol": 0.13, "recovery": 0.888}
    model = study.model.with_parameters(fitted).with_uncertainty(
        {
            "disturbances": {name: {"relative": 0.0166, "time_constant": 8.7} for name in fitted},
            "bias": {"CO2": {"sd": 0.0865, "time_constant": 0.258}},
            "drift": {"cX": 0.32, "cS": 0.018, "cE": 0.07, "offgas": 0.008},
            "initial": {"cX": 1.62, "cS": 4.5, "cE": 0.61, "V": 0, "offgas": 0.163},
        }
    )
    logs = [data / "yeast" / "F6" / name for name in ("CO2.dat", "offline.csv")]
    errors = [
        gs.estimate(gs.design_observer(model, method, study.scenario), logs, options).relative["cX"]
        for method in (gs.Ekf(), gs.OpenLoop())
    ]
    assert errors == pytest.approx([0.131, 0.611], abs=0.01)
