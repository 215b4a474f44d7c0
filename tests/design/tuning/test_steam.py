"""The steam example's tuned gain, from first errors that tuning never saw. Run with -s for the manual's figures."""

import json
from dataclasses import replace
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest


@pytest.mark.slow
def test_the_steam_study_meets_its_targets_in_its_scenario_and_from_unseen_first_errors(cli, steam):
    assert cli("init", "steam").code == 0
    assert cli("run", "steam.toml", "-o", "out").code == 0
    results = json.loads(Path("out/results.json").read_text("utf-8"))
    observers = results["observers"]
    assert observers["paper"]["decay_rate"] == pytest.approx(0.029, abs=1e-3)
    assert observers["certified"]["decay_rate"] >= 0.18
    assert observers["tuned"]["decay_rate"] == 0.02
    settling = {name: entry["metrics"]["settling"] for name, entry in observers.items()}
    assert settling["tuned"] <= settling["paper"] < settling["certified"]
    assert len(pd.read_csv("out/tuned.trials.csv")) == 40
    assert not results["warnings"]
    designs = {name: gs.load_design(f"out/{name}.design.json") for name in observers}
    for name, design in designs.items():
        assert np.linalg.norm(design.gain, 2) <= 103.4
        assert cli("verify", f"out/{name}.design.json").code == 0

    plant = gs.simulate_plant(steam.model, steam.scenario.replace(duration=50))
    # Tuning moves the plant's first state, by a normal law. This moves the first estimate, by a uniform one.
    estimates = np.random.default_rng(0).uniform([100, 0, 0], [200, 30, 5], (60, 3))
    medians = {}
    for name, design in designs.items():
        runs = (gs.simulate(replace(design, start=replace(design.start, x=x)), plant) for x in estimates)
        medians[name] = float(np.median([run.metrics.settling or np.inf for run in runs]))
    print(medians)
    assert medians["tuned"] <= medians["paper"] < medians["certified"]
