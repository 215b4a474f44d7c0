"""What a log's timing meant for the observer that ran on it."""

import numpy as np

from ..design.method import Design
from ..models.schema import Array
from ..observers.constant_gain import JITTER
from ..observers.runtime.trajectory import Trajectory

_LONG_GAP = 50  # usual intervals
_FEW = 0.05  # of the samples


def sampling_warnings(design: Design, log: Trajectory) -> list[str]:
    """Where sensors were silent, and what ran in the meantime."""
    names, found = list(design.model.outputs), []
    if not names:
        return []
    fresh, steps = np.isfinite(log.stack(names)), np.diff(log.time, prepend=log.time[0])
    relieved = np.zeros(len(steps), bool)
    if backup := design.backup:
        relieved = backup.duty(steps, fresh, np.zeros(len(names)), 0) > 0
    for name, reported in zip(names, fresh.T, strict=True):
        gaps = np.diff(log.time[reported])
        if not len(gaps):
            continue
        usual, longest = np.median(gaps), max(gaps.max(), log.time[-1] - log.time[reported][-1])
        safe = getattr(design.observer, "longest_span", None)
        if safe and usual > safe:
            found.append(
                f"The sample time of {name}, {usual:.4g}, is too long for this gain. The largest safe one is {safe:g}."
            )
        if longest > _LONG_GAP * usual:
            found.append(f"{name} is silent for up to {longest:.4g}. {_in_a_gap(design)}")
    if relieved.any():
        times = log.time[relieved]
        found.append(
            f"The samples did not come as the gain needs them, so the design's Kalman filter ran in its place on "
            f"{relieved.sum():,} of {len(relieved):,} rows, between t = {times[0]:.6g} and {times[-1]:.6g}. No proof "
            "covers those rows."
        )
    elif design.sampled == "proved" and (share := _off_period(design, log.time, fresh)) > _FEW:
        found.append(
            f"The sampled proof is for all sensors together every {design.stepping.sample_time:g}, and "
            f"{100 * share:.0f} % of these samples came otherwise. There, the gain is only checked on linearisations."
        )
    return found


def _in_a_gap(design: Design) -> str:
    if len(design.model.outputs) == 1:
        return "In such a gap the estimate rests on the model alone."
    if design.gain is not None and design.backup is None:
        return "In such a gap the gain goes on with any other sensors, which may not be stable. Design it again."
    return "In such a gap the estimate rests on the model and on any other sensors."


def _off_period(design: Design, time: Array, fresh: Array) -> float:
    """The share of the samples that are not as a sampled proof has them."""
    if design.gain is None or fresh.any(axis=1).sum() < 2:
        return 0
    counts = fresh.sum(axis=1)
    time, whole = time[counts > 0], counts[counts > 0] == fresh.shape[1]
    on_time = np.abs(np.diff(time) / design.stepping.sample_time - 1) <= float(JITTER)
    return float(1 - np.mean(on_time & whole[1:] & whole[:-1]))
