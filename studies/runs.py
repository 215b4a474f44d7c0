"""Which logs belong to one experiment."""

import numpy as np

from ..models.model import Model
from .matching import Matched

_SEAM = 3  # sample times: a logger that begins a new file may drop a row or two, and no plant is reset that fast


def separate_runs(logs: list[Matched]) -> list[list[Matched]]:
    """Logs grouped by experiment: dated ones that overlap in time, or undated ones that share no signal."""
    runs: list[list[Matched]] = []
    for log in sorted(logs, key=lambda log: log.time[0]) if all(log.dated for log in logs) else logs:
        last = runs[-1] if runs else []
        if log.dated:
            joins = any(other.time[-1] >= log.time[0] for other in last)
        else:
            joins = last and not any(log.signals.keys() & other.signals.keys() for other in last)
        if joins:
            last.append(log)
        else:
            runs.append([log])
    return runs


def whole_runs(model: Model, logs: list[Matched]) -> list[list[Matched]]:
    """The separate runs, with one that only carries on another joined to it."""
    runs: list[list[Matched]] = []
    for group in separate_runs(logs):
        if runs and _carries_on(model, runs[-1], group):
            runs[-1] += group
        else:
            runs.append(group)
    return [sorted(run, key=logs.index) for run in runs]  # of two values for one time, the one named later counts


def _carries_on(model: Model, run: list[Matched], group: list[Matched]) -> bool:
    """Whether the two meet in time, and no sensor or variable is logged by both at once."""
    if len({log.dated for log in (*run, *group)}) > 1:
        return False
    steps = [float(np.median(np.diff(log.time))) for log in (*run, *group) if len(log.time) > 1]
    pairs = [(one, other) for one in run for other in group]
    if any(_gap(a, b) < 0 and (a.signals.keys() & b.signals.keys()) - model.inputs.keys() for a, b in pairs):
        return False
    return any(_gap(a, b) <= _SEAM * min(steps, default=0) for a, b in pairs)


def _gap(one: Matched, other: Matched) -> float:
    """The time between two logs, which is negative if they overlap."""
    return float(max(one.time[0] - other.time[-1], other.time[0] - one.time[-1]))
