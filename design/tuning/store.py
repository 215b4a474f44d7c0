"""Finished trials, kept in an Optuna storage so that a study survives a stop."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import TrialState, create_trial

from ...models.errors import InputError, listing
from ..method import Span
from .sampler import Trial, distributions
from .scoring import Score
from .space import Tuning


class Store:
    """Only finished trials are written, each in one transaction, so a kill leaves nothing half done.

    Trials of a different problem are never mixed in: a changed one is refused, or with ``restart`` is given a study
    of its own beside the old, named NAME-2 and so on.
    """

    def __init__(
        self, url: str, name: str, prints: dict[str, str], tuning: Tuning, space: dict[str, Span], restart: bool
    ) -> None:
        self._space = distributions(space)
        with _explained():
            options = {}
            if url.startswith("sqlite:///") and (path := url.removeprefix("sqlite:///")) != ":memory:":
                options = {"creator": partial(_open_file, Path(path))}
            self._storage = optuna.storages.RDBStorage(url, engine_kwargs=options)
            known, changed = set(optuna.get_all_study_names(self._storage)), []
            for label in (name if k == 1 else f"{name}-{k}" for k in count(1)):
                if label not in known:
                    if changed and not restart:
                        raise InputError(
                            f"the {listing(changed)} changed since the stored trials were run, so new ones cannot be "
                            "mixed in. Add --restart to begin a new study beside them, or choose another place"
                        )
                    directions = [optuna.study.StudyDirection.MINIMIZE] * len(tuning.objective)
                    self._study = optuna.create_study(study_name=label, storage=self._storage, directions=directions)
                    break
                self._study = optuna.load_study(study_name=label, storage=self._storage)
                stored = self._study.user_attrs.get("gainsmith")
                unused = (
                    stored is None and not self._study.trials and len(self._study.directions) == len(tuning.objective)
                )
                if stored == prints or unused:
                    break
                changed = [part for part, digest in prints.items() if (stored or {}).get(part) != digest]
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
        self._storage.remove_session()
        self._storage.engine.dispose()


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
