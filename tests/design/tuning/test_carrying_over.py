"""Tuning is judged on plants, first errors and data that it never saw."""

import json
from pathlib import Path

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.setup import Setup
from gainsmith.design.tuning.scoring import FRESH_DRAWS, TUNING_DRAWS, Confidence
from gainsmith.design.tuning.verdict import loses
from gainsmith.observers.simulation.montecarlo import run_replicates

DOUBTS = {"parameters": {"k1": {"relative": 0.05}}, "initial": {"upper": 1}}


def test_trials_are_scored_over_the_uncertainty_alike_on_any_number_of_jobs(tanks):
    model, scenario = tanks.model.with_uncertainty(DOUBTS), tanks.scenario.replace(duration=200)
    method, tuning = gs.Fixed(gain=[1.5, 0.3]), gs.Tuning(trials=3, batch=1)
    result = gs.tune(model, method, scenario, tuning)
    plants = gs.simulate_plant(model, scenario.replace(draw=True))
    stepper = gs.design_observer(model, method.with_values(result.best.settings), scenario).stepper
    seen, fresh = (
        run_replicates(stepper, plants, range(first, first + count)).metrics.rmse
        for first, count in ((TUNING_DRAWS, 3), (FRESH_DRAWS, 12))
    )
    assert result.best.score.values == pytest.approx((seen,))
    assert result.winner.scores["rmse"].value == pytest.approx(fresh)
    assert gs.tune(model, method, scenario.replace(draw=True), tuning, jobs=2).trials == result.trials


def test_a_winner_that_fits_only_its_first_error_gets_a_warning(steam):
    model, scenario = steam.model.with_uncertainty({}), steam.scenario.replace(duration=50)
    # These gains cancel the scenario's first error in the slow mode, and no other.
    ranges = {"boost.plant": (1.3666, 1.3667), "boost.layer": (0.7018, 0.7019), "boost.collected": (0.7352, 0.7353)}
    tuning = gs.Tuning(objective="settling", trials=1, ranges=ranges)
    result = gs.tune(model, gs.Lmi(max_gain=103.4, decay_rate=0.1), scenario, tuning)
    score = result.fresh.scores["settling"]
    assert score.other_starts.value > 5 * score.value
    assert "fit only the scenario's own first error" in result.warnings[0]


LEVEL = """
[model]
states.x = { rate = "-0.01*x", range = [0, 10] }
outputs.y = { value = "x", noise = 0.01 }
[observers.soft]
method = "fixed"
gain = [[1]]
tune = { trials = 3, replicates = 1, scale = RANGE }
[scenario]
duration = 20
sample_time = 0.1
initial = { x = 8 }
estimate = { x = 5 }
"""


@pytest.mark.parametrize(("scales", "saved"), [("[0.01, 0.1]", "start"), ("[2, 4]", "winner")])
def test_only_a_winner_that_beats_the_start_is_saved(cli, scales, saved):
    Path("s.toml").write_text(LEVEL.replace("RANGE", scales), "utf-8")
    assert cli("tune", "s.toml", "soft", "-o", "out").code == 0
    entry = json.loads(Path("out/results.json").read_text("utf-8"))["observers"]["soft"]
    tuning, kept = entry["tuning"], saved == "start"
    assert tuning["saved"] == saved
    assert entry["fresh"] == tuning["before" if kept else "winner"]
    assert entry["fresh"]["rmse"]["other_starts"]["draws"] == 8
    gain = 1 if kept else tuning["best"]["settings"]["scale"]
    assert gs.load_design("out/soft.design.json").gain == pytest.approx(np.array([[gain]]))
    assert ["loses to the starting settings" in text for text in entry["warnings"]] == [True] * kept
    assert ("the saved design is the starting one" in Path("out/report.html").read_text("utf-8")) == kept


@pytest.mark.parametrize(
    ("winner", "start", "lost"),
    [((2, 1), (1, 1), True), ((2, 1), (1, 2), False), ((1, 1), (1, 1), False), ((), (1, 1), True), ((1, 1), (), False)],
)
def test_a_winner_loses_only_to_a_start_that_is_no_worse_in_any_objective(winner, start, lost):
    scores = [{str(k): Confidence(v, v, v, 1) for k, v in enumerate(values)} for values in (winner, start)]
    assert loses(*scores) == lost


@pytest.mark.parametrize(
    ("method", "free"), [(gs.Lmi(mode="proved"), True), (gs.Lmi(max_gain=2), True), (gs.Lmi(decay_rate=0.02), False)]
)
def test_the_default_space_of_lmi_holds_a_rate_that_is_free(tanks, method, free):
    space = gs.Tuning().space(method, Setup.of(tanks.model, tanks.scenario.replace(duration=200)))
    assert ("decay_rate" in space) == free


@pytest.mark.slow
def test_the_most_accurate_lmi_gain_is_proved_at_each_rate_alike_on_any_number_of_jobs(tanks):
    problem = (
        tanks.model,
        gs.Lmi(mode="proved"),
        tanks.scenario.replace(duration=200),
        gs.Tuning(trials=4, replicates=1),
    )
    result = gs.tune(*problem)
    assert result.design.settings.objective == "error"
    assert result.design.guarantee == "proved"
    assert result.kept or result.design.decay_rate >= result.best.settings["decay_rate"]
    assert gs.tune(*problem, jobs=2).trials == result.trials
