"""What a user can say about a log, and the limits on its size."""

import codecs
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import field_validator

from ...models.schema import Count, Names, Number, Positive, Spec

MAX_BYTES = 2**30  # also when unpacked
MAX_MEMBERS = 1_000  # files in an archive
MAX_COLUMNS = 5_000
MAX_CELLS = 200_000_000
MAX_WORKBOOK_BYTES = 2**29  # when unpacked
MAX_SHEET_CELLS = 20_000_000
HEAD_ROWS = 2_000  # the table must start within so many rows

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class LogFormat(Spec):
    """Options that settle what a file leaves open. Each is detected when it is not given.

    ``where`` keeps the rows in which a column has a value, or all of them for "*". ``sample_time`` spaces the rows of
    a log that has no usable times, in the model's unit. The numbers in ``missing`` stand for no value, and
    ``keep_flagged`` uses the values that a quality column or a usual sentinel marks as bad.
    """

    time: Names | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: Count | None = None
    timezone: str | None = None
    where: dict[str, str] = {}
    sample_time: Positive | None = None
    missing: tuple[Number, ...] = ()
    keep_flagged: bool = False

    @field_validator("time")
    @classmethod
    def _few(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names and len(names) > 7:
            raise ValueError(f"expected a time column, or the parts of a date and a time, found {len(names)} names")
        return names or None

    @field_validator("where", mode="before")
    @classmethod
    def _as_text(cls, where: object) -> object:
        return {name: str(value) for name, value in where.items()} if isinstance(where, dict) else where

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or separator in '"\r\n\0':
            raise ValueError(f'expected one character, "tab" or "space", found {separator!r:.40}')
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            if encoding is not None:
                "a".encode(codecs.lookup(encoding).name)
        except (LookupError, ValueError):
            raise ValueError(f"expected an encoding such as utf-8 or cp1250, found {encoding!r:.40}") from None
        return encoding

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        try:
            if zone is not None:
                ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"expected a time zone such as Europe/Berlin or UTC, found {zone!r:.60}") from None
        return zone


class Reading(LogFormat):
    """A format, with what the caller knows: the columns that it wants as ``signals`` or ``arrivals``, and the unit that
    the user states for the time."""

    signals: Names = ()
    arrivals: Names = ()
    time_unit: str = ""
