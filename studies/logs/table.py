"""The rows under a header, gathered into columns."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...models.errors import InputError, listing, unknown
from ...models.schema import Array
from .cells import CHUNK, VALUES, Kind, Row, counted, kind
from .layout import Layout, choose_time, header_names, starts_table
from .names import matches, split_unit, tidy
from .numerals import marks_shown, read_numbers
from .options import MAX_CELLS, LogFormat
from .workbook import cell_text

TEXT = np.dtypes.StringDType()


@dataclass
class Table:
    """Columns of text, or of floats where the source is typed, in the order of the file's rows."""

    names: list[str]
    units: list[str]
    cells: list[Array]
    lines: Array
    time: tuple[int, ...]
    format: LogFormat
    separator: str | None
    notes: list[str]
    _marks: set[str] | None = field(default=None, repr=False)

    def numbers(self, k: int) -> tuple[Array, tuple[str, ...]]:
        return read_numbers(self.cells[k], self.lines, self.names[k], self.format.decimal, self._mark_for)

    def _mark_for(self, cell: str) -> str | None:
        if self._marks is None:
            self._marks = {mark for cells in self.cells for mark in marks_shown(cells)}
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return "." if not self._marks and "." in cell and self.separator not in (";", "\t") else None


_EVENTS = {
    "comment": "Skipped {} of comment",
    "header": "Skipped {} that repeat the header",
    "untimed": "Skipped {} with no time",
    "long": "Skipped {} with more cells than the header, which cannot be matched to columns",
    "gap": "Skipped {} with fewer cells than the header, which cannot be matched to columns",
    "short": "Took the last columns as empty in {} with fewer cells than the header",
    "remark": "Ignored text beyond the last column in {}",
}


class _Fitter:
    """Fits the irregular rows to the header, and counts what it does."""

    def __init__(self, layout: Layout, separator: str | None) -> None:
        self.layout, self.separator, self.width = layout, separator, len(layout.names)
        self.header = [name for name in header_names(layout.header, separator) if name]
        self.events: dict[str, list[int]] = {}
        self.second_table = 0
        labelled = 2 * sum(row[0].startswith("#") for row in layout.sample) > len(layout.sample)
        self.comments = ("//",) if labelled else ("#", "//")
        last = [kind(row[-1]) for row in layout.sample if len(row) == self.width]
        self.ends_in_numbers = Kind.NUMBER in last and Kind.TEXT not in last

    def count(self, event: str, line: int) -> None:
        self.events.setdefault(event, [0, line])[0] += 1

    def fit(self, line: int, row: list[str]) -> list[str] | None:
        spacers, width, key = self.layout.spacers, self.width, self.layout.time[-1]
        if not "".join(row).strip():
            return None
        cells = [cell for k, cell in enumerate(row) if k not in spacers] if spacers else row
        timed = key < len(cells) and kind(cells[key]) in VALUES
        if not timed and [name for name in header_names(row, self.separator) if name] == self.header:
            return self.count("header", line)
        if row[0].startswith(self.comments) and not (timed and row[0].rstrip("!?").upper() in _ERRORS):
            return self.count("comment", line)
        if not timed:
            if not self.second_table and 2 * len(row) > width and starts_table(row, self.separator):
                self.second_table = line
            return self.count("untimed", line)
        if any(row[k].strip() for k in spacers if k < len(row)):
            return self.count("long", line)
        if len(cells) < width:
            if self.separator == " " and (self.ends_in_numbers or len(cells) < width - 1):
                return self.count("gap", line)
            self.count("short", line)
            return cells + [""] * (width - len(cells))
        if extra := [cell.strip() for cell in cells[width:] if cell.strip()]:
            words = extra[0].startswith("#") or all(kind(cell) is Kind.TEXT for cell in extra)
            if not (words and (self.ends_in_numbers or kind(cells[width - 1]) is Kind.TEXT)):
                return self.count("long", line)
            self.count("remark", line)
        return cells[:width]


_ERRORS = {"#N/A", "#NV", "#DIV/0", "#VALUE", "#WERT", "#REF", "#NUM", "#NAME", "#NULL"}


def gather(rows: Iterable[Row], layout: Layout, format: LogFormat, separator: str | None) -> Table:
    fitter, width, key = _Fitter(layout, separator), len(layout.names), layout.time[-1]
    regular = -1 if layout.spacers else width
    blocks: list[list[Array]] = [[] for _ in range(width)]
    numbered: list[Array] = []
    flat: list[str] = []
    lines: list[int] = []
    notes, above, between = list(layout.notes), 0, 0

    def flush() -> None:
        for k, block in enumerate(blocks):
            block.append(np.array(flat[k::width], TEXT))
        numbered.append(np.array(lines, np.int64))
        flat.clear()
        lines.clear()
        if sum(map(len, numbered)) * width > MAX_CELLS:
            raise InputError(f"it has more than the limit of {MAX_CELLS:,} cells. Export fewer columns or rows")

    for line, row in rows:
        if line < layout.first:
            above, between = above + (line < layout.line), between + (line > layout.line)
            continue
        if len(row) != regular or not row[key][:1].isdigit() or row[0].startswith(fitter.comments):
            row = fitter.fit(line, row)
            if fitter.second_table:
                notes.append(f"Another table starts at line {line} and is not read; --header-row {line} reads it.")
                break
            if row is None:
                continue
        flat += row
        lines.append(line)
        if len(flat) >= 4 * CHUNK:
            flush()
    flush()

    kept = np.concatenate(numbered)
    for event, word in (("long", "more"), ("gap", "fewer")):
        count, line = fitter.events.get(event, (0, 0))
        if count > max(len(kept) / 4, 1 if len(kept) > 1 else 0):
            raise InputError(
                f"{counted(count, 'row')} {'has' if count == 1 else 'have'} {word} cells than the {width} of the "
                f"header at line {layout.line}, so values cannot be matched to columns. Name every column, "
                "quote any cell that holds the separator, or check --separator and --header-row",
                f"line {line}",
            )
    if above or between:
        notes.append(f"The header is line {layout.line}; {counted(above + between, 'other line')} before the data.")
    if layout.spacers:
        fields = listing(str(k + 1) for k in layout.spacers)
        notes.append(f"From line {layout.first}, ignored the empty field {fields}, which the header leaves out.")
    for event, (count, line) in fitter.events.items():
        notes.append(f"{_EVENTS[event].format(counted(count, 'line'))}, first at line {line}.")
    cells = []
    for block in blocks:
        cells.append(np.concatenate(block))
        block.clear()
    names = list(layout.names)
    for k, name in enumerate(names):
        if not name and (k in layout.time or (np.strings.strip(cells[k]) != "").any()):
            names[k] = f"column {k + 1}"
            notes.append(f'Column {k + 1} has no name in line {layout.line} and is called "{names[k]}".')
    return Table(names, layout.units, cells, kept, layout.time, format, separator, notes)


def from_frame(frame: pd.DataFrame, format: LogFormat) -> Table:
    """A row's line number is its position, counted from 1."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [tidy(str(name)) for name in frame.columns]
    units = [split_unit(name)[1] for name in names]
    cells = []
    for k, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "m":
            column, units[k] = column / pd.Timedelta(seconds=1), "s"
        if column.dtype.kind in "fiub":
            cells.append(column.to_numpy(float, na_value=np.nan, copy=True))
        elif column.dtype.kind == "M":
            cells.append(column.astype(str).to_numpy(object, na_value="").astype(TEXT))
        else:
            words = (
                cell_text(value).encode(errors="replace").decode() for value in column.to_numpy(object, na_value="")
            )
            cells.append(np.array(list(words), TEXT))
    sample = [[cell_text(column[i]) for column in cells] for i in range(min(len(frame), 200))]
    time, notes = choose_time(names, units, sample, format)
    for name in format.time or ():
        if not matches(name, names):
            raise InputError(unknown("column", name, names), "--time")
    if not time or not len(frame):
        raise InputError(f"it holds no time series: no column ({listing(names)}) holds times. Name one with --time")
    return Table(names, units, cells, np.arange(1, len(frame) + 1), time, format, None, list(notes))
