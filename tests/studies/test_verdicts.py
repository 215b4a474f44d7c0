"""What a study says of observers that work, that do not, and that have no design."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.studies.report.study_page import study_page
from gainsmith.studies.report.summary import answer, comparison
from gainsmith.studies.study import parse_study

CASES = Path(__file__).parents[1] / "cases" / "design"

LAG = """
[model]
states.x = {{ rate = "-x", range = [-1, 1] }}
outputs.y = {{ value = "x", noise = 0.01 }}
[observers.soft]
method = "fixed"
gain = [[{gain}]]
[scenario]
duration = {duration}
sample_time = 0.01
initial = {{ x = 0 }}
estimate = {{ x = 1 }}
"""


def lag(gain, duration=10):
    return gs.run_study(parse_study(LAG.format(gain=gain, duration=duration)))


@pytest.mark.parametrize(("span", "true", "first"), [([340, 370], 365, 348), ([67, 97], 92, 75), ([0, 2000], 365, 348)])
def test_an_unseen_wall_is_not_simulated_on_any_scale(span, true, first):
    text = (CASES / "unseen-wall.toml").read_text("utf-8").replace("[340, 370]", str(span))
    result = gs.run_study(parse_study(text.replace("wall = 365", f"wall = {true}").replace("= 348", f"= {first}")))
    for entry in result.observers.values():
        assert entry.design.guarantee == "none"
        assert "did not converge for wall (error 17 at the end)" in " ".join(entry.warnings)
    assert "most accurate" not in " ".join(answer(result))


def test_a_filter_is_simulated_only_if_it_escapes_the_bound():
    entry = gs.run_study(gs.load_study(CASES / "stuck-at-bound.toml")).observers["ekf"]
    is_stuck = entry.simulation.metrics.rmse > 0.1
    assert (entry.design.guarantee == "none") == is_stuck
    assert any("A sits on or past a bound" in text for text in entry.warnings) == is_stuck


def test_a_proved_design_that_has_not_converged_is_warned_of_and_not_praised():
    result = lag(gain=1, duration=0.5)  # e = exp(−2t) is still 0.37
    assert result.observers["soft"].design.guarantee == "proved"
    assert "did not converge for x" in " ".join(result.warnings)
    assert answer(result) == ['"soft" did not converge for x in the simulation.']


def test_the_model_alone_is_the_yardstick_even_if_the_study_has_none():
    result = lag(gain=-0.2)
    assert result.open_loop.metrics.rmse == pytest.approx(np.sqrt(1 / 20), rel=0.01)  # the RMS of exp(−t)
    assert "does no better than open loop" in answer(result)[0]
    assert answer(lag(gain=3))[0].startswith('"soft" has an RMS error')


def test_estimate_warns_of_an_estimate_on_a_bound(plant):
    design = gs.design_observer(plant({"x": ("0", 0, 1)}, {"value": "x", "noise": 0.01}), gs.Ekf())
    log = pd.DataFrame({"t": np.arange(50.0), "y0": 3.0})
    assert "x sits on or past a bound" in " ".join(gs.estimate(design, log).warnings)
    assert not gs.estimate(design, log.assign(y0=0.5)).warnings


@pytest.mark.parametrize("command", ["run", "design"])
def test_one_observer_with_no_design_leaves_the_rest(cli, command):
    Path("out").mkdir()
    for name in ("lmi.design.json", "lmi.csv", "lmi.trials.csv"):
        Path("out", name).write_text("from an earlier run")
    done = cli(command, CASES / "unseen-product.toml", "-o", "out")
    assert done.code == 3
    assert "observers.lmi: impossible: no output sees P" in done.err
    assert not list(Path("out").glob("lmi*"))
    assert "no output sees P" in Path("out/report.html").read_text("utf-8")
    results = json.loads(Path("out/results.json").read_text("utf-8"))
    assert list(results["observers"]) == ["ekf", "open"]
    assert results["failures"]["lmi"]["impossible"]
    assert ("sensors" in results) == (command == "run")
    assert cli("verify", "out/ekf.design.json").out.splitlines()[1].startswith("sampled: ")


def test_python_still_raises_and_the_error_holds_the_rest():
    with pytest.raises(gs.NoDesignError, match=r"observers\.lmi: impossible") as caught:
        gs.design_study(gs.load_study(CASES / "unseen-product.toml"))
    assert list(caught.value.result.observers) == ["ekf", "open"]
    assert pickle.loads(pickle.dumps(caught.value.result.failures["lmi"])).impossible


def with_claims(result, **claims):
    entry = result.observers["soft"]
    return replace(result, observers={"soft": replace(entry, design=replace(entry.design, **claims))})


@pytest.mark.parametrize("sampled", ["checked", None])
def test_a_proof_that_is_not_of_the_sampled_observer_says_so(sampled):
    result = with_claims(lag(gain=3), sampled=sampled, error_bound={})
    assert "the proof is the continuous one" in answer(result)[0]
    assert result.to_dict()["observers"]["soft"]["sampled_rate"] is None


@pytest.mark.parametrize(("bound", "wide"), [(0.02, False), (0.6, True)])
def test_a_bound_is_shown_beside_the_simulated_error(bound, wide):
    result = with_claims(lag(gain=3, duration=100), error_bound={"x": bound})
    assert result.to_dict()["observers"]["soft"]["error_bound"] == {"x": bound}
    assert result.to_pandas().loc["soft", "error_bound.x"] == bound
    assert "bound on x" in comparison(result).header
    assert ("too wide to be of use" in answer(result)[0]) == wide
    blocks = [block for section in study_page(result).sections for block in section.blocks]
    (table,) = (block for block in blocks if "proved bound" in getattr(block, "header", ()))
    assert table.rows[0][2:4] == pytest.approx([bound, 0.03 * np.sqrt(0.01 / 8)], rel=0.2)
