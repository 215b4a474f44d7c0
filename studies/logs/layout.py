"""Finding the header, the units and the time column in the first rows of a file."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...models.errors import InputError, listing, unknown
from .cells import NUMBERS, VALUES, Kind, Row, kind
from .clocks import Clock, choose_time, own_clocks
from .headings import has_row_names, stated_units, with_banner
from .names import is_unit, matches, tidy, time_rank
from .options import HEAD_ROWS, Reading

_NEAR = 40  # rows under a header in which its data must start
_HEAD_CELLS = 200_000
_MOST_HEADERS = 60


@dataclass(frozen=True)
class Layout:
    line: int  # of the header
    first: int  # the line of the first data row
    header: list[str]  # as the file has it
    names: list[str]
    units: list[str]
    time: Clock  # empty if the rows are only counted
    clocks: dict[Clock, list[int]]  # where tags have their own times, each one's columns
    spacers: tuple[int, ...]  # empty fields of the data rows that the header leaves out
    sample: list[list[str]]  # the first data rows
    score: float  # how much of the text this reading explains
    notes: tuple[str, ...]


def head_of(rows: Iterator[Row], format: Reading) -> list[Row]:
    """The rows in which to look for the table."""
    head, cells = [], 0
    for row in rows:
        if row[0] >= (format.header_row or 0):
            head.append(row)
            cells += len(row[1])
            if len(head) == HEAD_ROWS or cells > _HEAD_CELLS:
                break
    return head


def header_names(cells: list[str], separator: str | None) -> list[str]:
    names = [tidy(cell) for cell in cells]
    if separator is None:
        return [repr(float(name)) if re.fullmatch(r"-?\d+e-\d+", name) else name for name in names]
    if names and names[0].startswith(("#", "//", "%")):
        names[0] = names[0].lstrip("#/% ")
        if separator == " " and not names[0]:
            del names[0]
    return names


def _spacers(width: int, rows: list[list[str]]) -> tuple[int, ...]:
    """Fields that are always empty, if leaving them out is the one way to make the data fit the header."""
    filled = {k for row in rows for k, cell in enumerate(row) if cell.strip()}
    reach = max(filled, default=0) + 1
    empty = tuple(k for k in range(reach) if k not in filled)
    return empty if reach > width and len(empty) == reach - width else ()


def _is_header(names: list[str], kinds: list[Kind], least: int = 2) -> bool:
    filled = [name for name in names if name]
    if len(filled) < least or Kind.STAMP in kinds:
        return False
    if len(filled) > 2 and len(set(filled[1:])) == 1 and time_rank(filled[0]) < 2:
        return False  # one word over every column, as LabVIEW writes, is a setting
    worded = kinds.count(Kind.TEXT) + kinds.count(Kind.QUANTITY) * (Kind.NUMBER not in kinds)
    return kinds.count(Kind.NUMBER) * 2 < worded or any(time_rank(name) > 1 for name in names[:2])


def starts_table(cells: list[str], separator: str | None) -> bool:
    """Whether a row is a header with a time column."""
    names, kinds = header_names(cells, separator), [kind(cell) for cell in cells]
    return Kind.NUMBER not in kinds and _is_header(names, kinds) and any(time_rank(name) > 1 for name in names)


def _under(head: list[Row], kinds: list[list[Kind]], h: int, format: Reading, separator: str | None) -> Layout | None:
    """The table that row ``h`` would head."""
    names = header_names(head[h][1], separator)
    near = range(h + 1, min(h + 1 + _NEAR, len(head)))
    data = [i for i in near if any(found in VALUES for found in kinds[i]) and not head[i][1][0].startswith("# ")]
    if not data:
        return None
    rows = [head[i][1] for i in data]
    if separator == " " and len(names) == Counter(map(len, rows)).most_common(1)[0][0] + 1:
        for k in [k for k in range(len(rows[-1])) if " " in rows[-1][k] and k + 1 < len(names)][:1]:
            names[k : k + 2] = [f"{names[k]} {names[k + 1]}"]
    if separator and has_row_names(names, rows, separator):
        names.insert(0, "row")
    spacers = () if separator in (None, " ") else _spacers(len(names), rows)

    def fitted(cells: list[str]) -> list[str]:
        return [cell for k, cell in enumerate(cells) if k not in spacers] if spacers else cells

    def heading(places: range) -> list[list[str]]:
        found = [[tidy(cell) for cell in head[i][1]] for i in places]
        return [cells for cells in found if separator != " " or len(cells) == len(names)]

    # A row of units may hold a 1, which looks like data.
    ones = all(found not in VALUES or cell.strip() == "1" for found, cell in zip(kinds[data[0]], rows[0], strict=True))
    below, above = heading(range(h + 1, data[0] + ones)), heading(range(h - 1, max(h - 4, -1), -1))
    units = stated_units(names, below, above)
    time, notes = choose_time(names, units, [fitted(row) for row in rows], format)
    if not time and (format.time or not format.sample_time):
        return None
    places = [k for k in range(len(names) + len(spacers)) if k not in spacers]
    clocks = own_clocks(names, [fitted(row) for row in rows], time, format)
    keys = [places[clock[-1]] for clock in (time, *clocks)] if time else places
    sure = format.time or not time or time_rank(names[time[-1]]) == 3

    def is_timed(i: int) -> bool:
        return any(key < len(kinds[i]) and kinds[i][key] in VALUES for key in keys)

    timed, score = [], 0.0
    for i in range(h + 1, len(head)):
        cells = head[i][1]
        if is_timed(i):
            others = kinds[i][: keys[0]] + kinds[i][keys[0] + 1 :]
            if sure or Kind.TEXT not in others or any(found in NUMBERS for found in others):
                timed.append(i)
                score += sum(len(cell.strip()) for cell, found in zip(cells, kinds[i], strict=True) if found in VALUES)
        elif timed and cells != head[h][1] and starts_table(cells, separator):
            break
    if not timed or timed[0] not in near:
        return None
    first = next(filter(is_timed, near))
    while not time and first > h + 1 and set(kinds[first - 1]) <= {Kind.EMPTY, Kind.MARKER}:
        first -= 1  # where rows are counted, one with no value counts too
    names = with_banner(names, [*below, *above], [time, *clocks])
    sample = [fitted(head[i][1]) for i in timed]
    return Layout(head[h][0], head[first][0], head[h][1], names, units, time, clocks, spacers, sample, score, notes)


def find_layout(head: list[Row], format: Reading, separator: str | None) -> Layout | None:
    """The largest table with a time column. ``separator`` is None for a sheet."""
    kinds = [[kind(cell) for cell in cells] for _, cells in head]
    if format.header_row:
        return _under(head, kinds, 0, format, separator) if head and head[0][0] == format.header_row else None
    valued = [i for i, row in enumerate(kinds) if any(found in VALUES for found in row)]
    within_reach = {h for i in valued for h in range(i - _NEAR, i)}
    headers: dict[tuple[str, ...], int] = {}
    for h, (_, cells) in enumerate(head):
        worded = h in within_reach and Kind.TEXT in kinds[h]
        if worded and _is_header(header_names(cells, separator), kinds[h], 1 if format.sample_time else 2):
            headers.setdefault(tuple(cells), h)
    likely = sorted(headers.values(), key=lambda h: not starts_table(head[h][1], separator))[:_MOST_HEADERS]
    layouts = [layout for h in sorted(likely) if (layout := _under(head, kinds, h, format, separator))]
    if not layouts:
        return None
    most = max(len(layout.sample) for layout in layouts)

    def merit(layout: Layout) -> tuple[bool, bool, bool, int]:
        names = layout.names
        usual = Counter(map(len, layout.sample)).most_common(1)[0][0]
        words = {name for name in names if name and not is_unit(name)}
        named = any(time_rank(names[k]) for k in layout.time[-1:])
        return 2 * len(layout.sample) > most, named, len(names) + 1 >= usual, len(words) + ("t" in names)

    best = layouts[0]
    for layout in layouts[1:]:
        # Of equals, the row nearest the data is the header, unless it merely describes the named row above it.
        describes = layout.line == best.line + 1 and merit(best)[1] and not best.header[0].startswith("#")
        annotates = best.header[0].startswith("#") and merit(layout)[:3] >= merit(best)[:3] and not layout.header[0]
        same_rows = layout.first == best.first
        if merit(layout) > merit(best) or (
            same_rows and (annotates or (merit(layout) == merit(best) and not describes))
        ):
            best = layout
    return best


def no_series(heads: list[tuple[list[Row], str | None]], format: Reading) -> InputError:
    """The reason why no reading of a file's first rows gave a table."""
    if not any(head for head, _ in heads):
        return InputError(
            "it holds no time series: " + ("no row is at --header-row" if format.header_row else "it is empty")
        )
    found: list[tuple[int, int, list[str]]] = []
    for head, separator in heads:
        kinds = [[kind(cell) for cell in cells] for _, cells in head[:200]]
        for h, row in enumerate(kinds):
            alone = all(len(cells) == 1 for cells in kinds)
            if _is_header(names := header_names(head[h][1], separator), row, 1 if alone else 2):
                values = sum(cell in VALUES for below in kinds[h + 1 : h + 4] for cell in below)
                found.append((values, head[h][0], names))
    if not found:
        return InputError(
            "it holds no time series: expected a header that names a time column and at least one more, "
            "then rows of values. Add a header, or check --separator and --header-row"
        )
    values, line, names = max(found, key=lambda item: item[0])
    names = [name[:40] for name in names if name]
    for name in format.time or ():
        if not matches(name, names):
            return InputError(unknown("column", name, names), "--time")
    if not values:
        return InputError("it holds no time series: no row of values follows the header", f"line {line}")
    return InputError(
        f"it holds no time series: none of the columns ({listing(names)}) holds times beside numbers. "
        "Name the time column with --time, or the header's line with --header-row. "
        "If the rows have no times, give --sample-time",
        f"line {line}",
    )
