"""Finished trials, kept in an Optuna storage so that a study survives a stop."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import TrialState, create_trial

from ...models.errors import InputError, listing
from ..method import Span
from .sampler import Trial, distributions, spans
from .scoring import Score
from .workers import Job


class Store:
    """Only finished trials are written, each in one transaction, so a kill leaves nothing half done.

    Trials of a different problem are never mixed in: a changed one is refused, or with ``restart`` is given a study
    of its own beside the old, named NAME-2 and so on.
    """

    def __init__(self, url: str, name: str, job: Job, space: dict[str, Span], restart: bool, first: bool) -> None:
        """With ``first``, the study is the one that the first release began, and keeps its fingerprints."""
        self._space = distributions(space)
        prints, goals = job.first_fingerprints if first else job.fingerprints, len(job.tuning.objective)
        with _explained():
            self._storage, changed = _connect(url), []
            known = set(optuna.get_all_study_names(self._storage))
            for label in _labels(name):
                if label not in known:
                    if changed and not restart:
                        raise InputError(
                            f"the {listing(changed)} changed since the stored trials were run, so new ones cannot be "
                            "mixed in. Add --restart to begin a new study beside them, or choose another place"
                        )
                    directions = [optuna.study.StudyDirection.MINIMIZE] * goals
                    self._study = optuna.create_study(study_name=label, storage=self._storage, directions=directions)
                    break
                self._study = optuna.load_study(study_name=label, storage=self._storage)
                stored = self._study.user_attrs.get("gainsmith")
                claimed = first or stored not in (None, job.first_fingerprints)
                if stored == prints or not (claimed or self._study.trials or len(self._study.directions) != goals):
                    break
                own = job.fingerprints if "format" in (stored or {}) else job.first_fingerprints
                changed = [part for part, digest in own.items() if (stored or {}).get(part) != digest]
            self._study.set_user_attr("gainsmith", prints)

    def load(self) -> list[Trial]:
        with _explained():
            stored = {t.user_attrs["number"]: t for t in self._study.trials if "number" in t.user_attrs}
        trials = []
        while (entry := stored.get(len(trials))) is not None:  # two runs at once would have stored each twice
            score = Score(tuple(entry.values or ()), entry.user_attrs.get("failure", ""))
            trials.append(Trial(len(trials), {name: entry.params[name] for name in self._space}, score))
        return trials

    def add(self, trial: Trial) -> None:
        notes: dict[str, Any] = {"number": trial.number}
        state, values = TrialState.COMPLETE, list(trial.score.values)
        if not values:
            state, values, notes["failure"] = TrialState.FAIL, None, trial.score.failure
        entry = create_trial(
            state=state, values=values, params=trial.settings, distributions=self._space, user_attrs=notes
        )
        with _explained():
            self._study.add_trial(entry)

    def close(self) -> None:
        _close(self._storage)


def first_release_space(url: str, name: str, job: Job) -> dict[str, Span] | None:
    """The ranges of the trials that the first release stored for this problem, if it stored any."""
    with _explained():
        if (path := _file(url)) and not path.exists():
            return None
        storage = _connect(url)
        try:
            known = set(optuna.get_all_study_names(storage))
            for label in takewhile(known.__contains__, _labels(name)):
                study = optuna.load_study(study_name=label, storage=storage)
                if study.user_attrs.get("gainsmith") == job.first_fingerprints:
                    own = (trial for trial in study.trials if "number" in trial.user_attrs)
                    return next((spans(trial.distributions) for trial in own), None)
        finally:
            _close(storage)
    return None


def _labels(name: str) -> Iterator[str]:
    return (name if k == 1 else f"{name}-{k}" for k in count(1))


def _file(url: str) -> Path | None:
    path = url.removeprefix("sqlite:///")
    return None if path in (url, ":memory:") else Path(path)


def _connect(url: str) -> optuna.storages.RDBStorage:
    path = _file(url)
    return optuna.storages.RDBStorage(url, engine_kwargs={"creator": partial(_open_file, path)} if path else {})


def _close(storage: optuna.storages.RDBStorage) -> None:
    storage.remove_session()
    storage.engine.dispose()


def _open_file(path: Path) -> sqlite3.Connection:
    """By its path as it is, which a URL would cut at a "?" and decode at a "%"."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return sqlite3.connect(path, timeout=60, check_same_thread=False)


@contextmanager
def _explained() -> Iterator[None]:
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except (SQLAlchemyError, ImportError, OSError, RuntimeError, optuna.exceptions.StorageInternalError) as error:
        cause = str(error.__cause__ or error).splitlines()[0][:200]
        raise InputError(f"the trials' storage cannot be used ({cause}). Check its URL, driver and file") from None
