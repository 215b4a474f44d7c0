"""Columns that describe another: its quality, or its unit."""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.schema import Array
from .cells import NUMBERS, kind
from .headings import UNITS
from .labels import Labels, labels
from .names import is_unit, matching_any, names_a_value, subject, words
from .quality import QUALITY, bad_labels
from .table import TEXT, Table


class Flags(NamedTuple):
    """The quality column ``k``, and which of its labels are ``bad``."""

    k: int
    column: Labels
    bad: list[bool]


class Companions:
    """The quality and unit columns of a table. Their codes are understood from all its rows."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._flags: dict[tuple[int, bool], Flags | None] = {}

    @cached_property
    def qualities(self) -> dict[int, tuple[str, str]]:
        return self._named(QUALITY)

    @cached_property
    def units(self) -> dict[int, tuple[str, str]]:
        """A column called "unit" may as well name a rig."""
        found = self._named(UNITS)
        return {k: found[k] for k in found if any(is_unit(cell) for cell in self.table.sample(k))}

    def _named(self, pattern: re.Pattern[str]) -> dict[int, tuple[str, str]]:
        """For each column whose name ends or begins with such a word, the word and the rest."""
        table, found = self.table, {}
        signals = matching_any(table.format.signals, table.names)
        for k, name in enumerate(table.names):
            parts = words(re.sub(r"[()\[\]]|\.\d+$", " ", name))
            splits = [(parts[cut:], parts[:cut]) for cut in range(len(parts))] + [
                (parts[:cut], parts[cut:]) for cut in (2, 1)
            ]
            for word, rest in (("".join(word), "".join(rest)) for word, rest in splits if k not in signals):
                if pattern.fullmatch(word):
                    found[k] = word, rest
                    break
        return found

    def _of(self, k: int, found: dict[int, tuple[str, str]]) -> dict[int, bool]:
        """Those that describe column k, and for each whether it describes no other."""
        names, spare = self.table.names, {*self.qualities, *self.units, *self.table.time}
        if named := [
            j for j, (_, rest) in found.items() if rest and rest in (subject(names[k]), "".join(words(names[k])))
        ]:
            return dict.fromkeys(named, True)
        bare = [j for j, (_, rest) in found.items() if not rest or rest.isdigit()]
        if len({found[j][0] for j in bare}) < len(bare):  # one after each signal
            after = next((j for j in range(k + 1, len(names)) if j not in spare), len(names))
            return {j: True for j in bare if k < j < after}
        if not bare:
            return {}
        others = (j for j in range(len(names)) if j not in spare and j != k)
        alone = not any(kind(cell) in NUMBERS for j in others for cell in self.table.sample(j, 20))
        return dict.fromkeys(bare, alone or names_a_value(names[k]))

    def flags(self, k: int) -> list[Flags]:
        keys = list(self._of(k, self.qualities).items())
        for j, paired in (key for key in keys if key not in self._flags):
            column = labels(self.table.cells[j])
            bad = column and bad_labels(column, self.qualities[j][0], paired)
            self._flags[j, paired] = Flags(j, column, bad) if column and bad else None
        return [flags for key in keys if (flags := self._flags[key])]

    def row_units(self, k: int, part: Table) -> Array | None:
        """The unit of column k in each row of a ``part`` of the table, if a column states it."""
        for j, paired in self._of(k, self.units).items():
            if paired and (column := labels(part.cells[j])):
                return np.array(column.texts, TEXT)[column.codes]
        return None
