"""Single samples through machine code, with as little Python around each as can be."""

import ctypes
from collections.abc import Mapping
from math import inf, nan
from typing import Any

import numpy as np

from ....models.schema import Array
from ..control import Cursor
from .program import Program, Workspace

_NUMBERS = (float, int)


class Ticker:
    """Takes only plain samples: finite floats under known ``names``, at most ``longest`` after the one before.

    It leaves any other to its caller, and is then as it was. Of the names, the ``required`` must be in each.
    """

    def __init__(self, program: Program, names: list[str], required: list[str], longest: float, shown: int) -> None:
        self._space = space = Workspace(program)
        self._frame, self._advance, self._longest, self._end = space.frame, space.advance, longest, 1 + shown
        self._places, self._required = {name: k for k, name in enumerate(names, 1)}, frozenset(required)
        self._blank, self._results = [nan] * (1 + len(names)), (ctypes.c_double * space.frame.result_size)()
        self._row = (ctypes.c_double * len(self._blank))()
        space.frame.rows, space.frame.results = ctypes.addressof(self._row), ctypes.addressof(self._results)
        space.frame.count = 1
        self.time = nan  # of the last sample; NaN while it has no state
        self._last: tuple[list[float], list[float]] | None = None

    def pause(self) -> None:
        self.time, self._last = nan, None

    def resume(self, time: float, cursor: Cursor) -> None:
        self._space.load(cursor)
        self.time = time

    def step(self, time: float, values: Mapping[str, Any]) -> list[float] | None:
        """The estimates, or None if the sample is not plain or the estimate diverges on it."""
        row, places, frame = self._blank.copy(), self._places, self._frame
        row[0] = step = time - self.time
        if not (0 < step <= self._longest and self._required <= values.keys()):
            return None
        for name, value in values.items():
            if not (isinstance(value, _NUMBERS) and -inf < value < inf and name in places):
                return None
            row[places[name]] = value
        self._row[:] = row
        level, quiet, frame.done = frame.level, frame.quiet, 0
        self._advance()
        if not frame.done:
            frame.level, frame.quiet = level, quiet
            return None
        self.time, self._last = time, (row, results := self._results[:])
        return results[1 : self._end]

    def handed_back(self) -> tuple[Array, Cursor, Array] | None:
        """The last sample's values, where the run stands, and its result. None if it has taken none since."""
        if self._last is None:
            return None
        (row, results), self._last, cursor = self._last, None, Cursor(np.empty(0))
        self._space.store(cursor)
        return np.array(row[1:], float), cursor, np.array(results[1:])
