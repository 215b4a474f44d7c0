"""Measurements that arrive after they were sampled."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.schema import Array
from .control import Cursor
from .stepper import Stepper
from .trajectory import Trajectory

OFFSET_GAIN = 0.5  # the share of each new difference that an offset takes up


def run_with_late(
    stepper: Stepper, signals: Trajectory, inputs: Array, arrivals: Mapping[str, Array], shown: Array
) -> Trajectory:
    """Estimates that use each value at the time when it was sampled, but only from the time when it arrived.

    ``signals`` holds the values at their sampling times, and ``arrivals`` when those of some outputs became known.
    A row that is not ``shown`` exists only for a late value. At each arrival, the run goes back and is done again.
    """
    time, names = signals.time, list(stepper.kernel.model.outputs)
    outputs, rows = signals.stack(names), np.arange(len(time))
    known_from = np.tile(rows[:, None], len(names))
    for k, name in enumerate(names):
        if name in arrivals:
            known_from[:, k] = np.where(np.isfinite(outputs[:, k]), first_row_at(time, arrivals[name]), rows)
    sampled, sensor = np.nonzero(known_from > rows[:, None])
    if not len(sampled):
        return stepper.run(time, inputs, outputs)
    arrived = known_from[sampled, sensor]
    order = np.argsort(arrived)
    sampled, arrived = sampled[order], arrived[order]
    # The earliest row to which any arrival from this one on will return.
    returns = np.append(np.minimum.accumulate(sampled[::-1])[::-1], len(time))
    events = np.unique([0, *arrived[arrived < len(time)], len(time)])
    results = np.full((len(time), stepper.kernel.width), np.nan)

    def advance(cursor: Cursor, begin: int, end: int, clock: float, now: int) -> float:
        """Over rows begin to end, knowing what has arrived by row ``now``. Returns the time reached."""
        visible = known_from[begin:end] <= np.maximum(rows[begin:end], now)[:, None]
        readings = np.where(visible, outputs[begin:end], np.nan)
        kept = shown[begin:end] | np.isfinite(readings).any(axis=1)
        if not len(places := rows[begin:end][kept]):
            return clock
        steps = np.diff(time[places], prepend=time[places[0]] if np.isnan(clock) else clock)
        block = stepper.advance(cursor, time[places], np.column_stack([steps, inputs[places], readings[kept]]))
        results[places[places >= now]] = block[places >= now]
        # A late value's innovation stands at its sampling time.
        results[places, len(stepper.kernel.names) :] = block[:, len(stepper.kernel.names) :]
        return float(time[places[-1]])

    settled, place, clock = Cursor(stepper.initial), 0, np.nan
    for now, following in zip(events.tolist(), events[1:].tolist(), strict=False):
        safe = min(following, int(returns[np.searchsorted(arrived, now, side="right")]))
        clock, place = advance(settled, place, safe, clock, now), safe
        advance(replace(settled), place, following, clock, now)
    return stepper.trajectory(time, results)


def first_row_at(time: Array, moments: Array) -> Array:
    """The first row at or after each moment, allowing for rounding."""
    return np.searchsorted(time, moments - 1e-12 * np.abs(time).max())


def next_offset(offset: float | None, difference: float) -> float:
    """An offset after one more laboratory value, which differs by ``difference`` from the uncorrected estimate."""
    return difference if offset is None else offset + OFFSET_GAIN * (difference - offset)


def offset_course(time: Array, estimate: Array, values: Array, arrivals: Array) -> Array:
    """The offset in force at each time, learnt from the values that have arrived by then."""
    used = np.flatnonzero(np.isfinite(values - estimate))
    used = used[np.argsort(arrivals[used], kind="stable")]
    offsets: list[float] = []
    for difference in (values - estimate)[used].tolist():
        offsets.append(next_offset(offsets[-1] if offsets else None, difference))
    known = np.searchsorted(first_row_at(time, arrivals[used]), np.arange(len(time)), side="right")
    return np.array([0.0, *offsets])[known]
