"""The range of an expression over a box, by branch and bound. Samples only steer the search; intervals decide."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from itertools import count
from typing import NamedTuple

import numpy as np

from ....models.schema import Array
from . import interval
from .algebra import Algebra, Monomial, Poly, scaled
from .interval import Interval
from .piecewise import Piecewise
from .table_range import TableRange
from .tables import merged

_ROUNDS = 100
_SPLITS = 1024  # boxes halved in one round
_CELLS = 2**36  # of the grid on a bracket, at whose points the enclosure of a root ends
_SECANTS = 16  # steps towards a root that may follow a guess; later ones bisect
_FIRST = Fraction(1)


class Bracket(NamedTuple):
    """Where a root lies for every point of the box, and the sign of its residual's slope there."""

    low: float
    high: float
    sign: int


@dataclass
class Unbounded(Exception):
    """An expression has no finite bound near ``point``, because of ``factor``."""

    factor: Poly
    point: Array


@dataclass
class Domain:
    """A box for an algebra's variables, a row [low, high] each, and the brackets of its root atoms.

    With ``inward``, a table's slope on an edge of the box is the one from inside, and otherwise that of either side.
    """

    algebra: Algebra
    box: Array
    accuracy: float = 1e-4
    brackets: dict[int, Bracket] = field(default_factory=dict)
    inward: bool = False
    _ranges: dict[tuple[Piecewise, tuple[float, ...]], TableRange] = field(default_factory=dict)

    def table_range(self, table: Piecewise, argument: Poly) -> tuple[TableRange, int | None]:
        """A table's ranges, and the axis of the box that is its argument, if one is."""
        axis = next(iter(self.algebra.support(argument)), None)
        if axis is not None and argument != self.algebra.variables[axis]:
            axis = None
        key = table, () if axis is None else tuple(self.box[axis].tolist())
        if key not in self._ranges:
            self._ranges[key] = TableRange(*key)
        return self._ranges[key], axis

    def _knots(self, poly: Poly) -> dict[int, Array]:
        """Where the tables in an expression have their knots, on each axis that has any."""
        knots, seen, pending = {}, set(), [poly]
        while pending:
            fresh = {k for monomial, _ in pending.pop() for k, _ in monomial} - seen
            seen |= fresh
            for atom in (self.algebra.atoms[k] for k in fresh):
                pending.append(atom.argument)
                if atom.table:
                    ranges, axis = self.table_range(atom.table, atom.argument)
                    knots |= {} if axis is None else {axis: np.union1d(knots.get(axis, []), ranges.knots)}
        return knots

    def enclose(self, poly: Poly) -> tuple[float, float]:
        """Bounds that hold at every point of the box. Raises `Unbounded` if there are none."""
        return -self.highest(scaled(poly, -1)), self.highest(poly)

    @np.errstate(all="ignore")
    def highest(self, poly: Poly, enough: float = -np.inf) -> float:
        """An upper bound, refined until it is accurate or no more than ``enough``."""
        atoms = self.algebra.atoms
        poly = merged(self.algebra, poly, lambda k: (table := atoms[k].table) is None or table.jumps)
        axes = sorted(self.algebra.support(poly))
        knots = {axis: places for axis, places in self._knots(poly).items() if axis in axes}
        gradient = [self.algebra.derivative(poly, axis) for axis in axes]
        widths = (self.box[:, 1] - self.box[:, 0])[axes]
        probes = self.box[:, 0] + np.random.default_rng(0).random((32, len(self.box))) * np.ptp(self.box, axis=1)
        seen = Values(self, probes, probes).of(poly).low
        seen = seen[np.isfinite(seen)]
        best, least = seen.max(initial=-np.inf), seen.min(initial=np.inf)

        new = self.box.T[:, None, :].copy()
        boxes, bounds, pulls = new[:, :0], np.empty(0), np.empty((0, len(axes)))
        for round_ in count():
            new_bounds, attained, new_pulls = self._examine(poly, axes, gradient, new, list(knots))
            best = max(best, attained)
            boxes, bounds = np.concatenate([boxes, new], axis=1), np.concatenate([bounds, new_bounds])
            pulls = np.concatenate([pulls, new_pulls])
            spread = best - least
            tolerance = self.accuracy * min(spread, max(abs(best), 1e-6 * spread)) + 1e-11 * abs(best)
            shares = (boxes[1] - boxes[0])[:, axes] / widths
            order = np.lexsort((shares.sum(axis=1), -bounds))
            wide = shares.max(axis=1, initial=0) > 1e-14
            open_ = (bounds > np.fmax(best + tolerance, enough)) | np.isinf(bounds)
            chosen = order[(open_ & wide)[order]][:_SPLITS]
            if not len(chosen) or (np.isinf(bounds) & ~wide).any() or round_ == _ROUNDS:
                break
            guide = np.where(np.isfinite(pulls).all(axis=1, keepdims=True), pulls, 0)
            guide = guide / np.maximum(guide.max(axis=1, keepdims=True), 1e-300) + shares * 1e-3
            new = _halves(boxes[:, chosen], np.array(axes)[guide[chosen].argmax(axis=1)], knots)
            kept = np.setdiff1d(np.flatnonzero(bounds >= best), chosen)
            boxes, bounds, pulls = boxes[:, kept], bounds[kept], pulls[kept]
        if np.isinf(bounds).any():
            worst = boxes[:, np.lexsort((np.ptp(boxes, axis=0)[:, axes] @ (1 / widths), -bounds))[0]]
            raise Unbounded(Values(self, worst[:1], worst[1:]).culprit(poly), worst.mean(axis=0))
        return float(max(bounds.max(), best))

    def _examine(
        self, poly: Poly, axes: list[int], gradient: list[Poly], boxes: Array, knotted: list[int]
    ) -> tuple[Array, float, Array]:
        """Each box's upper bound, the best value attained, and how much each axis widens each bound.

        A box on which the expression is monotone shrinks, in place, to the face that holds the maximum. It keeps
        its width on the ``knotted`` axes, where that tells on which side of a knot it lies.
        """
        low, high = boxes
        values = Values(self, low.copy(), high.copy())
        natural = values.of(poly).high
        slopes = [values.of(part) for part in gradient]
        for k in self.brackets:  # where to look for the root next, in this box and in its halves
            if root := values.known.get((k, 1, 1)):
                column = self.algebra.atoms[k].variable
                low[:, column], high[:, column] = root
        for axis, slope in zip(axes, slopes, strict=True):
            low[:, axis] = np.where(np.isfinite(natural) & (slope.low >= 0), high[:, axis], low[:, axis])
            high[:, axis] = np.where(np.isfinite(natural) & (slope.high <= 0), low[:, axis], high[:, axis])
        middle = np.clip((low + high) / 2, low, high)
        centred = at_middle = Values(self, middle, middle, values.cell).of(poly)
        pulls = np.empty((len(low), len(axes)))
        for k, (axis, slope) in enumerate(zip(axes, slopes, strict=True)):
            offset = interval.add(Interval(low[:, axis], high[:, axis]), Interval(-middle[:, axis], -middle[:, axis]))
            change = interval.multiply(slope, offset)
            centred, pulls[:, k] = interval.add(centred, change), change.high
        low[:, knotted], high[:, knotted] = values.low[:, knotted], values.high[:, knotted]
        bounds = np.where(np.isfinite(natural), np.fmin(natural, centred.high), np.inf)
        return bounds, float(np.nanmax(at_middle.low, initial=-np.inf)), pulls


def _halves(boxes: Array, axes: Array, knots: dict[int, Array]) -> Array:
    """Each box cut in the middle of its axis, or at the middle knot of the axis on which it spans the most."""
    rows = np.arange(boxes.shape[1])
    cuts, most = boxes[:, rows, axes].mean(axis=0), np.zeros(len(rows), int)
    for axis, places in knots.items():
        first, stop = np.searchsorted(places, boxes[0, :, axis], "right"), np.searchsorted(places, boxes[1, :, axis])
        more = stop - first > most
        cuts[more], axes[more], most[more] = places[(first + stop)[more] // 2], axis, (stop - first)[more]
    lower, upper = boxes.copy(), boxes.copy()
    lower[1, rows, axes] = upper[0, rows, axes] = cuts
    return np.concatenate([lower, upper], axis=1)


class Values:
    """Plain interval evaluation on many boxes at once, each a row of ``low`` and ``high``.

    A table's slopes are those within each box's ``cell``, by default the box. A mean slope is made of no others.
    """

    def __init__(self, domain: Domain, low: Array, high: Array, cell: Interval | None = None) -> None:
        self.domain, self.low, self.high = domain, low, high
        self.cell = cell or Interval(low, high)
        self.known: dict[tuple[int, int, int], Interval] = {}  # by atom, and its power's numerator and denominator

    def of(self, poly: Poly) -> Interval:
        terms = [self._term(*term) for term in poly] or [interval.constant(Fraction(0))]
        result = reduce(interval.add, terms)
        return result if any(monomial for monomial, _ in poly) else Interval(*np.repeat(result, len(self.low), axis=1))

    def _term(self, monomial: Monomial, coefficient: Fraction) -> Interval:
        if not monomial:
            return interval.constant(coefficient)
        first, *others = (self._factor(*factor) for factor in monomial)
        return reduce(interval.multiply, others, interval.scale(first, coefficient))

    def _factor(self, k: int, exponent: Fraction) -> Interval:
        if (key := (k, *exponent.as_integer_ratio())) not in self.known:
            kind, argument, index, table, order = self.domain.algebra.atoms[k]
            if exponent != 1:
                value = interval.power(self._factor(k, _FIRST), exponent)
            elif kind == "variable":
                value = Interval(self.low[:, index], self.high[:, index])
            elif table:
                value = self._table(table, argument, order)
            elif kind == "root":
                value = self._root(argument, index, self.domain.brackets[k])
            else:
                value = interval.FUNCTIONS[kind](self.of(argument))
            self.known[key] = value
        return self.known[key]

    def _table(self, table: Piecewise, argument: Poly, order: int) -> Interval:
        (ranges, axis), x = self.domain.table_range(table, argument), self.of(argument)
        if not order:
            return ranges.value(x)
        if axis is None:
            return ranges.derivative(order, x, Interval(np.array(-np.inf), np.array(np.inf)))
        low, high = self.cell.low[:, axis], self.cell.high[:, axis]
        if not self.domain.inward:
            edges = self.domain.box[axis]
            low, high = np.where(low == edges[0], -np.inf, low), np.where(high == edges[1], np.inf, high)
        return ranges.derivative(order, x, Interval(low, high))

    def _root(self, residual: Poly, index: int, bracket: Bracket) -> Interval:
        """A rising residual that is negative on a whole box puts every root above, and a positive one below.

        Both ends are sought at once, as the two rows of each array. Each counts the cells from its own end of the
        bracket, and ``sure`` moves only to a point where the residual's sign is proved. The first guess is what the
        box holds for the root's own variable, which nothing else reads.
        """
        rising, depends = scaled(residual, bracket.sign), self.domain.algebra.depends
        origin = np.array([[bracket.low], [bracket.high]])
        cell = (origin[::-1] - origin) / _CELLS
        sure, doubtful = np.zeros((2, len(self.low))), np.full((2, len(self.low)), float(_CELLS))
        last = last_excess = np.full_like(sure, np.nan)
        guess = (np.array([self.low[:, index], self.high[:, index]]) - origin) / cell
        nudge = np.maximum((self.high[:, index] - self.low[:, index]) / cell[0] / 4, 1e-5 * _CELLS)
        for step in count():
            if not (open_ := doubtful - sure > 1).any():
                break
            trusted = (guess >= sure) & (guess <= doubtful) & (step < _SECANTS)
            place = np.clip(np.rint(np.where(trusted, guess, (sure + doubtful) / 2)), sure + 1, doubtful - 1)
            trial, point = Values(self.domain, self.low, self.high), origin + place * cell
            trial.known = self.known | {(index, 1, 1): Interval(point, point)}
            value = trial.of(rising)
            self.known |= {key: known for key, known in trial.known.items() if index not in depends[key[0]]}
            excess = np.array([value.high[0], -value.low[1]])
            sure, doubtful = np.where(open_ & (excess <= 0), place, sure), np.where(excess <= 0, doubtful, place)
            guess = place - (excess * (place - last) / (excess - last_excess) if step else nudge * np.sign(excess))
            last, last_excess = place, excess
        return Interval(*(origin + sure * cell))

    def culprit(self, poly: Poly) -> Poly:
        """The innermost factor that is undefined or unbounded."""
        for monomial, _ in poly:
            for k, exponent in monomial:
                if np.isnan(self._factor(k, exponent).low).any():
                    atom = self.domain.algebra.atoms[k]
                    if atom.variable < 0 and np.isnan(self.of(atom.argument).low).any():
                        return self.culprit(atom.argument)
                    return ((((k, exponent),), Fraction(1)),)
        return poly
