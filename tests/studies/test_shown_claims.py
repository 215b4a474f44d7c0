"""What the commands show of the sampled observer, and of an estimate on a bound."""

import json
import re
from dataclasses import replace
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest


def test_the_tutorials_design_is_proved_as_it_runs_and_every_output_says_so(cli, root):
    study = re.search(r"```toml\n(.*?)```", (root / "docs" / "tutorial.md").read_text("utf-8"), re.DOTALL)[1]
    Path("reactor.toml").write_text(study, "utf-8")
    summary = " ".join(cli("run", "reactor.toml", "-o", "out").out.split())
    soft = json.loads(Path("out/results.json").read_text("utf-8"))["observers"]["soft"]
    assert (soft["guarantee"], soft["sampled"], soft["decay_rate"]) == ("proved", "proved", 1.5)
    bound = soft["error_bound"]["C"]
    for text in (summary, Path("out/report.html").read_text("utf-8")):
        assert "for the sampled observer" in text and f"at most {bound:.3g} in C" in text
    assert ("above that bound" in summary) == (soft["metrics"]["rmse"] > bound)
    checked = cli("verify", "out/soft.design.json").out
    assert "sampled: proved" in checked and f"error of C is at most {bound:.3g}" in checked
    assert "too wide" not in checked


def test_verify_says_when_a_bound_is_too_wide(cli, tank_design):
    gs.save_design(replace(tank_design, error_bound={"upper": 100.0}), "wide.json")
    done = cli("verify", "wide.json")
    assert done.code == 0 and "for upper is too wide to be of use" in " ".join(done.out.split())


@pytest.mark.parametrize("name", ["lmi", "lmi-dae", "lmi-structured", "fixed", "bounded-error"])
def test_verify_says_that_a_proof_of_format_1_is_the_continuous_one(cli, root, name):
    done = cli("verify", root / "tests" / "released" / "format-1" / f"{name}.design.json")
    assert done.code == 0 and "the proof is the continuous one" in " ".join(done.out.split())


@pytest.mark.parametrize(
    "method",
    [
        gs.Lmi(decay_rate=1),
        gs.Lmi(decay_rate=1, mode="local"),
        gs.Fixed(gain=[1]),
        gs.Ekf(),
        gs.Geometric(),
        gs.HighGain(theta=1),
        gs.TriangularHighGain(),
        gs.OpenLoop(),
    ],
    ids=lambda method: method.name,
)
def test_estimate_warns_of_a_bound_for_a_general_method(plant, method):
    model = plant({"x": ("0.1*(u - x)", 0, 1)}, {"value": "x", "noise": 0.01}, inputs={"u": {"range": [0, 3]}})
    design = gs.design_observer(model, method, gs.Scenario(duration=50, sample_time=0.5, inputs={"u": 0.5}))
    log = pd.DataFrame({"t": np.arange(0, 50, 0.5), "u": 3.0, "y0": 3.0})
    assert "x sits on or past a bound" in " ".join(gs.estimate(design, log).warnings)
    assert "bound" not in " ".join(gs.estimate(design, log.assign(u=0.5, y0=0.5)).warnings)


@pytest.mark.parametrize(("example", "name"), [("batch", "plain"), ("batch", "paper"), ("chemostat", "bounded")])
def test_estimate_warns_of_a_bound_for_a_culture(example, name):
    study = gs.load_example(example)
    plan = study.observers[name]
    design = gs.design_observer(plan.view(study.model), plan.method, study.scenario)
    log = gs.simulate_plant(study.model, study.scenario).log().to_pandas()
    log = log[["t", *design.model.inputs]].join(30 * log[list(design.model.outputs)])
    assert "sits on or past a bound" in " ".join(gs.estimate(design, log).warnings)


def test_a_claim_about_the_sampled_observer_quotes_the_sampled_band():
    study = gs.load_example("chemostat")
    design = gs.design_observer(study.model, study.observers["bounded"].method, study.scenario)
    assert design.certificate.sampled.band > 1.002 * design.certificate.band
    assert f"band of ±{design.certificate.sampled.band:.3g}," in design._repr_html_()
