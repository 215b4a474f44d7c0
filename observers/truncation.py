"""A normal distribution that is cut off at the states' ranges: its mean, and what its covariance loses."""

import math

import casadi as ca

from ..models.equations import column
from ..models.expressions import Expr
from ..models.schema import Array

ROUNDS = 4  # states that are brought inside at each sample, the furthest out first
# A mean inside its range is left alone: to cut it would move a first estimate on no evidence. One just outside is only
# put on the bound, where the plant may well rest. The full cut sets in over this many deviations outside.
_ONSET = 0.5
_MOST_CUT = 0.95  # of a variance: a model that insists on leaving the range does not make the state certain
_TAIL = 4  # deviations outside, from where 1 − erf loses its digits and a continued fraction has enough


def truncated(x: Expr, M: Expr, U: Expr, box: Array) -> tuple[Expr, Expr]:
    """The mean, and U with further columns, for a distribution of mean ``x`` and covariance M − UUᵀ.

    Each round takes the moments of one state's truncated distribution, and moves the others by their regression on it.
    """
    low, high = ca.DM(box[:, 0]), ca.DM(box[:, 1])
    for _ in range(min(ROUNDS, len(box))):
        sd = ca.sqrt(ca.fmax(ca.diag(M) - ca.sum2(U**2), (1e-9 * (high - low)) ** 2))
        outside = ca.fmax(low - x, x - high) / sd
        a = ca.mmax(outside)
        chosen = _first(outside >= a)
        across = (M @ chosen - U @ (U.T @ chosen)) / ca.dot(chosen, sd)
        inwards = ca.dot(chosen, 2 * (x < (low + high) / 2) - 1)
        hazard, weight = _hazard(a), ca.fmin(1, ca.fmax(0, a / _ONSET))
        # In a range that is narrow beside the deviation, the far bound keeps the mean from passing the middle.
        shift = ca.fmax(a, 0) + weight * ca.fmin(hazard - a, ca.dot(chosen, (high - low) / sd) / 2)
        known = ca.dot(chosen, sd / (high - low)) < 2e-9  # such a state can only be clipped
        x = x + ca.if_else(known, 0, inwards * shift * across)
        U = ca.horzcat(U, ca.if_else(known, 0, ca.sqrt(weight * ca.fmin(hazard * (hazard - a), _MOST_CUT)) * across))
    return x, U


def _hazard(a: Expr) -> Expr:
    """φ(a)/(1 − Φ(a)): the mean of a standard normal variable that exceeds a."""
    near, far = ca.fmin(a, _TAIL), ca.fmax(a, _TAIL)
    exact = math.sqrt(2 / math.pi) * ca.exp(-(near**2) / 2) / (1 - ca.erf(near / math.sqrt(2)))
    return ca.if_else(a < _TAIL, exact, far + 1 / (far + 2 / (far + 3 / (far + 4 / far))))


def _first(flags: Expr) -> Expr:
    """The flags with all but the first cleared."""
    kept, taken = [], ca.SX(0)
    for flag in ca.vertsplit(flags):
        kept.append(flag * (1 - taken))
        taken = taken + kept[-1]
    return column(kept)
