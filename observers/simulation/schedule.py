"""Sensors with a sample time or a delay of their own."""

import numpy as np

from ...models.model import Model
from ...models.schema import Array
from ..runtime.late import first_row_at, run_with_late
from ..runtime.stepper import Stepper
from ..runtime.trajectory import Trajectory


def periods(model: Model, step: float) -> Array:
    """The time between each sensor's readings, where rows lie ``step`` apart."""
    return np.array([max(output.sample_time or 0, step) for output in model.outputs.values()])


def is_late(model: Model) -> bool:
    return any(output.delay for output in model.outputs.values())


def as_sampled(model: Model, time: Array, readings: Array) -> Array:
    """A slow sensor reads at the first row from each multiple of its sample time on. Elsewhere it has NaN."""
    kept = np.ones(readings.shape, bool)
    for k, output in enumerate(model.outputs.values()):
        if output.sample_time:
            kept[:, k] = np.diff(np.floor((time - time[0]) / output.sample_time + 1e-9), prepend=-1) > 0
    return readings if kept.all() else np.where(kept, readings, np.nan)


def as_logged(model: Model, time: Array, readings: Array) -> Array:
    """Each reading moved from the row at which it was sampled to the one at which it arrives."""
    logged = np.full_like(readings, np.nan)
    for k, output in enumerate(model.outputs.values()):
        rows = first_row_at(time, time + output.delay)
        arrives = np.isfinite(readings[:, k]) & (rows < len(time))
        logged[rows[arrives], k] = readings[arrives, k]
    return logged


def run_scheduled(stepper: Stepper, time: Array, inputs: Array, readings: Array) -> Trajectory:
    """The estimates that an operator would see, with each reading known only once its delay has passed."""
    outputs = stepper.kernel.model.outputs
    if not is_late(stepper.kernel.model):
        return stepper.run(time, inputs, readings)
    signals = Trajectory(time, dict(zip(outputs, readings.T, strict=True)))
    arrivals = {name: time + output.delay for name, output in outputs.items() if output.delay}
    return run_with_late(stepper, signals, inputs, arrivals, np.ones(len(time), bool))
