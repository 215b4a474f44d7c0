import json
import re

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest


def largest(replay):
    return replay.to_pandas()[list(replay.design.model.states)].abs().max(axis=1).to_numpy()


def test_staggered_sensors_keep_an_unstable_plants_error_decaying(case, root):
    replay = gs.estimate(case("claims/staggered")[1], root / "tests/cases/claims/staggered.csv")
    assert largest(replay).max() < 0.01 and largest(replay)[-1] < 1e-9
    assert any("Kalman filter ran in its place" in text for text in replay.warnings)


def test_a_lost_sensor_leaves_the_error_small_and_the_gain_comes_back(case, root):
    _, design = case("claims/sensor-lost")
    replay = gs.estimate(design, root / "tests/cases/claims/sensor-lost.csv")
    assert largest(replay).max() < 0.1
    assert "the model and on any other sensors" in replay.warnings[0]
    assert 25 < float(re.search(r"and ([\d.]+)\. No proof", replay.warnings[1])[1]) < 29
    assert "stays stable without any one sensor" in design.notes[-1]


def test_a_sensor_that_alone_sees_an_unstable_mode_is_named(plant):
    model = plant({"a": ("-a", -1, 1), "b": ("0.2*b", -1, 1)}, "a", "b")
    assert "Without y1, an error in b may not decay" in gs.design_observer(model, gs.Lmi(decay_rate=2)).notes[-1]


@pytest.mark.parametrize("seed", range(8))
def test_any_timing_of_three_sensors_is_stable_and_the_same_online(plant, seed):
    random = np.random.default_rng(seed)
    A = random.normal(size=(4, 4)) / 3
    states = {f"x{i}": (" + ".join(f"{a}*x{j}" for j, a in enumerate(row)), -1, 1) for i, row in enumerate(A)}
    model = plant(states, "x0", "x1", "x2")
    scenario = gs.Scenario(duration=1, sample_time=0.2, initial=dict.fromkeys(states, 0), estimate={"x3": 0.01})
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.7), scenario)
    readings = np.where(random.random((400, 3)) < random.choice([0.03, 0.3, 1], 3), 0, np.nan)
    readings[:, seed % 3], readings[100:200], readings[130:150, (seed + 1) % 3] = 0, 0, np.nan
    log = pd.DataFrame({"t": 0.2 * np.arange(400), **dict(zip(model.outputs, readings.T, strict=True))})
    replay, online, rows = gs.estimate(design, log), design.online(), []
    assert largest(replay)[-1] < 1e-4
    for k, row in enumerate(log.to_dict("records")):
        if k % 70 == 0:
            saved, online = json.dumps(online.state()), design.online()
            online.restore(json.loads(saved))
        rows.append(online.step(row.pop("t"), row))
    assert pd.DataFrame(rows).equals(replay.to_pandas().drop(columns="t"))
