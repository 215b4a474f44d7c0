"""Which columns hold the time: one, a date with a clock, the parts of a date, or one for each tag."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile

from .cells import NUMBERS, VALUES, Kind, decimal_marks, kind, plain, shape, to_float
from .names import matches, matching_any, names_a_value, subject, time_rank, time_unit, words
from .options import Reading
from .spelling import spelling

Clock = tuple[int, ...]  # the columns that together give one time

CLOCK_PARTS = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "millisecond": 1e-3}
_PARTS = {
    spelt: part
    for part, spellings in {
        "year": "year yyyy yy yr jahr année annee año anno",
        "month": "month mon mo monat mois mes",
        "day": "day dd dy tag jour día dia",
        "day of year": "doy dayofyear julianday jday",
        "hour": "hour hours hh hr stunde heure hora",
        "minute": "minute minutes min mi mn mm minuto",
        "second": "second seconds sec ss sekunde seconde segundo",
        "millisecond": "millisecond milliseconds ms msec millis millitm",
    }.items()
    for spelt in spellings.split()
}
_LARGEST = {"year": 2250, "month": 12, "day": 31, "day of year": 366, "hour": 24, "minute": 59, "second": 61}


def parts_named(names: Sequence[str]) -> dict[str, int]:
    """The column of each part of a date or a time. The "mm" beside a day is the month."""
    spelt = ["".join(words(name)) for name in names]
    parts = [_PARTS.get(word, "") for word in spelt]
    found: dict[str, int] = {}
    for k, part in enumerate(parts):
        near = parts[max(k - 1, 0) : k + 2]
        if part:
            found.setdefault("month" if spelt[k] == "mm" and "day" in near and "hour" not in near[:1] else part, k)
    return found


def _numbers(cells: list[str]) -> list[float]:
    return [to_float(cell, decimal_marks(cell)[0]) for cell in map(plain, cells) if kind(cell) is Kind.NUMBER]


def _split_time(names: list[str], columns: list[list[str]], date: list[int], clock: list[int]) -> Clock:
    """Parts in columns of their own, with the ``date`` or the ``clock`` column if that is written whole."""

    def fits(part: str, k: int) -> bool:
        values = _numbers(columns[k])
        whole = part == "second" or all(value.is_integer() for value in values)
        return bool(values) and whole and 0 <= min(values) <= max(values) <= _LARGEST.get(part, 999)

    found = {part: k for part, k in parts_named(names).items() if fits(part, k)}
    days = next((p for p in (["year", "month", "day"], ["year", "day of year"]) if found.keys() >= set(p)), [])
    hours = [found[part] for part in takewhile(found.__contains__, CLOCK_PARTS)]
    if days:
        return (*(found[part] for part in days), *(clock or hours))
    return (*date, *hours) if not clock and len(hours) > (not date) else ()


def _rises_from_zero(cells: list[str], fractions: bool) -> bool:
    cells = [plain(cell) for cell in cells if kind(cell) is Kind.NUMBER]
    values = [to_float(cell, decimal_marks(cell)[0]) for cell in cells]
    if len(values) < 3 or (fractions and (values[0] != 0 or all(cell.isdigit() for cell in cells))):
        return False
    return all(a < b for a, b in pairwise(values))


def holds(cells: list[str]) -> str:
    """What most of the filled cells are: "stamp", "date", "clock", "number" or nothing."""
    votes = Counter[str]()
    for cell in cells:
        found = kind(cell)
        if found is Kind.STAMP and (spelt := spelling(shape(plain(cell)))):
            votes["stamp" if spelt.dated and spelt.clocked else "date" if spelt.dated else "clock"] += 1
        elif found in NUMBERS:
            votes["number"] += 1
    return votes.most_common(1)[0][0] if votes else ""


def choose_time(
    names: list[str], units: list[str], rows: list[list[str]], format: Reading
) -> tuple[Clock, tuple[str, ...]]:
    """The columns that give the time, and a note if that is a guess. Empty if there are none."""
    columns = [[row[k] for row in rows if k < len(row)] for k in range(len(names))]
    if format.time:
        found = [matches(name, names) for name in format.time]
        if not all(found):
            return (), ()
        return tuple(sorted((k[0] for k in found), key=lambda k: holds(columns[k]) == "clock")), ()
    contents = [holds(column) for column in columns]
    ranks = [time_rank(name) for name in names]
    order = sorted(range(len(names)), key=lambda k: -ranks[k])

    def best(content: str, rank: int = 0) -> list[int]:
        return [k for k in order if contents[k] == content and ranks[k] >= rank][:1]

    if "t" in names and contents[names.index("t")]:
        k = names.index("t")
        return tuple([*best("date"), k] if contents[k] == "clock" else [k]), ()
    if found := best("stamp", 1):
        return tuple(found), ()
    packed = [k for k in order if ranks[k] and any(re.fullmatch(r"(19|20)\d{6}|[34]\d{4}", c) for c in columns[k][:1])]
    if (date := best("date") or packed[:1]) and (clock := best("clock")) and date != clock:
        return (*date, *clock), ()
    varied = [k for k in order if contents[k] == "date" and len(set(columns[k])) == len(columns[k])][:1]
    numbers = [k for k in order if contents[k] == "number" and ranks[k] and (len(set(columns[k])) > 1 or len(rows) < 3)]
    usual = [k for k in numbers if ranks[k] > 1][:1]
    split = [] if usual else _split_time(names, columns, best("date"), best("clock"))
    if found := best("stamp") or split or best("clock", 1) or usual or best("clock") or varied:
        return tuple(found), ()
    if format.sample_time:
        return (), ()
    rising = [
        k
        for k, name in enumerate(names)
        if contents[k] == "number"
        and (ranks[k] or name == "T" or time_unit(units[k]) or (k == 0 and not units[k]))
        and _rises_from_zero(columns[k], fractions=not (ranks[k] or time_unit(units[k]) or (name, k) == ("T", 0)))
    ]
    if "T" in names and not rising and columns[k := names.index("T")][:1] == ["0"]:
        rising = [k] if _rises_from_zero(columns[k], fractions=False) else []
    if found := sorted(rising, key=lambda k: -ranks[k])[:1] or best("date") or numbers[:1]:
        return tuple(found), (f'The column "{names[found[0]]}" is taken as the time; --time names another.',)
    return (), ()


def _tag(name: str) -> set[str]:
    """The words of a time column's name that say whose time it is."""
    return {word for word in words(name) if not (time_rank(word) > 1 or time_unit(word) or word in ("x", "stamp"))}


def own_clocks(names: list[str], rows: list[list[str]], main: Clock, format: Reading) -> dict[Clock, list[int]]:
    """Each time column with the columns whose time it gives. Nothing, unless tags have times of their own."""
    if not main:
        return {}
    columns = [[row[k] for row in rows if k < len(row) and kind(row[k]) in VALUES] for k in range(len(names))]
    contents, width = [holds(column) for column in columns], len(names)
    taken = matching_any((*format.signals, *format.arrivals), names)
    form, size = [contents[k] for k in main], len(main)

    def is_clock(k: int) -> bool:
        """Whether the columns from k on are like the main time, and are named as the time of a column beside them."""
        last, cells = k + size - 1, columns[k + size - 1]
        if contents[k : k + size] != form or 2 * len(set(cells)) < len(cells):
            return False
        after = names[last + 1] if last + 1 < width else None
        if form != ["number"] and after is not None and (not (after and names[last]) or names_a_value(after)):
            return True
        if last in taken or (form == ["number"] and any(a >= b for a, b in pairwise(_numbers(cells)))):
            return False
        tag = {word for word in _tag(names[last]) if not word.isdigit()}
        beside = [set(words(names[j])) for j in (k - 1, last + 1) if 0 <= j < width]
        if tag == set(words(names[last])) - {word for word in words(names[last]) if word.isdigit()}:
            return False
        return any(tag <= other for other in beside) if tag else after is not None

    found = [tuple(range(k, k + size)) for k in range(width - size + 1) if k not in main and is_clock(k)]
    clocks = sorted([main, *found])
    owned: dict[Clock, list[int]] = {clock: [] for clock in clocks}
    tags = {clock: _tag(names[clock[-1]]) for clock in clocks}
    times = {k for clock in clocks for k in clock}
    for k in (k for k in range(width) if found and k not in times):
        named = [clock for clock in clocks if tags[clock] and tags[clock] <= set(words(names[k]))]
        left = next((clock for clock in clocks[::-1] if clock[-1] < k), main)
        if named:
            owner = max(named, key=lambda clock: (len(tags[clock]), clock == left))
        else:
            owner = main if subject(names[k]) and not tags[main] and _is_claimed(names, left, tags[left]) else left
        owned[owner].append(k)
    owned = {clock: own for clock, own in owned.items() if any(contents[k] == "number" for k in own)}
    return owned if owned.keys() - {main} else {}


def _is_claimed(names: list[str], clock: Clock, tag: set[str]) -> bool:
    """Whether a time column is named after another column, and so is that one's alone."""
    return bool(tag) and any(tag <= set(words(name)) for k, name in enumerate(names) if k not in clock)
