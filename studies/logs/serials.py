"""Dates that are written as one number: a count of seconds, ticks or days from some epoch."""

from typing import NamedTuple

import numpy as np

from ...models.schema import Array
from .names import names_a_date
from .stamps import DAY

_YEAR = 365.25 * DAY
_FAST = 1e-3  # days, or 86 s. As a step in seconds it would be a kilohertz, at which no process is logged


class Epoch(NamedTuple):
    """A number v is the moment v·``tick`` − ``before`` seconds after 1970, if that falls within the ``years``."""

    name: str
    unit: str
    tick: float
    before: float
    years: tuple[int, int]
    utc: bool


_EPOCHS = [
    *(
        Epoch(f"{word} since 1970", unit, tick, 0, (1995, 2060), True)
        for word, unit, tick in [
            ("seconds", "s", 1),
            ("milliseconds", "ms", 1e-3),
            ("microseconds", "us", 1e-6),
            ("nanoseconds", "ns", 1e-9),
        ]
    ),
    Epoch("LabVIEW's seconds since 1904", "s", 1, 24107 * DAY, (2000, 2060), True),
    Epoch("Windows file times", "", 1e-7, 134774 * DAY, (1995, 2060), True),
    Epoch(".NET ticks", "", 1e-7, 719162 * DAY, (1995, 2060), False),
    Epoch("spreadsheet dates", "d", DAY, 25569 * DAY, (1980, 2070), False),
    Epoch("MATLAB dates", "d", DAY, 719529 * DAY, (1980, 2070), False),
    Epoch("Julian dates", "d", DAY, 2440587.5 * DAY, (1980, 2070), True),
]


def serial_dates(values: Array, name: str, unit: str) -> tuple[Array, Epoch] | None:
    """Seconds since 1970 and the epoch, if the numbers can only be dates. A few strays do not change that."""
    known = values[~np.isnan(values)]
    if not len(known):
        return None
    bulk = np.array([np.quantile(known, 0.1, method="higher"), np.quantile(known, 0.9, method="lower")])
    for epoch in _EPOCHS:
        years = 1970 + (bulk * epoch.tick - epoch.before) / _YEAR
        if unit not in ("", epoch.unit) or years.min() < epoch.years[0] or years.max() > epoch.years[1]:
            continue
        if epoch.tick < DAY:
            return np.round(values / round(1 / epoch.tick) - epoch.before, 6), epoch
        known = known[(known >= bulk.min() - 366) & (known <= bulk.max() + 366)]
        if _counts_days(known, name, epoch):
            return _snapped((values - epoch.before / DAY) * DAY, resolution(known) * DAY), epoch
    return None


def resolution(values: Array) -> float:
    """The unit of the last decimal that some of the numbers use, or 0 if they have more than nine."""
    slack = 4 * np.spacing(np.abs(values).max())
    return next((10.0**-k for k in range(10) if np.abs(values - np.round(values, k)).max() <= slack), 0.0)


def _counts_days(known: Array, name: str, epoch: Epoch) -> bool:
    """Whether numbers of a date's size are days. The seconds of a day, or of some days, are as large."""
    if names_a_date(name):
        return True
    steps = np.diff(np.unique(known))
    step, seconds = np.median(steps) if len(steps) else 1, known % 1 * DAY
    if step < _FAST:
        return True
    if (name == "t" and epoch.name == "spreadsheet dates") or resolution(known) > 1e-4:
        return False
    # A round step is one in seconds. A logger that counts days steps by whole minutes, which are no round part of one.
    leading = step / 10 ** np.floor(np.log10(step))
    is_round = np.abs(leading / np.array([1, 2, 2.5, 5, 10]) - 1).min() < 0.02
    whole = np.abs(seconds - np.round(seconds)).max() < 0.05 and resolution(known) < 1e-4
    return bool(whole or (step < 0.5 and not is_round))


def _snapped(seconds: Array, grain: float) -> Array:
    """Whole minutes or seconds, if rounding the days to ``grain`` explains all that the times miss them by."""
    for grid in (60, 1):
        nearest = np.round(seconds / grid) * grid
        if grain < grid and np.nanmax(np.abs(seconds - nearest)) <= max(grain / 2 + 1e-3, 0.05):
            return nearest
    return np.round(seconds, 3)
