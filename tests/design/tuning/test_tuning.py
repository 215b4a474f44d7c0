import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import gainsmith as gs
import pandas as pd
import pytest
from gainsmith.studies.examples import example_text

TANKS = example_text("tanks").replace('"lmi"\ndecay_rate = 0.04', '"high-gain"')


def tuned(study, name, **options):
    plan = study.observers[name]
    return gs.tune(plan.view(study.model), plan.method, study.scenario, plan.tuning, **options)


def test_the_batch_study_meets_its_targets():
    fresh = {name: entry.fresh["final"] for name, entry in gs.run_study(gs.load_example("batch")).observers.items()}
    assert fresh["plain"].value == pytest.approx(0.44, rel=0.1)
    assert fresh["paper"].value == pytest.approx(0.043, rel=0.1)
    assert fresh["tuned"].low < fresh["tuned"].value < fresh["tuned"].high < 0.02


@pytest.mark.parametrize("law", ["hill", "haldane"])
def test_tuning_beats_the_papers_window_with_other_growth_laws(law):
    study = gs.load_example(f"batch-{law}")
    plan = study.observers["tuned"]
    result = gs.tune(plan.view(study.model), plan.method.replace(T=0.1, N=10), study.scenario, plan.tuning)
    assert result.fresh.scores["final"].high < result.before.scores["final"].low


def test_several_objectives_give_a_front():
    result = tuned(gs.load_example("batch-monod"), "tuned")
    table = result.to_pandas()
    assert (table.delay == table["T"]).all() and (table.states == table.N).all()
    scores = table[["final", "delay", "states"]].to_numpy()
    beaten = [((scores <= row).all(axis=1) & (scores < row).any(axis=1)).any() for row in scores]
    assert list(table.on_front) == [not value for value in beaten]
    assert result.best in result.front
    assert len(gs.plot_front(result).axes) == 3


@pytest.mark.parametrize(
    ("example", "method"),
    [
        ("tanks", gs.Lmi(decay_rate=0.02)),
        ("tanks", gs.Ekf()),
        ("tanks", gs.Geometric()),
        ("tanks", gs.Fixed(gain=[1.5, 0.3])),
        ("chemostat", gs.BoundedError(biomass="X", substrate="S")),
        ("batch", gs.BatchLuenberger(biomass="x", substrate="s")),
        ("batch", gs.BatchRobust(biomass="x", substrate="s")),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_each_method_has_a_default_space(example, method):
    study = gs.load_example(example)
    result = gs.tune(study.model, method, study.scenario, gs.Tuning(trials=4, replicates=1))
    assert len({trial.score.values for trial in result.trials}) > 1


def test_a_trial_that_fails_is_only_a_bad_trial(tanks):
    tuning = gs.Tuning(trials=10, ranges={"decay_rate": (0.005, 0.3)})
    result = gs.tune(tanks.model, gs.Lmi(decay_rate=0.01, max_gain=1, boost={}), tanks.scenario, tuning)
    assert any(trial.score.failure for trial in result.trials)
    assert result.design.guarantee == "proved"


@pytest.mark.slow
def test_an_extended_study_is_the_study_that_ran_in_one_go(cli):
    Path("s.toml").write_text(TANKS, "utf-8")
    for count in (10, 20):
        assert cli("tune", "s.toml", "certified", "--trials", count, "-o", "what? 100%").code == 0
    assert (
        cli(
            "tune", "s.toml", "certified", "--trials", 20, "-o", "whole", "--jobs", 2, "--storage", "sqlite:///my.db"
        ).code
        == 0
    )
    extended = pd.read_csv("what? 100%/certified.trials.csv")
    assert extended.theta.nunique() == 20
    pd.testing.assert_frame_equal(extended, pd.read_csv("whole/certified.trials.csv"))
    assert stored(Path("my.db")) == stored(Path("what? 100%/tuning.db")) == 20

    Path("s.toml").write_text(TANKS.replace("k1 = 0.03286", "k1 = 0.04"), "utf-8")
    refused = cli("tune", "s.toml", "certified", "-o", "what? 100%")
    assert (refused.code, "the model changed" in refused.err) == (2, True)
    assert cli("tune", "s.toml", "certified", "-o", "what? 100%", "--restart", "--trials", 3).code == 0
    assert (
        json.loads(Path("what? 100%/results.json").read_text("utf-8"))["observers"]["certified"]["tuning"]["trials"]
        == 3
    )
    assert stored(Path("what? 100%/tuning.db")) == 23


def stored(path):
    if path.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
            return database.execute("select count(*) from trials").fetchone()[0]
    return 0


def test_a_killed_study_goes_on(cli):
    Path("s.toml").write_text(TANKS, "utf-8")
    arguments = ["tune", "s.toml", "certified", "--trials", "40", "-o"]
    process = subprocess.Popen(
        [sys.executable, "-c", "from gainsmith.studies.cli import main; main()", *arguments, "a"]
    )
    while stored(Path("a/tuning.db")) < 5 and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert 5 <= stored(Path("a/tuning.db")) < 40
    assert cli(*arguments, "a").code == cli(*arguments, "b").code == 0
    assert Path("a/certified.trials.csv").read_text() == Path("b/certified.trials.csv").read_text()
    assert stored(Path("a/tuning.db")) == 40


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_loses_no_trial(tanks):
    import psutil
    from distributed import Client, LocalCluster

    problem = tanks.model, gs.HighGain(), tanks.scenario, gs.Tuning(trials=16, batch=2)
    options = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster),
    ):
        victims = [next(iter(cluster.workers.values())).pid]

        def kill(done):
            if done == 5:
                psutil.Process(victims.pop()).kill()

        result = gs.tune(*problem, scheduler=cluster.scheduler_address, progress=kill)
    assert not victims
    assert result.trials == gs.tune(*problem).trials
