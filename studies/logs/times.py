"""A time column's cells as numbers on an axis, row by row."""

import re
from dataclasses import dataclass, field

import numpy as np

from ...models.errors import InputError
from ...models.schema import Array
from .cells import Kind, kind
from .names import names_a_date, stated_time_unit, time_unit
from .stamps import DAY, read_stamps, to_utc
from .table import TEXT, Table
from .workbook import cell_text

_SERIAL_EPOCH = 25569  # 1970-01-01 as a spreadsheet counts days


@dataclass
class Times:
    """``form`` is "stamp", "clock" or "number". ``values`` is NaN in the rows that have no time."""

    values: Array
    form: str
    unit: str = "s"
    zoned: bool = False
    order: str = ""
    notes: list[str] = field(default_factory=list)


def newest_first(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0))


def _as_text(cells: Array) -> Array:
    return np.array([cell_text(value) for value in cells.tolist()], TEXT) if cells.dtype.kind == "f" else cells


def _is_numeric(table: Table, k: int) -> bool:
    cells = table.cells[k]
    filled = cells[~np.isnan(cells)] if cells.dtype.kind == "f" else cells[cells != ""] if "" in cells[:200] else cells
    sample = _as_text(filled[:200]).tolist()
    if sample and all(re.fullmatch(r"\s*(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?\s*", c) for c in sample):
        return table.names[k] == "t" or bool(time_unit(table.units[k]))
    kinds = [kind(cell) for cell in sample]
    return kinds.count(Kind.NUMBER) > kinds.count(Kind.STAMP)


def _serial_dates(values: Array, name: str) -> Array | None:
    """Seconds since 1970, if the numbers can only be the days that a spreadsheet counts."""
    known = values[~np.isnan(values)]
    if name == "t" or not len(known) or known.min() < 29221 or known.max() > 62094:  # 1980 to 2070
        return None
    seconds = np.round((values - _SERIAL_EPOCH) * DAY, 3)
    whole = np.nanmax(np.abs(seconds - np.round(seconds))) < 0.05
    if names_a_date(name) or (whole and np.abs(known - np.round(known, 4)).max() > 1e-7):
        return np.round(seconds) if whole else seconds
    return None


def read_times(table: Table, columns: tuple[int, ...], usual_order: str = "") -> Times:
    format, lines, k = table.format, table.lines, columns[0]
    name, notes = table.names[k], []
    clock = read_stamps(_as_text(table.cells[columns[1]]), lines, format.date_order) if len(columns) > 1 else None
    if _is_numeric(table, k):
        values, _ = table.numbers(k)
        unit = time_unit(table.units[k]) or stated_time_unit(name)
        if unit or (date := _serial_dates(values, name)) is None:
            if clock:
                raise InputError(f'expected dates in the column "{name}", found plain numbers', "--time")
            return Times(values, "number", unit)
        notes.append(f'The numbers in "{name}" are read as spreadsheet dates; a unit in its name makes them plain.')
        within, offset, order = np.zeros(len(date)), np.full(len(date), np.nan), ""
    else:
        stamps = read_stamps(_as_text(table.cells[k]), lines, format.date_order, clock and clock.clock, usual_order)
        date, within, offset, order = stamps.date, stamps.clock, stamps.offset, stamps.order
        notes += stamps.notes
        if np.isnan(date).all() and not clock:
            minutes = re.fullmatch(r"(mm?|min):(ss?|sec)", table.units[k].lower())
            short = minutes and not np.nansum(within % 60)
            return Times(within / 60 if short else within, "clock")
    if clock:
        # A date is often written only where it changes.
        blank = np.strings.strip(_as_text(table.cells[k])) == ""
        date = date[np.maximum.accumulate(np.where(blank, 0, np.arange(len(date))))]
        for i in np.flatnonzero(blank[1:] & (np.diff(clock.clock) < -DAY / 2))[:1]:
            raise InputError("the time passes midnight, but the date is blank. Fill it in", f"line {lines[i + 1]}")
        values, offset = date + clock.clock, clock.offset
    else:
        values = date + np.nan_to_num(within)
    naive, marked = (~np.isnan(values) & mask for mask in (np.isnan(offset), ~np.isnan(offset)))
    values[marked] -= offset[marked]
    if naive.any() and format.timezone:
        rows = np.flatnonzero(naive)
        rows = rows[::-1] if newest_first(values[rows]) else rows
        values[rows] = to_utc(values[rows], format.timezone, lines[rows])
    elif naive.any() and marked.any():
        raise InputError(
            "this time has no offset from UTC, though others have one. Name its zone with --timezone",
            f"line {lines[np.argmax(naive)]}",
        )
    return Times(values, "stamp", "s", bool(marked.any() or format.timezone), order, notes)
