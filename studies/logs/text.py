"""Text files as rows of cells."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

from ...models.errors import InputError
from ..files import decode, wide_or_marked
from .cells import Row
from .options import MAX_COLUMNS

SEPARATORS = ("\t", ";", ",", "|", " ")
_BLOCK = 2**20
_LONGEST_LINE = 2**20
_MOST_LINES_IN_A_CELL = 20
_DATE = r"(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d\d? [A-Z][a-z]{2} \d{4})"
# A timestamp, and a name with its unit, are one cell though they hold spaces.
_WORD = re.compile(
    rf"""(?:{_DATE} +)?\d+:\d\d\S*(?: [AaPp][Mm]\b)?|{_DATE}(?!\S)|"[^"]{{0,300}}"|"""
    r"[^\W\d]\S* (?:\[[^\]]{0,40}\]|\([^)]{0,40}\))(?!\S)|[^ \t]+"
)


def read_text(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text with LF line ends, and notes."""
    text = decode(data, encoding).rstrip("\0\x1a")
    head = text[:8000]
    if len(re.findall("[\0-\x08\x0e-\x1a]", head)) > len(head) / 50:
        raise InputError(
            "this is neither text nor a workbook, a Parquet file or a MAT-file. Export it as one of those. "
            "If it is text, name its --encoding"
        )
    if re.match(r"\s*(?:<(?:\?xml|!doctype|html|table)|\[?\s*\{\s*\")", head, re.IGNORECASE):
        raise InputError("this is HTML, XML or JSON, and not a table of text. Export it as CSV or xlsx")
    notes = []
    if not (encoding or data.isascii() or wide_or_marked(data)):
        try:
            data.decode()
        except UnicodeDecodeError:
            notes.append("The text is not UTF-8 and is read as Windows-1252; --encoding names another code page.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", "\ufffd"), notes


def separators(text: str) -> list[str]:
    """The separator that the first line declares, or else those that occur."""
    if declared := re.match(r'"?sep=([^"\n])', text, re.IGNORECASE):
        return [declared[1]]
    head = text[:_BLOCK]
    return [separator for separator in SEPARATORS if separator in head] or [","]


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK)
        stop = len(text) if stop < 0 else stop
        if stop - start > _BLOCK + _LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {_LONGEST_LINE:,} characters")
        yield from text[start:stop].split("\n")
        start = stop + 1


def _unquote(line: str, separator: str, strict: bool) -> list[str] | None:
    try:
        return next(csv.reader((line,), delimiter=separator, skipinitialspace=True, strict=strict))
    except csv.Error:
        return None


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """The lines that are not blank. A quote that is never closed affects only its own line."""
    lines, ahead, number = _lines(text), deque[str](), 0
    while (line := ahead.popleft() if ahead else next(lines, None)) is not None:
        number += 1
        first = number
        if not line or line.isspace():
            continue
        if separator == " ":
            cells = [word.strip('"') for word in _WORD.findall(line)]
        elif '"' not in line:
            cells = line.split(separator)
        else:
            cells = _unquote(line, separator, strict=True)
            if cells is None and line.count('"') % 2:
                ahead.extend(islice(lines, _MOST_LINES_IN_A_CELL - len(ahead)))
                end = next((k for k, later in enumerate(ahead, 1) if later.count('"') % 2), 0)
                if end and (cells := _unquote("\n".join([line, *islice(ahead, end)]), separator, strict=True)):
                    number += end
                    ahead = deque(islice(ahead, end, None))
            elif cells is None:
                cells = _unquote(line, separator, strict=False)
            cells = cells or [cell.strip(' "') for cell in line.split(separator)]
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns", f"line {first}")
        yield first, cells
