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
MOST_IN_A_ROW = 2  # a reading that stays away for longer is a true change, and is let in
_MEMORY = 10  # samples over which the innovations' own size is averaged


class Verdict(NamedTuple):
    """The ``sample`` less its spikes, a 1 for each sensor that was ``rejected``, and the gate's new ``state``."""

    sample: Sample
    rejected: Expr
    state: Expr


def first_gate(model: Model) -> Array:
    """For each sensor, the mean square of its recent innovations; then how many in a row were rejected.

    A first sample is always taken, since there is none before it from which it could stand out.
    """
    return np.repeat([0.0, MOST_IN_A_ROW], len(model.outputs))


def screened(model: Model, sample: Sample, expected: Expr, state: Expr) -> Verdict:
    """A spike is far beyond both the ``expected`` variance and the recent innovations, which cover a wrong model.

    A sensor with no stated noise has no scale to be judged by, and is never rejected.
    """
    recent, count = ca.vertsplit(state, len(model.outputs))
    square, judged = sample.innovation**2, ca.DM([output.noise.size(1) > 0 for output in model.outputs.values()])
    far = judged * (square > LIMIT**2 * ca.fmax(expected, recent))
    rejected = far * (count < MOST_IN_A_ROW)
    taken = sample.fresh - rejected
    recent = ca.if_else(taken, ca.if_else(far, square, recent + (square - recent) / _MEMORY), recent)
    kept = {part: ca.if_else(rejected, 0, getattr(sample, part)) for part in ("y", "fresh", "elapsed", "innovation")}
    return Verdict(replace(sample, **kept), rejected, ca.vertcat(recent, ca.if_else(taken, 0, count + rejected)))
