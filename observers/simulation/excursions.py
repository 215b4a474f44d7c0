"""When a plant is outside the operating box, where no proof reaches, and when an estimate is held at its edge."""

import numpy as np

from ...models.errors import listing
from ...models.model import Model
from ...models.schema import Array
from ..observer import deviation_name
from ..runtime.trajectory import Trajectory

ON_BOUND = 1e-6  # of the range: a clipped estimate, after the model has moved it by a rounding error
NEAR_BOUND = 0.01  # of the range: a true value this near makes the bound a good estimate
# A transient may touch a bound. It is long once it takes this share of the samples, and more than a handful,
LONG_SHARE, FEWEST_SAMPLES = 0.1, 5
LONG_STRETCH = 1000  # or this many in a row, which a long log would otherwise hide
_MOST_SENTENCES = 3  # a column has hundreds of variables


def excursions(model: Model, signals: Trajectory) -> list[str]:
    """A sentence for each state or input among ``signals`` that leaves its range."""
    found = []
    for name, entry in {**model.states, **model.inputs}.items():
        if name in signals.values:
            (low, high), values = entry.range, signals[name]
            doubt = 1e-7 * (high - low)  # integration error, where a state rests on its limit
            outside = np.flatnonzero((values < low - doubt) | (values > high + doubt))
            if len(outside):
                found.append(
                    f"{name} is outside its range [{low:g}, {high:g}] in {len(outside):,} of {len(values):,} samples, "
                    f"from t = {signals.time[outside[0]]:.6g} to {signals.time[outside[-1]]:.6g}. No proof holds there."
                )
    return found


def on_bound(
    limits: tuple[float, float], name: str, estimate: Trajectory, truth: Trajectory, gap: Array | float = 0
) -> Array:
    """At each time, whether an estimate is on or past a bound at which the truth is not known to be.

    An observer that never lets it reach the bound holds it up to a ``gap`` inside.
    """
    (low, high), values = limits, estimate[name]
    true = truth.values.get(name, np.full(len(truth.time), np.nan))
    known = np.isfinite(true)
    true = np.interp(estimate.time, truth.time[known], true[known]) if known.any() else np.full(len(values), np.nan)
    held, margin = np.zeros(len(values), bool), np.clip(gap / (high - low), ON_BOUND, NEAR_BOUND)
    for bound, outwards in ((low, -1), (high, 1)):
        past, truly_past = (outwards * (signal - bound) / (high - low) for signal in (values, true))
        both_there = (np.abs(truly_past) <= NEAR_BOUND) | ((truly_past > 0) & (past > ON_BOUND))
        held |= (past >= -margin) & ~both_there
    return held


def _is_long(held: Array) -> bool:
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False))
    longest = (edges[1::2] - edges[::2]).max(initial=0)
    return held.sum() >= max(FEWEST_SAMPLES, LONG_SHARE * len(held)) or longest >= LONG_STRETCH


def bound_warnings(model: Model, estimate: Trajectory, truth: Trajectory, standoff: float = 0) -> list[str]:
    """A sentence for each estimate that sits on a bound of its range for long. ``truth`` may have gaps.

    ``standoff`` is the observer's.
    """
    found = {}
    for name, entry in model.variables.items():
        if not (entry.range and name in estimate.values):
            continue
        gap = standoff * estimate.values.get(deviation_name(model, name), 0) if name in model.states else 0
        if _is_long(held := on_bound(entry.range, name, estimate, truth, gap)):
            times = estimate.time[held]
            found[name] = (
                f"The estimate of {name} sits on or past a bound of its range [{entry.range[0]:g}, {entry.range[1]:g}] "
                f"in {len(times):,} of {len(held):,} samples, from t = {times[0]:.6g} to {times[-1]:.6g}. Do not "
                "trust it there: check the range, the first estimate and the model."
            )
    sentences, others = list(found.values())[:_MOST_SENTENCES], list(found)[_MOST_SENTENCES:]
    return sentences + [f"The estimates of {listing(others)} sit on a bound for long too."] * bool(others)
