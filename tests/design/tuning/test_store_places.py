"""Where a store may lie, and who may open it at the same time."""

import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import gainsmith as gs
import optuna
import pytest
from gainsmith.design.tuning.sampler import Trial
from gainsmith.design.tuning.scoring import Score
from gainsmith.design.tuning.store import Store
from gainsmith.studies.examples import example_text
from sqlalchemy import Engine, event


def opened(url, model="a"):
    job = SimpleNamespace(fingerprints={"model": model, "format": "2"}, first_fingerprints={}, tuning=gs.Tuning())
    return closing(Store(url, "soft", job, {}, restart=False, first=False))


def add(store):
    store.add(Trial(0, {}, Score((1.0,), "")))


@pytest.mark.parametrize("name", ["run{1}", "{", "a?b=c", "100%41", "#1 é"])
def test_a_folder_may_have_any_name(tmp_path, name):
    with opened(f"sqlite:///{tmp_path / name / 'tuning.db'}") as store:
        add(store)
    assert [path.relative_to(tmp_path) for path in tmp_path.rglob("*.db")] == [Path(name, "tuning.db")]


def test_tune_writes_to_such_a_folder(cli):
    Path("s.toml").write_text(example_text("tanks"), "utf-8")
    assert cli("tune", "s.toml", "certified", "--trials", 1, "-o", "run{1}?a=%41#").code == 0
    assert Path("run{1}?a=%41#/tuning.db").is_file()


def test_a_url_keeps_its_query(tmp_path, monkeypatch):
    waits, connect = [], sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda path, **more: waits.append(more["timeout"]) or connect(path, **more))
    with opened(f"sqlite:///{tmp_path}/my.db?timeout=7") as store:
        add(store)
    assert (set(waits), [path.name for path in tmp_path.iterdir()]) == ({7}, ["my.db"])


def test_a_query_for_sqlite_itself_is_obeyed_or_refused(tmp_path):
    with opened(f"sqlite:///file:{tmp_path}/my.db?uri=true&mode=rwc") as store:
        add(store)
    assert (tmp_path / "my.db").is_file()
    with (
        pytest.raises(gs.InputError, match="readonly"),
        opened(f"sqlite:///file:{tmp_path}/my.db?uri=true&mode=ro") as store,
    ):
        add(store)
    for query in ("mode=ro", "timeout=soon"):
        with pytest.raises(gs.InputError, match="faulty URL"):
            opened(f"sqlite:///{tmp_path}/my.db?{query}")


@pytest.mark.parametrize(
    "moment",
    [
        "CREATE TABLE studies",
        "CREATE TABLE trials",
        "INSERT INTO version_info",
        "CREATE TABLE alembic_version",
        "INSERT INTO alembic_version",
        "INSERT INTO studies",
        "INSERT INTO study_user_attributes",
    ],
)
def test_a_rival_may_get_there_first_at_any_moment(tmp_path, moment):
    url, rivals = f"sqlite:///{tmp_path}/new.db?timeout=2", []

    def overtake(connection, cursor, statement, *_):
        if statement.strip().startswith(moment) and not rivals:
            rivals.append(moment)
            with opened(url) as rival:
                add(rival)

    event.listen(Engine, "before_cursor_execute", overtake)
    try:
        with opened(url) as store:
            assert len(store.load()) == 1
    finally:
        event.remove(Engine, "before_cursor_execute", overtake)


def test_two_problems_that_claim_one_study_are_not_mixed(tmp_path):
    url = f"sqlite:///{tmp_path}/new.db"
    with opened(url, "a") as first:
        optuna.load_study(study_name="soft", storage=url).set_user_attr("gainsmith", None)  # as yet unclaimed
        with opened(url, "b") as second:
            add(first)
            assert (len(first.load()), second.load()) == (1, [])
