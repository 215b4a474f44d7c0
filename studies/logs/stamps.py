"""Columns of dates and times as seconds."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.schema import Array
from .cells import LONGEST, chunks, quoted, shapes
from .spelling import Spelling, spelling

DAY = 86400.0
HOUR = 3600.0
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Stamps:
    """Each part is NaN in the rows that lack it."""

    date: Array  # seconds from 1970 to midnight
    clock: Array  # seconds from midnight
    offset: Array  # seconds east of UTC
    order: str  # of the dates that do not spell theirs out
    notes: tuple[str, ...]


def midnights(parts: Array, order: str) -> Array:
    """Seconds from 1970 to the dates whose three numbers are the rows of ``parts``. NaN where there is no such date."""
    year, month, day = (parts[order.index(letter)].astype(np.int64) for letter in "ymd")
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    first = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    date = first.astype("M8[D]") + (day - 1).astype("m8[D]")
    valid = (month >= 1) & (month <= 12) & (date.astype("M8[M]") == first) & (year >= 1800) & (year <= 2250)
    return np.where(valid, date.astype(np.int64) * DAY, np.nan)


def _fields(cells: list[str], spelt: Spelling) -> tuple[Array, Array, Array]:
    """The date's three numbers, the clock and the offset of cells that share one shape."""
    digits = np.array(cells, dtype=str).view(np.uint32).reshape(len(cells), -1)

    def number(name: str) -> Array:
        start, stop = spelt.spans.get(name, (0, 0))
        powers = 10.0 ** np.arange(min(stop - start, 9))[::-1]
        value = (digits[:, start : start + len(powers)] - 48.0) @ powers
        return value / 10.0 ** len(powers) if name == "fraction" else value

    hour, minute, second = number("hour"), number("minute"), number("second")
    valid = (second <= 60) & ((minute < 60) | ("hour" not in spelt.spans)) & ((hour <= 24) | (not spelt.dated))
    if spelt.half:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (spelt.half == "p"))
    clock = number("days") * DAY + hour * HOUR + minute * 60 + second + number("fraction")
    east = np.nan if spelt.zone is None else spelt.zone * HOUR
    offset = east + spelt.sign * (number("zone_hour") * HOUR + number("zone_minute") * 60)
    parts = np.array([number("a"), number("b") + spelt.month, number("c")]) * valid
    return parts, np.where(valid & spelt.clocked, clock, np.nan), offset


def _settle(readings: dict[str, Array], clock: Array, dividers: set[str]) -> list[str]:
    """The orders that stay plausible, out of several that all give real dates."""
    steps = {order: np.abs(np.diff((date + clock)[~np.isnan(date)])) for order, date in readings.items()}
    orders = list(readings)
    if all(step.any() for step in steps.values()):
        rough = {order: step.max() / np.median(step[step > 0]) for order, step in steps.items()}
        best = min(orders, key=lambda order: (steps[order].max(), rough[order]))
        orders = [order for order in orders if rough[order] < 5 * rough[best]]
    if dividers == {"."} and "dmy" in orders:  # no country writes the month first with points
        return ["dmy"]
    if "-" not in dividers and len(orders) > 1:
        return [order for order in orders if order != "ymd"]
    return orders


def read_stamps(cells: Array, lines: Array, order: str | None, beside: Array | None = None, usual: str = "") -> Stamps:
    """``beside`` is the clock from another column, and ``usual`` the order of the file's other dates."""
    date, clock, offset = np.full((3, len(cells)), np.nan)
    parts = np.zeros((3, len(cells)), np.int16)
    unsettled, dividers = np.zeros(len(cells), bool), set[str]()
    for start, chunk in chunks(cells):
        codes, forms = pd.factorize(np.array(shapes(chunk), object))
        for form, members in zip(forms, np.split(np.argsort(codes), np.cumsum(np.bincount(codes))), strict=False):
            if len(form) > LONGEST or not (spelt := spelling(form)):
                continue
            rows = start + members
            parts[:, rows], clock[rows], offset[rows] = _fields([chunk[k] for k in members.tolist()], spelt)
            if spelt.order:
                date[rows] = midnights(parts[:, rows], spelt.order)
            elif spelt.dated:
                unsettled[rows] = True
                dividers.add(spelt.divider)
    if not unsettled.any():
        return Stamps(date, clock, offset, order or "", ())

    readings = {name: date.copy() for name in ([order] if order else ORDER_WORDS)}
    for name, reading in readings.items():
        reading[unsettled] = midnights(parts[:, unsettled], name)
    real = {name: np.count_nonzero(~np.isnan(reading)) for name, reading in readings.items()}
    orders = [name for name in readings if real[name] == max(real.values())]
    notes: tuple[str, ...] = ()
    chosen = readings[orders[0]]
    if any(not np.array_equal(readings[name], chosen, equal_nan=True) for name in orders):
        k = int(np.argmax(unsettled))
        times = np.nan_to_num(clock if beside is None else beside)
        orders = [usual] if usual in orders else _settle({name: readings[name] for name in orders}, times, dividers)
        if len(orders) > 1:
            raise InputError(
                f"the date in {quoted(cells[k])} can be read {' or '.join(ORDER_WORDS[name] for name in orders)}. "
                f"Say which with {' or '.join(f'--date-order {name}' for name in orders)}",
                f"line {lines[k]}",
            )
        notes = (
            f"Dates such as {quoted(cells[k])} (line {lines[k]}) are read {ORDER_WORDS[orders[0]]}, "
            "the only plausible order; --date-order sets another.",
        )
    chosen = readings[orders[0]]
    for k in np.flatnonzero(unsettled & np.isnan(chosen))[:1]:
        for other in ("dmy", "mdy"):
            if not np.isnan(midnights(parts[:, [k]], other)[0]):
                raise InputError(
                    f"{quoted(cells[k])} is not a date with the {ORDER_WORDS[orders[0]]}. "
                    "Write all dates in one order, and name it with --date-order",
                    f"line {lines[k]}",
                )
    return Stamps(chosen, clock, offset, orders[0], notes)


def to_utc(local: Array, zone: str, lines: Array) -> Array:
    """Readings of a wall clock, oldest first. In the hour that the clock repeats, the order of the rows decides."""
    whole = np.floor(local)
    index = pd.DatetimeIndex(whole.astype(np.int64).astype("M8[s]"))

    def reading(summer: bool) -> Array:
        zoned = index.tz_localize(ZoneInfo(zone), ambiguous=np.full(len(index), summer), nonexistent="NaT")
        return (zoned.tz_convert(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s") + (local - whole)

    early, late = np.sort([reading(True), reading(False)], axis=0)
    for k in np.flatnonzero(np.isnan(early))[:1]:
        raise InputError(f"the clocks of {zone} skip {index[k]}. Check --timezone", f"line {lines[k]}")
    twice = np.flatnonzero(early != late)
    for night in np.split(twice, np.flatnonzero(np.abs(np.diff(local[twice])) > DAY) + 1):
        steps = np.diff(local[night])
        if len(steps) and steps.min() <= 0:
            second = night[np.argmin(steps) + 1 :]
            early[second] = late[second]
    return early
