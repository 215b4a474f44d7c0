"""A time column's cells as numbers on an axis, row by row."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.errors import InputError, listing
from ...models.schema import Array
from .cells import NUMBERS, Kind, kind
from .clocks import CLOCK_PARTS, Clock, parts_named
from .names import is_remark, stated_time_unit, time_unit, words
from .serials import serial_dates
from .stamps import DAY, Stamps, midnights, read_stamps, to_utc
from .table import TEXT, Table
from .workbook import cell_text

_MINUTES_AND_SECONDS = re.compile(r"(mm?|min):(ss?|sec)", re.IGNORECASE)


@dataclass(frozen=True)
class Times:
    """``form`` is "stamp", "clock", "number" or "count". ``values`` is NaN in the rows that have no time.

    Stamps are in UTC where they have an ``offset`` from it. ``two_fields`` tells that a clock is written like 10:30,
    and was taken for hours and minutes.
    """

    values: Array
    form: str
    unit: str = "s"
    offset: Array | None = None
    order: str = ""
    notes: list[str] = field(default_factory=list)
    two_fields: bool = False

    @property
    def zoned(self) -> bool:
        return self.offset is not None and not np.isnan(self.offset).all()

    def taken(self, rows: Array) -> "Times":
        return replace(self, values=self.values[rows], offset=None if self.offset is None else self.offset[rows])

    def in_zone(self, zone: str | None, lines: Array) -> "Times":
        """With local stamps put in UTC. The rows must be those of one series, since their order settles an hour."""
        if self.offset is None or not len(rows := np.flatnonzero(~np.isnan(self.values) & np.isnan(self.offset))):
            return self
        if not zone and self.zoned:
            raise InputError(
                "this time has no offset from UTC, though others have one. Name its zone with --timezone",
                f"line {lines[rows[0]]}",
            )
        if not zone:
            return self
        values, offset = self.values.copy(), self.offset.copy()
        rows = rows[::-1] if newest_first(values[rows]) else rows
        values[rows] = to_utc(values[rows], zone, lines[rows])
        offset[rows] = np.round(self.values[rows] - values[rows])
        return replace(self, values=values, offset=offset)


def newest_first(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0))


def counted_times(table: Table) -> Times:
    """Rows that are ``sample_time`` apart. In a sheet, or in a single column, an empty row leaves no cell to count."""
    counts = np.arange(len(table.lines))
    if (table.separator is None or len(table.names) == 1) and len(counts) > 1:
        counts = (table.lines - table.lines[0]) // np.diff(table.lines).min()
    return Times(counts * (table.format.sample_time or 0), "count", "")


def _as_text(cells: Array) -> Array:
    return np.array([cell_text(value) for value in cells.tolist()], TEXT) if cells.dtype.kind == "f" else cells


def _is_numeric(table: Table, k: int) -> bool:
    if k in table.offsets:
        return False
    cells = table.cells[k]
    filled = cells[~np.isnan(cells)] if cells.dtype.kind == "f" else cells[cells != ""] if "" in cells[:200] else cells
    sample = _as_text(filled[:200]).tolist()
    if sample and all(re.fullmatch(r"\s*(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?\s*", c) for c in sample):
        return table.names[k] == "t" or bool(time_unit(table.units[k]))
    kinds = [kind(cell) for cell in sample]
    return sum(found in NUMBERS for found in kinds) > kinds.count(Kind.STAMP)


def _stamps(table: Table, k: int, beside: Array | None = None, usual_order: str = "") -> Stamps:
    if k in table.offsets:
        local = table.cells[k] + np.nan_to_num(table.offsets[k])
        return Stamps(local - local % DAY, local % DAY, table.offsets[k], "", ())
    return read_stamps(_as_text(table.cells[k]), table.lines, table.format.date_order, beside, usual_order)


def _from_numbers(table: Table, k: int) -> Times:
    """Plain numbers in their unit, or the dates that they stand for."""
    (values, label, _), name, stated = table.numbers(k), table.names[k], table.format.time_unit
    unit = time_unit(label) or stated_time_unit(name)
    found = serial_dates(values, name, unit)
    if found and ((found[1].tick == DAY and unit) or (stated and time_unit(stated) != "d")):
        found = None
    if not found:
        return Times(values, "number", unit or ("" if is_remark(label) or label in ("-", "1") else label))
    seconds, epoch = found
    note = f'The numbers in "{name}" are read as {epoch.name}; --unit t=s, or another unit, makes them plain.'
    return Times(seconds, "stamp", "s", np.full(len(values), 0 if epoch.utc else np.nan), "", [note])


def _from_parts(table: Table, parts: dict[str, int]) -> tuple[Array | None, Array | None]:
    """The date and the clock that columns such as Year and Hour give."""
    values = {part: table.numbers(k)[0] for part, k in parts.items()}
    hours = [values[part] * seconds for part, seconds in CLOCK_PARTS.items() if part in values]
    clock, ones = np.sum(hours, axis=0) if hours else None, np.ones(len(table.lines))
    if "year" not in values:
        return None, clock
    if not (values.keys() >= {"month", "day"} or "day of year" in values):
        raise InputError(f"a date needs a year, a month and a day, found {listing(parts)}", "--time")
    numbers = np.clip(np.nan_to_num([values["year"], values.get("month", ones), values.get("day", ones)]), 0, 9999)
    later = np.where(np.isnan(values["year"]), np.nan, values.get("day of year", ones) - 1)
    return midnights(numbers, "ymd") + later * DAY, clock


def read_times(table: Table, columns: Clock, usual_order: str = "") -> Times:
    """The time of each row. ``usual_order`` is that of the file's other dates."""
    if not columns:
        return counted_times(table)
    numeric = [k for k in columns if _is_numeric(table, k)]
    named = parts_named([table.names[k] for k in numeric]) if len(columns) > 1 else {}
    parts = {part: numeric[place] for part, place in named.items()}
    whole = [k for k in columns if k not in parts.values()]
    date, clock = _from_parts(table, parts)
    offset, order, notes = np.full(len(table.lines), np.nan), "", []
    if clock is None and len(whole) > (date is None):
        stamps = _stamps(table, whole.pop())
        clock, offset = stamps.clock, stamps.offset
    if len(whole) > (date is None):
        raise InputError("expected one date and one time, or parts named like Year and Hour", "--time")
    if whole and (k := whole[0]) in numeric:
        times = _from_numbers(table, k)
        if clock is None:
            return times
        if times.form != "stamp":
            raise InputError(f'expected dates in the column "{table.names[k]}", found plain numbers', "--time")
        date, notes = times.values, times.notes
    elif whole:
        stamps = _stamps(table, k := whole[0], clock, usual_order)
        date, order, notes = stamps.date, stamps.order, list(stamps.notes)
        if clock is None and np.isnan(date).all():
            return _times_of_day(table, k, stamps.clock)
        if clock is None or parts:
            date, offset = date + np.nan_to_num(stamps.clock), stamps.offset
    if date is None:
        assert clock is not None
        return Times(clock, "clock")
    if clock is not None:
        date = (_carried_down(table, whole[0], date, clock) if whole else date) + clock
    if table.format.timezone and any(
        {"utc", "gmt"} & {*words(table.names[k]), table.units[k].lower()} for k in columns
    ):
        offset = np.nan_to_num(offset)
    offset = np.where(np.isnan(date), np.nan, offset)
    return Times(date - np.nan_to_num(offset), "stamp", "s", offset, order, notes)


def _times_of_day(table: Table, k: int, clock: Array) -> Times:
    label = table.format.time_unit or table.units[k]
    two_fields = not np.nansum(clock % 60) and all(cell.count(":") == 1 for cell in table.sample(k))
    if two_fields and _MINUTES_AND_SECONDS.fullmatch(label):
        return Times(clock / 60, "clock")
    return Times(clock, "clock", two_fields=two_fields and ":" not in label)


def _carried_down(table: Table, k: int, date: Array, clock: Array) -> Array:
    """A date is often written only where it changes."""
    blank = np.strings.strip(_as_text(table.cells[k])) == ""
    for i in np.flatnonzero(blank[1:] & (np.diff(clock) < -DAY / 2))[:1]:
        raise InputError("the time passes midnight, but the date is blank. Fill it in", f"line {table.lines[i + 1]}")
    return date[np.maximum.accumulate(np.where(blank, 0, np.arange(len(date))))]
