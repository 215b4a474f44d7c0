"""Finding the header, the units and the time column in the first rows of a file."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from ...models.errors import InputError, listing, unknown
from .cells import VALUES, Kind, Row, decimal_marks, kind, plain, shape, to_float
from .names import is_unit, matches, split_unit, tidy, time_rank, time_unit
from .options import HEAD_ROWS, LogFormat
from .spelling import spelling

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
    time: tuple[int, ...]  # the time column, or the date column and the clock column
    spacers: tuple[int, ...]  # empty fields of the data rows that the header leaves out
    sample: list[list[str]]  # the first data rows
    score: float  # how much of the text this reading explains
    notes: tuple[str, ...]


def head_of(rows: Iterator[Row], format: LogFormat) -> list[Row]:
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


def _rises_from_zero(cells: list[str], fractions: bool) -> bool:
    cells = [plain(cell) for cell in cells if kind(cell) is Kind.NUMBER]
    values = [to_float(cell, decimal_marks(cell)[0]) for cell in cells]
    if len(values) < 3 or (fractions and (values[0] != 0 or all(cell.isdigit() for cell in cells))):
        return False
    return all(a < b for a, b in pairwise(values))


def holds(cells: list[str]) -> str:
    """What most of the filled cells are: "stamp", "date", "clock", "number" or nothing."""
    votes = Counter[str]()
    for cell in cells:
        found = kind(cell)
        if found is Kind.STAMP and (spelt := spelling(shape(plain(cell)))):
            votes["stamp" if spelt.dated and spelt.clocked else "date" if spelt.dated else "clock"] += 1
        elif found is Kind.NUMBER:
            votes["number"] += 1
    return votes.most_common(1)[0][0] if votes else ""


def choose_time(
    names: list[str], units: list[str], rows: list[list[str]], format: LogFormat
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The time column, or the date and clock columns, and a note if that is a guess. Empty if there is none."""
    columns = [[row[k] for row in rows if k < len(row)] for k in range(len(names))]
    if format.time:
        found = [matches(name, names) for name in format.time]
        if not all(found):
            return (), ()
        return tuple(sorted((k[0] for k in found), key=lambda k: holds(columns[k]) == "clock")), ()
    contents = [holds(column) for column in columns]
    ranks = [time_rank(name) for name in names]
    order = sorted(range(len(names)), key=lambda k: -ranks[k])

    def best(content: str, rank: int = 0) -> list[int]:
        return [k for k in order if contents[k] == content and ranks[k] >= rank][:1]

    if "t" in names and contents[names.index("t")]:
        k = names.index("t")
        return tuple([*best("date"), k] if contents[k] == "clock" else [k]), ()
    if found := best("stamp", 1):
        return tuple(found), ()
    packed = [k for k in order if ranks[k] and any(re.fullmatch(r"(19|20)\d{6}|[34]\d{4}", c) for c in columns[k][:1])]
    if (date := best("date") or packed[:1]) and (clock := best("clock")) and date != clock:
        return (*date, *clock), ()
    varied = [k for k in order if contents[k] == "date" and len(set(columns[k])) == len(columns[k])][:1]
    numbers = [k for k in order if contents[k] == "number" and ranks[k] and (len(set(columns[k])) > 1 or len(rows) < 3)]
    usual = [k for k in numbers if ranks[k] > 1][:1]
    if found := best("stamp") or best("clock", 1) or usual or best("clock") or varied:
        return tuple(found), ()
    rising = [
        k
        for k, name in enumerate(names)
        if contents[k] == "number"
        and (ranks[k] or name == "T" or time_unit(units[k]) or (k == 0 and not units[k]))
        and _rises_from_zero(columns[k], fractions=not (ranks[k] or time_unit(units[k]) or (name, k) == ("T", 0)))
    ]
    if "T" in names and not rising and columns[k := names.index("T")][:1] == ["0"]:
        rising = [k] if _rises_from_zero(columns[k], fractions=False) else []
    if found := sorted(rising, key=lambda k: -ranks[k])[:1] or best("date") or numbers[:1]:
        return tuple(found), (f'The column "{names[found[0]]}" is taken as the time; --time names another.',)
    return (), ()


def _spacers(width: int, rows: list[list[str]]) -> tuple[int, ...]:
    """Fields that are always empty, if leaving them out is the one way to make the data fit the header."""
    filled = {k for row in rows for k, cell in enumerate(row) if cell.strip()}
    reach = max(filled, default=0) + 1
    empty = tuple(k for k in range(reach) if k not in filled)
    return empty if reach > width and len(empty) == reach - width else ()


def _is_header(names: list[str], kinds: list[Kind]) -> bool:
    filled = [name for name in names if name]
    if len(filled) < 2 or Kind.STAMP in kinds:
        return False
    if len(filled) > 2 and len(set(filled[1:])) == 1 and time_rank(filled[0]) < 2:
        return False  # one word over every column, as LabVIEW writes, is a setting
    return kinds.count(Kind.NUMBER) * 2 < kinds.count(Kind.TEXT) or any(time_rank(name) > 1 for name in names[:2])


def starts_table(cells: list[str], separator: str | None) -> bool:
    """Whether a row is a header with a time column."""
    names, kinds = header_names(cells, separator), [kind(cell) for cell in cells]
    return Kind.NUMBER not in kinds and _is_header(names, kinds) and any(time_rank(name) > 1 for name in names)


def _under(head: list[Row], kinds: list[list[Kind]], h: int, format: LogFormat, separator: str | None) -> Layout | None:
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
    spacers = () if separator in (None, " ") else _spacers(len(names), rows)

    def fitted(cells: list[str]) -> list[str]:
        return [cell for k, cell in enumerate(cells) if k not in spacers] if spacers else cells

    units = [split_unit(name)[1] for name in names]
    for i in range(h + 1, data[0] + 1):
        cells = header_names(head[i][1], separator)
        filled = [cell for cell in cells if cell]
        numeric = any(found in VALUES and cell.strip() != "1" for found, cell in zip(kinds[i], head[i][1], strict=True))
        aligned = len(cells) == len(names) or separator != " "
        if filled and aligned and not numeric and 2 * sum(map(is_unit, filled)) >= len(filled) > filled.count("1"):
            for k, cell in enumerate(cells[: len(names)]):
                units[k] = units[k] or (cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell)
            break
    time, notes = choose_time(names, units, [fitted(row) for row in rows], format)
    if not time:
        return None
    key = [k for k in range(len(names) + len(spacers)) if k not in spacers][time[-1]]
    timed, score = [], 0.0
    for i in range(h + 1, len(head)):
        cells = head[i][1]
        if key < len(cells) and kinds[i][key] in VALUES:
            others = kinds[i][:key] + kinds[i][key + 1 :]
            if Kind.NUMBER in others or Kind.TEXT not in others or format.time or time_rank(names[time[-1]]) == 3:
                timed.append(i)
                score += sum(len(cell.strip()) for cell, found in zip(cells, kinds[i], strict=True) if found in VALUES)
        elif timed and cells != head[h][1] and starts_table(cells, separator):
            break
    if not timed or timed[0] not in near:
        return None
    first = next(i for i in near if key < len(kinds[i]) and kinds[i][key] in VALUES)
    sample = [fitted(head[i][1]) for i in timed]
    return Layout(head[h][0], head[first][0], head[h][1], names, units, time, spacers, sample, score, notes)


def find_layout(head: list[Row], format: LogFormat, separator: str | None) -> Layout | None:
    """The largest table with a time column. ``separator`` is None for a sheet."""
    kinds = [[kind(cell) for cell in cells] for _, cells in head]
    if format.header_row:
        return _under(head, kinds, 0, format, separator) if head and head[0][0] == format.header_row else None
    valued = [i for i, row in enumerate(kinds) if any(found in VALUES for found in row)]
    within_reach = {h for i in valued for h in range(i - _NEAR, i)}
    headers: dict[tuple[str, ...], int] = {}
    for h, (_, cells) in enumerate(head):
        if h in within_reach and Kind.TEXT in kinds[h] and _is_header(header_names(cells, separator), kinds[h]):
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
        named = time_rank(names[layout.time[-1]]) > 0
        return 2 * len(layout.sample) > most, named, len(names) + 1 >= usual, len(words) + ("t" in names)

    best = layouts[0]
    for layout in layouts[1:]:
        # Of equals, the row nearest the data is the header, unless it merely describes the named row above it.
        describes = layout.line == best.line + 1 and merit(best)[1] and not best.header[0].startswith("#")
        if merit(layout) > merit(best) or (
            merit(layout) == merit(best) and layout.first == best.first and not describes
        ):
            best = layout
    return best


def no_series(heads: list[tuple[list[Row], str | None]], format: LogFormat) -> InputError:
    """The reason why no reading of a file's first rows gave a table."""
    if not any(head for head, _ in heads):
        return InputError(
            "it holds no time series: " + ("no row is at --header-row" if format.header_row else "it is empty")
        )
    found: list[tuple[int, int, list[str]]] = []
    for head, separator in heads:
        kinds = [[kind(cell) for cell in cells] for _, cells in head[:200]]
        for h, row in enumerate(kinds):
            if _is_header(names := header_names(head[h][1], separator), row):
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
        "Name the time column with --time, or the header's line with --header-row",
        f"line {line}",
    )
