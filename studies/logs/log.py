"""A log that has been read: named signals, each on the time axis of its series."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError, listing, unknown
from ...models.schema import Array
from .clocks import holds
from .companions import Companions
from .labels import Labels, filtered
from .names import matches, names_a_value, split_unit, time_rank
from .series import Series, Values
from .table import Table
from .tags import as_long
from .times import read_times


class Signal(NamedTuple):
    """Column ``k`` of a series, under a ``name``: its header, its tag, or its file's."""

    name: str
    series: Series
    k: int

    def read(self) -> Values:
        found = self.series.numbers(self.k, self.name)
        return found._replace(unit=found.unit or split_unit(self.name)[1])


@dataclass(frozen=True, eq=False)
class Log:
    """The ``signals`` of a file or a data frame. A name that none has is looked for in each group of ``aliases``."""

    source: str
    table: Table
    signals: list[Signal]
    aliases: list[list[Signal]]

    @property
    def columns(self) -> list[str]:
        return [signal.name for signal in self.signals]

    @property
    def dated(self) -> bool:
        return self.signals[0].series.written.form == "stamp"

    @cached_property
    def time(self) -> Array:
        """Every time of every series."""
        return np.unique(np.concatenate([series.time for series in {signal.series for signal in self.signals}]))

    def find(self, name: str) -> Signal | None:
        """The signal that carries a name: exactly, or but for a unit, or but for case, spaces and underscores."""
        for group in (self.signals, *self.aliases):
            found = [group[k] for k in matches(name, [signal.name for signal in group])]
            columns = [signal.name for signal in found]
            if len(found) == 1:
                return found[0]
            if len(set(columns)) == 1:
                raise InputError(f'{len(found)} columns are named "{columns[0]}". Rename all but one', file=self.source)
            bases = {split_unit(column)[0] for column in columns}
            if name in bases or len(bases) == 1:
                raise InputError(f'"{name}" may be any of {listing(columns)}. Give the name in full', file=self.source)
        return None

    def numbers(self, column: str) -> Values:
        """A float per entry of ``time``, NaN for no value, with the unit and notes on the cells that were skipped."""
        if not (signal := self.find(column)):
            raise InputError(unknown("column", column, self.columns), file=self.source)
        found, values = signal.read(), np.full(len(self.time), np.nan)
        values[np.searchsorted(self.time, signal.series.time)] = found.values
        return found._replace(values=values)

    def stamp_column(self) -> str | None:
        """Another column that could serve as the time, if it holds dates with times of day."""
        table = self.table
        named = (k for k, name in enumerate(table.names) if k not in table.time and time_rank(name))
        return next((table.names[k] for k in named if k in table.offsets or holds(table.sample(k)) == "stamp"), None)


def log_of(source: str, table: Table) -> Log:
    """The signals of a table, whichever way it is laid out."""
    table = filtered(table)
    for k, name in enumerate(table.names[:-1]):
        twin = k not in table.time and any(name == table.names[j] for j in table.time)
        if twin and not table.sample(k) and table.sample(k + 1):
            raise InputError(
                f'the values in "{table.names[k + 1]}" have no times. Fill in column {k + 1}, or delete it'
            )
    if table.clocks and not table.format.time:
        return _with_own_clocks(source, table)
    if table.clocks:
        table.notes.append("Tags seem to have time columns of their own, but --time puts them all on one.")
        table.clocks = {}
    if any(table.names[k] == "t" for k in table.time) and table.names.count("t") > 1:
        raise InputError('several columns are named "t". Rename all but one')
    long = as_long(table)
    table = long.table if long else table
    companions, times = Companions(table), read_times(table, table.time)
    whole = Series(source, companions, table.time, times)
    columns = [Signal(name, whole, k) for k, name in enumerate(table.names) if name and k not in table.time]
    if not columns:
        raise InputError(f"it holds no time series: there is no column beside the time ({listing(table.names)})")
    values = [signal for signal in columns if names_a_value(signal.name)]
    # A file that holds one "Value" is often named after its tag.
    own_name = [values[0]._replace(name=PurePath(source).name.partition(".")[0])] if len(values) == 1 else []
    if not long:
        whole.time  # noqa: B018  # a fault in the only series is one of the file
        return Log(source, table, columns, [own_name])

    def tags(column: Labels) -> list[Signal]:
        parts = (
            Series(source, companions, table.time, times, partial(_rows_of, column, k))
            for k in range(len(column.texts))
        )
        named = zip(column.texts, parts if len(column.texts) > 1 else [whole], strict=True)
        return [Signal(text, series, long.value) for text, series in named if text]

    first, *others = map(tags, long.tags)
    return Log(source, table, first or columns, [*others, columns, own_name])


def _rows_of(column: Labels, code: int) -> Array:
    return np.flatnonzero(column.codes == code)


def _with_own_clocks(source: str, table: Table) -> Log:
    def filled(k: int) -> Array:
        cells = table.cells[k]
        return np.flatnonzero(~np.isnan(cells) if cells.dtype.kind == "f" else np.strings.strip(cells) != "")

    companions, order, series = Companions(table), "", {}
    for clock in sorted(table.clocks, key=lambda clock: -len(filled(clock[-1]))):  # the longest shows the dates' order
        times = read_times(table, clock, order)
        order = order or times.order
        series[clock] = Series(source, companions, clock, times, partial(filled, clock[-1]))
    signals = [Signal(table.names[k], series[c], k) for c, own in table.clocks.items() for k in own if table.names[k]]
    pairs = (f"{table.names[own[0]]} at {series[clock].time_column}" for clock, own in table.clocks.items())
    table.notes.append(f"Tags have their own times: {listing(pairs, 4)}; --time puts all on one column.")
    return Log(source, table, signals, [])
