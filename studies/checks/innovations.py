"""Whether the innovations are what the stated noise and uncertainty lead one to expect."""

import math

import numpy as np

from ...design.method import Design
from ...models.errors import listing
from ...models.schema import Array
from ...observers.runtime.gate import MOST_IN_A_ROW
from ...observers.runtime.trajectory import Trajectory

REFIT = (
    "Run gainsmith fit on logs like these, which learns the sensors' noise and [uncertainty], and design again from "
    "its fitted.toml."
)
_START_UP = 0.2  # the share of the samples that is left to the first error
_FEWEST = 30  # samples, from which a median gives a deviation to a fifth
_FAR = 2.5  # the factor by which a size must be off; chance does not reach it in so many samples
_BIASED = 1  # expected deviations in the median innovation, beyond chance
_CHANCE = 4  # standard errors
# A doubt that is not estimated is one draw for the whole run, so its effect on the innovations does not average out.
_ONE_DRAW = 3
_NORMAL_MEDIAN = 0.6745  # of |v| for a standard normal v
_NOISELESS = 0.01  # of the stated noise: such a log was made without it, or rests on one step of its resolution
_FEW_SPIKES, _RARE = 5, 0.005  # a count, and a share of the samples; many are more than both


def robust_size(values: Array) -> float:
    """The RMS of normal values, by a measure that spikes do not move."""
    return float(np.median(np.abs(values))) / _NORMAL_MEDIAN


def innovation_warnings(design: Design, log: Trajectory, run: Trajectory, sensors: list[str]) -> list[str]:
    """One warning for all the ``sensors`` whose innovations contradict the study."""
    found = [text for name in sensors if (text := _contradiction(design, log, run, name))]
    more = f"; and so for {len(found) - 3} more sensors" * (len(found) > 3)
    return [f"The innovations contradict the stated noise: {'; '.join(found[:3])}{more}. {REFIT}"] * bool(found)


def _contradiction(design: Design, log: Trajectory, run: Trajectory, name: str) -> str:
    model, rows = design.model, np.flatnonzero(np.isfinite(run.innovations[name]))
    if len(rows := rows[int(_START_UP * len(rows)) :]) < _FEWEST:
        return ""
    misses, expected = run.innovations[name][rows], run.expected[name][rows]
    noise = np.sqrt(model.outputs[name].noise.variance(log[name][rows] - misses))
    if (expected > 0).all():
        scores = misses / expected
        drawn = any(doubt.source != "drift" and doubt not in model.estimated for doubt in model.doubts)
        bias, size = float(np.median(scores)), robust_size(scores)
        lean = (_ONE_DRAW if drawn else _BIASED) + _CHANCE / math.sqrt(len(rows))
        if abs(bias) > max(lean, robust_size(scores - bias)):
            return (
                f"those of {name} are biased, by {np.median(misses):+.3g} or {abs(bias):.3g} times their expected size"
            )
        if size > (_ONE_DRAW / _NORMAL_MEDIAN if drawn else _FAR):
            return f"those of {name} are {size:.3g} times as large as expected"
    elif (noise > 0).all():
        # With nothing expected of the estimate's own error, only the part that is new at each sample can be judged.
        # The readings bound it too, since a high gain makes the innovations rougher than the noise.
        size = min(robust_size(np.diff(v, 2) / noise[2:]) for v in (misses, log[name][rows])) / math.sqrt(6)
        if size > _FAR:
            return f"those of {name} scatter {size:.3g} times as much as its noise"
    # An innovation holds the whole noise. The mean square suits a quantised sensor, whose median miss may be 0.
    if not (noise > 0).all() or robust_size(np.diff(misses, 2) / noise[2:]) < _NOISELESS:
        return ""
    if (size := float(np.sqrt(np.mean((misses / noise) ** 2)))) < 1 / _FAR:
        return f"those of {name} are only {size:.2g} times its noise, which is stated too large"
    return ""


def spike_remarks(design: Design, run: Trajectory) -> tuple[list[str], list[str]]:
    """Notes for the sensors with a few rejected samples, and warnings for those with many."""
    notes, warnings = [], []
    for name, rejected in run.rejected.items():
        if not (count := int(rejected.sum())):
            continue
        samples, times = int(np.isfinite(run.innovations[name]).sum()), (f"{t:.6g}" for t in run.time[rejected])
        text = f"{name}: {count:,} of {samples:,} samples rejected as spikes, at t = {listing(times, 8)}."
        if count > max(_FEW_SPIKES, _RARE * samples):
            warnings.append(
                f"{text} That is many: check the sensor. If the readings are true, set reject_spikes = false and "
                "design again."
            )
        else:
            notes.append(text)
    if notes or warnings:
        notes.append(_surviving_guarantee(design))
    return notes, warnings


def _surviving_guarantee(design: Design) -> str:
    text = (
        "A rejected sample corrects nothing, so without other sensors the error runs as the model's alone, for at "
        f"most {MOST_IN_A_ROW} samples."
    )
    text += " The proved decay holds afresh from the next accepted one." * (design.guarantee == "proved")
    return text + " error_bound is for runs with no rejected sample." * bool(design.error_bound)
