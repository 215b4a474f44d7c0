"""Piecewise-linear functions of one argument, in rational arithmetic. They may jump, as a comparison does."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

# Sixteen units in the last place: what a few floating-point operations on a table's numbers can lose. As binary
# fractions 0.3 + 0.1 falls short of 0.4, so pieces that meet as they are written miss each other by this much.
ROUNDING = Fraction(1, 2**48)
_ZERO = Fraction(0)


class Line(NamedTuple):
    offset: Fraction
    slope: Fraction = _ZERO

    def at(self, x: Fraction) -> Fraction:
        return self.offset + self.slope * x if self.slope else self.offset


class Joint(NamedTuple):
    """The limits ``before`` and ``after`` a knot, and the ``value`` on it. A limit within rounding is the value."""

    x: Fraction
    before: Fraction
    value: Fraction
    after: Fraction
    next_slope: Fraction

    @property
    def jumps(self) -> bool:
        return not self.before == self.value == self.after


@dataclass(frozen=True)
class Piecewise:
    """``lines`` hold before, between and after the rising ``knots``, and ``values`` on them."""

    lines: tuple[Line, ...]
    knots: tuple[Fraction, ...] = ()
    values: tuple[Fraction, ...] = ()

    def __hash__(self) -> int:
        return hash((self.lines[-2:], self.knots[:2], self.knots[-2:], len(self.knots)))  # fractions hash slowly

    @cached_property
    def slopes(self) -> bool:
        return any(line.slope for line in self.lines)

    @cached_property
    def jumps(self) -> bool:
        return any(joint.jumps for joint in self.joints)

    @cached_property
    def joints(self) -> list[Joint]:
        """The knots, with those that differ only by rounding, in place and in value, taken as one."""
        knots, last = self.knots, len(self.knots) - 1
        sizes = [abs(x) for x in knots]
        narrow = [
            0 < k <= last and knots[k] - knots[k - 1] <= ROUNDING * max(sizes[max(k - 2, 0) : k + 2])
            for k in range(last + 2)
        ]
        terms = [abs(line.slope) * max(sizes[max(k - 1, 0) : k + 1], default=0) for k, line in enumerate(self.lines)]
        joints: list[Joint] = []
        slack = _ZERO
        for k, (x, value) in enumerate(zip(knots, self.values, strict=True)):
            if not narrow[k]:  # a narrow piece may be steep, and must not widen the allowance
                slack = ROUNDING * (abs(value) + max(terms[k], terms[narrow.index(False, k + 1)]))
            limits = self.lines[k].at(x), self.lines[k + 1].at(x)
            before, after = (value if limit == value or abs(limit - value) <= slack else limit for limit in limits)
            joint = Joint(x, before, value, after, self.lines[k + 1].slope)
            if narrow[k] and not (joint.jumps or joints[-1].jumps) and abs(value - joints[-1].value) <= slack:
                joints[-1] = joints[-1]._replace(next_slope=joint.next_slope)
            else:
                joints.append(joint)
        return joints

    def times(self, other: "Piecewise") -> "Piecewise":
        """The product, where at least one of the two has no slope."""
        knots = sorted({*self.knots, *other.knots})
        (lines, values), (other_lines, other_values) = self._on(knots), other._on(knots)
        return _pruned(
            [
                Line(a.offset * b.offset, a.offset * b.slope + a.slope * b.offset)
                for a, b in zip(lines, other_lines, strict=True)
            ],
            knots,
            [a * b for a, b in zip(values, other_values, strict=True)],
        )

    def by_sign(self, outcome: Callable[[int], int]) -> "Piecewise":
        """The function whose value is ``outcome`` of this one's sign, which is −1, 0 or 1."""
        knots = list(self.knots)
        for k, line in enumerate(self.lines):
            if line.slope and bisect_left(self.knots, root := -line.offset / line.slope) == k:
                knots += [] if root in self.knots[k : k + 1] else [root]
        knots.sort()
        lines, values = self._on(knots)
        ends = [knots[0] - 1, *knots, knots[-1] + 1] if knots else [_ZERO, _ZERO]

        def of(value: Fraction) -> Fraction:
            return Fraction(outcome((value > 0) - (value < 0)))

        levels = [Line(of(line.at((ends[k] + ends[k + 1]) / 2))) for k, line in enumerate(lines)]
        return _pruned(levels, knots, [of(value) for value in values])

    def _on(self, knots: list[Fraction]) -> tuple[list[Line], list[Fraction]]:
        """The lines and values for rising knots that include this function's own."""
        lines, values, k = [self.lines[0]], [], 0
        for x in knots:
            own = k < len(self.knots) and x == self.knots[k]
            values.append(self.values[k] if own else self.lines[k].at(x))
            k += own
            lines.append(self.lines[k])
        return lines, values


def straight(offset: Fraction | int, slope: Fraction | int = 0) -> Piecewise:
    return Piecewise((Line(Fraction(offset), Fraction(slope)),))


def weighted_sum(parts: Iterable[tuple[Fraction, Piecewise]]) -> Piecewise:
    """Σ weight·function, in one sweep over what changes at each knot."""
    offset = slope = _ZERO
    changes: dict[Fraction, list[tuple[Fraction, Line, Fraction, Line]]] = defaultdict(list)
    for weight, part in parts:
        offset, slope = offset + weight * part.lines[0].offset, slope + weight * part.lines[0].slope
        for x, old, value, new in zip(part.knots, part.lines, part.values, part.lines[1:], strict=False):
            changes[x].append((weight, old, value, new))
    lines, knots, values = [Line(offset, slope)], sorted(changes), []
    for x in knots:
        level = lines[-1].at(x)
        for weight, old, value, new in changes[x]:
            level += weight * (value - old.at(x))
            offset, slope = offset + weight * (new.offset - old.offset), slope + weight * (new.slope - old.slope)
        values.append(level)
        lines.append(Line(offset, slope))
    return _pruned(lines, knots, values)


def _pruned(lines: list[Line], knots: list[Fraction], values: list[Fraction]) -> Piecewise:
    """The function without the knots at which nothing happens."""
    kept = [k for k, x in enumerate(knots) if lines[k] != lines[k + 1] or values[k] != lines[k].at(x)]
    return Piecewise(
        (lines[0], *(lines[k + 1] for k in kept)), tuple(knots[k] for k in kept), tuple(values[k] for k in kept)
    )
