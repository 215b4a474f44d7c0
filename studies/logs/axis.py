"""Putting the rows of a table on a strictly increasing time axis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.schema import LARGEST, Array
from .cells import NUMBERS, counted, kind, quoted
from .clocks import Clock
from .labels import EVERY
from .stamps import DAY, HOUR
from .table import Table
from .times import Times, newest_first
from .workbook import cell_text


@dataclass(frozen=True)
class Axis:
    time: Array
    rows: Array  # the table's rows in the order of time
    slots: Array  # for each of these rows, its entry of ``time``

    def merge(self, values: Array) -> Array:
        """A value per time from a value per row: the last that is not NaN."""
        values, merged = values[self.rows], np.full(len(self.time), np.nan)
        known = np.flatnonzero(~np.isnan(values))
        last = known[np.diff(self.slots[known], append=-1) != 0]
        merged[self.slots[last]] = values[last]
        return merged


def _same(table: Table, these: Array, those: Array) -> Array:
    """For each pair of rows, whether all their cells are equal."""
    same = np.ones(len(these), bool)
    for k in range(len(table.names)):
        a, b = table.at(k, these), table.at(k, those)
        same &= (a == b) | ((a != a) & (b != b))
    return same


def _is_repeat(table: Table, rows: Array, time: Array, k: int) -> bool:
    """Whether the row after a jump back copies an earlier one, as where two exports overlap."""
    earlier = rows[: k + 1][time[: k + 1] == time[k + 1]][:1]
    return bool(_same(table, earlier, rows[k + 1 : k + 1 + len(earlier)]).any())


def _unwrap(time: Array) -> Array:
    """Times of day as seconds since the first midnight."""
    steps = np.diff(time)
    days = (steps < -DAY / 2).astype(float)
    for k in np.flatnonzero(steps > DAY * 0.9):  # a row from just before midnight that is out of order
        days[k] -= days[max(k - 10, 0) : k].sum() > 0
    return time + DAY * np.concatenate([[0], np.cumsum(days)])


def _clock_changes(table: Table, rows: Array, time: Array, dated: bool, notes: list[str]) -> Array:
    steps = np.diff(time)
    back = np.flatnonzero(steps < 0)
    if not (steps > 0).any() or len(back) > 2 + len(time) / 20:
        return time
    usual = float(np.median(steps[steps > 0]))
    lines, night = table.lines[rows], np.zeros(len(steps), bool)
    if dated:
        after = pd.DatetimeIndex(time[1:].astype(np.int64).astype("M8[s]")).to_series().dt
        night = ((after.day_of_week == 6) & (after.hour <= 3) & after.month.isin([3, 4, 9, 10, 11])).to_numpy()
        resumes = (steps + HOUR > 0) & (steps + HOUR <= 2 * usual) & (steps <= 0)
        for k in np.flatnonzero(night & resumes)[:50]:
            if steps[k] < -HOUR / 2 or (usual <= HOUR and not _is_repeat(table, rows, time, k)):
                raise InputError(
                    "the clock goes back an hour, as at the end of summer time. Name the zone, "
                    "as in --timezone Europe/Berlin, or give --timezone UTC if the clock did not change",
                    f"line {lines[k + 1]}",
                )
        for k in np.flatnonzero(night & (np.abs(steps - HOUR - usual) < min(usual, HOUR) / 2))[:1]:
            notes.append(f"An hour is missing before line {lines[k + 1]}. If summer time began, give --timezone.")
    shift = np.zeros(len(time))
    for k in back[np.abs(steps[back] + HOUR - usual) < usual / 2][:50]:
        # Rows that are merely misplaced leave a gap where they belong.
        misplaced = (steps[max(k - 1, 0) : k + 2] > 1.5 * usual).any() or time[k + 1] < time[0] - usual / 2 - HOUR
        hole = ((time[:k] < time[k + 1]) & (time[1 : k + 1] > time[k + 1]) & (steps[:k] > 1.5 * usual)).any()
        if usual <= HOUR / 4 and not (misplaced or hole or _is_repeat(table, rows, time, k)):
            shift[k + 1 :] += HOUR
            notes.append(f"The clock goes back an hour at line {lines[k + 1]}; an hour is added from there on.")
    return time + shift


def _fill_alike(table: Table, one: int, other: int, clock: Clock) -> bool:
    """Whether two rows have a value in the same column. Laboratory values that are appended to a log do not."""
    columns = (k for k in range(len(table.names)) if k not in clock)
    return any(all(kind(cell_text(table.at(k, row))) in NUMBERS for row in (one, other)) for k in columns)


def _refuse_restart(table: Table, rows: Array, time: Array, form: str, clock: Clock) -> None:
    """A timer that starts again, or a clock that passes a night, must not be sorted into the rows before it."""
    back = np.flatnonzero(np.diff(time) < 0)
    ends = [-1, *back.tolist(), len(time) - 1]
    for before, k, after in zip(ends[:50], ends[1:], ends[2:], strict=False):
        if min(k - before, after - k) < 3 or time[after] <= time[before + 1] or _is_repeat(table, rows, time, k):
            continue
        if form == "stamp":
            earlier, later = time[before + 1 : k + 1], time[k + 1 : after + 1]
            inside = min(np.count_nonzero(earlier <= later[-1]), np.count_nonzero(later <= earlier[-1]))
            restarts = later[0] <= earlier[1] and inside > 2 and _fill_alike(table, rows[k], rows[k + 1], clock)
        else:
            restarts = time[k + 1] <= time[0] if form == "number" else time[k] - time[k + 1] > 2 * HOUR
        if restarts and 3 * len(back) < len(time):
            raise InputError(
                "the time starts again here, so the rows before and after overlap. "
                "Split the series into separate files"
                + ", or name a column of full timestamps with --time"
                * (form != "stamp"),
                f"line {table.lines[rows[k + 1]]}",
            )


def build_axis(table: Table, times: Times, clock: Clock) -> tuple[Axis, list[str]]:
    notes: list[str] = []
    rows, unread = np.flatnonzero(~np.isnan(times.values)), np.flatnonzero(np.isnan(times.values))
    if len(unread):
        found = quoted(" ".join(str(table.cells[k][unread[0]]) for k in clock))
        line = table.lines[unread[0]]
        if len(unread) > len(rows):
            raise InputError(f"expected a time, found {found}. Check --time and --date-order", f"line {line}")
        notes.append(f"Skipped {counted(len(unread), 'row')} whose time is unreadable, first {found} at line {line}.")
    if not len(rows):
        raise InputError("it holds no time series: no row has a time")
    time = times.values[rows]
    if np.abs(time).max() > LARGEST:
        raise InputError("this number is too large to be a time", f"line {table.lines[rows[np.argmax(np.abs(time))]]}")
    wraps = times.form == "clock" and time.max() <= DAY
    if newest_first(np.unwrap(time, period=DAY) if wraps and len(time) > 2 and _dense(time) else time):
        rows, time = rows[::-1], time[::-1]
        notes.append("The rows run from newest to oldest and are reversed.")
    if wraps and (passed := np.flatnonzero(np.diff(time) < -DAY / 2)).size:
        time = _unwrap(time)
        notes.append(f"The time of day passes midnight, first at line {table.lines[rows[passed[0] + 1]]}.")
    if times.form in ("stamp", "clock") and not times.zoned:
        time = _clock_changes(table, rows, time, times.form == "stamp", notes)
    if EVERY not in table.format.where.values():
        _refuse_restart(table, rows, time, times.form, clock)
    if (back := np.flatnonzero(np.diff(time) < 0)).size:
        line = table.lines[rows[back[0] + 1]]
        notes.append(f"Sorted the rows: the time goes back at {counted(len(back), 'place')}, first at line {line}.")
        order = np.argsort(time, kind="stable")
        rows, time = rows[order], time[order]
    fresh = np.concatenate([[True], np.diff(time) > 0])
    if (again := np.flatnonzero(~fresh)).size:
        same = _same(table, rows[again], rows[again - 1])
        for found, text in (
            (again[same], "Dropped {} that an earlier one equals"),
            (again[~same], "Merged {} into an earlier one of the same time, keeping the last value of each column"),
        ):
            if len(found):
                notes.append(
                    f"{text.format(counted(len(found), 'row'))}, first at line {table.lines[rows[found]].min()}."
                )
    return Axis(time[fresh], rows, np.cumsum(fresh) - 1), notes


def _dense(time: Array) -> bool:
    steps = np.abs(np.diff(time))
    return bool(np.median(np.minimum(steps, DAY - steps)) < DAY / 8)
