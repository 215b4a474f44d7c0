import io
import json
import re
import shutil
import subprocess
import sys

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest


def simulated_log(study, duration):
    """The plant's log as an observer knows it, with a tenth of the readings lost and a stretch of rows missing."""
    scenario = study.scenario.replace(duration=duration, after=0)
    plant = gs.simulate_plant(study.model, scenario)
    readings = plant.readings(study.model)
    readings[np.random.default_rng(0).random(readings.shape) < 0.1] = np.nan
    columns = ["t", *study.model.inputs, *study.model.outputs]
    log = pd.DataFrame(np.column_stack([plant.truth.time, plant.inputs(study.model), readings]), columns=columns)
    return log.drop(index=range(len(log) // 2, len(log) // 2 + 20)).reset_index(drop=True)


def built(design, folder, name="soft"):
    files = gs.export_c(design, folder, name)
    sources = [path.name for path in files if path.suffix == ".c"]
    subprocess.run(
        [
            "cc",
            "-std=c99",
            "-Wall",
            "-Wextra",
            "-Wno-unused-parameter",
            "-pedantic",
            "-Werror",
            *sources,
            "-o",
            "run",
            "-lm",
        ],
        cwd=folder,
        check=True,
    )
    assert not any(re.search(r"\b(m|c|re)alloc\b", path.read_text("utf-8")) for path in files)

    def run(log):
        done = subprocess.run([folder / "run"], input=log.to_csv(index=False).encode(), capture_output=True, check=True)
        return pd.read_csv(io.BytesIO(done.stdout))

    return run


needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
CULTURE = {"biomass": "x", "substrate": "s"}


@needs_compiler
@pytest.mark.parametrize(
    ("example", "method", "duration"),
    [
        ("steam", "certified", 40),
        ("steam", "paper", 40),
        ("batch", "plain", 3),
        ("batch", "paper", 3),
        ("batch", gs.BatchLuenberger(**CULTURE), 3),
        ("chemostat", "bounded", 10),
        ("chemostat", "high_gain", 10),
        ("tanks", gs.OpenLoop(), 900),
        ("yeast", "ekf", 12),
        pytest.param("btx", gs.TriangularHighGain(depth=3), 30, marks=pytest.mark.slow),
        ("btx", "constant_gain", 30),
        ("btx", "ekf", 10),
        pytest.param("splitter", "ternary49", 3, marks=pytest.mark.slow),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_exported_c_matches_python(tmp_path, example, method, duration):
    study = gs.load_example(example)
    plan = study.observers[method] if isinstance(method, str) else gs.ObserverPlan(method)
    gs.save_design(gs.design_observer(plan.view(study.model), plan.method, study.scenario), tmp_path / "d.json")
    design, log = gs.load_design(tmp_path / "d.json"), simulated_log(study, duration)
    expected = gs.estimate(design, log).to_pandas()
    pd.testing.assert_frame_equal(built(design, tmp_path)(log), expected, rtol=1e-9, atol=1e-9, check_dtype=False)


@needs_compiler
@pytest.mark.parametrize("name", ["staggered", "sensor-lost", "drained"])
def test_c_hands_over_to_the_backup_filter_as_python_does(case, root, tmp_path, name):
    design, log = case(f"claims/{name}")[1], pd.read_csv(root / "tests" / "cases" / "claims" / f"{name}.csv")
    expected = gs.estimate(design, log).to_pandas()
    pd.testing.assert_frame_equal(built(design, tmp_path)(log), expected, rtol=1e-9, atol=1e-15, check_dtype=False)


@needs_compiler
def test_any_name_stays_text_in_c(tmp_path, plant):
    states = {"μ": ("int - μ", 0, 9), "mu": ("-mu", 0, 9), "int": ("NULL", 0, 9)}
    model = plant(states, "μ", parameters={"NULL": 0}, time_unit='*/ #error "??/')
    design, log = gs.design_observer(model, gs.Ekf()), pd.DataFrame({"t": [0, 1], "y0": [1, 2]})
    assert list(built(design, tmp_path, '../3 */"x')(log).columns) == ["t", *states, "μ_sd", "mu_sd", "int_sd"]


def test_online_steps_equal_a_replay_across_a_restart(tanks, tank_design):
    log, online, rows = simulated_log(tanks, 600), tank_design.online(), []
    for k, row in enumerate(log.to_dict("records")):
        if k == 50:
            saved, online = json.dumps(online.state(), allow_nan=False), tank_design.online()
            online.restore(json.loads(saved))
        rows.append(online.step(row.pop("t"), row))
    assert pd.DataFrame(rows).equals(gs.estimate(tank_design, log).to_pandas().drop(columns="t"))
    with pytest.raises(gs.InputError, match="after the last sample"):
        online.step(0, {})
    with pytest.raises(gs.InputError, match="another design"):
        gs.design_observer(tanks.model, gs.Ekf()).online().restore(online.state())


def test_online_use_imports_no_solver_and_no_tuner(tank_design, tmp_path):
    gs.save_design(tank_design, tmp_path / "d.json")
    script = (
        "import sys, gainsmith; gainsmith.load_design('d.json').online().step(0, {'level': 3});"
        "assert not {'cvxpy', 'optuna', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize("delay", [40, 50, 130])
def test_a_late_value_acts_at_its_sampling_time_once_it_has_arrived(tanks, delay):
    model = gs.Model.parse(
        tanks.model.to_dict()
        | {"outputs": {"level": {"value": "lower", "noise": 0.3}, "lab": {"value": "upper", "noise": 0.01}}}
    )
    design, log = gs.design_observer(model, gs.Ekf(), tanks.scenario), simulated_log(tanks, 600)
    log = log[log.t < 280]
    sampled = pd.DataFrame({"t": [60.0 - delay % 4, 120.0 - delay % 4], "lab": [6.0, 7.0]})
    late = (
        gs.estimate(design, [log, sampled.assign(t=sampled.t + delay)], gs.LogOptions(delay={"lab": delay}))
        .to_pandas()
        .set_index("t")
    )
    stated = gs.estimate(
        design, [log, sampled.assign(known=sampled.t + delay)], gs.LogOptions(arrived={"lab": "known"})
    )
    online, arrivals = design.online(horizon=delay), list(sampled.t + delay)
    for row in log.to_dict("records"):
        time = row.pop("t")
        now = online.step(time, row)
        for moment, value in sampled[np.isclose(sampled.t + delay, time)].to_numpy():
            now = online.late(moment, {"lab": value})
        count = sum(arrival <= time for arrival in arrivals)
        on_time = gs.estimate(design, [log, *[sampled[:count]] * bool(count)]).to_pandas().set_index("t")
        assert late.upper[time] == pytest.approx(on_time.upper[time], abs=1e-12) == now["upper"]
    assert stated.estimate["upper"][-1] == pytest.approx(late.upper.iloc[-1], abs=0.01)


@pytest.mark.slow
def test_a_chromatograph_removes_the_offset_of_a_temperature_driven_estimate():
    study = gs.load_example("splitter")
    plan = study.observers["binary49"]
    design = gs.design_observer(plan.view(study.model), plan.method, study.scenario)
    plant = gs.simulate_plant(study.model, study.scenario).log().to_pandas()
    logs = [plant[["t", "reflux", "T49"]], plant[["t", "x_NC4_57"]][::12].assign(t=lambda table: table.t + 0.3)[:-2]]
    errors = [
        gs.estimate(design, logs, gs.LogOptions(delay={"x_NC4_57": 0.3}, correct=names)).relative["x_NC4_57"]
        for names in ((), "x_NC4_57")
    ]
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize(
    "method", [gs.Lmi(decay_rate=0.04), gs.Ekf(), gs.Geometric(frequency=0.02)], ids=lambda m: m.name
)
def test_one_sensor_may_fall_silent_and_all_may_for_a_long_gap(tanks, method):
    model = gs.Model.parse(tanks.model.to_dict() | {"outputs": {"a": {"value": "upper"}, "b": {"value": "lower"}}})
    scenario = tanks.scenario.replace(duration=30000, inputs={"pump": 1.2})
    log = gs.simulate_plant(model, scenario).log().to_pandas()
    log.loc[log.t.between(400, 900), "a"] = np.nan
    replay = gs.estimate(gs.design_observer(model, method, scenario), log[~log.t.between(1000, 29000)])
    assert replay.estimate["upper"][-200:] == pytest.approx(log.upper.iloc[-200:].to_numpy(), abs=0.02)
    assert "silent for up to" in replay.warnings[0]


DOUBTS = {"parameters": {"k1": {"relative": 0.05}}, "bias": {"level": 0.05}}


@pytest.fixture(scope="module", params=["doubts", "algebraic", "algebraic gain"])
def spiked(request, tanks):
    model, names = tanks.model.with_uncertainty(DOUBTS), ["upper", "lower", "k1", "level_bias"]
    if request.param != "doubts":
        table = tanks.model.to_dict() | {
            "algebraic": {"flow": {"residual": "flow^2 - upper", "guess": 2, "range": [0.4, 3.2]}}
        }
        table["states"]["upper"]["rate"] = "k4*pump - k1*flow"
        model, names = gs.Model.parse(table), ["upper", "lower", "flow"]
    method = gs.Fixed(gain=[0.1, 0.2]) if "gain" in request.param else gs.Ekf()
    design, log = gs.design_observer(model, method, tanks.scenario), simulated_log(tanks, 600)
    log.loc[100, "level"] = 9.5
    replay = gs.estimate(design, log)
    assert replay.rejected["level"][-1] == log.t[100]
    assert sorted(replay.estimate.values) == sorted([*names, *(f"{name}_sd" for name in names)])
    return design, log, replay.to_pandas()


@needs_compiler
def test_c_gives_the_deviations_of_python(spiked, tmp_path):
    design, log, expected = spiked
    pd.testing.assert_frame_equal(built(design, tmp_path)(log), expected, rtol=1e-9, atol=1e-9, check_dtype=False)


def test_online_gives_them_too_and_names_a_spike(spiked):
    design, log, expected = spiked
    online, rows, spikes = design.online(horizon=8), [], {}
    for k, row in enumerate(log.to_dict("records")):
        rows.append(online.step(row.pop("t"), row))
        saved, online = json.dumps(online.state(), allow_nan=False), design.online(horizon=8)
        online.restore(json.loads(saved))
        spikes |= dict.fromkeys(online.rejected, k)
    assert pd.DataFrame(rows).equals(expected.drop(columns="t"))
    assert spikes == {"level": 100}
    with pytest.raises(gs.InputError, match="upper_sd"):
        online.late(log.t.iloc[-1], {"upper_sd": 1})
