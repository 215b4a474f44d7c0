"""Times that another column of the same rows tells more finely."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...models.errors import InputError
from ...models.schema import Array
from .clocks import CLOCK_PARTS, Clock, parts_named
from .names import SECONDS, matching_any, time_rank
from .serials import resolution
from .table import Table
from .times import Times, read_times

_MOST_RIVALS = 4


def _grain(seconds: Array) -> float:
    """The largest of a day, an hour, a minute and a second that divides all the times, or else 0."""
    return next((size for size in (86400.0, 3600.0, 60.0, 1.0) if not (seconds % size).any()), 0.0)


def finest(table: Table, times: Times, own: Clock) -> Times:
    """The times, refined by a column that agrees with them to within their last digit, or that holds the rest."""
    known = ~np.isnan(times.values)
    if table.format.time or table.clocks or known.sum() < 3 or times.form == "count":
        return times
    scale = SECONDS.get(times.unit, 0)
    coarse = times.values[known] * scale
    if not (grain := scale * resolution(times.values[known]) if times.form == "number" else _grain(coarse)):
        return times
    taken = matching_any((*table.format.signals, *table.format.arrivals), table.names)
    parts = {k: CLOCK_PARTS[part] for part, k in parts_named(table.names).items() if part in CLOCK_PARTS}
    rivals = [k for k, name in enumerate(table.names) if k not in (*own, *taken) and (time_rank(name) or k in parts)]
    for k in sorted(rivals, key=lambda k: -time_rank(table.names[k]))[:_MOST_RIVALS]:
        with suppress(InputError):
            other = read_times(table, (k,), times.order)
            if np.isnan(fine := other.values[known]).any():
                continue
            repeats = len(np.unique(coarse)) < len(np.unique(fine))
            # A later stamp on each row may well be the time of storing it. It counts only where the first repeats.
            better = _anchored(coarse, grain, fine, other.unit) if repeats or other.form != "stamp" else None
            if better is None and k in parts and fine.min() >= 0 and grain / 60 <= fine.max() * parts[k] < grain:
                better = coarse + fine * parts[k]
            if better is not None:
                values = times.values.copy()
                values[known] = better / scale
                note = f'The times are refined by the column "{table.names[k]}"; --time takes one column alone.'
                return replace(times, values=values, notes=[*times.notes, note], two_fields=False)
    return times


def _anchored(coarse: Array, grain: float, fine: Array, unit: str) -> Array | None:
    """``fine`` on the axis of ``coarse``, if the two agree. With no unit, it is in the largest that makes them."""
    for scale in [SECONDS[unit]] if unit in SECONDS else sorted(SECONDS.values(), reverse=True):
        elapsed = (fine - fine[0]) * scale
        spread = np.ptp(coarse - elapsed)
        if spread < grain * (1 - 1e-9) and (unit or np.ptp(elapsed) > grain):
            adds_digits = spread > max(2 * resolution(fine) * scale, 1e-3 * grain)
            return elapsed + np.max(coarse - elapsed) if adds_digits else None
    return None
