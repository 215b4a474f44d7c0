"""How often the 95 % band around an estimate really holds the truth."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...models.errors import listing
from ...models.model import Model
from ...models.schema import Array
from ..observer import deviation_name
from ..runtime.trajectory import Trajectory

BAND = 1.96  # standard deviations on either side, which hold 95 % of a normal error
# Errors are correlated in time, so one run of a sound band often gives 85 %, but seldom less than this.
POOR = 0.7
FEWEST = 8  # true values, below which a share says nothing
_ROUNDING = 1e-6  # of a value: the error of the integration, which a band of no width cannot know of


def half_width(model: Model, estimate: Trajectory, name: str) -> Array | None:
    """How far a variable's band reaches on either side, if the observer gives it one."""
    deviation = estimate.values.get(deviation_name(model, name)) if name in model.variables else None
    return None if deviation is None else BAND * deviation


def within_band(model: Model, estimate: Trajectory, truth: Trajectory, names: Iterable[str]) -> dict[str, Array]:
    """For each name with a band, 1 at the times when it holds the truth, else 0. NaN where either is unknown."""
    found = {}
    for name in names:
        if (reach := half_width(model, estimate, name)) is not None:
            room = reach + _ROUNDING * np.abs(truth[name]) - np.abs(estimate[name] - truth[name])
            found[name] = np.where(np.isnan(room), np.nan, room >= 0)
    return found


def shares(hits: Mapping[str, Array], counted: Array | slice = slice(None)) -> dict[str, float]:
    """The mean of each signal of `within_band` over the ``counted`` rows, where it has one."""
    return {name: float(np.nanmean(hit[counted])) for name, hit in hits.items() if np.isfinite(hit[counted]).any()}


def coverage_text(coverage: Mapping[str, float]) -> str:
    return listing((f"{name} {100 * share:.0f} %" for name, share in coverage.items()), 6)


def coverage_warnings(coverage: Mapping[str, float], advice: str) -> list[str]:
    """A sentence if some bands hold the truth far less often than they say."""
    poor = {name: share for name, share in coverage.items() if share < POOR}
    return [f"The 95 % band is too narrow. It holds the truth this often: {coverage_text(poor)}. {advice}"] * bool(poor)
