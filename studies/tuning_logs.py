"""From logs to the runs that tuning sees, and the one that it does not."""

from typing import NamedTuple

from ..models.errors import InputError, listing
from ..models.model import Model
from ..observers.simulation.recording import Recording, first_values, logged_targets, split_runs
from ..observers.simulation.scenario import Scenario
from .matching import LogOptions, Logs, read_logs
from .runs import whole_runs
from .signals import gather


class TuningLogs(NamedTuple):
    """The last of the ``recordings`` is held out. ``notes`` say how the logs were read and divided."""

    recordings: tuple[Recording, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def tuning_logs(
    model: Model, seen: Model, scenario: Scenario | None, logs: Logs, options: LogOptions, holdout: float
) -> TuningLogs:
    """Read logs of ``model``, for an observer that has the sensors of ``seen``."""
    read = read_logs(model, logs, options)
    groups = whole_runs(model, read)
    runs = [gather(model, group, options, list(seen.outputs), scenario and scenario.sample_time) for group in groups]
    labels = [" with ".join(log.source or f"table {read.index(log) + 1}" for log in group) for group in groups]
    targets = logged_targets(seen, [run.log for run in runs], scenario)
    notes = [note for run in runs for note in run.notes]
    warnings = [warning for run in runs for warning in (*run.absent, *run.doubts)]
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
