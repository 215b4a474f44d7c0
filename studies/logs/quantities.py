"""Columns whose cells carry their own units."""

from collections import Counter

import numpy as np

from ...models.errors import InputError
from ...models.schema import Array
from ..units import convert
from .cells import chunks, decimal_marks, quantity, quoted
from .names import is_unit
from .numerals import is_bare


def split_units(cells: Array, stated: str) -> tuple[Array, Array | None]:
    """The cells without their units, and each one's unit. A few remarks among bare numbers are left as text."""
    if is_bare(cells):
        return cells, None
    found: dict[int, tuple[str, str]] = {}
    bare = 0
    for start, chunk in chunks(cells):
        for k, cell in enumerate(chunk, start):
            if decimal_marks(cell):
                bare += 1
            elif parts := quantity(cell):
                found[k] = parts
    counts = Counter(unit for _, unit in found.values())
    if not stated and len(found) <= bare:
        return cells, None
    accepted = {unit for unit, count in counts.items() if is_unit(unit) or 2 * count > len(found) + bare}
    if not (rows := [k for k, (_, unit) in found.items() if unit in accepted]):
        return cells, None
    cells, units = cells.copy(), np.zeros(len(cells), cells.dtype)
    cells[rows], units[rows] = [found[k][0] for k in rows], [found[k][1] for k in rows]
    return cells, units


def in_one_unit(values: Array, units: Array, stated: str, lines: Array, name: str) -> tuple[Array, str]:
    """The values in the commonest of their ``units``, and that unit. One with none is in the ``stated`` unit."""
    units = np.where(units == "", stated, units)
    counts = Counter(units[np.isfinite(values) & (units != "")].tolist())
    if not counts:
        return values, stated
    usual, values = counts.most_common(1)[0][0], values.copy()
    for unit in counts.keys() - {usual}:
        rows = units == unit
        try:
            converted = convert(values[rows], unit, usual)
        except InputError:
            converted = None
        if converted is None:
            raise InputError(
                f"this value is in {quoted(unit)}, which cannot be converted to the {quoted(usual)} of the others. "
                "Write them all in one unit",
                f"line {lines[np.argmax(rows & np.isfinite(values))]}, column {name}",
            )
        values[rows] = converted
    return values, usual
