"""Tuning on logs: runs are kept apart, and the held-out score has a start-up in it."""

import json
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest

STUDY = """
[model]
time_unit = "s"
inputs.u = { range = [0, 10], value = 0 }
states.x = { rate = "0.05*(u - x)", range = [0, 10] }
outputs.y = { value = "x", noise = 0.01 }
[observers.soft]
method = "fixed"
gain = [[0.2]]
tune = { trials = 2, scale = [1.5, 3] }
[scenario]
duration = 20
sample_time = 0.5
initial = { x = 8 }
estimate = { x = 5 }
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "s.toml"
    path.write_text(STUDY, "utf-8")
    return gs.load_study(path)


def run(first, u=2.0, rows=100):
    t = 0.5 * np.arange(rows)
    x = u + (first - u) * np.exp(-0.05 * t)
    return pd.DataFrame({"t": t, "u": u, "y": x + 0.01 * np.random.default_rng(rows).normal(size=rows), "x": x})


def dated(log, start):
    return log.assign(t=pd.Timestamp(start) + pd.to_timedelta(log.t, unit="s"))


def tuned(study, logs, **options):
    return gs.tune_on_logs(study, "soft", logs, **options).observers["soft"].tuned


def replayed(result, log):
    return gs.estimate(result.design, log).rmse["x"]


def test_each_run_starts_afresh_and_the_last_is_held_out(study):
    runs = [run(9), run(1, u=6, rows=60), run(8, u=0, rows=80)]
    result = tuned(study, runs)
    first, second, last = (replayed(result, log) for log in runs)
    assert result.best.score.values == pytest.approx([np.sqrt((first**2 + second**2) / 2)])
    assert result.fresh.scores["rmse"].value == pytest.approx(last)
    assert "The last run, table 3, is held out" in result.notes[-1]
    assert tuned(study, [*runs[:2], run(3)], resources=gs.Resources(jobs=2)).trials == result.trials


def test_dated_runs_are_paired_with_their_lab_files_in_any_order(study):
    early, late = dated(run(9), "2024-03-01 08:00"), dated(run(1, u=6), "2024-03-02 08:00")
    sensors, labs = [log.drop(columns="x") for log in (early, late)], [log[["t", "x"]][5::10] for log in (early, late)]
    result = tuned(study, [sensors[1], labs[0], sensors[0], labs[1]])
    assert result.best.score.values == pytest.approx([replayed(result, [sensors[0], labs[0]])])
    assert result.fresh.scores["rmse"].value == pytest.approx(replayed(result, [sensors[1], labs[1]]))


def test_the_held_out_end_of_one_run_has_a_start_up_under_the_input_in_force(study):
    log = run(9)
    result = tuned(study, log.assign(u=log.u.where(log.t == 0), x=log.x.where(log.index % 10 == 5)))
    end = log.assign(x=log.x.where(log.index % 10 == 5))[66:]  # the last true value that tuning sees is in row 65
    assert result.fresh.scores["rmse"].value == pytest.approx(replayed(result, end))
    assert result.fresh.scores["rmse"].value > 0.03


@pytest.mark.parametrize(
    "files",
    [
        lambda log: [log.drop(columns="x"), log[["t", "x"]]],
        lambda log: [log.drop(columns="x"), log.drop(columns="y")],
        lambda log: [log[:40], log[40:]],
        lambda log: [dated(log, "2024-03-01")[40:], dated(log, "2024-03-01")[:40]],
        lambda log: [log.drop(columns="x")[:40], log.drop(columns="x")[40:], log[["t", "x"]]],
        lambda log: [log.drop(columns="x"), log[["t", "x"]][:40], log[["t", "x"]][40:]],
    ],
    ids=["lab", "shared-input", "pieces", "dated-pieces", "pieces-and-lab", "lab-in-pieces"],
)
def test_files_that_make_up_one_run_score_as_that_run(study, files):
    whole, parts = (tuned(study, logs, trials=1) for logs in (run(9), files(run(9))))
    assert parts.best.score.values == pytest.approx(whole.best.score.values)
    assert parts.fresh.scores["rmse"].value == pytest.approx(whole.fresh.scores["rmse"].value)


def test_a_run_with_no_truth_and_an_absent_input_are_warned_of(study):
    logs = [log.drop(columns="u") for log in (run(9, u=0), run(7, u=0), run(1, u=0).drop(columns="x"))]
    result = gs.tune_on_logs(study, "soft", logs, trials=1)
    assert "no log has a column for the input u" in result.warnings[0].lower()
    assert "table 3 has no true value of x" in result.warnings[1]
    assert "The last run, table 2," in result.observers["soft"].tuned.notes[-1]


@pytest.mark.parametrize(
    ("logs", "holdout", "message"),
    [
        ([run(9), run(1)], float("nan"), "between 0 and 1"),
        ([run(9, rows=2)], 0.3, "cannot be split"),
        ([run(9).drop(columns="x")], 0.3, "needs a column of true values"),
        ([run(9), run(1).drop(columns="y")], 0.3, 'no column "y"'),
    ],
)
def test_logs_that_cannot_be_tuned_on_are_refused(study, logs, holdout, message):
    with pytest.raises(gs.InputError, match=message):
        tuned(study, logs, holdout=holdout)


def test_reader_notes_are_shown_as_notes_and_a_study_of_several_runs_resumes(cli, study):
    for name, log in (("a.csv", run(9)), ("b.csv", run(1)), ("c.csv", run(8))):
        Path(name).write_text("Exported by the logger\n" + log.to_csv(index=False), "utf-8")
    done = cli("tune", study.source, "soft", "--log", "a.csv", "--log", "b.csv", "--log", "c.csv", "-o", "out")
    results, note = json.loads(Path("out/results.json").read_text("utf-8")), "a.csv: The header is line 2"
    assert (done.code, results["warnings"], "Warning" in done.err) == (0, [], False)
    assert note in done.out and note in Path("out/report.html").read_text("utf-8")
    assert note in results["observers"]["soft"]["tuning"]["notes"][0]

    stored = gs.Resources(storage="sqlite:///out/tuning.db")
    assert len(tuned(study, ["a.csv", "b.csv", "c.csv"], trials=1, resources=stored).trials) == 2
    with pytest.raises(gs.InputError, match="the log changed"):
        tuned(study, ["a.csv", "c.csv", "b.csv"], resources=stored)
