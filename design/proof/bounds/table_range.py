"""The range of a table, or of its slope, over intervals of its argument, rounded outwards."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from ....models.errors import NoDesignError
from ....models.schema import Array
from . import interval
from .interval import Interval
from .piecewise import ROUNDING, Joint, Piecewise

_FARTHEST = Fraction(10**300)


class TableRange:
    """The function that runs straight between a table's joints, each moved to the nearest float.

    It differs from the table by rounding alone. A knot within rounding of one of the ``edges`` of its argument's range
    is on that edge. Piece k ends at knot k.
    """

    def __init__(self, function: Piecewise, edges: tuple[float, ...]) -> None:
        joints = _on_floats(function.joints, edges)
        self.knots = np.array([float(joint.x) for joint in joints])
        written = [function.lines[0].slope, *(joint.next_slope for joint in joints)]
        chords = [written[0], *((b.before - a.after) / (b.x - a.x) for a, b in pairwise(joints)), written[-1]]
        self._slopes = _hulls(list(zip(written, chords, strict=True)))
        self._anchors = np.concatenate([self.knots[:1], self.knots])
        self._starts = _hulls([(joints[0].before,), *((joint.after,) for joint in joints)])
        self._levels = _hulls([(joint.before, joint.value, joint.after) for joint in joints])
        self._jumps_before = np.cumsum([0, *(joint.before != joint.value for joint in joints)])
        self._jumps_after = np.cumsum([0, *(joint.after != joint.value for joint in joints)])

    def value(self, x: Interval) -> Interval:
        first, last = np.searchsorted(self.knots, x.low, "left"), np.searchsorted(self.knots, x.high, "right")
        start, end, knots = self._along(first, x.low), self._along(last, x.high), _over(self._levels, first, last)
        low, high = np.minimum(start.low, end.low), np.maximum(start.high, end.high)
        # On a knot, the knot's own levels stand for the piece that ends there.
        ends = np.concatenate([[np.nan], self.knots, [np.nan]])
        on_first, on_last = ends[first + 1] == x.low, ends[last] == x.high
        low = np.where(on_first, np.where(on_last, np.inf, end.low), np.where(on_last, start.low, low))
        high = np.where(on_first, np.where(on_last, -np.inf, end.high), np.where(on_last, start.high, high))
        return interval.where(
            np.isfinite(x.low + x.high), Interval(np.minimum(low, knots.low), np.maximum(high, knots.high))
        )

    def derivative(self, order: int, x: Interval, cell: Interval) -> Interval:
        """A derivative of the table as seen from within ``cell``: a piece that only touches the cell does not count.

        It is undefined across a jump, and from the second on across any knot.
        """
        below, through = np.searchsorted(self.knots, x.low, "left"), np.searchsorted(self.knots, x.high, "right")
        wide = cell.low < cell.high
        first = np.where(wide & (x.low == cell.low), np.searchsorted(self.knots, x.low, "right"), below)
        last = np.where(wide & (x.high == cell.high), np.searchsorted(self.knots, x.high, "left"), through)
        jumps = self._jumps_before[through] - self._jumps_before[first] + self._jumps_after[last]
        defined = np.isfinite(x.low + x.high) & (jumps == self._jumps_after[below])
        if order == 1:
            return interval.where(defined, _over(self._slopes, first, last + 1))
        return interval.where(defined & (first == last), Interval(0 * x.low, 0 * x.low))

    def _along(self, piece: Array, x: Array) -> Interval:
        anchor, slope = self._anchors[piece], Interval(self._slopes.low[piece], self._slopes.high[piece])
        rise = interval.multiply(slope, interval.add(Interval(x, x), Interval(-anchor, -anchor)))
        line = interval.add(Interval(self._starts.low[piece], self._starts.high[piece]), rise)
        inner, ends = (piece > 0) & (piece < len(self.knots)), _over(self._levels, np.maximum(piece - 1, 0), piece + 1)
        return Interval(  # rounding must not take a table that ends at 0 below it
            np.where(inner, np.maximum(line.low, ends.low), line.low),
            np.where(inner, np.minimum(line.high, ends.high), line.high),
        )


def _on_floats(joints: list[Joint], edges: tuple[float, ...]) -> list[Joint]:
    if max(abs(joints[0].x), abs(joints[-1].x)) > _FARTHEST:
        raise NoDesignError("the equations switch at a point too far out to bound. Check the parameters")
    moved: list[Joint] = []
    for joint in joints:
        near = (edge for edge in edges if abs(float(joint.x) - edge) <= float(ROUNDING) * abs(edge))
        x = Fraction(next(near, float(joint.x)))
        if moved and x == moved[-1].x:  # no float lies between them, so what they rise is a jump on both sides
            levels = [level for known in (moved[-1], joint) for level in (known.before, known.value, known.after)]
            if moved[-1].before == joint.after:
                value = max(levels, key=lambda level: abs(level - levels[0]))
            else:
                value = (moved[-1].before + joint.after) / 2
            moved[-1] = joint._replace(x=x, before=moved[-1].before, value=value)
        else:
            moved.append(joint._replace(x=x))
    return moved


def _hulls(rows: list[tuple[Fraction, ...]]) -> Interval:
    return Interval(
        np.array([interval.constant(min(row)).low[0] for row in rows]),
        np.array([interval.constant(max(row)).high[0] for row in rows]),
    )


def _over(entries: Interval, start: Array, stop: Array) -> Interval:
    """The hull of the entries from each ``start`` up to its ``stop``. That of none runs from ∞ to −∞."""
    cuts = np.minimum(np.stack([start, stop], axis=-1).ravel(), len(entries.low))
    low = np.minimum.reduceat(np.append(entries.low, np.inf), cuts)[::2].reshape(start.shape)
    high = np.maximum.reduceat(np.append(entries.high, -np.inf), cuts)[::2].reshape(start.shape)
    return Interval(np.where(start < stop, low, np.inf), np.where(start < stop, high, -np.inf))
