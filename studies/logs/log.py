"""A log that has been read: one time axis, and columns that are converted when they are asked for."""

from dataclasses import dataclass, field

import numpy as np

from ...models.errors import InputError, listing, located, unknown
from ...models.schema import Array
from .axis import Axis
from .cells import Kind, kind, quoted
from .layout import holds
from .names import matches, split_unit, time_rank
from .stamps import DAY
from .table import Table
from .times import Times, read_times

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}


@dataclass(frozen=True, eq=False)
class Log:
    """A time series from a file or a data frame.

    ``time`` increases strictly. If the log is ``dated`` it counts seconds since 1970-01-01: in UTC if it is ``zoned``,
    and else by the log's own clock. Times of day are seconds, and plain numbers stay as they are, in ``time_unit`` if
    the file states one. ``notes`` say what was skipped, merged, reordered or assumed.
    """

    source: str
    time: Array
    dated: bool
    zoned: bool
    time_unit: str
    time_column: str
    columns: list[str]
    notes: tuple[str, ...]
    _table: Table = field(repr=False)
    _times: Times = field(repr=False)
    _axis: Axis = field(repr=False)

    def find(self, name: str) -> str | None:
        """The column that carries a name: exactly, or but for a unit, or but for case, spaces and underscores."""
        found = [self.columns[k] for k in matches(name, self.columns)]
        if len(found) < 2:
            return found[0] if found else None
        if len(set(found)) == 1:
            raise InputError(f'{len(found)} columns are named "{found[0]}". Rename all but one', file=self.source)
        if any(split_unit(column)[0] == name for column in found) or len({split_unit(c)[0] for c in found}) == 1:
            raise InputError(f'"{name}" may be any of {listing(found)}. Give the name in full', file=self.source)
        return None

    def stamp_column(self) -> str | None:
        """Another column that could serve as the time, if it holds dates with times of day."""
        table = self._table
        named = (k for k, name in enumerate(table.names) if k not in table.time and time_rank(name))
        return next((table.names[k] for k in named if holds(list(map(str, table.cells[k][:40]))) == "stamp"), None)

    def unit(self, column: str) -> str:
        """The unit that the header or a unit row states, or nothing."""
        return self._table.units[self._index(column)]

    def numbers(self, column: str) -> tuple[Array, tuple[str, ...]]:
        """A float per entry of ``time``, NaN for no value, and notes on the cells that were skipped."""
        with located(file=self.source):
            values, notes = self._table.numbers(self._index(column))
        return self._axis.merge(values), notes

    def instants(self, column: str) -> Array:
        """Another time column of the same rows, on the axis of ``time``. NaN where it is blank."""
        table, own, k = self._table, self._times, self._index(column)
        with located(file=self.source):
            other = read_times(table, (k,), own.order)
            if table.cells[k].dtype.kind != "f":
                for i in self._axis.rows[np.isnan(other.values[self._axis.rows])]:
                    if kind(cell := str(table.cells[k][i])) not in (Kind.EMPTY, Kind.MARKER):
                        where = f"line {table.lines[i]}, column {column}"
                        raise InputError(f"expected a time or an empty cell, found {quoted(cell)}", where)
            values = self._axis.merge(other.values)
            if np.isnan(values).all():
                return values
            # Whatever was added to a row's own time (days past midnight, a repeated hour) applies to this one too.
            written = self._axis.merge(own.values)
            if other.form == "clock" and own.form != "number" and not own.zoned and np.nanmax(values) <= DAY:
                return self.time + (values - written + DAY / 24) % DAY - DAY / 24
            if other.form != own.form:
                raise InputError(f'expected times written like those of "{self.time_column}"', f"column {column}")
            if other.zoned != own.zoned:
                raise InputError(
                    f'only one of this column and "{self.time_column}" has an offset from UTC. Give --timezone',
                    f"column {column}",
                )
        if other.unit and own.unit and other.unit != own.unit:
            values = values * _SECONDS[other.unit] / _SECONDS[own.unit]
        return values + (self.time - written)

    def _index(self, column: str) -> int:
        table = self._table
        if (name := self.find(column)) is not None:
            return next(k for k, other in enumerate(table.names) if other == name and k not in table.time)
        if column in table.names:
            return table.names.index(column)
        raise InputError(unknown("column", column, self.columns), file=self.source)
