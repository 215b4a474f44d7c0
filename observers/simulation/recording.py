"""Measured data in the place of a simulated plant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.errors import InputError
from ...models.model import Model
from ...models.schema import Array
from ..runtime.trajectory import Trajectory
from .plant import PlantRun
from .scenario import Scenario


def logged_inputs(model: Model, log: Trajectory) -> Array:
    """A column per input. One that the log lacks is nominal."""
    seen = model.completed({name: log[name] for name in model.inputs if name in log.values})
    return np.array(np.broadcast_arrays(log.time, *seen))[1:].T


def first_values(log: Trajectory, names: list[str]) -> dict[str, float]:
    """The first value of each of the named signals that has one."""
    known = {name: log[name][np.isfinite(log[name])] for name in names if name in log.values}
    return {name: float(values[0]) for name, values in known.items() if len(values)}


@dataclass(frozen=True)
class Recording(PlantRun):
    """A log whose ``truth`` has gaps, and whose readings are the one draw of noise that there is."""

    def inputs(self, model: Model) -> Array:
        return logged_inputs(model, self.truth)

    def truth_for(self, model: Model) -> Trajectory:
        return self.truth

    def readings(self, model: Model, replicate: int = 0) -> Array:
        return self.truth.stack(list(model.outputs))

    @property
    def is_noisy(self) -> bool:
        return False


def logged_targets(model: Model, runs: Sequence[Trajectory], scenario: Scenario | None) -> list[str]:
    """The scenario's targets that some run has true values of, or else every variable that one has."""
    hidden = [name for name in model.variables if name not in model.outputs]
    truth = [name for name in hidden if any(first_values(run, [name]) for run in runs)]
    if not truth:
        raise InputError("tuning on a log needs a column of true values, named after a variable. Add one, or use --map")
    return [name for name in (scenario.targets if scenario else ()) if name in truth] or truth


def split_runs(
    model: Model, runs: Sequence[Trajectory], scenario: Scenario | None, holdout: float
) -> tuple[Recording, ...]:
    """The recordings to tune on, and last the one that is held out. An observer starts afresh on each.

    Of several runs the last is held out, and of a single one the last share ``holdout`` of its truth.
    """
    if not 0 < holdout < 1:
        raise InputError(f"expected a share between 0 and 1, found {holdout:g}", "holdout")
    targets = logged_targets(model, runs, scenario)
    *seen, held_out = (Trajectory(run.time - run.time[0], run.values) for run in runs)
    longest = max(seen or [held_out], key=lambda run: run.time[-1])
    if not seen:
        early, held_out = _cut(model, held_out, targets, holdout)
        seen = [early]
    plan = Scenario(
        duration=longest.time[-1],
        sample_time=max(float(np.median(np.diff(longest.time))), longest.time[-1] / 1e6),
        estimate=scenario.estimate if scenario else {},
        inputs={name: entry.nominal for name, entry in model.inputs.items() if entry.value is None}
        | first_values(longest, list(model.inputs)),
    )

    def recording(run: Trajectory, after: float) -> Recording:
        scored = {"targets": tuple(first_values(run, targets)), "after": float(after)}
        return Recording(model, plan.model_copy(update=scored), run, 0)

    def skipped(run: Trajectory) -> float:
        """The scenario's ``after``, as far as that leaves half of the run and some of its truth."""
        last = float(run.time[_true_rows(run, targets)[-1]])
        return min(scenario.after if scenario else 0, run.time[-1] / 2, last)

    return (*(recording(run, skipped(run)) for run in seen), recording(held_out, held_out.time[0]))


def _true_rows(run: Trajectory, targets: list[str]) -> Array:
    return np.flatnonzero(np.isfinite(run.stack(list(first_values(run, targets)))).any(axis=1))


def _cut(model: Model, run: Trajectory, targets: list[str], holdout: float) -> tuple[Trajectory, Trajectory]:
    """Two parts that share no true value.

    The second begins just after the first one's last, so that an observer has had readings when it is first scored.
    """
    known = _true_rows(run, targets)
    count = int(len(known) * (1 - holdout))
    if not 1 < count < len(known):
        raise InputError(
            f"{len(known)} true values cannot be split at {holdout:g}. Each part needs some: choose another share, or "
            "add a second run",
            "holdout",
        )
    end, begin = int(known[count]), int(known[count - 1]) + 1
    late = {name: signal[begin:].copy() for name, signal in run.values.items()}
    for name in model.inputs.keys() & late.keys():  # an input that is logged only when it changes is still in force
        so_far = run[name][: begin + 1]
        if len(values := so_far[np.isfinite(so_far)]) and not model.inputs[name].jump:
            late[name][0] = values[-1]
    early = {name: signal[:end] for name, signal in run.values.items()}
    return Trajectory(run.time[:end], early), Trajectory(run.time[begin:], late)
