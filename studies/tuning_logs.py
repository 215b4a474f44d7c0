"""From logs to the runs that tuning sees, and the one that it does not."""

from typing import NamedTuple

import numpy as np

from ..models.errors import InputError, listing
from ..models.model import Model
from ..observers.simulation.recording import Recording, first_values, logged_targets, split_runs
from ..observers.simulation.scenario import Scenario
from .logs import Log
from .signals import LogOptions, Logs, gather, read_logs, separate_runs

_SEAM = 3  # sample times: a logger that begins a new file may drop a row or two, and no plant is reset that fast


class TuningLogs(NamedTuple):
    """The last of the ``recordings`` is held out. ``notes`` say how the logs were read and divided."""

    recordings: tuple[Recording, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def tuning_logs(
    model: Model, seen: Model, scenario: Scenario | None, logs: Logs, options: LogOptions, holdout: float
) -> TuningLogs:
    """Read logs of ``model``, for an observer that has the sensors of ``seen``."""
    read = read_logs(logs, options)
    groups = _runs(model, read, options)
    runs = [gather(model, group, options, list(seen.outputs)) for group in groups]
    labels = [" with ".join(log.source or f"table {read.index(log) + 1}" for log in group) for group in groups]
    targets = logged_targets(seen, [run.log for run in runs], scenario)
    notes = [note for run in runs for note in run.notes]
    warnings = [warning for run in runs for warning in run.absent]
    used, names = [], []
    for label, run in zip(labels, runs, strict=True):
        if len(run.log.time) < 2:
            raise InputError("this is a run of its own, and has only one row. Leave it out", file=label)
        if first_values(run.log, targets):
            used.append(run.log)
            names.append(label)
        else:
            warnings.append(f"The run {label} has no true value of {listing(targets)}, so tuning leaves it out.")
    recordings = split_runs(seen, used, scenario, holdout)
    notes.append(_division(names, recordings[-1]))
    return TuningLogs(recordings, tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(warnings)))


def _division(names: list[str], held_out: Recording) -> str:
    if len(names) > 1:
        return (
            f"The logs hold {len(names)} runs, and the observer starts afresh on each. Tuning saw "
            f"{listing(names[:-1])}. The last run, {names[-1]}, is held out."
        )
    return (
        f"The run is held out from t = {held_out.truth.time[0]:g} on, where the observer starts afresh from its first "
        "estimate. If that suits only the beginning of a run, as in a batch, add a second run to be held out whole."
    )


def _runs(model: Model, logs: list[Log], options: LogOptions) -> list[list[Log]]:
    """The runs that `separate_runs` finds. One that only carries on another is joined to it."""
    runs: list[list[Log]] = []
    for group in separate_runs(model, logs, options):
        if runs and _carries_on(model, runs[-1], group, options):
            runs[-1] += group
        else:
            runs.append(group)
    return [sorted(run, key=logs.index) for run in runs]  # of two values for one time, the one named later counts


def _carries_on(model: Model, run: list[Log], group: list[Log], options: LogOptions) -> bool:
    """Whether the two meet in time, and no sensor or variable is logged by both at once."""
    if len({log.dated for log in (*run, *group)}) > 1:
        return False
    steps = [float(np.median(np.diff(log.time))) for log in (*run, *group) if len(log.time) > 1]
    columns = [options.columns.get(name, name) for name in (*model.outputs, *model.variables)]
    pairs = [(one, other) for one in run for other in group]
    if any(_gap(a, b) < 0 and any(a.find(name) and b.find(name) for name in columns) for a, b in pairs):
        return False
    return any(_gap(a, b) <= _SEAM * min(steps, default=0) for a, b in pairs)


def _gap(one: Log, other: Log) -> float:
    """The time between two logs, which is negative if they overlap."""
    return float(max(one.time[0] - other.time[-1], other.time[0] - one.time[-1]))
