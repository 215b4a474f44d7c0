"""A test on the innovations that rejects a spike, and cannot lock out a true step."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...models.expressions import Expr
from ...models.model import Model
from ...models.schema import Array
from ..observer import Sample

LIMIT = 5  # standard deviations; normal noise goes further once in two million samples
MOST_IN_A_ROW = 3  # a reading that stays away for longer is a true change, and is let in
_CONFIRMED = 2  # so is the one after this many, if they all agree
_AGREEING = 0.5  # of the first such innovation, by which the others may differ from it
_MEMORY = 10  # samples over which the innovations' own size is averaged


class Verdict(NamedTuple):
    """The ``sample`` less its spikes, a 1 for each sensor that was ``rejected``, and the gate's new ``state``."""

    sample: Sample
    rejected: Expr
    state: Expr


def first_gate(model: Model) -> Array:
    """For each sensor, its recent innovations' mean square over the expected one; then how many in a row were
    rejected; then the first of those, or 0 once another has differed from it; then the size of the last one that
    was taken.

    A first sample is always taken, since there is none before it from which it could stand out.
    """
    return np.repeat([0.0, MOST_IN_A_ROW, 0.0, 0.0], len(model.outputs))


def screened(model: Model, sample: Sample, expected: Expr, state: Expr, leeway: Expr | None = None) -> Verdict:
    """A spike is far beyond both the ``expected`` variance and the recent innovations, which cover a wrong model.

    The recent ones count as multiples of what was expected of them, so a large first error hides no later spike.
    A sensor with no stated noise has no scale to be judged by, and is never rejected. With a ``leeway``, a spike must
    also pass the last innovation by more than that.
    """
    recent, count, step, last = ca.vertsplit(state, len(model.outputs))
    judged = ca.DM([output.noise.size(1) > 0 for output in model.outputs.values()])
    square = ca.if_else(expected > 0, sample.innovation**2 / expected, 0)
    far = judged * (square > LIMIT**2 * ca.fmax(1, recent))
    agrees = ca.fabs(sample.innovation - step) < _AGREEING * ca.fabs(step)
    rejected = far * (count < ca.if_else(agrees, _CONFIRMED, MOST_IN_A_ROW))
    if leeway is not None:
        rejected *= ca.fabs(sample.innovation) > last + leeway
    taken = sample.fresh - rejected
    recent = ca.if_else(taken, ca.if_else(far, square, recent + (square - recent) / _MEMORY), recent)
    step = ca.if_else(rejected, ca.if_else(count, agrees * step, sample.innovation), step)
    kept = {part: ca.if_else(rejected, 0, getattr(sample, part)) for part in ("y", "fresh", "elapsed", "innovation")}
    count, last = ca.if_else(taken, 0, count + rejected), ca.if_else(taken, ca.fabs(sample.innovation), last)
    return Verdict(replace(sample, **kept), rejected, ca.vertcat(recent, count, step, last))
