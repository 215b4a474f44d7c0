"""Several rigs or runs in one table, which must not be read as one."""

import re
from contextlib import suppress

import numpy as np

from ...models.errors import InputError, listing
from ...models.schema import Array
from .cells import NUMBERS, kind
from .labels import EVERY, Labels, are_words, labels, number
from .names import matching_any, words
from .numerals import SWITCH
from .table import Table
from .times import newest_first

_NUMBERED = r"(?:id|no|nr|num|number|name|code)?"
_RIG = re.compile(
    r"(?:rig|unit|(?:bio)?rea[ck]tor|fermente?o?r|vessel|plant|anlage|site|station|device|machine|equipment|asset|host"
    rf"|train|line|stream){_NUMBERED}|(?:tank|cell|column|sensor|channel|serial)(?:id|no|nr|num|number|name)"
)
_RUN = re.compile(rf"(?:run|batch|experiment|exp|trial|test|campaign|replicate|versuch){_NUMBERED}")
# Labels that take turns on one rig.
_CIRCUMSTANCE = re.compile(
    r"shift|operator|user|analyst|day|phase|mode|stat(?:e|us)|step|comment|note|remark|event|alarm"
)
_LEAST_ROWS = 3
_PAUSE = 10  # usual steps
_MOST_COLUMNS = 20  # of numbers, in which to look for jumps


def refuse_mixed(table: Table, time: Array, spare: set[int]) -> list[str]:
    """Raise if a column of labels parts the rows into series of their own. Returns notes on those that might.

    The ``spare`` columns are known to be something else.
    """
    format, rows = table.format, np.flatnonzero(~np.isnan(time))
    if len(rows) < 2 * _LEAST_ROWS:
        return []
    rows = rows[::-1] if newest_first(time[rows]) else rows
    spare = spare | matching_any(format.where, table.names)
    signals = matching_any(format.signals, table.names)
    samples = {k: table.sample(k) for k in range(len(table.names)) if k not in spare}
    measured = [k for k, cells in samples.items() if any(kind(cell) in NUMBERS for cell in cells)]
    candidates = []
    for k, cells in samples.items():
        distinct = list(set(cells))
        worded = are_words(cells) and 2 * sum(kind(cell) in NUMBERS for cell in distinct) < len(distinct)
        codes = all(code is not None and code.is_integer() for code in map(number, distinct))
        if k not in signals and (worded or codes) and 1 < len(distinct) <= len(cells) / 2:
            name = "".join(words(table.names[k]))
            candidates.append((not (_RIG.fullmatch(name) or _RUN.fullmatch(name)), not worded, len(distinct), k))
    notes = []
    for _, coded, _, k in sorted(candidates)[:_MOST_COLUMNS]:
        if not (column := labels(table.cells[k])):
            continue
        sizes = np.bincount(column.codes[rows], minlength=len(column.texts))
        kept = [bool(text) and size >= _LEAST_ROWS for text, size in zip(column.texts, sizes, strict=True)]
        if sum(kept) < 2:
            continue
        others = sorted((j for j in measured if j != k), key=lambda j: j not in signals)[:_MOST_COLUMNS]
        parting = _Parting(table, k, column, rows[column.rows(kept)[rows]], time, others)
        shown = [text for text, keep in zip(column.texts, kept, strict=True) if keep]
        if (parting.side_by_side(coded) or parting.one_after_another()) and parting.shares_a_column():
            name = table.names[k]
            raise InputError(
                f'the column "{name}" parts the rows into several rigs or runs ({listing(shown, 6)}), which would be '
                f"mixed. Choose one, as in {_flag(name, shown[0])}. If they are one series, give {_flag(name, EVERY)}",
                f"line {table.lines[parting.rows[np.argmax(parting.changes) + 1]]}",
            )
        if _RUN.fullmatch(parting.name) or (not coded and parting.pauses().all()):
            notes.append(
                f'The column "{table.names[k]}" changes ({listing(shown, 6)}), and the rows are read as one run all '
                f"the same; {_flag(table.names[k], shown[0])} picks one."
            )
    return notes


def _flag(name: str, value: str) -> str:
    return f"--where {name}={value}" if re.fullmatch(r"[\w.-]+", name + value) else f'--where "{name}={value}"'


class _Parting:
    """The evidence that the labels of some ``rows`` stand for separate series."""

    def __init__(self, table: Table, k: int, column: Labels, rows: Array, time: Array, measured: list[int]) -> None:
        self.table, self.column, self.rows, self.measured = table, column, rows, measured
        self.name = "".join(words(table.names[k]))
        self.codes, self.time = column.codes[rows], time[rows]
        self.changes, self.steps = np.diff(self.codes) != 0, np.diff(self.time)

    def pauses(self) -> Array:
        """For each change of label, whether the log pauses there."""
        return self.steps[self.changes] > _PAUSE * np.median(self.steps)

    def one_after_another(self) -> bool:
        if _RUN.fullmatch(self.name):
            return bool(self.pauses().any() or (self.steps[self.changes] < 0).any())
        return bool(_RIG.fullmatch(self.name) and self.changes.sum() < len(set(self.codes.tolist())))

    def side_by_side(self, coded: bool) -> bool:
        """Whether the labels take turns in time, and their name, their times or their values show why."""
        order = np.argsort(self.time, kind="stable")
        codes, fewer = self.codes[order], len(order) - np.bincount(self.codes).max()
        turns = np.count_nonzero(np.diff(codes))
        if turns <= _LEAST_ROWS:
            return False
        back, ties = self.steps < 0, self.steps == 0
        if back.any() and self.changes[back].all() and not coded:
            return True
        if turns < fewer / 2:
            return False
        grouped = np.argsort(self.codes, kind="stable")
        own = np.diff(self.time[grouped])[np.diff(self.codes[grouped]) == 0]
        disorder = back.sum() + ties.sum()
        if (back.any() or ties.sum() >= fewer / 2) and 10 * np.count_nonzero(own <= 0) < disorder:
            return True
        if _RIG.fullmatch(self.name) or _RUN.fullmatch(self.name):
            return True
        if _CIRCUMSTANCE.search(self.name) or all(t.lower() in (*SWITCH, "0", "1", "") for t in self.column.texts):
            return False
        count = len(set(codes.tolist()))
        cyclic = len(codes) >= 5 * count and np.mean(codes[count:] == codes[:-count]) > 0.9
        return (cyclic and self._jumps(order)) if coded else (cyclic or self._jumps(order))

    def _values(self) -> list[Array]:
        found = []
        for k in self.measured:
            with suppress(InputError):
                found.append(self.table.numbers(k)[0][self.rows])
        return found

    def _jumps(self, order: Array) -> bool:
        """Whether a measurement moves far more from one label to the next than it does within each."""
        for values in self._values():
            rows = order[np.isfinite(values[order])]
            grouped = rows[np.argsort(self.codes[rows], kind="stable")]
            across = np.abs(np.diff(values[rows]))[np.diff(self.codes[rows]) != 0]
            within = np.abs(np.diff(values[grouped]))[np.diff(self.codes[grouped]) == 0]
            if min(len(across), len(within)) > _LEAST_ROWS and np.median(across) > 3 * np.median(within) > 0:
                return True
        return False

    def shares_a_column(self) -> bool:
        """Labels that each fill columns of their own, as "online" and "laboratory" may, mix nothing."""
        return any(len(np.unique(self.codes[np.isfinite(values)])) > 1 for values in self._values())
