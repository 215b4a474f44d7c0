"""Spreadsheets as rows of cells."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from python_calamine import CalamineWorkbook

from ...models.errors import InputError
from .cells import Row
from .containers import damage
from .options import MAX_COLUMNS, MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES

_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]{0,7})(\d{1,12})["']""")
_TOO_LARGE = f"a sheet spans more than the limit of {MAX_SHEET_CELLS:,} cells. Clear stray cells, or save it as CSV"


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _damage() -> AbstractContextManager[None]:
    return damage("a workbook", "Save it again as xlsx or CSV, without a password")


def _repacked(data: bytes) -> bytes:
    """The same files in a new archive. The parser refuses small faults in a zip's headers that spreadsheets accept."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            new.writestr(name, old.read(name))
    return file.getvalue()


def _check_size(data: bytes) -> None:
    """The parser allocates the whole rectangle that a sheet spans, so one far cell could exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_WORKBOOK_BYTES >> 20} MiB. Save it as CSV")
        for member in archive.infolist():
            if "sheet" not in member.filename.lower() or not member.filename.lower().endswith(".xml"):
                continue
            height, width, tail = 1, 1, b""
            with archive.open(member) as file:
                while block := file.read(2**20):
                    found = _ADDRESS.findall(tail + block)
                    tail = block[-32:]
                    height = max([height, *map(int, {row for _, row in found})])
                    for letters in {letters.upper() for letters, _ in found}:
                        width = max(width, sum((c - 64) * 26**k for k, c in enumerate(letters[::-1])))
                    if height * width > MAX_SHEET_CELLS:
                        raise InputError(_TOO_LARGE)


def cell_text(value: Any) -> str:
    """A typed cell as text. A number has no decimal mark (1.25 is 125e-2), so that no convention can misread it."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return "" if math.isnan(value) else "inf"
        mantissa, _, exponent = repr(float(value)).removesuffix(".0").partition("e")
        whole, _, fraction = mantissa.partition(".")
        return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}" if fraction or exponent else whole
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.seconds, 60)
        return f"{value.days * 24 + minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return "" if value is None else str(value)


class Workbook:
    """An xlsx, xlsb, xls or ods file."""

    def __init__(self, data: bytes) -> None:
        with _damage():
            if data.startswith(b"PK"):
                _check_size(data)
                data = _repacked(data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self.sheets: list[str] = self._book.sheet_names

    def rows(self, name: str) -> Iterator[Row]:
        with _damage():
            sheet = self._book.get_sheet_by_name(name)
            if sheet.height * sheet.width > MAX_SHEET_CELLS:
                raise InputError(_TOO_LARGE)
            if sheet.width > MAX_COLUMNS:
                raise InputError(f"a sheet has more than the limit of {MAX_COLUMNS:,} columns")
            rows = sheet.to_python()
            first = (sheet.start or (0, 0))[0] + 1
        for number, row in enumerate(rows, first):
            cells = [cell_text(value) for value in row]
            if any(cells):
                yield number, cells
