"""From a file or a data frame to a `Log`."""

import pandas as pd

from ...models.errors import InputError, listing, located, unknown
from ..files import PathLike, read_bytes
from .axis import build_axis
from .cells import Kind, Row, kind
from .layout import Layout, find_layout, head_of, no_series
from .log import Log
from .options import MAX_BYTES, LogFormat
from .table import Table, from_frame, gather
from .text import read_text, separators, text_rows
from .times import read_times
from .workbook import Workbook, is_workbook


def read_log(source: PathLike | pd.DataFrame, format: LogFormat | None = None) -> Log:
    """Read a time series from delimited text, a workbook or a data frame.

    Raises `InputError`, naming the option that settles it, if the source can be read in more than one way.
    """
    format = format or LogFormat()
    name = "" if isinstance(source, pd.DataFrame) else str(source)
    with located(file=name):
        table = from_frame(source, format) if isinstance(source, pd.DataFrame) else _from_file(source, format)
        for k in table.time:
            if table.names[k] == "t" and table.names.count("t") > 1:
                raise InputError('several columns are named "t". Rename all but one')
        times = read_times(table, table.time)
        axis, notes = build_axis(table, times)
    return Log(
        source=name,
        time=axis.time,
        dated=times.form == "stamp",
        zoned=times.zoned,
        time_unit=times.unit,
        time_column=" ".join(table.names[k] for k in table.time),
        columns=[column for k, column in enumerate(table.names) if column and k not in table.time],
        notes=(*table.notes, *times.notes, *notes),
        _table=table,
        _times=times,
        _axis=axis,
    )


def _from_file(path: PathLike, format: LogFormat) -> Table:
    data = read_bytes(path, MAX_BYTES)
    if is_workbook(data):
        return _from_workbook(Workbook(data), format)
    text, notes = read_text(data, format.encoding)
    del data
    heads: list[tuple[list[Row], str | None]] = []
    readings: list[tuple[Layout, str]] = []
    refusal = None
    for separator in [format.separator] if format.separator else separators(text):
        try:
            heads.append((head_of(text_rows(text, separator), format), separator))
        except InputError as error:
            refusal = refusal or error
            continue
        if layout := find_layout(heads[-1][0], format, separator):
            readings.append((layout, separator))
    if not readings:
        raise refusal or no_series(heads, format)
    # Spaces also split remarks and timestamps into values, so they must explain far more to win.
    layout, separator = max(readings, key=lambda pair: pair[0].score * (0.4 if pair[1] == " " else 1))
    if _lists_events(layout, format):
        raise InputError(
            "it holds no time series: its rows are events described in words, with codes but no measured values. "
            "Export the measurements instead, or name the time column with --time to read it all the same",
            f"line {layout.line}",
        )
    table = gather(text_rows(text, separator), layout, format, separator)
    table.notes[:0] = notes
    return table


def _lists_events(layout: Layout, format: LogFormat) -> bool:
    """Whether the rows carry ever different sentences, more words besides, and no number but whole ones."""
    if format.time or layout.names[layout.time[0]] == "t":
        return False
    rows, worded, sentences = layout.sample[:200], 0, False
    for k in set(range(len(layout.names))) - set(layout.time):
        cells = [row[k].strip() for row in rows if k < len(row)]
        if any(kind(cell) is Kind.NUMBER and not cell.lstrip("-").isdigit() for cell in cells):
            return False
        words = [cell for cell in cells if kind(cell) is Kind.TEXT]
        worded += 2 * len(words) > len(rows)
        sentences |= 2 * sum(cell.count(" ") > 1 for cell in words) > len(rows) and 10 * len(set(words)) > len(rows)
    return sentences and worded > 1


def _from_workbook(book: Workbook, format: LogFormat) -> Table:
    sheets = book.sheets
    if format.sheet is not None:
        sheets = [name for name in sheets if name.strip().casefold() == format.sheet.strip().casefold()][:1]
        if not sheets:
            raise InputError(unknown("sheet", format.sheet, book.sheets), "--sheet")
    heads = {name: head_of(book.rows(name), format) for name in sheets}
    layouts = {
        name: layout
        for name, head in heads.items()
        if (layout := find_layout(head, format, None)) and not _lists_events(layout, format)
    }
    # A single dated row, as on a sheet of settings, is no rival to a series.
    layouts = {name: layout for name, layout in layouts.items() if len(layout.sample) > 1} or layouts
    if not layouts:
        raise no_series([(head, None) for head in heads.values()], format)
    if len(layouts) > 1:
        raise InputError(f"several sheets hold a time series ({listing(layouts)}). Choose one with --sheet")
    ((name, layout),) = layouts.items()
    table = gather(book.rows(name), layout, format, None)
    if len(sheets) > 1:
        table.notes.insert(0, f'Read the sheet "{name}", the only one that holds a time series.')
    return table
