"""Measured data in the place of a simulated plant."""

from dataclasses import dataclass, replace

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


def split_log(model: Model, log: Trajectory, scenario: Scenario | None, holdout: float) -> tuple[Recording, Recording]:
    """The part of a log to tune on, and the whole log scored only on the last share ``holdout`` of its truth."""
    truth = list(first_values(log, [name for name in model.variables if name not in model.outputs]))
    targets = [name for name in (scenario.targets if scenario else ()) if name in truth] or truth
    if not targets:
        raise InputError("tuning on a log needs a column of true values, named after a variable. Add one, or use --map")
    known = np.flatnonzero(np.isfinite(log.stack(targets)).any(axis=1))
    count = int(len(known) * (1 - holdout))
    if not 1 < count < len(known):
        raise InputError(
            f"{len(known)} true values cannot be split at {holdout:g}. Expected a share between 0 and 1", "holdout"
        )
    time, cut = log.time - log.time[0], int(known[count])
    whole = Scenario(
        duration=time[-1],
        sample_time=max(float(np.median(np.diff(time))), time[-1] / 1e6),
        estimate=scenario.estimate if scenario else {},
        inputs={name: entry.nominal for name, entry in model.inputs.items() if entry.value is None}
        | first_values(log, list(model.inputs)),
        targets=tuple(targets),
    )
    full = Recording(model, whole.model_copy(update={"after": float(time[cut])}), Trajectory(time, log.values), 0)
    early = Trajectory(time[:cut], {name: signal[:cut] for name, signal in log.values.items()})
    after = min(scenario.after if scenario else 0, time[cut - 1] / 2)
    return replace(full, scenario=whole.replace(after=after), truth=early), full
