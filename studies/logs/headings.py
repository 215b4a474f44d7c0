"""What the rows around a header add to its names: units, the tags above them, and a column of row names."""

import re
from collections import Counter
from itertools import pairwise

from .cells import VALUES, Kind, kind
from .clocks import Clock, holds
from .names import is_unit, names_a_value, split_unit, time_rank, words

UNITS = re.compile(r"(?:eng(?:ineering)?|value)?units?(?:ofmeasure(?:ment)?)?|uom|eu|einheit(?:en)?|unités?|unidad")


def stated_units(names: list[str], below: list[list[str]], above: list[list[str]]) -> list[str]:
    """Each column's unit, from its name or from the row of units ``below`` or ``above`` the names."""
    units = [split_unit(name)[1] for name in names]

    def known(cells: list[str]) -> int:
        return sum(is_unit(cell.lstrip("#/% ") or cell) for cell in cells if cell)

    def is_labelled(cells: list[str]) -> bool:
        return bool(UNITS.fullmatch("".join(words(cells[0]))))

    def is_clear(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        return is_labelled(cells) or 2 * known(cells) >= len(filled) > filled.count("1")

    above = [cells for cells in above if len(cells) == len(names) and is_labelled(cells)]
    if clear := [cells for cells in (*below, *above) if is_clear(cells)]:
        row = ["" if is_labelled(clear[0]) else clear[0][0].lstrip("#/ "), *clear[0][1:]]
    else:  # among words of a logger's own, those that are units
        row = [cell if is_unit(cell) and cell != "1" else "" for cell in max(below, key=known, default=[])]
    for k, cell in enumerate(row[: len(names)]):
        units[k] = units[k] or (cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell)
    return units


def with_banner(names: list[str], rows: list[list[str]], clocks: list[Clock]) -> list[str]:
    """Names that tell the columns apart, where several are called alike and another row or column holds their tags."""
    clocks = [clock for clock in dict.fromkeys(clocks) if clock]
    times, names = {k for clock in clocks for k in clock}, list(names)
    counts = Counter(name for k, name in enumerate(names) if k not in times)
    alike = [k for k, name in enumerate(names) if k not in times and (counts[name] > 1 or names_a_value(name))]
    if not alike:
        return names
    for cells in rows:
        tags = _spread(cells, len(names), {clock[0] for clock in clocks})
        told = {(tags[k], names[k]) for k in alike if tags[k] and kind(tags[k]) is Kind.TEXT and not is_unit(tags[k])}
        if len(told) == len(alike) > 1 and len({tag for tag, _ in told}) > 1:
            return [f"{tags[k]} {name}".strip() if k in alike else name for k, name in enumerate(names)]
    for clock in clocks:  # the tag may head its time column
        tag = " ".join(word for word in re.split(r"[ _]", names[clock[-1]]) if time_rank(word) < 2)
        for k in range(clock[-1] + 1, len(names)) if tag else ():
            if k not in alike:
                break
            names[k] = f"{tag} {names[k]}".strip()
    return names


def _spread(cells: list[str], width: int, starts: set[int]) -> list[str]:
    """Each cell carried on over the empty ones after it, as far as the next of the ``starts``."""
    tags: list[str] = []
    for k, cell in enumerate([*cells, *[""] * width][:width]):
        tags.append(cell or ("" if k in starts or not tags else tags[-1]))
    return tags


def has_row_names(names: list[str], rows: list[list[str]], separator: str) -> bool:
    """Whether each row begins with a number that the header leaves out, as R writes it."""
    if len(rows) < 2 or any(len(row) != len(names) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    if not all(row[0].strip().isdecimal() and len(row[0]) < 12 for row in rows):
        return False
    numbers, k = [int(row[0]) for row in rows], max(range(len(names)), key=lambda k: time_rank(names[k]))
    times = [row[k + 1] for row in rows]
    if holds(times) in ("stamp", "date", "clock"):
        return all(a < b for a, b in pairwise(numbers))
    # With commas between them, whole numbers may as well be the halves of a decimal number.
    settled = separator != "," or any("." in cell and kind(cell) in VALUES for row in rows for cell in row)
    return settled and numbers == list(range(1, len(rows) + 1)) and times[0].strip() == "0" and len(set(times)) > 1
