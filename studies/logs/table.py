"""The rows under a header, gathered into columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...models.errors import InputError, listing
from ...models.schema import Array
from .cells import CHUNK, NUMBERS, VALUES, Kind, Row, counted, kind
from .clocks import Clock
from .layout import Layout, header_names, starts_table
from .numerals import marks_shown, read_numbers
from .options import MAX_CELLS, Reading
from .quantities import in_one_unit, split_units
from .workbook import cell_text

TEXT = np.dtypes.StringDType()


class _Taken(Sequence[Array]):
    """Some rows of each column, copied when that column is first used."""

    def __init__(self, whole: Sequence[Array], rows: Array) -> None:
        self.whole, self.rows, self._copies = whole, rows, dict[int, Array]()

    def __len__(self) -> int:
        return len(self.whole)

    def __getitem__(self, k: Any) -> Any:
        if k not in self._copies:
            self._copies[k] = self.whole[k][self.rows]
        return self._copies[k]


@dataclass
class Table:
    """Columns of text, or of floats where the source is typed, in the order of the file's rows.

    A typed column of dates holds seconds since 1970, and has its ``offsets`` from UTC, which are NaN for local times.
    """

    names: list[str]
    units: list[str]
    cells: Sequence[Array]
    lines: Array
    time: Clock
    format: Reading
    separator: str | None
    notes: list[str]
    clocks: dict[Clock, list[int]] = field(default_factory=dict)
    offsets: dict[int, Array] = field(default_factory=dict)
    _whole: "Table | None" = field(default=None, repr=False)
    _marks: set[str] | None = field(default=None, repr=False)

    def taken(self, rows: Array) -> "Table":
        """Some of the rows."""
        cells, offsets = _Taken(self.cells, rows), {k: own[rows] for k, own in self.offsets.items()}
        return replace(self, cells=cells, lines=self.lines[rows], offsets=offsets, _whole=self._whole or self)

    def sample(self, k: int, count: int = 200) -> list[str]:
        """The filled cells among some from all over a column."""
        rows = np.unique(np.linspace(0, len(self.lines) - 1, min(count, len(self.lines))).astype(int))
        return [text for cell in self.at(k, rows).tolist() if (text := cell_text(cell).strip())]

    def at(self, k: int, rows: Array | int) -> Any:
        """A few cells of a column."""
        cells = self.cells
        return cells.whole[k][cells.rows[rows]] if isinstance(cells, _Taken) else cells[k][rows]

    def numbers(self, k: int, units: Array | None = None) -> tuple[Array, str, tuple[str, ...]]:
        """A column's values, their unit, and notes. ``units`` are those of its rows, if another column states them."""
        cells, own = split_units(self.cells[k], self.units[k])
        values, notes = read_numbers(cells, self.lines, self.names[k], self.format.decimal, self._mark_for)
        if (units := units if own is None else own) is None:
            return values, self.units[k], notes
        return *in_one_unit(values, units, self.units[k], self.lines, self.names[k]), notes

    def _mark_for(self, cell: str) -> str | None:
        if self._whole:
            return self._whole._mark_for(cell)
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
        self.keys = [clock[-1] for clock in (layout.time, *layout.clocks)] if layout.time else range(self.width)
        labelled = 2 * sum(row[0].startswith("#") for row in layout.sample) > len(layout.sample)
        self.comments = ("//",) if labelled else ("#", "//")
        last = [kind(row[-1]) for row in layout.sample if len(row) == self.width]
        self.ends_in_numbers = any(found in NUMBERS for found in last) and Kind.TEXT not in last

    def count(self, event: str, line: int) -> None:
        self.events.setdefault(event, [0, line])[0] += 1

    def fit(self, line: int, row: list[str]) -> list[str] | None:
        spacers, width = self.layout.spacers, self.width
        if not self.layout.time and all(kind(cell) in (Kind.EMPTY, Kind.MARKER) for cell in row) and len(row) == width:
            return row
        if not "".join(row).strip():
            return None
        cells = [cell for k, cell in enumerate(row) if k not in spacers] if spacers else row
        timed = any(key < len(cells) and kind(cells[key]) in VALUES for key in self.keys)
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


def gather(rows: Iterable[Row], layout: Layout, format: Reading, separator: str | None) -> Table:
    fitter, width = _Fitter(layout, separator), len(layout.names)
    key, regular = fitter.keys[0], -1 if layout.spacers else width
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
    return Table(names, layout.units, cells, kept, layout.time, format, separator, notes, layout.clocks)
