"""The steam example's tuned gain, from first errors that tuning never saw. Run with -s for the manual's figures."""

from dataclasses import replace

import gainsmith as gs
import numpy as np


def test_the_tuned_gain_settles_no_later_than_the_papers_from_unseen_first_errors(steam):
    result = gs.design_study(steam)
    designs = {name: entry.design for name, entry in result.observers.items()}
    plant = gs.simulate_plant(steam.model, steam.scenario.replace(duration=50))
    # Tuning moves the plant's first state, by a normal law. This moves the first estimate, by a uniform one.
    estimates = np.random.default_rng(0).uniform([100, 0, 0], [200, 30, 5], (60, 3))
    medians = {}
    for name, design in designs.items():
        runs = (gs.simulate(replace(design, start=replace(design.start, x=x)), plant) for x in estimates)
        medians[name] = float(np.median([run.metrics.settling or np.inf for run in runs]))
    print(medians)
    assert medians["tuned"] <= medians["paper"] < medians["certified"]
    assert designs["tuned"].decay_rate == 0.02 < designs["certified"].decay_rate
    assert not result.warnings
