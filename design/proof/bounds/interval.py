"""Interval arithmetic on arrays, rounded outwards. An interval that may be undefined or unbounded is NaN.

Sums and products rest on IEEE 754 alone. Library functions (exp, sin, pow, ...) are trusted to a relative 1e-12,
some thousand times their documented error.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from ....models.schema import Array

_SLACK = 1e-12
_TINY = 1e-300


class Interval(NamedTuple):
    low: Array
    high: Array


def _checked(low: Array, high: Array) -> Interval:
    if math.isfinite(np.vdot(low, high)):  # only if every factor is, and quicker to see
        return Interval(low, high)
    sound = np.isfinite(low) & np.isfinite(high)
    return Interval(np.where(sound, low, np.nan), np.where(sound, high, np.nan))


@lru_cache(maxsize=1024)
def constant(value: Fraction) -> Interval:
    near = float(value) if abs(value) < 1e308 else np.nan
    low = near if near <= value else np.nextafter(near, -np.inf)
    high = near if near >= value else np.nextafter(near, np.inf)
    return Interval(np.array([low]), np.array([high]))


def _sum(a: Array, b: Array, direction: float) -> Array:
    """a + b rounded in one direction. Knuth's two-sum finds the rounding error, so an exact sum stays exact."""
    total = a + b
    part = total - a
    error = (a - (total - part)) + (b - part)
    return np.nextafter(total, direction, out=total, where=error > 0 if direction > 0 else error < 0)


def add(a: Interval, b: Interval) -> Interval:
    return _checked(_sum(a.low, b.low, -np.inf), _sum(a.high, b.high, np.inf))


def _rounds(factor: Array) -> Array:
    """Whether a product with this factor may be rounded: it is not 0, 1 or −1."""
    return factor != np.sign(factor)


def multiply(a: Interval, b: Interval) -> Interval:
    products = [left * right for left in a for right in b]
    low, high = reduce(np.minimum, products), reduce(np.maximum, products)
    lefts, rights = [_rounds(end) for end in a], [_rounds(end) for end in b]
    if all(np.count_nonzero(flags) == flags.size for flags in lefts + rights):
        return _checked(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))
    rounded = [left & right for left in lefts for right in rights]
    for end, direction in ((low, -np.inf), (high, np.inf)):
        doubts = (doubt & (product == end) for doubt, product in zip(rounded, products, strict=True))
        np.nextafter(end, direction, out=end, where=reduce(np.logical_or, doubts))
    return _checked(low, high)


def scale(a: Interval, factor: Fraction) -> Interval:
    """`multiply` by a constant, with less work where that is a float."""
    near = float(factor) if abs(factor.numerator) < 1e308 else np.nan
    if math.isnan(near) or near.as_integer_ratio() != factor.as_integer_ratio():
        return multiply(constant(factor), a)
    first, second = a if near > 0 else reversed(a)
    low, high = near * first, near * second
    if abs(near) not in (0, 1):
        np.nextafter(low, -np.inf, out=low, where=_rounds(first))
        np.nextafter(high, np.inf, out=high, where=_rounds(second))
    return _checked(low, high)


def _between(first: Array, second: Array, floor: Array | float = -np.inf) -> Interval:
    """The hull of two library results, widened by their possible error, for a function known to be ≥ ``floor``."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return _checked(np.maximum(low - _SLACK * np.abs(low) - _TINY, floor), high + _SLACK * np.abs(high) + _TINY)


def absolute(a: Interval) -> Interval:
    return Interval(np.maximum(0, np.maximum(a.low, -a.high)), np.maximum(-a.low, a.high))


def where(defined: Array, a: Interval) -> Interval:
    return Interval(np.where(defined, a.low, np.nan), np.where(defined, a.high, np.nan))


def power(a: Interval, exponent: Fraction) -> Interval:
    if exponent == 1:
        return a
    if exponent.denominator == 1 and exponent % 2 == 0:
        a = absolute(a)
    defined = (a.low > 0) | (a.high < 0) | (exponent > 0)
    if exponent.denominator > 1:
        defined &= a.low >= 0
    ends = (np.power(end, float(exponent)) for end in a)
    return where(defined, _between(next(ends), next(ends), np.where(a.low >= 0, 0, -np.inf)))


def _monotone(function: Callable[[Array], Array], floor: float = -np.inf) -> Callable[[Interval], Interval]:
    return lambda a: _between(function(a.low), function(a.high), floor)


def _reaches(a: Interval, offset: float, period: float) -> Array:
    """Whether the interval may hold offset + k·period for a whole k."""
    low, high = (a.low - offset) / period, (a.high - offset) / period
    doubt = _SLACK * (1 + np.maximum(np.abs(low), np.abs(high)))
    return np.floor(high + doubt) >= low - doubt


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Interval], Interval]:
    def enclose(a: Interval) -> Interval:
        ends = _monotone(function)(a)
        low = np.where(_reaches(a, crest + np.pi, 2 * np.pi), -1, np.maximum(ends.low, -1))
        return Interval(low, np.where(_reaches(a, crest, 2 * np.pi), 1, np.minimum(ends.high, 1)))

    return enclose


def _step(a: Interval) -> Interval:
    """0 below zero and 1 above; both at zero, as the slope of a ramp is."""
    return Interval(np.heaviside(a.low, 0), np.heaviside(a.high, 1))


def _zero(a: Interval) -> Interval:
    return Interval(0 * a.low, 0 * a.high)


FUNCTIONS: dict[str, Callable[[Interval], Interval]] = {
    "group": lambda a: a,
    "exp": _monotone(np.exp, 0),
    "log": _monotone(np.log),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0),
    "tan": lambda a: where(~_reaches(a, np.pi / 2, np.pi), _monotone(np.tan)(a)),
    "asin": _monotone(np.arcsin),
    "acos": _monotone(np.arccos, 0),
    "atan": _monotone(np.arctan),
    "sinh": _monotone(np.sinh),
    "cosh": lambda a: _monotone(np.cosh, 1)(absolute(a)),
    "tanh": _monotone(np.tanh),
    "asinh": _monotone(np.arcsinh),
    "acosh": _monotone(np.arccosh, 0),
    "atanh": _monotone(np.arctanh),
    "erf": _monotone(erf),
    "gauss": lambda a: _monotone(lambda v: 2 / np.sqrt(np.pi) * np.exp(-v * v), 0)(absolute(a)),
    "abs": absolute,
    "ramp": lambda a: Interval(np.maximum(a.low, 0), np.maximum(a.high, 0)),
    "step": _step,
    "sign": lambda a: Interval(np.sign(a.low), np.sign(a.high)),
    "floor": lambda a: Interval(np.floor(a.low), np.floor(a.high)),
    # The slopes of step and floor: zero, except at a jump, where none exists.
    "jump": lambda a: where((a.low > 0) | (a.high < 0), _zero(a)),
    "jumps": lambda a: where(np.floor(a.high) < a.low, _zero(a)),
}
