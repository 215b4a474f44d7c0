"""Columns of numbers, with either decimal mark."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ...models.errors import InputError
from ...models.schema import Array
from .cells import Kind, chunks, counted, decimal_marks, kind, quantity, quoted, to_float
from .names import is_unit

SWITCH = {"true": 1.0, "on": 1.0, "yes": 1.0, "wahr": 1.0, "false": 0.0, "off": 0.0, "no": 0.0, "falsch": 0.0}


def marks_shown(cells: Array) -> set[str]:
    """The decimal marks that some cell of a column shows beyond doubt."""
    if cells.dtype.kind == "f":
        return set()
    found = (_marks(cell) for _, chunk in chunks(cells) for cell in chunk)
    return {marks for marks in found if len(marks) == 1}


def _marks(cell: str) -> str:
    if marks := decimal_marks(cell):
        return marks
    return decimal_marks(found[0]) if (found := quantity(cell)) and is_unit(found[1]) else ""


def is_bare(cells: Array) -> bool:
    """Whether a column holds nothing but digits, points and minus signs, as in most long logs."""
    return cells.dtype.kind == "f" or not (np.strings.lstrip(cells, "0123456789.-") != "").any()


def _simple(cells: Array) -> Array | None:
    """The values of a column of bare digits and decimal points that leaves no doubt."""
    if not is_bare(cells):
        return None
    if "." not in marks_shown(cells[:: 1 + len(cells) // 1000]) and (np.strings.find(cells, ".") >= 0).any():
        return None
    try:
        return np.where(cells == "", "nan", cells).astype(float)
    except ValueError:
        return None


def read_numbers(
    cells: Array, lines: Array, name: str, decimal: str | None, elsewhere: Callable[[str], str | None]
) -> tuple[Array, tuple[str, ...]]:
    """Floats, NaN for no value, and notes. ``elsewhere`` gives the mark that the rest of the file suggests."""
    notes: list[str] = []
    values = np.full(len(cells), np.nan)
    skipped, text, doubtful, switch = np.zeros((4, len(cells)), bool)
    shown: set[str] = set()
    if cells.dtype.kind == "f":
        values[:] = cells
    elif decimal != "," and (simple := _simple(cells)) is not None:
        values = simple
    else:
        for start, chunk in chunks(cells):
            for k, cell in enumerate(chunk, start):
                if not cell:
                    continue
                marks = decimal_marks(cell)
                if decimal:
                    marks = decimal if decimal in marks else ""
                if len(marks) == 1:
                    shown.add(marks)
                    values[k] = to_float(cell, marks)
                elif marks:
                    values[k], doubtful[k] = to_float(cell, "."), "." in cell or "," in cell
                elif cell.lower() in SWITCH:
                    values[k], switch[k] = SWITCH[cell.lower()], True
                else:
                    skipped[k], text[k] = True, kind(cell) is not Kind.MARKER
    if switch.any() and (~switch & ~np.isnan(values)).any():  # "off" among measurements is no measurement
        values[switch], skipped[switch] = np.nan, True
    elif switch.any():
        notes.append(f'Column "{name}": words such as {quoted(cells[np.argmax(switch)])} are read as 1 (on) and 0.')
    if doubtful.any():
        k = int(np.argmax(doubtful))
        mark = next(iter(shown)) if len(shown) == 1 else None if shown else elsewhere(cells[k])
        if mark is None:
            raise InputError(
                f"the mark in {quoted(cells[k])} may be a decimal mark or a thousands separator. "
                "Name the decimal mark with --decimal . or --decimal ,",
                f"line {lines[k]}, column {name}",
            )
        if mark == ",":
            values[doubtful] = [to_float(cell, mark) for _, chunk in chunks(cells[doubtful]) for cell in chunk]
    if len(shown) > 1:
        notes.append(f'Column "{name}" mixes decimal points and decimal commas; both are read.')
    skipped |= np.isinf(values)
    values[skipped] = np.nan
    if _unreadable(cells[text]) > np.isfinite(values).sum():
        k = int(np.argmax(text))
        remedy = "Check --decimal" if decimal and kind(cells[k]) is Kind.NUMBER else "Choose another column"
        raise InputError(
            f"expected numbers, found {counted(int(text.sum()), 'cell')} such as {quoted(cells[k])}. {remedy}",
            f"line {lines[k]}, column {name}",
        )
    for found, what in ((skipped & ~text, "marked as having no value"), (text, "of unreadable text")):
        if found.any():
            k = int(np.argmax(found))
            notes.append(
                f'Column "{name}": skipped {counted(int(found.sum()), "cell")} {what}, '
                f"first {quoted(cells[k])} at line {lines[k]}."
            )
    return values, tuple(notes)


def _unreadable(cells: Array) -> int:
    """How much speaks against a column of numbers. A word that fills many gaps counts once, as the name of a state."""
    counts = Counter(cells.tolist())
    return sum(count if any(map(str.isdigit, cell)) else 1 for cell, count in counts.items())
