"""Finished trials, kept in an Optuna storage so that a study survives a stop."""

import random
import re
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl

import optuna
from optuna.trial import TrialState, create_trial

from ...models.errors import InputError, listing
from ..method import Span
from .sampler import Trial, distributions, spans
from .scoring import Score
from .workers import Job

_T = TypeVar("_T")

_ATTEMPTS = 20  # with their pauses, some seconds: far longer than another process takes to create the tables
_LOCK_WAIT = 60.0  # s
# A file's name may hold a "?" too, so only a tail of key=value pairs with no folder in it is a query.
_SQLITE = re.compile(r"sqlite:///(?P<path>.+?)(?:\?(?P<query>\w+=[^/\\?]*))?", re.DOTALL)


class Store:
    """Only finished trials are written, each in one transaction, so a kill leaves nothing half done.

    Trials of a different problem are never mixed in: a changed one is refused, or with ``restart`` is given a study
    of its own beside the old, named NAME-2 and so on.
    """

    def __init__(self, url: str, name: str, job: Job, space: dict[str, Span], restart: bool, first: bool) -> None:
        """With ``first``, the study is the one that the first release began, and keeps its fingerprints."""
        self._space = distributions(space)
        self._prints = job.first_fingerprints if first else job.fingerprints
        with _explained():
            self._storage = _connect(url)
            try:
                self._study = _despite_rivals(partial(self._claim, name, job, restart, first))
            except BaseException:
                self.close()
                raise

    def _claim(self, name: str, job: Job, restart: bool, first: bool) -> optuna.Study:
        """The study of this problem, which is created if there is none."""
        known, goals, changed = set(optuna.get_all_study_names(self._storage)), len(job.tuning.objective), []
        labels = _labels(name)
        while (label := next(labels)) in known:
            study = optuna.load_study(study_name=label, storage=self._storage)
            stored = study.user_attrs.get("gainsmith")
            claimed = first or stored not in (None, job.first_fingerprints)
            if stored == self._prints or not (claimed or study.trials or len(study.directions) != goals):
                break
            own = job.fingerprints if "format" in (stored or {}) else job.first_fingerprints
            changed = [part for part, digest in own.items() if (stored or {}).get(part) != digest]
        else:
            if changed and not restart:
                raise InputError(
                    f"the {listing(changed)} changed since the stored trials were run, so new ones cannot be "
                    "mixed in. Add --restart to begin a new study beside them, or choose another place"
                )
            directions = [optuna.study.StudyDirection.MINIMIZE] * goals
            study = optuna.create_study(study_name=label, storage=self._storage, directions=directions)
        study.set_user_attr("gainsmith", self._prints)
        return study

    def load(self) -> list[Trial]:
        with _explained():
            # Two problems that start at the same instant can both claim one empty study.
            own = [t for t in self._study.trials if t.user_attrs.get("problem", self._prints) == self._prints]
        stored = {t.user_attrs["number"]: t for t in own if "number" in t.user_attrs}
        trials = []
        while (entry := stored.get(len(trials))) is not None:  # two runs at once would have stored each twice
            score = Score(tuple(entry.values or ()), entry.user_attrs.get("failure", ""))
            trials.append(Trial(len(trials), {name: entry.params[name] for name in self._space}, score))
        return trials

    def add(self, trial: Trial) -> None:
        notes: dict[str, Any] = {"number": trial.number, "problem": self._prints}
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


def _query(url: str) -> dict[str, str]:
    return dict(parse_qsl(match["query"] or "")) if (match := _SQLITE.fullmatch(url)) else {}


def _file(url: str) -> Path | None:
    """The path in a plain SQLite URL. With uri=true it is itself a URL, and SQLite's to read."""
    match = _SQLITE.fullmatch(url)
    return Path(match["path"]) if match and match["path"] != ":memory:" and "uri" not in _query(url) else None


def _connect(url: str) -> optuna.storages.RDBStorage:
    try:
        if path := _file(url):
            options = {"creator": partial(_open_file, path, _sqlite_options(_query(url)))}
            url = "sqlite:///trials.db"  # it only chooses the dialect
        else:
            options = {}
            url = re.sub(r"(\{SCHEMA_VERSION\})|([{}])", r"\1\2\2", url)  # Optuna takes it for a format string
        return _despite_rivals(partial(optuna.storages.RDBStorage, url, engine_kwargs=options))
    except ValueError as error:
        raise InputError(f"the trials' storage has a faulty URL ({error})") from None


def _sqlite_options(query: dict[str, str]) -> dict[str, Any]:
    """The arguments of `sqlite3.connect` that a URL's query stands for."""
    from sqlalchemy import URL
    from sqlalchemy.dialects.sqlite.pysqlite import SQLiteDialect_pysqlite

    if foreign := query.keys() - {
        "timeout",
        "isolation_level",
        "detect_types",
        "check_same_thread",
        "cached_statements",
    }:
        raise ValueError(f"{listing(sorted(foreign))} would be ignored. Write sqlite:///file:PATH?uri=true&KEY=VALUE")
    _, options = SQLiteDialect_pysqlite().create_connect_args(URL.create("sqlite", database="trials.db", query=query))
    return {"timeout": _LOCK_WAIT, **options, "check_same_thread": False}


def _despite_rivals(step: Callable[[], _T]) -> _T:
    """Repeat a step that lost a race to create a table or a study, since the next attempt finds it there."""
    from alembic.util import CommandError
    from sqlalchemy.exc import DBAPIError, IntegrityError

    for _ in range(_ATTEMPTS - 1):
        try:
            return step()
        except DBAPIError as error:
            taken = isinstance(error, IntegrityError) or (error.statement or "").lstrip().startswith("CREATE")
            if not taken:
                raise
        except (CommandError, optuna.exceptions.DuplicatedStudyError):
            pass
        time.sleep(random.SystemRandom().uniform(0.05, 0.3))  # unequal pauses, so that rivals fall out of step
    return step()


def _close(storage: optuna.storages.RDBStorage) -> None:
    storage.remove_session()
    storage.engine.dispose()


def _open_file(path: Path, options: dict[str, Any]) -> sqlite3.Connection:
    """By its path as it is, which a URL would cut at a "?" and decode at a "%"."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return sqlite3.connect(path, **options)


@contextmanager
def _explained() -> Iterator[None]:
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except (SQLAlchemyError, ImportError, OSError, RuntimeError, optuna.exceptions.StorageInternalError) as error:
        cause = str(error.__cause__ or error).splitlines()[0][:200]
        raise InputError(f"the trials' storage cannot be used ({cause}). Check its URL, driver and file") from None
