"""A write that fails leaves the earlier results whole."""

from itertools import count
from pathlib import Path

import gainsmith as gs
import pytest
from gainsmith.studies.files import write_files

BEFORE = {"a.csv": "old a", "c.json": "old c", "d.html": "old d", "stale.csv": "old"}
NEW = ["a.csv", "b.csv", "c.json", "d.html"]


@pytest.fixture
def folder(tmp_path):
    for name, text in BEFORE.items():
        (tmp_path / name).write_text(text, "utf-8")
    return tmp_path


def contents(folder):
    return {path.name: path.read_text("utf-8") for path in folder.iterdir()}


def write(folder):
    write_files({folder / name: "new" for name in NEW}, [folder / "stale.csv", folder / "absent.csv"])


def fail(monkeypatch, method, when, error=None):
    real, calls = getattr(Path, method), count()

    def failing(path, *arguments, **options):
        if when(next(calls)):
            raise error or PermissionError(13, "Permission denied")
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, method, failing)


def test_a_write_leaves_only_the_new_files(folder):
    write(folder)
    assert contents(folder) == dict.fromkeys(NEW, "new")


@pytest.mark.parametrize("method", ["replace", "write_bytes"])
@pytest.mark.parametrize("k", range(len(NEW)))
def test_a_locked_file_or_a_full_disk_changes_nothing(folder, monkeypatch, method, k):
    fail(monkeypatch, method, lambda call: call == k)
    with pytest.raises(gs.InputError, match=f"{NEW[k]}: cannot be written"):
        write(folder)
    assert contents(folder) == BEFORE


def test_a_locked_stale_file_changes_nothing(folder, monkeypatch):
    fail(monkeypatch, "unlink", lambda call: call == 0)
    with pytest.raises(gs.InputError, match=r"stale\.csv"):
        write(folder)
    assert contents(folder) == BEFORE


def test_an_interrupt_changes_nothing(folder, monkeypatch):
    fail(monkeypatch, "replace", lambda call: call == 2, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write(folder)
    assert contents(folder) == BEFORE


def test_a_file_that_cannot_be_put_back_is_kept_and_named(folder, monkeypatch):
    fail(monkeypatch, "replace", lambda call: call >= 1)
    with pytest.raises(gs.InputError, match="could not be put back") as refusal:
        write(folder)
    (kept,) = (name for name, text in contents(folder).items() if text == "old a")
    assert kept in str(refusal.value)
