"""Long tables, in which a label names the signal that each row's value belongs to."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError
from .cells import NUMBERS, Kind, kind
from .companions import Companions
from .labels import Labels, are_words, labels
from .names import matching_any, names_a_value, time_rank, words
from .options import MAX_COLUMNS
from .table import TEXT, Table

_TAG = re.compile(
    r"(?:tag|var|variable|signal|channel|kanal|point|pipoint|item|param(?:eter)?|sensor|field|metric|entity|topic|node"
    r"|attribute|measure(?:ment)?|analyte|quantity|key|series|display|messstelle)(?:name|id|index|path)?|name|path"
)


class Long(NamedTuple):
    """The ``table`` with all its values in column ``value``, and its columns of ``tags``, the likeliest first."""

    table: Table
    value: int
    tags: list[Labels]


def as_long(table: Table) -> Long | None:
    """The table as a long one, if it has one column of values and one of labels."""
    names, companions = table.names, Companions(table)
    spare = {*table.time, *table.offsets, *companions.qualities, *companions.units}
    free = [k for k, name in enumerate(names) if name and k not in spare and time_rank(name) < 2]
    tagged = [k for k in free if _TAG.fullmatch("".join(words(names[k])))]
    if table.clocks or not (tagged or any(names_a_value(names[k]) for k in free)):
        return None
    samples = {k: table.sample(k) for k in free}
    numeric = [k for k in free if any(kind(cell) in NUMBERS for cell in samples[k])]
    signals = matching_any(table.format.signals, names)
    values = [k for k in numeric if names_a_value(names[k])]
    if not values:
        values = [k for k in numeric if k not in tagged] or numeric[-1:]
        if len(values) != 1 or values[0] in signals:
            return None
    values = [k for k in values if words(names[k]) == ["value"]][:1] * (len(set(names)) == len(names)) or values
    if (merged := _in_one_column(table, values)) is None:
        return None
    found = []
    for k in (k for k in free if k not in values and (are_words(samples[k]) or (k in tagged and k not in signals))):
        if column := labels(table.cells[k]):
            found.append((len(column.texts) < 2, k not in tagged, k in numeric, k, column))
        elif k in tagged and k not in numeric:
            raise InputError(f'"{names[k]}" holds more than the limit of {MAX_COLUMNS:,} tags. Export fewer')
    return (
        Long(merged, values[0], [entry[-1] for entry in sorted(found, key=lambda entry: entry[:4])]) if found else None
    )


def _in_one_column(table: Table, values: list[int]) -> Table | None:
    """A database keeps a column for each type of value, and fills one in each row."""
    if len(values) == 1:
        return table
    merged = np.zeros(len(table.lines), TEXT)
    for k in values:
        cells = table.cells[k].astype(TEXT)
        blanks = [cell for cell in {"", "nan", *table.sample(k)} if kind(cell) in (Kind.EMPTY, Kind.MARKER)]
        filled = np.logical_and.reduce([cells != blank for blank in blanks])
        if (filled & (merged != "")).any():
            return None
        merged[filled] = cells[filled]
    return replace(table, cells=[merged if k == values[0] else cells for k, cells in enumerate(table.cells)])
