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
_BESIDE = 40  # readings before a flat stretch, which show the noise that it lacks
_UNLIKELY = 1e-12  # the chance of so many equal readings; this small, since real noise is neither white nor steady
_DITHERED = 0.5  # noise, in steps of the resolution, from which a reading cannot rest on one value
_TURNING = 0.2  # the share of the steps that reverse the one before; a third do at that noise
_OWN = 0.7  # of the scatter: if the model explains more of it, it is signal, which may well pause for a while
_NOISY = 0.1  # of the stated noise: readings that are smoother than this have been filtered, or simulated without it
_ZIGZAG = -0.3  # the correlation of successive second differences: −2/3 for white noise, near 1 for a smooth signal
_CALMER = 0.3  # of the usual step: readings that slow down to this are coming to rest
_MOVED = 6  # times the noise or the resolution, by which the model must leave a flat reading
_USUAL_MISSES = 3  # and times what the model usually misses by, on top
_SWINGS, _WINDOWS = 1.5, 5  # or so many times the most that its miss changes in as long, in at least so many stretches

_BLOCKS, _BLOCK = 20, 3  # a sensor's samples are cut into so many stretches, of at least so many
_TRUSTED = 3  # first stretches, in which the sensor is taken to be sound and sets the estimate right
_LASTING = 3  # last stretches, which a drift must fill
_INSIDE, _BEYOND = 1, 4  # standard deviations, for the start of a drift and for its end
_EXACT = 1e-5  # of a reading: the error of the integration, for a sensor with no stated noise
_KEEN = 0.75  # of the noise: the first look is keener than the test, so as to miss nothing that would pass it
_STEADY = 0.9  # the correlation with time that tells a drift from a model's ups and downs
# The test for drift runs a Kalman filter for each suspect sensor, so these keep it from dwarfing the run itself.
_MOST_STATES, _MOST_SUSPECTS = 60, 4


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
    model, faults, sound, suspects = design.model, [], {}, {}
    driven = bool(np.any(np.fmax.reduce(inputs) > np.fmin.reduce(inputs)))
    for name, sensor in model.outputs.items():
        known = np.isfinite(log[name])
        time, readings = log.time[known], log[name][known]
        misses = alone.innovations[name][known] if alone else None
        sound[name] = log[name].copy()
        for first, last in _stuck(readings, misses, sensor.noise, driven):
            faults.append(Fault(name, "stuck", float(time[first]), float(time[last]), float(readings[first])))
            sound[name][(log.time >= time[first]) & (log.time <= time[last])] = np.nan
        kept = np.isfinite(sound[name][known])
        if kept.sum() >= _BLOCKS * _BLOCK:
            moved = math.inf if misses is None else _suspicion(readings[kept], misses[kept], sensor.noise)
            suspects |= {name: moved} if moved else {}
    if suspects and len(model.states) <= _MOST_STATES:
        worst = sorted(suspects, key=lambda name: -suspects[name])[:_MOST_SUSPECTS]
        faults += _drifting(design, Trajectory(log.time, sound), inputs, worst)
    return faults


def _stuck(readings: Array, misses: Array | None, noise: Noise, driven: bool) -> list[tuple[int, int]]:
    """The first and last sample of each stretch of equal readings that neither rest nor resolution explains."""
    if len(readings) < _SHORTEST:
        return []
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(readings))
    hold = int(np.median(np.sort(lengths)[:-1])) if len(lengths) > 1 else 1  # a logger repeats slow values
    if not (long := lengths >= _SHORTEST * hold).any():
        return []
    live, levels, found = ~np.repeat(long, lengths), np.unique(readings), []
    resolution = float(np.diff(levels).min()) if len(levels) > 1 else 0
    usual = float(np.median(np.abs(misses[live]))) if misses is not None and live.any() else 0
    for first, length in zip(starts[long].tolist(), lengths[long].tolist(), strict=True):
        stated, end = math.sqrt(noise.variance(float(readings[first]))), first + length
        start = max(0, first - _BESIDE * hold) if first >= _SHORTEST * hold else end
        near = slice(start, first if start < first else end + _BESIDE * hold, hold)
        quiet = _too_quiet(readings[near], (readings if misses is None else misses)[near], length / hold, stated)
        # At the end of its scale a sound sensor has no noise, as a flow meter on a shut line.
        faulty = quiet and levels[0] < readings[first] < levels[-1]
        # With no input that moves, a model that leaves the very first reading may just have started wrong.
        if misses is not None and (first or driven) and (scale := max(stated, resolution)):
            gap = np.abs(misses[first:end] if first else misses[length // 2 : end])
            faulty |= (gap - np.minimum.accumulate(gap)).max() > _MOVED * scale + _USUAL_MISSES * usual
            if (windows := int(live.sum()) // length) >= _WINDOWS:  # a model that is far off may still follow changes
                swings = np.ptp(misses[live][: windows * length].reshape(windows, length), axis=1)
                faulty |= np.ptp(misses[first:end]) > _MOVED * scale + _SWINGS * swings.max()
        if misses is not None and start < first:
            leap = float(abs(readings[min(end, len(readings) - 1)] - readings[first]))
            faulty |= _frozen(readings[near], leap, misses[first:end], length / hold, stated)
        if faulty:
            found.append((first, end - 1))
    return found


def _too_quiet(beside: Array, misses: Array, count: float, stated: float) -> bool:
    """Whether ``count`` equal readings are beyond chance, for the noise and resolution of those ``beside`` them."""
    if len(beside) < _SHORTEST or not np.ptp(beside):
        return False
    resolution, steps, bends = float(np.diff(np.unique(beside)).min()), np.abs(np.diff(beside)), np.diff(beside, 2)
    calming = np.median(steps[-_SHORTEST:]) < _CALMER * np.median(steps)
    if calming or bends[1:] @ bends[:-1] >= _ZIGZAG * (bends @ bends):
        return False
    sd = min(robust_size(bends), robust_size(np.diff(misses, 2))) / math.sqrt(6)
    if count < _BESIDE and sd < _OWN * robust_size(bends) / math.sqrt(6):
        return False
    # Rounding alone makes a smooth signal seem this noisy, but does not turn it back and forth.
    turns = np.count_nonzero(np.diff(np.sign(np.diff(beside))[steps > 0])) / len(steps)
    if sd <= max((_DITHERED if turns > _TURNING else 1) * resolution, _NOISY * stated):
        return False
    repeats = float(np.mean(steps == 0)), float(np.mean(steps[-_SHORTEST:] == 0))
    return max(math.erf(resolution / (sd * math.sqrt(8))), *repeats) ** (count - 1) < _UNLIKELY


def _frozen(before: Array, leap: float, misses: Array, count: float, stated: float) -> bool:
    """Whether readings on the move stopped dead, or ended their rest with a ``leap``, while the model went on."""
    steps = np.abs(np.diff(before))
    if len(before) < 2 * _SHORTEST or count < 2 * _SHORTEST or np.mean(steps == 0) ** (count - 1) > _UNLIKELY:
        return False
    usual = float(np.median(steps))
    abrupt = usual > 0 and steps[-_LASTING:].min() >= _CALMER * usual
    return bool((abrupt or leap > _MOVED * steps[-_SHORTEST:].max()) and np.ptp(misses) > _MOVED * max(stated, usual))


def _medians(values: Array) -> Array:
    return np.array([np.median(block) for block in np.array_split(values, _BLOCKS)])


def _onset(offsets: Array, sd: Array) -> int | None:
    """The stretch from which the ``offsets`` leave their deviations behind, steadily and for good, if they do."""
    outwards = offsets * np.sign(offsets[-1])
    onset = int(max(np.flatnonzero(outwards < _INSIDE * sd), default=0))
    earlier = float(np.sqrt(np.mean(offsets[: onset + 1] ** 2))) if onset else 0  # what the model misses anyway
    tail = outwards[onset:]
    if len(tail) <= _LASTING or not min(tail[-1], tail[-1] - tail[0]) > _BEYOND * max(sd[-1], earlier):
        return None
    peak = max(_LASTING, int(np.argmax(tail >= _STEADY * tail[-1])))  # a drift may level off
    rise = tail[: peak + 1]
    steady = np.ptp(rise) > 0 and np.corrcoef(rise, np.arange(len(rise)))[0, 1] >= _STEADY
    return onset if steady and tail[-1] >= _STEADY * tail.max() else None


def _suspicion(readings: Array, misses: Array, noise: Noise) -> float:
    """How far the readings drift from the model alone, in units of their noise, or 0. It spares most logs a filter.

    The model alone may keep its first error, so the drift is measured from several levels.
    """
    size = float(max(np.abs(readings).max(), np.abs(misses).max())) or 1
    sd = max(math.sqrt(np.median(noise.variance(readings))), _EXACT * size)
    offsets = _medians(misses)[_TRUSTED:] / sd
    if (np.diff(np.abs(offsets)) < _INSIDE).all() and abs(offsets[-1]) < abs(offsets[0]):
        return 0  # a first error that dies away
    courses = offsets, offsets - offsets[0], (offsets - offsets[len(offsets) // 2])[len(offsets) // 2 :]
    return max((abs(v[-1]) for v in courses if _onset(v, np.full(len(v), _KEEN)) is not None), default=0)


def _drifting(design: Design, log: Trajectory, inputs: Array, suspects: list[str]) -> list[Fault]:
    """A drift pulls the estimate along, so sound sensors seem off too. The rest do best without the culprit."""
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
    if (onset := _onset(offsets, sd)) is None:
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
        "is sound, the plant has moved away from the model: run gainsmith fit on these logs."
        for f in faults
        if f.kind == "drifting"
    ]
