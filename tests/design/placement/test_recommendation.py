"""One answer from `rank`, and the study that it writes."""

import json
from pathlib import Path

import gainsmith as gs
import numpy as np
import pytest

CHAIN = """
[model]  # three tanks in a row
inputs.u = { range = [-5, 5], value = 0 }
states.a = { rate = "u - a", range = [-9, 9] }
states.b = { rate = "a - b", range = [-9, 9] }
states.c = { rate = "b - c", range = [-9, 9] }
outputs.old = { value = "c", noise = 1 }

[sensors]
target = "b"
candidates = ["a", "b", "c"]
noise = 0.3
sample_time = 0.1
disturbances = { u = { sd = 1, time_constant = 3 } }
"""


def ranked(cli, text):
    Path("s.toml").write_text(text, "utf-8")
    done = cli("rank", "s.toml", "-o", "out")
    assert done.code == 0, done.err
    return json.loads(Path("out/results.json").read_text("utf-8"))


def test_the_expected_error_is_the_linear_one_and_comes_true(cli):
    found = ranked(cli, CHAIN)["sensors"]
    best, ideal = found["recommendation"], found["ranking"][0]
    assert best["sensors"] == ideal["sensors"] and best["error"] == pytest.approx(ideal["error"], rel=0.15)
    assert best["interval"][0] < best["error"] < best["interval"][1]
    assert "# three tanks in a row" in Path("out/recommended.toml").read_text("utf-8")
    written = gs.load_study("out/recommended.toml")
    assert [output.value for output in written.model.outputs.values()] == best["sensors"]
    error = gs.run_study(written).simulations["recommended"].metrics.rmse_by_variable["b"]
    assert error == pytest.approx(best["error"], rel=0.15) and error != best["error"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("cost = { a = 10, b = 10, c = 1 }\nbudget = 5", {"c"}),
        ("cost = { a = 10, b = 3, c = 1 }\nmax_error = 0.17", {"b"}),
        ("spare = 1", {"a", "b"}),
    ],
)
def test_the_recommendation_keeps_to_what_is_asked(cli, keys, expected):
    assert set(ranked(cli, CHAIN + keys)["sensors"]["recommendation"]["sensors"]) == expected


def test_an_error_out_of_reach_is_a_warning(cli):
    assert any("max_error" in text for text in ranked(cli, CHAIN + "max_error = 1e-4")["warnings"])


def test_weighted_expressions_are_targets_of_the_written_study(cli):
    best = ranked(cli, CHAIN.replace('target = "b"', 'target = { "a + u" = 1, c = 3 }'))["sensors"]["recommendation"]
    assert best["error"] == pytest.approx(np.hypot(best["errors"]["a + u"], 3 * best["errors"]["c"]))
    errors = gs.run_study(gs.load_study("out/recommended.toml")).simulations["recommended"].metrics.rmse_by_variable
    assert errors["target_a_u"] == pytest.approx(best["errors"]["a + u"], rel=0.15)


def test_the_worst_operating_point_is_the_one_written(cli):
    """A relative noise grows with the level, so the higher one is the harder."""
    text = CHAIN.replace("noise = 0.3", "noise = { absolute = 0.05, relative = 0.2 }")
    ranked(cli, text + 'operating_points = [{ u = 1 }, { u = 4 }]\nover = "worst"')
    assert gs.load_study("out/recommended.toml").scenario.inputs == {"u": 4}


def test_a_study_that_was_built_in_python_is_written_too(plant, tmp_path):
    model = plant({"x": ("k - x", -9, 9)}, parameters={"k": 1})
    model = model.with_uncertainty({"disturbances": {"k": {"sd": 1, "time_constant": 3}}})
    gs.rank_study(gs.Study(model, sensors=gs.Sensors(target="x", noise=0.1, sample_time=0.2))).save(tmp_path)
    assert gs.load_study(tmp_path / "recommended.toml").model.uncertainty == model.uncertainty


def test_a_noise_of_zero_stops_the_ranking_and_no_observer(cli):
    rest = '[observers.soft]\nmethod = "ekf"\n[scenario]\nduration = 5\nsample_time = 0.1\n'
    Path("s.toml").write_text(CHAIN.replace("noise = 0.3", "noise = 0") + rest, "utf-8")
    done = cli("run", "s.toml", "-o", "out")
    assert done.code == 0 and "not ranked" in done.out + done.err and Path("out/soft.design.json").exists()
    assert cli("rank", "s.toml").code == 2
