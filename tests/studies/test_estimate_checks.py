"""What `estimate` says of spikes, faulty sensors, bands and the model alone, and what it must not say."""

from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.studies.report.replay_page import replay_page

METHODS = {"ekf": gs.Ekf(), "lmi": gs.Lmi(decay_rate=0.04)}


@pytest.fixture(scope="module", params=METHODS)
def design(request, tanks):
    return gs.design_observer(tanks.model, METHODS[request.param], tanks.scenario)


@pytest.fixture(scope="module")
def log(tanks):
    return gs.simulate_plant(tanks.model, tanks.scenario.replace(duration=2400)).log().to_pandas()


def faults(design, log):
    return [(fault.sensor, fault.kind, fault.start, fault.end) for fault in gs.estimate(design, log).faults]


def test_a_sound_run_has_its_scores_and_no_warning(design, log):
    replay = gs.estimate(design, log)
    assert not (replay.warnings or replay.faults or replay.rejected)
    table = replay.to_pandas()
    assert list(table) == ["t", "upper", "lower", "upper_sd", "lower_sd"]
    assert replay.coverage["upper"] == np.mean(abs(table.upper - log.upper) <= 1.96 * table.upper_sd) > 0.9
    assert replay.rmse["lower"] < replay.alone_rmse["lower"]
    assert [ax.get_ylabel().split()[0] for ax in replay.plot().axes] == ["upper", "lower"]


def test_the_model_alone_is_the_open_loop(design, tanks, log):
    alone = gs.estimate(gs.design_observer(tanks.model, gs.OpenLoop(), tanks.scenario), log)
    assert gs.estimate(design, log).alone_rmse == pytest.approx(alone.rmse, rel=1e-4)


def test_an_earlier_output_may_be_among_the_logs_columns(design, log):
    replay = gs.estimate(design, log.assign(upper_sd=7.0))
    assert list(replay.rmse) == list(replay.coverage) == ["upper", "lower"]


def test_spikes_are_listed_with_the_guarantee_that_is_left(design, log):
    spiked = log.copy()
    spiked.loc[[12, 200, 201, 202], "level"] += [3, 2, -3, 1]
    replay = gs.estimate(design, spiked)
    assert replay.rejected["level"].tolist() == [48, 800, 804, 808]
    assert replay.rmse["upper"] == pytest.approx(gs.estimate(design, log).rmse["upper"], rel=0.01)
    assert ("proved decay" in " ".join(replay.notes)) == (design.guarantee == "proved")
    assert "48, 800, 804, 808" in replay_page(replay).files(Path("r.html"), None)[Path("r.html")]


@pytest.mark.parametrize("readings", [[1, 1, 1, 1, 1], [1, 3, 9, 27, 81], [5, -5, 5, -5, 5]])
def test_no_change_is_kept_out_for_more_than_three_samples(design, log, readings):
    changed = log[:205].copy()
    changed.loc[200:, "level"] += np.array(readings) / 2
    rejected = gs.estimate(design, changed).rejected["level"]
    assert rejected[0] == 800
    assert 812 not in rejected


def test_a_stuck_sensor_is_flagged_with_its_times(design, log):
    stuck = log.assign(level=log.level.mask(log.t.between(1000, 1400), log.level[250]))
    assert faults(design, stuck) == [("level", "stuck", 1000, 1400)]
    assert "from t = 1000 to 1400" in " ".join(gs.estimate(design, stuck).warnings)
    assert faults(design, log.assign(level=4.0)) == [("level", "stuck", 0, 2400)]


def test_a_sensor_with_no_noise_that_stops_dead_is_flagged(plant):
    design = gs.design_observer(plant({"a": ("1", 0, 400)}, "a"), gs.Ekf())
    log = pd.DataFrame({"t": np.arange(200.0), "y0": np.minimum(np.arange(200.0), 120) + 250})
    assert faults(design, log) == [("y0", "stuck", 120, 199)]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_drifting_sensor_is_flagged_with_its_times(design, log, sign):
    found = faults(design, log.assign(level=log.level + sign * np.maximum(log.t - 1200, 0) / 1500))
    assert found == [("level", "drifting", pytest.approx(1200, abs=200), 2400)]


def test_of_two_sensors_the_one_that_drifts_is_named(tanks):
    sensors = {"a": {"value": "upper", "noise": 0.03}, "b": {"value": "lower", "noise": 0.03}}
    model = gs.Model.parse(tanks.model.to_dict() | {"outputs": sensors})
    log = gs.simulate_plant(model, tanks.scenario).log().to_pandas()
    design, ramp = gs.design_observer(model, gs.Ekf(), tanks.scenario), np.maximum(log.t - 600, 0) / 400
    for name in sensors:
        assert [fault[:2] for fault in faults(design, log.assign(**{name: log[name] + ramp}))] == [(name, "drifting")]


@pytest.mark.parametrize("step", [0.01, 0.05, 0.1, 0.3])
def test_a_coarse_or_slowly_logged_sensor_at_rest_is_not_stuck(design, tanks, step):
    resting = tanks.scenario.replace(duration=8000, inputs={"pump": 1.2})
    log = gs.simulate_plant(tanks.model, resting).log().to_pandas()
    for level in (log.level, log.lower, log.level.where(log.index % 10 == 0).ffill()):
        assert not faults(design, log.assign(level=(level / step).round() * step))


def test_an_observer_that_does_harm_is_warned_of(design, log):
    warnings = " ".join(gs.estimate(design, log.assign(level=log.level + 1.5)).warnings)
    assert "worse than the model alone for upper" in warnings
    assert "band is too narrow" in warnings
    assert "gainsmith fit" in warnings


def test_noise_that_is_not_as_stated_is_warned_of(design, log):
    noisy = log.level + np.random.default_rng(0).normal(0, 0.3, len(log))
    for level in (noisy, log.lower + (log.level - log.lower) / 10):
        replay = gs.estimate(design, log[["t", "pump"]].assign(level=level))
        assert "contradict the stated noise" in " ".join(replay.warnings)


def test_a_study_reports_the_coverage_of_its_bands(tanks):
    result = gs.run_study(tanks)
    run = result.simulations["certified"]
    assert not any(name.endswith("_sd") for name in [*run.scored, *run.metrics.rmse_by_variable])
    assert result.to_dict()["observers"]["certified"]["coverage"]["upper"] > 0.9


def test_spikes_cost_the_measured_tanks_under_a_tenth(design, data):
    log = pd.read_csv(data / "tanks" / "tanks.csv")
    clean = gs.estimate(design, log)
    assert not (clean.faults or clean.rejected)
    for seed in range(3):
        random = np.random.default_rng(seed)
        spiked = log.assign(level=log.level.mask(random.random(len(log)) < 0.02, random.uniform(0, 10, len(log))))
        assert gs.estimate(design, spiked).rmse["upper"] < 1.1 * clean.rmse["upper"]


def test_a_measured_level_that_sticks_is_flagged(design, data):
    log = pd.read_csv(data / "tanks" / "tanks.csv")[:900]
    log.loc[500:560, "level"] = log.level[500]
    assert faults(design, log) == [("level", "stuck", pytest.approx(2000, abs=8), pytest.approx(2240, abs=8))]


@pytest.mark.parametrize(
    ("study", "logs"), [("cell", "battery/us06"), ("cell", "battery/cycle1"), ("tclab", "tclab/run2")]
)
def test_sound_measured_logs_raise_no_alarm(data, study, logs):
    study = gs.load_study(data.parent / "studies" / f"{study}.toml")
    assert not faults(gs.design_observer(study.model, gs.Ekf(), study.scenario), data / f"{logs}.csv")
