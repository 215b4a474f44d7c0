"""The most likely path of a linear model within a box, in a time that grows only linearly with its length.

    x₀ ~ N(mean, P),   xₖ = Aₖ(xₖ₋₁ + w) + bₖ + w′,   yₖ = Hₖxₖ + v

Kalman's filter runs forwards and the Bryson–Frazier recursion backwards. Neither inverts a covariance, so a state may
be known exactly. A state is held on a bound by a *pin*: a reading of it with next to no noise.
"""

from functools import partial
from typing import Generic, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from ...models.schema import Array
from .graphs import flattened, iterated, only_if, traced

Part = TypeVar("Part")

MOST_ROUNDS = 8  # choices of the pins
_PIN = 1e-6  # a pin's standard deviation, as a share of the range
_ROUNDING = 1e-9  # a state that is outside by this share of its range needs no pin


class Stages(NamedTuple):
    """The linear model. The samples stand side by side in each matrix."""

    A: ca.MX
    b: ca.MX
    early: ca.MX  # the variance of w
    late: ca.MX  # and of w′
    H: ca.MX
    y: ca.MX
    precision: ca.MX  # 1/variance of v, which is 0 for a missing reading


class Solution(NamedTuple, Generic[Part]):
    """The ``path`` from x₀ on, and its ``pins``: −1 on a lower bound, and 1 on an upper one.

    The rest is what the filter knows without the bounds, after the first sample and after the last.
    """

    path: Part
    pins: Part
    first_mean: Part
    first_covariance: Part
    last_covariance: Part


def most_likely(mean: ca.MX, P: ca.MX, stages: Stages, pins: ca.MX, box: Array) -> Solution[ca.MX]:
    """The solution, from a guess of its ``pins``."""
    n = len(box)
    path, _, means, covariances = _smoothed(mean, P, stages, None, box)

    def pinned(_: ca.MX, pins: ca.MX, mean: ca.MX, P: ca.MX, *parts: ca.MX) -> list[ca.MX]:
        path, forces, *_unused = _smoothed(mean, P, Stages(*parts), pins, box)
        chosen = _repinned(path[:, 1:], pins, forces, box)
        return [ca.sumsqr(chosen - pins) > 0, path, chosen]

    def search(path: ca.MX, _: ca.MX, guess: ca.MX, *given: ca.MX) -> list[ca.MX]:
        return iterated(pinned, [path, guess], given, MOST_ROUNDS)

    leaves = ca.mmax(_outside(path[:, 1:], box)) > _ROUNDING
    path, pins = only_if(leaves, search, [path, ca.MX.zeros(*pins.shape)], [pins, mean, P, *stages])
    return Solution(path, pins, means[:, 0], covariances[:, :n], covariances[:, -n:])


def _outside(path: ca.MX, box: Array) -> ca.MX:
    """How far each state is beyond its range, as a share of it."""
    low, high = (ca.repmat(ca.DM(edge), 1, path.size2()) for edge in box.T)
    return ca.fmax(low - path, path - high) / (high - low)


def _repinned(path: ca.MX, pins: ca.MX, forces: ca.MX, box: Array) -> ca.MX:
    """A pin stays while it pushes inwards. Each excursion gets one at its peak, which may well mend all of it."""
    outside = ca.if_else(pins, 0, _outside(path, box))
    edge = ca.MX.zeros(len(box))
    before, after = ca.horzcat(edge, outside)[:, :-1], ca.horzcat(outside, edge)[:, 1:]
    peak = (outside > _ROUNDING) * (outside >= before - _ROUNDING) * (outside > after + _ROUNDING)
    side = ca.sign(path - ca.repmat(ca.DM(box.mean(axis=1)), 1, path.size2()))
    return pins * (pins * forces < 0) + peak * side


def _smoothed(mean: ca.MX, P: ca.MX, stages: Stages, pins: ca.MX | None, box: Array) -> list[ca.MX]:
    """The path and the pins' multipliers; then the filter's mean and covariance after each sample."""
    (n, count), p = stages.b.shape, stages.y.size1()
    A, _, _, _, H, y, precision = stages
    if pins is not None:
        middle, half = (ca.repmat(ca.DM(v), 1, count) for v in (box.mean(axis=1), np.ptp(box, axis=1) / 2))
        H = ca.vertcat(H, ca.repmat(ca.DM.eye(n), 1, count))
        y, precision = ca.vertcat(y, middle + pins * half), ca.vertcat(precision, (pins / (2 * _PIN * half)) ** 2)

    def sweep(body: partial[list[ca.MX]], carried: list[ca.MX], each: list[ca.MX]) -> list[ca.MX]:
        one = [matrix[:, : matrix.size2() // count] for matrix in each]
        stage = flattened(traced("stage", body, [*carried, *one]), n)
        return stage.mapaccum("sweep", count, len(carried), {"base": -1}).call([*carried, *each])

    def backwards(matrix: ca.MX) -> ca.MX:
        return ca.horzcat(*ca.horzsplit(matrix, matrix.size2() // count)[::-1])

    each = list(stages._replace(H=H, y=y, precision=precision))
    means, covariances, gains, surprises = sweep(partial(_filtered, p), [mean, P], each)
    each = [backwards(matrix) for matrix in (A, H, means, covariances, gains, surprises)]
    adjoints, path, forces = sweep(partial(_revised, p), [ca.MX.zeros(n)], each)
    return [ca.horzcat(mean + P @ adjoints[:, -1], backwards(path)), backwards(forces)[p:, :], means, covariances]


def _rows(sensors: int, H: ca.MX) -> list[ca.MX]:
    """The rows of H. Those after the sensors' belong to pins, and are written as the sparse unit vectors they are."""
    unit = ca.MX(ca.DM.eye(H.size2()))
    return [H[k, :] if k < sensors else unit[k - sensors, :] for k in range(H.size1())]


def _filtered(sensors: int, x: ca.MX, P: ca.MX, *parts: ca.MX) -> list[ca.MX]:
    """One sample forwards: the mean and covariance, and each reading's gain and innovation over its variance."""
    stage = Stages(*parts)
    x, P = stage.A @ x + stage.b, stage.A @ (P + ca.diag(stage.early)) @ stage.A.T + ca.diag(stage.late)
    P, gains, surprises = (P + P.T) / 2, [], []
    for k, row in enumerate(_rows(sensors, stage.H)):
        across, innovation = P @ row.T, stage.y[k] - row @ x
        weight = stage.precision[k] / (1 + stage.precision[k] * ca.fabs(row @ across))
        gains.append(weight * across)
        surprises.append(weight * innovation)
        x, P = x + gains[-1] * innovation, P - gains[-1] @ across.T
    return [x, P, ca.horzcat(*gains), ca.vertcat(*surprises)]


def _revised(sensors: int, adjoint: ca.MX, *parts: ca.MX) -> list[ca.MX]:
    """One sample backwards: the adjoint before it, its smoothed state, and each reading's multiplier."""
    A, H, mean, P, gains, surprises = parts
    smoothed, forces = mean + P @ adjoint, []
    for k, row in reversed(list(enumerate(_rows(sensors, H)))):
        forces.append(surprises[k] - ca.dot(gains[:, k], adjoint))
        adjoint = adjoint + row.T * forces[-1]
    return [A.T @ adjoint, smoothed, ca.vertcat(*forces[::-1])]
