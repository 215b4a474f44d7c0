"""Studies that the first release stored, beside new ones."""

import gzip
from pathlib import Path

import gainsmith as gs
import optuna
import pytest

STORED = Path(__file__).parents[2] / "released" / "format-1"


@pytest.fixture
def storage(tmp_path):
    (tmp_path / "tuning.db").write_bytes(gzip.decompress((STORED / "tuning.db.gz").read_bytes()))
    return f"sqlite:///{tmp_path / 'tuning.db'}"


def resumed(storage, method, name="lmi", trials=5, **changes):
    study = gs.load_study(STORED / "tuned.toml")
    tuning = gs.Tuning(trials=trials, replicates=1)
    return gs.tune(study.model, method, study.scenario.replace(**changes), tuning, storage=storage, name=name)


def prints(storage, name):
    return optuna.load_study(study_name=name, storage=storage).user_attrs["gainsmith"]


@pytest.mark.parametrize("method", [gs.Lmi(), gs.Lmi(mode="proved")])
def test_a_released_study_goes_on_as_it_was_meant(storage, method):
    before = prints(storage, "lmi")
    result = resumed(storage, method)
    assert list(result.space) == ["boost.upper", "boost.lower"]
    assert result.design.settings.objective == "gain"
    assert len(optuna.load_study(study_name="lmi", storage=storage).trials) == 5
    assert prints(storage, "lmi") == before
    assert optuna.get_all_study_names(storage) == ["ekf", "lmi"]


def test_a_released_study_of_another_problem_is_refused_for_what_changed(storage):
    with pytest.raises(gs.InputError, match="the scenario changed since"):
        resumed(storage, gs.Ekf(), "ekf", duration=100)


def test_a_new_study_differs_in_a_part_that_the_release_compares(storage):
    resumed(storage, gs.Ekf(), "new", trials=1)
    old, new = prints(storage, "ekf"), prints(storage, "new")
    assert [part for part in old if old[part] != new[part]] == ["tune table"]
