"""How far estimates are from the truth."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...models.schema import Array
from ..runtime.trajectory import Trajectory

SETTLED = 0.01  # of the first error


@dataclass(frozen=True)
class Metrics:
    """Figures of the error e over the scored variables, in the model's units; None where one does not exist.

    ``rmse`` is the RMS over time, variables and replicates, and ``final`` the same at the last sample. ``peak`` is
    the largest ‖e‖; ``settling`` the time after which ‖e‖ stays under 1 % of its start; ``index`` the last value
    of `running_index`. ``relative`` is the mean of ‖e‖/‖truth‖. ‖e‖ is itself an RMS over the replicates.
    """

    rmse: float | None
    final: float | None
    settling: float | None
    peak: float | None
    index: float | None
    relative: float | None
    rmse_by_variable: dict[str, float]


def squared_errors(truth: Trajectory, run: Trajectory, names: list[str]) -> Array:
    """e²: a row per time, a column per name. NaN where either side has no value."""
    return (run.stack(names) - truth.stack(names)) ** 2


def running_index(time: Array, squared_norm: Array) -> Array:
    """J(t) = ∫‖e‖² dτ / (t + 0.001), equation 16 of Mata-Machuca et al."""
    return cumulative_trapezoid(squared_norm, time, initial=0) / (time - time[0] + 0.001)


def summarise(
    truth: Trajectory, squared: Array, names: list[str], scored: list[str], after: float = -np.inf
) -> Metrics:
    """Metrics from `squared_errors`, at the times when every ``scored`` name has a value.

    The averages count only the times from ``after`` on.
    """
    time, late = truth.time, truth.time >= after
    counts, totals = np.isfinite(squared[late]).sum(axis=0), np.nansum(squared[late], axis=0)
    each = {name: float(np.sqrt(totals[k] / counts[k])) for k, name in enumerate(names) if counts[k]}
    total = squared[:, [names.index(name) for name in scored]].sum(axis=1)
    known = np.isfinite(total)
    if not scored or not (known & late).any():
        return Metrics(None, None, None, None, None, None, each)
    size, averaged = np.linalg.norm(truth.stack(scored)[known & late], axis=1), total[known & late]
    true = np.sum(truth.stack(scored) ** 2, axis=1)
    start = np.isfinite(true).argmax()
    first = total[start] if known[start] else true[start]  # no estimate counts as an estimate of 0
    total, kept = total[known], time[known]
    last = max(np.flatnonzero(total >= SETTLED**2 * first), default=-1)
    return Metrics(
        rmse=float(np.sqrt(averaged.mean() / len(scored))),
        final=float(np.sqrt(total[-1] / len(scored))),
        settling=float(kept[last + 1] - time[0]) if last + 1 < len(kept) else None,
        peak=float(np.sqrt(total.max())),
        index=float(running_index(kept, total)[-1]),
        relative=float(np.mean(np.sqrt(averaged) / size)) if size.min() > 1e-6 * size.max() else None,
        rmse_by_variable=each,
    )
