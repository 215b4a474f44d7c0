"""Columns of labels, and the rows that each label picks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.errors import InputError, listing
from ...models.schema import Array
from .cells import CHUNK, Kind, counted, kind, plain, quoted
from .names import fold, matches, tidy
from .options import MAX_COLUMNS
from .table import Table

EVERY = "*"


class Labels(NamedTuple):
    """A column as its distinct ``texts``, and for each row the place of its own among them."""

    texts: list[str]
    codes: Array

    def rows(self, wanted: list[bool]) -> Array:
        """For each row, whether its label is one of the wanted."""
        return np.array(wanted, bool)[self.codes]


def labels(cells: Array) -> Labels | None:
    """None if there are more distinct cells than a log may have columns."""
    places: dict[str, int] = {}
    codes = np.empty(len(cells), np.int32)
    for start in range(0, len(cells), CHUNK):
        chunk = cells[start : start + CHUNK]
        own, values = pd.factorize(chunk if chunk.dtype.kind == "f" else chunk.astype(object), use_na_sentinel=False)
        if len(values) > MAX_COLUMNS:
            return None
        texts = [tidy(v) if isinstance(v, str) else f"{v:.15g}".replace("nan", "") for v in values.tolist()]
        codes[start : start + CHUNK] = np.array([places.setdefault(text, len(places)) for text in texts])[own]
    return Labels(list(places), codes) if len(places) <= MAX_COLUMNS else None


def number(text: str) -> float | None:
    """The value of a label that is a number, or a code in hexadecimal."""
    try:
        return float(int(text, 16)) if text[:2].lower() == "0x" else float(plain(text))
    except (ValueError, OverflowError):
        return None


def are_words(cells: list[str]) -> bool:
    """Whether most of the cells are text."""
    return 2 * sum(kind(cell) in (Kind.TEXT, Kind.MARKER) for cell in cells) > len(cells) and any(
        kind(cell) is Kind.TEXT for cell in cells
    )


def filtered(table: Table) -> Table:
    """The rows that ``where`` asks for. A table without such a column keeps all its rows."""
    for name, wanted in table.format.where.items():
        if wanted == EVERY or not (found := matches(name, table.names)):
            continue
        if not (column := labels(table.cells[found[0]])):
            raise InputError(f'"{name}" has more than {MAX_COLUMNS:,} different values. Choose another', "--where")
        chosen = [text == tidy(wanted) for text in column.texts]
        if not any(chosen):
            chosen = [fold(text) == fold(wanted) or number(text) == (number(wanted) or np.nan) for text in column.texts]
        if not any(chosen):
            raise InputError(f'no row has {quoted(wanted)} in "{name}", which holds {listing(column.texts)}', "--where")
        table = table.taken(np.flatnonzero(column.rows(chosen)))
        table.notes = [*table.notes, f'Kept the {counted(len(table.lines), "row")} with {quoted(wanted)} in "{name}".']
    return table
