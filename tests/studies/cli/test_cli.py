import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gainsmith.studies.examples import example_text, examples

TANKS = example_text("tanks")


def write(text, name="study.toml"):
    Path(name).write_text(text, "utf-8")
    return name


def test_replaying_the_simulated_log_gives_the_simulated_estimates(cli):
    assert cli("run", write(TANKS), "-o", "out").code == 0
    done = cli("estimate", "out/certified.design.json", "out/plant.csv", "-o", "replayed.csv")
    assert "upper has an RMS error" in done.out
    pd.testing.assert_frame_equal(pd.read_csv("replayed.csv"), pd.read_csv("out/certified.csv"), rtol=1e-10)
    pd.read_csv("out/plant.csv").assign(upper=99).rename(columns={"level": "LI-2"}).to_csv("other.csv", index=False)
    assert "--map level=LI-2" in cli("estimate", "out/certified.design.json", "other.csv").err
    assert cli("estimate", "out/certified.design.json", "other.csv", "--map", "level=LI-2").code == 0
    pd.testing.assert_frame_equal(pd.read_csv("other-estimates.csv"), pd.read_csv("replayed.csv"))


def test_the_upper_tank_is_estimated_from_real_data(cli, data):
    log = pd.read_csv(data / "tanks" / "tanks.csv").iloc[3750:]
    log.drop(columns="upper").to_csv("log.csv", index=False)
    assert cli("design", write(TANKS), "-o", "out").code == 0
    assert cli("estimate", "out/certified.design.json", "log.csv", "-o", "estimates.csv").code == 0
    error = pd.read_csv("estimates.csv")["upper"].to_numpy() - log["upper"].to_numpy()
    assert np.sqrt(np.mean(error[50:] ** 2)) <= 0.24


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("k1*sqrt(upper)", "k1*sqrt(uper)", 'model.states.upper.rate: unknown name "uper". Did you mean "upper"?'),
        (
            "decay_rate",
            "decay_rat",
            'observers.certified.decay_rat: unknown key "decay_rat". Did you mean "decay_rate"?',
        ),
        ('"lmi"', '"lmj"', 'observers.certified.method: unknown method "lmj". Did you mean "lmi"?'),
        ("[0, 2.5]", "[2.5, 0]", "model.inputs.pump.range: expected [low, high] with low < high"),
        ("= 0.04\n", '= "0.04"\n', "observers.certified.decay_rate: expected a number"),
        ("= 0.04\n", "= nan\n", "observers.certified.decay_rate: expected a finite number"),
        ("noise =", "nois =", 'model.outputs.level.nois: unknown key "nois". Did you mean "noise"?'),
        ("upper = 4, ", "", "scenario.initial: no value is given for upper"),
        ("upper = 1,", "uper = 1,", 'scenario.estimate.uper: unknown state "uper"'),
        ("upper = 1,", 'upper = "a",', "scenario.estimate.upper: expected a number"),
        ("sin(t/60)", "log(t)", "scenario.inputs.pump: it is not a finite number at t = 0"),
        ("sample_time = 4", "sample_time = 1e-9", "scenario.sample_time: it gives 1.2e+12 samples"),
        ("[observers.certified]", '[observers."../x"]', "this name cannot be used"),
        ("[observers.certified]", "[observers.Plant]", "this name cannot be used"),
        ("[scenario]", "[scenario", "not valid TOML"),
        ("decay_rate = 0.04", "tune = { trails = 3 }", 'observers.certified.tune.trails: unknown key "trails"'),
        ('"lmi"\ndecay_rate = 0.04', '"fixed"\ngain = [[1, 2]]', "observers.certified.gain: expected 2 rows"),
    ],
)
def test_bad_input_exits_2_with_the_place_and_the_cause(cli, old, new, message):
    assert old in TANKS
    done = cli("run", write(TANKS.replace(old, new)), "-o", "out")
    assert done.code == 2
    assert "study.toml: " in done.err
    assert message in done.err
    assert not Path("out").exists()


def test_a_failed_design_exits_3_and_leaves_earlier_results_whole(cli):
    assert cli("design", write(TANKS), "-o", "out").code == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    hidden = TANKS.replace("[model.states]", '[model.states]\nrust = { rate = "0.1*rust", range = [0, 1] }')
    done = cli("design", write(hidden.replace("initial = {", "initial = { rust = 0,")), "-o", "out")
    assert done.code == 3
    assert "impossible: no output sees rust" in done.err
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}


def test_verify_exits_3_on_an_edited_design_and_2_on_another_file(cli):
    assert cli("design", write(TANKS), "-o", "out").code == 0
    text = Path("out/certified.design.json").read_text("utf-8")
    gain = json.dumps(json.loads(text) | {"gain": [[0.1], [0.1]]})
    for edited in (gain, text.replace("k2*sqrt(upper)", "0.5*k2*sqrt(upper)"), text.replace("0.2,", "0.0,")):
        assert cli("verify", write(edited, "edited.json")).code == 3
    assert cli("verify", "out/results.json").code == 2
    assert cli("verify", "study.toml").code == 2


def test_check_reports_the_steady_state_and_keeps_text_as_text(cli):
    done = cli("check", write(TANKS.replace("Cascaded tanks", "<script>[bold]$x^$")), "-o", "out")
    assert "Every state is observable" in done.out
    assert json.loads(Path("out/results.json").read_text("utf-8"))["steady_state"]["upper"] == pytest.approx(
        3.9309, 1e-4
    )
    assert "<script>" not in Path("out/report.html").read_text("utf-8")


def test_a_diverging_observer_is_reported_and_writes_no_estimates(cli):
    done = cli("run", write(TANKS.replace('"lmi"\ndecay_rate = 0.04', '"fixed"\ngain = [[0], [-1]]')), "-o", "out")
    assert "diverged at t" in done.err
    assert json.loads(Path("out/results.json").read_text("utf-8"))["observers"]["certified"]["guarantee"] == "none"
    assert not Path("out/certified.csv").exists()


def test_init_lists_examples_and_overwrites_nothing(cli):
    assert all(name in cli("init").out for name in examples())
    write("mine", "tanks.toml")
    assert cli("init", "tanks").code == 2
    assert Path("tanks.toml").read_text() == "mine"


def test_examples_keep_the_content_of_the_reference_studies(data):
    shared = [path for path in (data.parent / "studies").glob("*.toml") if path.stem in examples()]
    assert shared
    for path in shared:
        reference, ours = tomllib.loads(path.read_text("utf-8")), tomllib.loads(example_text(path.stem))
        if path.stem == "steam":  # its gain is tuned over uncertain first errors, at about the paper's rate
            tune = {"objective": "settling", "trials": 40, "replicates": 4}
            reference["observers"]["tuned"] |= {"decay_rate": 0.02, "tune": tune}
        assert ours["model"] == reference["model"]
        assert ours.get("scenario", {}).items() >= reference.get("scenario", {}).items()
        assert ours.get("observers", {}).items() >= reference.get("observers", {}).items()
