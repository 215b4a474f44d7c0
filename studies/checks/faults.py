"""Sensors that are stuck, or that drift."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...design.method import Design
from ...models.compiled import rowwise
from ...models.equations import Noise
from ...models.errors import DivergedError, InputError, listing
from ...models.schema import Array
from ...observers.runtime.trajectory import Trajectory
from .companions import kalman_design
from .innovations import robust_size

_SHORTEST = 8  # equal readings, and as many times the sensor's usual hold, before it can be called stuck
_UNLIKELY = 1e-12  # the chance of so many equal readings; this small, since real noise is neither white nor steady
_DITHERED = 0.5  # noise, in steps of the resolution, from which a reading cannot rest on one value
_NOISY = 0.1  # of the stated noise: readings that are smoother than this have been filtered, or simulated without it
_MOVED = 6  # times the noise or the resolution, by which the model must leave a flat reading
_USUAL_MISSES = 3  # and times what the model usually misses by, on top

_BLOCKS, _BLOCK = 20, 3  # a sensor's samples are cut into so many stretches, of at least so many
_TRUSTED = 3  # first stretches, in which the sensor is taken to be sound and sets the estimate right
_LASTING = 3  # last stretches, which a drift must fill
_INSIDE, _BEYOND = 1, 4  # standard deviations, for the start of a drift and for its end
_STEADY = 0.9  # the correlation with time that tells a drift from a model's ups and downs
MOST_STATES = 60  # the test for drift runs a Kalman filter for each suspect sensor


@dataclass(frozen=True)
class Fault:
    """A ``sensor`` that seems faulty from ``start`` to ``end``. ``size`` is its flat reading, or its last offset."""

    sensor: str
    kind: Literal["stuck", "drifting"]
    start: float
    end: float
    size: float


def sensor_faults(design: Design, log: Trajectory, inputs: Array, alone: Trajectory | None) -> list[Fault]:
    """The faults in a log that has a column for each output. ``alone`` is the model's run with no correction."""
    model, faults, sound, suspects = design.model, [], {}, []
    for name, sensor in model.outputs.items():
        known = np.isfinite(log[name])
        time, readings = log.time[known], log[name][known]
        misses = alone.innovations[name][known] if alone else None
        sound[name] = log[name].copy()
        for first, last in _stuck(readings, misses, sensor.noise, driven=bool(np.nansum(np.abs(np.diff(inputs.T))))):
            faults.append(Fault(name, "stuck", float(time[first]), float(time[last]), float(readings[first])))
            sound[name][(log.time >= time[first]) & (log.time <= time[last])] = np.nan
        if np.isfinite(sound[name]).sum() >= _BLOCKS * _BLOCK and _wanders(readings, misses, sensor.noise):
            suspects.append(name)
    if suspects and len(model.states) <= MOST_STATES:
        faults += _drifting(design, Trajectory(log.time, sound), inputs, suspects)
    return faults


def _stuck(readings: Array, misses: Array | None, noise: Noise, driven: bool) -> list[tuple[int, int]]:
    """The first and last sample of each stretch of equal readings that neither rest nor resolution explains."""
    if len(readings) < _SHORTEST:
        return []
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(readings))
    hold = max(1, float(np.median(np.sort(lengths)[:-1]))) if len(lengths) > 1 else 1  # a logger repeats slow values
    if not (long := lengths >= _SHORTEST * hold).any():
        return []
    live = ~np.repeat(long, lengths)
    resolution = float(np.diff(np.unique(readings)).min()) if len(starts) > 1 else 0
    usual = float(np.median(np.abs(misses[live]))) if misses is not None and live.any() else 0
    seen = 0
    if live.sum() >= _SHORTEST:
        signals = [readings] if misses is None else [readings, misses]
        seen = min(robust_size(np.diff(signal[live], 2)) for signal in signals) / math.sqrt(6)
    found = []
    for first, length in zip(starts[long].tolist(), lengths[long].tolist(), strict=True):
        stated = math.sqrt(noise.variance(float(readings[first])))
        sd, too_quiet, left_behind = min(stated, seen), False, False
        if sd > max(_DITHERED * resolution, _NOISY * stated):
            too_quiet = math.erf(resolution / (sd * math.sqrt(8))) ** (length / hold - 1) < _UNLIKELY
        # With no input that moves, a model that leaves the very first reading may just have started wrong.
        if misses is not None and (first or driven) and (scale := max(stated, resolution)):
            gap = np.abs(misses[first : first + length])
            gap = gap if first else gap[length // 2 :]
            left_behind = (gap - np.minimum.accumulate(gap)).max() > _MOVED * scale + _USUAL_MISSES * usual
        if too_quiet or left_behind:
            found.append((first, first + length - 1))
    return found


def _medians(values: Array) -> Array:
    return np.array([np.median(block) for block in np.array_split(values, _BLOCKS)])


def _wanders(readings: Array, misses: Array | None, noise: Noise) -> bool:
    """Whether the readings move against the model alone by more than their noise. If not, nothing drifts."""
    if misses is None:
        return True
    return bool(np.ptp(_medians(misses)[_BLOCKS // 2 :]) > np.sqrt(np.median(noise.variance(readings))))


def _drifting(design: Design, log: Trajectory, inputs: Array, suspects: list[str]) -> list[Fault]:
    """A drift pulls the estimate along, so sound sensors seem off too. The culprit is the one that the rest do best without."""
    try:
        kalman = kalman_design(design)
        found = [result for name in suspects if (result := _drift(kalman, log, inputs, name))]
    except (DivergedError, InputError):
        return []
    return [min(found, key=lambda result: result[0])[1]] if found else []


def _drift(kalman: Design, log: Trajectory, inputs: Array, name: str) -> tuple[float, Fault] | None:
    """A sensor's drift from a filter that has ceased to listen to it, after the other sensors' mean square score."""
    model, names = kalman.model, list(kalman.model.outputs)
    place, outputs, rows = names.index(name), log.stack(names), np.flatnonzero(np.isfinite(log[name]))
    blocks = np.array_split(rows, _BLOCKS)
    outputs[blocks[_TRUSTED][0] :, place] = np.nan
    run = kalman.stepper.run(log.time, inputs, outputs)
    held = pd.DataFrame(np.vstack([kalman.start.u, inputs])).ffill().to_numpy()[1:]
    point = run.stack(list(model.states)), run.stack(list(model.algebraic)), held
    g = model.function
    sensors = g.factory("sensors", g.name_in(), [g.name_out(2)])
    predicted = rowwise(sensors, *(part[rows] for part in point))[0][:, place]
    noise = model.outputs[name].noise
    # The noise of a block's median is small, but a whole sample's is allowed for, as real noise is seldom white.
    allowed = np.sqrt(np.maximum(run.expected[name][rows] ** 2 - noise.variance(0.0), 0) + noise.variance(predicted))
    offsets, sd = _medians(log[name][rows] - predicted)[_TRUSTED:], _medians(allowed)[_TRUSTED:]
    outwards = offsets * np.sign(offsets[-1])
    onset = int(max(np.flatnonzero(outwards < _INSIDE * sd), default=0))
    earlier = float(np.sqrt(np.mean(offsets[: onset + 1] ** 2))) if onset else 0  # what the model misses anyway
    tail = outwards[onset:]
    if len(tail) <= _LASTING or not min(tail[-1], tail[-1] - tail[0]) > _BEYOND * max(sd[-1], earlier):
        return None
    peak = max(_LASTING, int(np.argmax(tail >= _STEADY * tail[-1])))  # a drift may level off
    if np.corrcoef(tail[: peak + 1], np.arange(peak + 1))[0, 1] < _STEADY or tail[-1] < _STEADY * tail.max():
        return None
    start = blocks[_TRUSTED + onset][0]
    scores = np.array([(run.innovations[k] / run.expected[k])[start:] for k in names if k != name])
    discord = float(np.nanmean(scores**2)) if np.isfinite(scores).any() else 0
    return discord, Fault(name, "drifting", float(log.time[start]), float(log.time[rows[-1]]), float(offsets[-1]))


def fault_warnings(faults: list[Fault]) -> list[str]:
    """A sentence for each sensor that was stuck, and for each that drifts."""
    stuck = [fault for fault in faults if fault.kind == "stuck"]
    found = [
        f"{name} seems stuck: it reads "
        + listing((f"{f.size:.6g} from t = {f.start:.6g} to {f.end:.6g}" for f in stuck if f.sensor == name), 4)
        + ". The estimates there followed it. Check the sensor and its range, and blank those readings in the log."
        for name in dict.fromkeys(fault.sensor for fault in stuck)
    ]
    return found + [
        f"{f.sensor} seems to drift from about t = {f.start:.6g} to {f.end:.6g}, where it is {f.size:+.3g} from what "
        "the model and any other sensors give, which is beyond the stated uncertainty. Check its calibration. If it "
        f"is sound, the plant has moved away from the model: run gainsmith fit on these logs."
        for f in faults
        if f.kind == "drifting"
    ]
