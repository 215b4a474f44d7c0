"""What a single cell holds."""

import re
from collections.abc import Iterator
from enum import Enum
from functools import lru_cache

from ...models.schema import Array
from .names import SECONDS, is_unit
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
    r"|(?:over|under) ?(?:range|flow)?|shutdown|calc failed|not connect.*|bdl|lo[dq]"
    r"|[(\[](?:null|none|blank|empty|nan)[)\]]|\\n|undefined|unknown|unavailable|not available|\[-\d+\].*|no good .*"
    r"|pt created|scan off|intf shut|configure|arc off-line|unit down|out of serv.*|inp outrange|doubtful|uncertain.*",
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
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?([^\d\s.,:+-]\S{0,14}(?: \S{1,6})?|(?<= )1/\w+)")
_SPAN = re.compile(r"(\d+(?:\.\d+)?) ?(ms|us|ns|min|[dhms])[_ t]?")
_DURATION = re.compile(rf"(?:l?t(?:ime)?#|pt?)(?:{_SPAN.pattern})+|(?:{_SPAN.pattern}){{2,}}")
_JSON_DATE = re.compile(r"\\?/Date\((\d+)(?:[-+]\d{4})?\)\\?/")
_GROUPED = re.compile(r"[-+]?(?:0[.,]|.*[eEdD])")


class Kind(Enum):
    EMPTY = 0
    MARKER = 1  # a usual way to say "no value"
    TEXT = 2
    NUMBER = 3
    STAMP = 4
    QUANTITY = 5  # a number with its unit


NUMBERS = (Kind.NUMBER, Kind.QUANTITY)
VALUES = (*NUMBERS, Kind.STAMP)


def plain(cell: str) -> str:
    """A cell in ASCII signs and digits, without the wrapping that keeps a spreadsheet from converting it."""
    cell = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    if cell.startswith(("'", '="')):
        cell = cell.strip("'=\"")
    if cell.endswith((")", "-")) and (match := _SIGNED.fullmatch(cell)):
        return "-" + (match[1] or match[2]).strip()
    if cell.endswith("/") and (match := _JSON_DATE.fullmatch(cell)):
        return match[1]
    return cell


def shape(cell: str) -> str:
    """A cell with every digit made 0. A long column has few shapes, so each is analysed only once."""
    return cell.translate(_ZEROS)


def shapes(cells: list[str]) -> list[str]:
    """The shape of each cell. One long text translates many times faster than its pieces."""
    forms = shape("\0".join(cells)).split("\0")
    return forms if len(forms) == len(cells) else [*map(shape, cells)]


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


def quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a plain cell such as "3 cm". A duration such as T#1m4s or PT4S is in seconds."""
    if len(cell) > LONGEST:
        return None
    if _DURATION.fullmatch(lower := cell.lower()):
        seconds = sum(float(size) * SECONDS.get(unit, 60) for size, unit in _SPAN.findall(lower))
        return f"{seconds * 1e9:.0f}e-9", "s"
    match = _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match and decimal_marks(match[1]) else None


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
    if "0" in form and (found := quantity(cell)) and is_unit(found[1]):
        return Kind.QUANTITY
    return Kind.MARKER if _MARKER.fullmatch(cell) else Kind.TEXT


def chunks(cells: Array) -> Iterator[tuple[int, list[str]]]:
    """A column of text as lists of plain cells, each with its starting row."""
    for start in range(0, len(cells), CHUNK):
        chunk = cells[start : start + CHUNK].tolist()
        yield start, chunk if all(plain(form) == form for form in set(shapes(chunk))) else [*map(plain, chunk)]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def quoted(cell: object) -> str:
    return '"' + "".join(c if c.isprintable() else " " for c in str(cell).strip()[:40]) + '"'
