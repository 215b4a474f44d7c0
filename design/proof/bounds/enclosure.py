"""The range of an expression over a box, by branch and bound. Samples only steer the search; intervals decide."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from itertools import count
from typing import NamedTuple

import numpy as np

from ....models.schema import Array
from . import interval
from .algebra import Algebra, Poly, scaled
from .interval import Interval

_ROUNDS = 100
_SPLITS = 1024  # boxes halved in one round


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
    """A box for an algebra's variables, a row [low, high] each, and the brackets of its root atoms."""

    algebra: Algebra
    box: Array
    accuracy: float = 1e-4
    brackets: dict[int, Bracket] = field(default_factory=dict)

    def enclose(self, poly: Poly) -> tuple[float, float]:
        """Bounds that hold at every point of the box. Raises `Unbounded` if there are none."""
        return -self.highest(scaled(poly, -1)), self.highest(poly)

    @np.errstate(all="ignore")
    def highest(self, poly: Poly, enough: float = -np.inf) -> float:
        """An upper bound, refined until it is accurate or no more than ``enough``."""
        axes = sorted(self.algebra.support(poly))
        gradient = [self.algebra.derivative(poly, axis) for axis in axes]
        widths = (self.box[:, 1] - self.box[:, 0])[axes]
        probes = self.box[:, 0] + np.random.default_rng(0).random((32, len(self.box))) * np.ptp(self.box, axis=1)
        seen = Values(self, probes, probes).of(poly).low
        seen = seen[np.isfinite(seen)]
        best, least = seen.max(initial=-np.inf), seen.min(initial=np.inf)

        new = self.box.T[:, None, :].copy()
        boxes, bounds, pulls = new[:, :0], np.empty(0), np.empty((0, len(axes)))
        for round_ in count():
            new_bounds, attained, new_pulls = self._examine(poly, axes, gradient, new)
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
            new = _halves(boxes[:, chosen], np.array(axes)[guide[chosen].argmax(axis=1)])
            kept = np.setdiff1d(np.flatnonzero(bounds >= best), chosen)
            boxes, bounds, pulls = boxes[:, kept], bounds[kept], pulls[kept]
        if np.isinf(bounds).any():
            worst = boxes[:, np.lexsort((np.ptp(boxes, axis=0)[:, axes] @ (1 / widths), -bounds))[0]]
            raise Unbounded(Values(self, worst[:1], worst[1:]).culprit(poly), worst.mean(axis=0))
        return float(max(bounds.max(), best))

    def _examine(self, poly: Poly, axes: list[int], gradient: list[Poly], boxes: Array) -> tuple[Array, float, Array]:
        """Each box's upper bound, the best value attained, and how much each axis widens each bound.

        A box on which the expression is monotone shrinks, in place, to the face that holds the maximum.
        """
        low, high = boxes
        values = Values(self, low.copy(), high.copy())
        natural = values.of(poly).high
        slopes = [values.of(part) for part in gradient]
        for axis, slope in zip(axes, slopes, strict=True):
            low[:, axis] = np.where(np.isfinite(natural) & (slope.low >= 0), high[:, axis], low[:, axis])
            high[:, axis] = np.where(np.isfinite(natural) & (slope.high <= 0), low[:, axis], high[:, axis])
        middle = np.clip((low + high) / 2, low, high)
        centred = at_middle = Values(self, middle, middle).of(poly)
        pulls = np.empty((len(low), len(axes)))
        for k, (axis, slope) in enumerate(zip(axes, slopes, strict=True)):
            offset = interval.add(Interval(low[:, axis], high[:, axis]), Interval(-middle[:, axis], -middle[:, axis]))
            change = interval.multiply(slope, offset)
            centred, pulls[:, k] = interval.add(centred, change), change.high
        bounds = np.where(np.isfinite(natural), np.fmin(natural, centred.high), np.inf)
        return bounds, float(np.nanmax(at_middle.low, initial=-np.inf)), pulls


def _halves(boxes: Array, axes: Array) -> Array:
    rows = np.arange(boxes.shape[1])
    lower, upper = boxes.copy(), boxes.copy()
    lower[1, rows, axes] = upper[0, rows, axes] = boxes[:, rows, axes].mean(axis=0)
    return np.concatenate([lower, upper], axis=1)


class Values:
    """Plain interval evaluation on many boxes at once, each a row of ``low`` and ``high``."""

    def __init__(self, domain: Domain, low: Array, high: Array) -> None:
        self.domain, self.low, self.high = domain, low, high
        self.known: dict[tuple[int, Fraction], Interval] = {}

    def of(self, poly: Poly) -> Interval:
        result = Interval(np.zeros(len(self.low)), np.zeros(len(self.low)))
        for monomial, coefficient in poly:
            factors = (self._factor(*factor) for factor in monomial)
            result = interval.add(result, reduce(interval.multiply, factors, interval.constant(coefficient)))
        return result

    def _factor(self, k: int, exponent: Fraction) -> Interval:
        if (k, exponent) not in self.known:
            kind, argument, index = self.domain.algebra.atoms[k]
            if exponent != 1:
                value = interval.power(self._factor(k, Fraction(1)), exponent)
            elif kind == "variable":
                value = Interval(self.low[:, index], self.high[:, index])
            elif kind == "root":
                value = self._root(argument, index, self.domain.brackets[k])
            else:
                value = interval.FUNCTIONS[kind](self.of(argument))
            self.known[k, exponent] = value
        return self.known[k, exponent]

    def _root(self, residual: Poly, index: int, bracket: Bracket) -> Interval:
        """Bisection for each end: a rising residual that is negative on a whole box puts every root above."""
        rising, depends = scaled(residual, bracket.sign), self.domain.algebra.depends
        ends = []
        for side, (sure, doubtful) in enumerate([(bracket.low, bracket.high), (bracket.high, bracket.low)]):
            for _ in range(36):
                trial = Values(self.domain, self.low, self.high)
                middle = (sure + doubtful) / 2 + np.zeros(len(self.low))
                trial.known = self.known | {(index, Fraction(1)): Interval(middle, middle)}
                value = trial.of(rising)
                self.known |= {key: known for key, known in trial.known.items() if index not in depends[key[0]]}
                beyond = value.low >= 0 if side else value.high <= 0
                sure, doubtful = np.where(beyond, middle, sure), np.where(beyond, doubtful, middle)
            ends.append(sure)
        return Interval(*ends)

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
