"""Whatever was stored with a release still opens, passes its check and gives the same numbers."""

import gzip
import json
import shutil
from pathlib import Path

import gainsmith as gs
import pandas as pd
import pytest

STORED = Path(__file__).parent / "format-1"
NAMES = sorted(path.name.removesuffix(".design.json") for path in STORED.glob("*.design.json"))


def stored(name):
    record = json.loads(gzip.decompress((STORED / f"{name}.run.json.gz").read_bytes()))
    log, estimates = (pd.DataFrame(record[key]) for key in ("log", "estimates"))
    return gs.load_design(STORED / f"{name}.design.json"), log, estimates, record["online"]


def assert_same(found, expected):
    """Later releases may add columns, but only after these."""
    pd.testing.assert_frame_equal(found.iloc[:, : expected.shape[1]], expected, rtol=1e-9, atol=1e-12)


def test_every_released_method_has_a_design():
    assert len({stored(name)[0].method for name in NAMES}) == 11


@pytest.mark.parametrize("name", NAMES)
def test_a_design_verifies_and_reproduces_its_estimates(name, tmp_path):
    design, log, estimates, _ = stored(name)
    assert design.guarantee == json.loads((STORED / f"{name}.design.json").read_text("utf-8"))["guarantee"]
    assert design.verify() or design.guarantee == "none"
    assert_same(gs.estimate(design, log).to_pandas(), estimates)
    gs.save_design(design, tmp_path / "again.json")
    again = gs.load_design(tmp_path / "again.json")
    assert again.verify() == design.verify()
    assert_same(gs.estimate(again, log).to_pandas(), estimates)


@pytest.mark.parametrize("name", NAMES)
def test_an_online_state_goes_on_where_it_stopped(name):
    design, log, estimates, state = stored(name)
    online = design.online(horizon=3 * design.stepping.sample_time)
    online.restore(state)
    rows = [online.step(row.pop("t"), row) for row in log[20:].to_dict("records")]
    assert_same(pd.DataFrame(rows), estimates[20:].drop(columns="t").reset_index(drop=True))


@pytest.mark.parametrize("name", ["ekf", "lmi"])
def test_a_tuning_store_resumes(name, cli, tmp_path):
    shutil.copy(STORED / "tuned.toml", tmp_path)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "tuning.db").write_bytes(gzip.decompress((STORED / "tuning.db.gz").read_bytes()))
    done = cli("tune", "tuned.toml", name, "--trials", 6, "-o", "out")
    assert done.code == 0, done.err
    trials = pd.read_csv(tmp_path / "out" / f"{name}.trials.csv")
    best = json.loads((STORED / "results.json").read_text("utf-8"))["observers"][name]["tuning"]["best"]
    assert len(trials) == 6
    assert trials.loc[best["trial"], "rmse"] == pytest.approx(best["scores"]["rmse"], rel=1e-12)
    assert dict(trials.loc[best["trial"], list(best["settings"])]) == pytest.approx(best["settings"])


def test_results_keep_every_key(tmp_path):
    def paths(value, above=()):
        return {above}.union(*(paths(v, (*above, k)) for k, v in value.items())) if isinstance(value, dict) else {above}

    def fixed(found):  # the names of settings are the user's data, not the format
        return {path for path in found if not {"settings", "importance"} & set(path[:-1])}

    before = json.loads((STORED / "results.json").read_text("utf-8"))
    assert fixed(paths(before)) <= paths(gs.run_study(gs.load_study(STORED / "tuned.toml")).to_dict())
