"""What a single cell holds."""

import re
from collections.abc import Iterator
from enum import Enum
from functools import lru_cache

from ...models.schema import Array
from .spelling import spelling

Row = tuple[int, list[str]]  # the line number and the cells
CHUNK = 50_000  # rows held as Python objects at one time
LONGEST = 80  # characters in a number or a timestamp

_ZEROS = str.maketrans("123456789", "0" * 9)
_PLAIN = str.maketrans(
    {chr(0xFF01 + k): chr(0x21 + k) for k in range(94)}
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000\n", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
    | {"’": "'"}
)
_MARKER = re.compile(
    r"[-?*._/#x]+|#.*|[<>≤≥].*|[-+]?(?:inf|infinity|∞|nan|1\.#.*)|n\.? ?[/.]? ?[ad]\.?|nat|null|none|nil|missing|—"
    r"|bad.*|err.*|no (?:data|value|sample|result)|invalid|fail.*|fault|timeout|i/o timeout|comm fail|offline"
    r"|(?:over|under) ?(?:range|flow)?|shutdown|calc failed|not connect.*|bdl|lo[dq]",
    re.IGNORECASE,
)
_SIGNED = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_GRAMMAR = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[0-9]{{1,3}}(?:[{group} '][0-9]{{3}})+|[0-9]{{1,2}}(?:,[0-9]{{2}})+,[0-9]{{3}}(?=\.))"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eEdD][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_GROUPED = re.compile(r"[-+]?(?:0[.,]|.*[eEdD])")


class Kind(Enum):
    EMPTY = 0
    MARKER = 1  # a usual way to say "no value"
    TEXT = 2
    NUMBER = 3
    STAMP = 4


VALUES = (Kind.NUMBER, Kind.STAMP)


def plain(cell: str) -> str:
    """A cell in ASCII signs and digits, without the wrapping that keeps a spreadsheet from converting it."""
    cell = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    if cell.startswith(("'", '="')):
        cell = cell.strip("'=\"")
    if cell.endswith((")", "-")) and (match := _SIGNED.fullmatch(cell)):
        return "-" + (match[1] or match[2]).strip()
    return cell


def shape(cell: str) -> str:
    """A cell with every digit made 0. A long column has few shapes, so each is analysed only once."""
    return cell.translate(_ZEROS)


@lru_cache(maxsize=4096)
def _marks_of_shape(form: str) -> str:
    return "".join(mark for mark, grammar in _GRAMMAR.items() if len(form) <= 400 and grammar.fullmatch(form))


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a plain cell is a number: none, one or both."""
    marks = _marks_of_shape(shape(cell))
    if len(marks) == 2 and _GROUPED.match(cell):  # nobody groups the thousands of 0.125 or 1.250e3
        return "." if "." in cell else "," if "," in cell else marks
    return marks


def to_float(cell: str, mark: str) -> float:
    """The value of a plain cell that is a number under this decimal mark."""
    cell = cell.replace("," if mark == "." else ".", "").replace(",", ".").replace(" ", "").replace("'", "")
    return float(cell.lower().replace("d", "e"))


def kind(cell: str) -> Kind:
    cell = plain(cell)
    if not cell:
        return Kind.EMPTY
    form = shape(cell)
    if _marks_of_shape(form):
        return Kind.NUMBER
    if len(cell) > LONGEST:
        return Kind.TEXT
    if "0" in form and spelling(form):
        return Kind.STAMP
    return Kind.MARKER if _MARKER.fullmatch(cell) else Kind.TEXT


def chunks(cells: Array) -> Iterator[tuple[int, list[str]]]:
    """A column of text as lists of plain cells, each with its starting row."""
    for start in range(0, len(cells), CHUNK):
        yield start, [plain(cell) for cell in cells[start : start + CHUNK].tolist()]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def quoted(cell: object) -> str:
    return '"' + "".join(c if c.isprintable() else " " for c in str(cell).strip()[:40]) + '"'
