"""The function ``interp``: a table that is straight between its points, and level beyond its ends."""

import math
from itertools import pairwise

import casadi as ca

from .errors import InputError, within_limit

MAX_POINTS = 1000  # each adds about ten operations to every evaluation of the model


def interp(x: ca.SX, xs: list[ca.SX], ys: list[ca.SX]) -> ca.SX:
    """The table's value at ``x``. The ``xs`` are rising numbers, and the ``ys`` any expressions."""
    if len(xs) != len(ys) or len(xs) < 2:
        raise InputError(f"interp takes two lists of one length, at least 2, found {len(xs)} and {len(ys)} entries")
    within_limit(len(xs), MAX_POINTS, "points of a table", "Thin it out")
    if not all(entry.is_constant() for entry in xs):
        raise InputError("the first list of interp must hold numbers. Shift or scale the first argument instead")
    if not all(math.isfinite(float(entry)) for entry in (*xs, *ys) if entry.is_constant()):
        raise InputError("an entry of interp is not a finite number")
    knots = [float(entry) for entry in xs]
    for a, b in pairwise(knots):
        if not a < b:
            advice = "Sort the points" if a > b else "Write a jump with where"
            raise InputError(f"the first list of interp must rise, but {b:g} follows {a:g}. {advice}")
    if all(entry.is_constant() for entry in ys):
        return _through(x, knots, [float(entry) for entry in ys])
    # Each entry times its own tent, which shows a proof that the sum is continuous whatever the entries are.
    value = ca.SX(0)
    for k, entry in enumerate(ys):
        near = knots[max(k - 1, 0) : k + 2]
        value += entry * _through(x, near, [float(knot == knots[k]) for knot in near])
    return value


def _through(x: ca.SX, xs: list[float], ys: list[float]) -> ca.SX:
    """Exact at each point, with the slope of a neighbouring piece there, and NaN for NaN."""
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True))]
    if not all(map(math.isfinite, [*slopes, xs[-1] - xs[0]])):
        raise InputError("a slope of interp is not a finite number. Choose other units")
    lines = [y0 + slope * (x - x0) for x0, y0, slope in zip(xs, ys, [*slopes, slopes[-1]], strict=True)]
    # A NaN fails every comparison, and so arrives here. A level line would hide it.
    last = lines[-1] if slopes[-1] else ys[-1] + ca.if_else(x <= xs[-1], 0, x - xs[-1])
    pieces = [ca.SX(ys[0]), *lines[:-1], ca.if_else(x > xs[-1], ys[-1], last)]

    def chosen(first: int, stop: int) -> ca.SX:
        if stop - first == 1:
            return pieces[first]
        middle = (first + stop) // 2
        return ca.if_else(x < xs[middle - 1], chosen(first, middle), chosen(middle, stop))

    return chosen(0, len(pieces))
