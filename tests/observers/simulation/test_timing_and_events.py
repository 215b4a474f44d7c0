"""Sensors with their own sample time and delay, and states that jump."""

from pathlib import Path

import gainsmith as gs
import numpy as np
import pytest

DOSED = """
[model]
parameters = { k = 0.2, stock = 50 }
inputs.dose = { range = [0, 1], jump = { V = "V + dose", S = "(S*V + stock*dose)/(V + dose)" } }
states.S = { rate = "-k*S", range = [0, 30] }
states.V = { rate = "0", range = [0.5, 4] }
outputs.probe = { value = "S", noise = 0.02 }
[observers.soft]
method = "ekf"
process_noise = 0
[scenario]
duration = 10
sample_time = 0.1
initial = { S = 10, V = 1 }
estimate = { S = 10, V = 1.3 }
inputs = { dose = [[2, 0.25], [6.03, 0.5]] }
"""


@pytest.fixture
def dosed(cli):
    Path("s.toml").write_text(DOSED, "utf-8")
    return gs.load_study("s.toml")


def test_a_dose_mixes_into_the_plant_at_its_sample(dosed):
    truth = gs.simulate_plant(dosed.model, dosed.scenario).truth
    first = (10 * np.exp(-0.4) + 12.5) / 1.25
    second = (1.25 * first * np.exp(-0.2 * 4.1) + 25) / 1.75
    assert truth["S"][[19, 20, 61]] == pytest.approx([10 * np.exp(-0.38), first, second], rel=1e-7)
    assert np.flatnonzero(truth["dose"]).tolist() == [20, 61] and truth["V"][-1] == pytest.approx(1.75)


def test_a_filter_learns_the_volume_from_a_logged_dose(dosed):
    """Only the size of the jump shows V, so the covariance must jump with the states."""
    log = gs.simulate_plant(dosed.model, dosed.scenario).log().to_pandas()
    design = gs.design_observer(dosed.model, gs.Ekf(process_noise=0, initial_uncertainty=0.1), dosed.scenario)
    full, sparse = (gs.estimate(design, table).estimate for table in (log, log.assign(dose=log.dose[log.dose > 0])))
    assert full["V"][19] == pytest.approx(1.3, abs=0.01) and full["V"][-1] == pytest.approx(1.75, abs=0.05)
    assert sparse["V"] == pytest.approx(full["V"], abs=1e-12)


def test_drawn_plants_and_a_fit_have_the_events_too(dosed):
    model = dosed.model.with_uncertainty({"drift": {"S": 1e-9}})
    exact, drawn = (gs.simulate_plant(model, dosed.scenario.replace(draw=draw)) for draw in (False, True))
    assert drawn.truth["S"] == pytest.approx(exact.truth["S"], rel=1e-4)
    guess = gs.Study(dosed.model.with_parameters({"stock": 30}), scenario=dosed.scenario)
    fit = gs.fit_study(guess, exact.log().to_pandas()[["t", "dose", "probe"]][:29], ["stock"], ["V"]).fit
    assert fit.parameters["stock"].value == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('rate = "0"', 'rate = "dose"', "only a jump"),
        ('{ V = "V + dose"', '{ W = "V + dose"', "jump"),
        ('method = "ekf"\nprocess_noise = 0', 'method = "mhe"', "cannot follow"),
        ("[6.03, 0.5]", '[6, "t"]', "fixed amount"),
    ],
)
def test_a_faulty_event_is_refused(cli, old, new, words):
    Path("s.toml").write_text(DOSED.replace(old, new), "utf-8")
    done = cli("run", "s.toml")
    assert done.code == 2 and words in " ".join(done.err.split())


def analysed(plant, **timing):
    outputs = {"value": "a", "noise": 0.01, **timing}
    return plant({"a": ("-0.1*a", 0, 10)}, outputs), gs.Scenario(duration=4, sample_time=0.1, initial={"a": 8})


def test_a_late_reading_acts_from_its_arrival_in_simulation_and_replay(plant):
    model, scenario = analysed(plant, sample_time=1, delay=0.5)
    run, design = gs.simulate_plant(model, scenario), gs.design_observer(model, gs.Ekf(), scenario)
    log, estimate = run.log().to_pandas()[["t", "y0"]], gs.simulate(design, run).estimate["a"]
    assert log.dropna().t.tolist() == [0.5, 1.5, 2.5, 3.5]
    assert log.dropna().y0.tolist() == pytest.approx(8 * np.exp(-0.1 * np.arange(4)), abs=0.04)
    assert estimate[4] == pytest.approx(5 * np.exp(-0.04)) and estimate[5] == pytest.approx(8 * np.exp(-0.05), abs=0.04)
    assert gs.estimate(design, log).estimate["a"] == pytest.approx(estimate, rel=1e-6)


def test_a_gain_is_proved_at_its_sensors_own_sample_time(plant):
    model, scenario = analysed(plant, sample_time=1)
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.5), scenario)
    assert (design.stepping.sample_time, design.sampled) == (1, "proved") and design.error_bound
    late = gs.design_observer(*analysed(plant, sample_time=1, delay=0.5)[:1], gs.Lmi(decay_rate=0.5), scenario)
    assert late.guarantee == "proved" and not late.error_bound


def test_a_slow_analyser_runs_with_a_claim_that_covers_it(case):
    study, design = case("design/slow-analyser", "lmi")
    assert design.sampled != "proved" or "cod" not in design.model.outputs
    designs = [design, *(gs.design_observer(study.model, m, study.scenario) for m in (gs.Ekf(), gs.OpenLoop()))]
    run = gs.simulate_plant(study.model, study.scenario)
    gain, filtered, alone = (gs.simulate(entry, run).metrics.rmse for entry in designs)
    assert max(gain, filtered) < alone / 3


def test_ranking_counts_an_analysers_sample_time(plant):
    sensors = {"value": "a", "noise": 0.1}, {"value": "a", "noise": 0.05, "sample_time": 2, "delay": 1}
    model = plant({"a": ("k - a", -9, 9)}, *sensors, parameters={"k": 0})
    table = gs.Sensors(target="a", sample_time=0.1, disturbances={"k": {"sd": 1, "time_constant": 2}})
    placement = gs.place_sensors(model, table)
    assert placement.ranking.sets[0].sensors == placement.recommendation.sensors == ("y0",)
