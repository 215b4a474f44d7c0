"""Rows that share one time axis: a whole table, the columns under one time column, or the rows of one tag."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError, located
from ...models.schema import Array
from .axis import Axis, build_axis
from .cells import Kind, kind, quoted
from .clocks import Clock
from .companions import Companions
from .finest import finest
from .names import SECONDS
from .quality import sentinels, skipped_note
from .rigs import refuse_mixed
from .stamps import DAY
from .table import Table
from .times import Times, counted_times, read_times


class Values(NamedTuple):
    """A float per time, NaN for none. Of the ``logged`` values, ``kept`` have a time of their own."""

    values: Array
    notes: tuple[str, ...]
    unit: str
    logged: int
    kept: int


class _Timing(NamedTuple):
    times: Times
    axis: Axis
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Series:
    """The ``rows`` of a table, timed by the columns of ``clock``. Nothing is read until it is asked for.

    ``time`` increases strictly. Stamps count seconds since 1970-01-01: in UTC if they are zoned, and else by the
    log's own clock. Times of day are seconds, and plain numbers stay as they are.
    """

    source: str
    companions: Companions
    clock: Clock
    written: Times  # of every row of the table
    rows: Callable[[], Array] | None = None

    @cached_property
    def _rows(self) -> Array | slice:
        return self.rows() if self.rows else slice(None)

    @cached_property
    def table(self) -> Table:
        whole = self.companions.table
        return whole if isinstance(self._rows, slice) else whole.taken(self._rows)

    @cached_property
    def _timing(self) -> _Timing:
        table, format = self.table, self.table.format
        with located(file=self.source):
            times = self.written if isinstance(self._rows, slice) else self.written.taken(self._rows)
            times = finest(table, times.in_zone(format.timezone, table.lines), self.clock)
            notes = []
            if not table.clocks:
                spare = {*self.clock, *table.offsets, *self.companions.qualities, *self.companions.units}
                notes = refuse_mixed(table, times.values, spare)
            if format.sample_time and self.clock and not _tells_rows_apart(times):
                times = counted_times(table)
                notes.append(f'The rows are taken to be --sample-time apart, and "{self.time_column}" is not used.')
            elif format.sample_time and self.clock:
                notes.append(f'The times in "{self.time_column}" are used, and not --sample-time.')
            axis, remarks = build_axis(table, times, self.clock)
        return _Timing(times, axis, (*times.notes, *notes, *remarks))

    @property
    def times(self) -> Times:
        return self._timing.times

    @property
    def time(self) -> Array:
        return self._timing.axis.time

    @property
    def notes(self) -> tuple[str, ...]:
        return self._timing.notes

    @property
    def time_column(self) -> str:
        return " ".join(self.companions.table.names[k] for k in self.clock)

    @property
    def offsets(self) -> Array | None:
        """Seconds east of UTC at each time, if the stamps are zoned."""
        times = self.times
        return self._timing.axis.merge(times.offset) if times.offset is not None and times.zoned else None

    def line(self, place: int) -> int:
        """The line of an entry of ``time``."""
        axis = self._timing.axis
        return int(self.table.lines[axis.rows[np.searchsorted(axis.slots, place)]])

    def numbers(self, k: int, name: str) -> Values:
        """The values of column k, which notes call ``name``."""
        table, axis = self.table, self._timing.axis
        with located(file=self.source):
            values, unit, remarks = table.numbers(k, self.companions.row_units(k, table))
        notes = [note.replace(f'"{table.names[k]}"', f'"{name}"', 1) for note in remarks]

        def drop(bad: Array, reason: str, column: int) -> None:
            if (bad := bad & np.isfinite(values)).any():
                first = int(np.argmax(bad))
                notes.append(skipped_note(name, bad, reason, table.at(column, first), table.lines[first]))
                values[bad] = np.nan

        values[np.isin(values, table.format.missing)] = np.nan
        if not table.format.keep_flagged:
            for flags in self.companions.flags(k):
                bad = flags.column.rows(flags.bad)[self._rows]
                drop(bad, f'that "{table.names[flags.k]}" does not call good', flags.k)
            drop(sentinels(values), "that stand for none", k)
        merged, timed = axis.merge(values), values[axis.rows]
        known = np.isfinite(timed)
        repeats = (np.diff(axis.slots[known]) == 0) & (np.diff(timed[known]) == 0)
        return Values(merged, tuple(notes), unit, int(known.sum() - repeats.sum()), int(np.isfinite(merged).sum()))

    def instants(self, k: int) -> Array:
        """Another time column of the same rows, on the axis of ``time``. NaN where it is blank."""
        table, own, axis = self.table, self.times, self._timing.axis
        where = f"column {table.names[k]}"
        with located(file=self.source):
            other = read_times(table, (k,), own.order).in_zone(table.format.timezone, table.lines)
            if table.cells[k].dtype.kind != "f":
                for i in axis.rows[np.isnan(other.values[axis.rows])]:
                    if kind(cell := str(table.cells[k][i])) not in (Kind.EMPTY, Kind.MARKER):
                        raise InputError(
                            f"expected a time or an empty cell, found {quoted(cell)}", f"line {table.lines[i]}, {where}"
                        )
            values = axis.merge(other.values)
            if np.isnan(values).all():
                return values
            # Whatever was added to a row's own time (days past midnight, a repeated hour) applies to this one too.
            written = axis.merge(own.values)
            if other.form == "clock" and own.form in ("clock", "stamp") and not own.zoned and np.nanmax(values) <= DAY:
                return self.time + (values - written + DAY / 24) % DAY - DAY / 24
            if other.form != own.form.replace("count", "number"):
                raise InputError(f'expected times written like those of "{self.time_column}"', where)
            if other.zoned != own.zoned:
                raise InputError(
                    f'only one of this column and "{self.time_column}" has an offset from UTC. Give --timezone', where
                )
        if other.unit in SECONDS and own.unit in SECONDS:
            values = values * (SECONDS[other.unit] / SECONDS[own.unit])
        return values + (self.time - written)


def _tells_rows_apart(times: Times) -> bool:
    """Whether the times are more than a count of the rows, and are mostly each a row's own."""
    steps = np.diff(times.values[~np.isnan(times.values)])
    counts = times.form == "number" and not times.unit and (steps == 1).all()
    return bool(not counts and 3 * np.count_nonzero(steps == 0) <= len(steps))
