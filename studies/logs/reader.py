"""From a file or a data frame to a `Log`."""

import pandas as pd

from ...models.errors import InputError, listing, located, unknown
from ..files import PathLike, read_bytes
from .cells import Kind, Row, kind
from .containers import decompressed, members
from .frames import from_frame, matlab_frame, parquet_frame
from .layout import Layout, find_layout, head_of, no_series
from .log import Log, log_of
from .names import names_a_value
from .options import MAX_BYTES, LogFormat, Reading
from .table import Table, gather
from .text import read_text, separators, text_rows
from .workbook import Workbook, is_workbook

_NO_SERIES = ("it holds no time series", "this is neither text", "this is HTML")


def read_log(source: PathLike | pd.DataFrame, format: LogFormat | None = None) -> Log:
    """The one log in a file or a data frame."""
    logs = read_source(source, Reading(**dict(format or LogFormat())))
    if len(logs) > 1:
        raise InputError(f"it holds several logs ({listing(log.source for log in logs)})", file=str(source))
    return logs[0]


def read_source(source: PathLike | pd.DataFrame, format: Reading) -> list[Log]:
    """The log in a file or a data frame, or those in an archive.

    Raises `InputError`, naming the option that settles it, if the source can be read in more than one way.
    """
    if isinstance(source, pd.DataFrame):
        return [log_of("", from_frame(source, format))]
    with located(file=str(source)):
        data = decompressed(read_bytes(source, MAX_BYTES))
        if (files := members(data)) is None:
            content = _opened(data, format)
            del data  # a long log is held in one form at a time
            content = _table(content, format)
            return [log_of(str(source), content)]
        logs, refusals = [], {}
        for name, content in files.items():
            try:
                with located(file=f"{source}/{name}"):
                    logs.append(log_of(f"{source}/{name}", _table(_opened(content, format), format)))
            except InputError as error:
                if not error.message.startswith(_NO_SERIES):
                    raise
                refusals[name] = error
        if not logs:
            raise next(iter(refusals.values()), InputError("it holds no time series: the archive is empty"))
    if refusals:
        logs[0].table.notes.append(f"In the archive, no time series was found in {listing(refusals)}.")
    return logs


def _opened(data: bytes, format: Reading) -> Table | tuple[str, list[str]]:
    """The table of a binary format, or else the text with notes on it."""
    if is_workbook(data):
        return _from_workbook(Workbook(data), format)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return from_frame(parquet_frame(data), format)
    if data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
        return from_frame(matlab_frame(data), format)
    return read_text(data, format.encoding)


def _table(content: Table | tuple[str, list[str]], format: Reading) -> Table:
    if isinstance(content, Table):
        return content
    text, notes = content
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


def _lists_events(layout: Layout, format: Reading) -> bool:
    """Whether the rows carry ever different sentences, more words besides, and no number but whole ones."""
    if format.time or not layout.time or layout.names[layout.time[0]] == "t" or any(map(names_a_value, layout.names)):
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


def _from_workbook(book: Workbook, format: Reading) -> Table:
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
