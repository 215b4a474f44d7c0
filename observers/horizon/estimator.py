"""Moving-horizon estimation: at each sample, the most likely path over the last few, within the states' ranges.

    minimise ‖x₀ − x̄‖²/P + Σ ‖wₖ‖²/Q + Σ ‖yₖ − h(xₖ)‖²/R

A Kalman filter does the work between samples, and its correction is the first guess of the newest state. The arrival
cost (x̄, P) takes in each sample that leaves the window, by Kalman's update along the path that was found.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, ClassVar, NamedTuple

import casadi as ca
import numpy as np
from pydantic import Field

from ...models.errors import within_limit
from ...models.expressions import Expr
from ...models.model import Model
from ...models.schema import Array, Count
from ..ekf import KalmanFilter
from ..observer import Estimate, Observer, Sample, Spreading, clipped, noise_variances
from ..runtime.roots import Roots
from ..truncation import truncated
from .dynamics import motion, reading
from .smoother import Solution
from .window import Samples, solver

MOST_STATES, MOST_SAMPLES, MOST_STEPS = 50, 200, 8
Horizon = Annotated[Count, Field(le=MOST_SAMPLES)]

_MOST_DEFECT = 0.003  # of a range. An interval that the window's steps miss by more is too long for them.


class _Memory(NamedTuple):
    filter: Expr
    mean: Expr  # of the arrival cost
    covariance: Expr
    clock: Expr  # at the last sample
    table: Expr  # of `Samples`

    def joined(self) -> Expr:
        return ca.vertcat(*map(ca.vec, self))


class MovingHorizon(Observer):
    """A window of ``horizon`` samples, with the noise of a ``filter``. It crosses an interval in so many ``steps``.

    Where those cannot follow the model, as over a long gap, or the search fails, the window starts anew from the
    filter's estimate.
    """

    in_memory: ClassVar[frozenset[str]] = frozenset({"filter"})

    filter: KalmanFilter
    horizon: Horizon
    steps: Annotated[Count, Field(le=MOST_STEPS)] = 1

    def check(self, model: Model) -> None:
        require_small(model)
        self.filter.check(model)

    @property
    def may_overshoot(self) -> bool:
        return True

    def size(self, model: Model) -> int:
        return self.filter.size(model)

    def initial_memory(self, model: Model, x: Array) -> Array:
        """The window is empty, and its clock is negative until the first sample starts it."""
        table = np.zeros(sum(Samples.heights(model)) * (self.horizon + 1))
        return np.concatenate([self.filter.initial_memory(model, x), x, np.zeros(len(x) ** 2), [-1], table])

    def _parts(self, model: Model, memory: Expr) -> _Memory:
        n = len(model.states)
        cuts = np.cumsum([0, self.filter.initial_memory(model, model.widths).size, n, n * n, 1]).tolist()
        own, mean, P, clock, table = ca.vertsplit(memory, [*cuts, memory.numel()])
        return _Memory(own, mean, ca.reshape(P, n, n), clock, ca.reshape(table, -1, self.horizon + 1))

    def _filtering(self, model: Model, now: Estimate) -> Estimate:
        return replace(now, memory=self._parts(model, now.memory).filter)

    def anchor(self, model: Model, x: Expr) -> Expr:
        return clipped(x, model.box)

    def carry(self, model: Model, stiff: bool) -> ca.Function:
        carry = self.filter.carry(model, stiff)
        x, z, u, own, h = carry.mx_in()
        memory = ca.MX.sym("memory", self.initial_memory(model, model.widths).size)
        own, window = ca.vertsplit(memory, [0, own.numel(), memory.numel()])
        return ca.Function("carry", [x, z, u, memory, h], [ca.vertcat(carry(x, z, u, own, h), window)])

    def spreading(self, model: Model, stiff: bool) -> Spreading:
        return self.filter.spreading(model, stiff)

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        """The filter's correction, and the window with this sample in it."""
        old = self._parts(model, now.memory)
        _, predicted, _, floors = self.filter.parts(old.filter)
        last, dt = Samples.of(model, old.table[:, -1]), sample.clock - old.clock
        slope = ca.if_else(dt > 0, (sample.inputs_before - last.u) / dt, 0)
        end, *_ = _functions(model, self.steps, self.horizon)[0].call([last.x, last.z, last.u, slope, dt])
        missed = ca.norm_1(ca.SX(1) - (ca.fabs(now.x - end) <= _MOST_DEFECT * ca.DM(model.widths)))
        precision = sample.fresh / ca.fmax(noise_variances(model, sample), floors)
        blank = _blank(model, now.x, now.z, now.u)
        alone = blank._replace(y=sample.y, precision=ca.if_else(sample.fresh, precision, 0))
        linked = alone._replace(pins=last.pins, dt=dt, slope=slope, defect=now.x - end)
        x, own = self.filter.correct(model, self._filtering(model, now), sample)
        kept = _Memory(own, old.mean, old.covariance, sample.clock, ca.horzcat(old.table[:, 1:], linked.table()))
        anew = ca.horzcat(ca.repmat(blank.table(), 1, self.horizon), alone.table())
        restarted = _Memory(own, now.x, predicted, sample.clock, anew)
        return x, _either(ca.logic_or(missed, old.clock < 0), restarted, kept)

    def shortened(self, model: Model, memory: Expr, share: Expr) -> Expr:
        return self.filter.shortened(model, memory, share)

    def bounded(self, model: Model, x: Expr, memory: Expr) -> tuple[Expr, Expr]:
        """The end of the most likely path, from the filter's correction ``x``."""
        old = self._parts(model, memory)
        x, own = self.filter.bounded(model, x, old.filter)
        U, M, diffusion, floors = self.filter.parts(own)
        filtered, samples = M - U @ U.T, Samples.of(model, old.table)
        guess = _pushed(model, ca.horzcat(samples.x[:, :-1], x), samples.pins, ca.diag(filtered))
        search = _functions(model, self.steps, self.horizon)[1]
        success, z, *rest = search.call([old.mean, old.covariance, diffusion, samples._replace(x=guess).table()])
        found = Solution(*rest)
        mean, P = found.first_mean, found.first_covariance
        if self.filter.truncating:
            cut, lost = truncated(mean, P, ca.SX(x.numel(), 0), model.box)
            real = samples.dt[1] + ca.sum1(samples.precision[:, 1]) > 0
            mean, P = ca.if_else(real, cut, mean), ca.if_else(real, P - lost @ lost.T, P)
        revised = samples._replace(x=found.path, z=z, pins=ca.horzcat(ca.SX.zeros(x.numel()), found.pins))
        after = ca.vertcat(ca.SX.zeros(U.numel()), ca.vec(found.last_covariance), diffusion, floors)
        solved = _Memory(after, mean, P, old.clock, revised.table())
        blank = _blank(model, x, samples.z[:, -1], samples.u[:, -1]).table()
        failed = _Memory(own, x, filtered, old.clock, ca.repmat(blank, 1, self.horizon + 1))
        return ca.if_else(success, found.path[:, -1], x), _either(success, solved, failed)

    def variances(self, model: Model, now: Estimate, clock: Expr) -> Expr | None:
        return self.filter.variances(model, self._filtering(model, now), clock)

    def innovation_variances(self, model: Model, now: Estimate, sample: Sample) -> Expr:
        return self.filter.innovation_variances(model, self._filtering(model, now), sample)


def require_small(model: Model) -> None:
    within_limit(len(model.states), MOST_STATES, "states and doubts for mhe", 'Use method = "ekf"')


@lru_cache(maxsize=4)
def _functions(model: Model, steps: int, horizon: int) -> tuple[ca.Function, ca.Function]:
    """The motion over an interval, and the search."""
    roots = Roots(model, safeguarded=True)
    moving = motion(model, _Clipping(), roots, steps)
    arguments = moving.mx_in()
    called = ca.Function("interval", arguments, moving.call(arguments), {"never_inline": True})
    return called, solver(model, reading(model, roots), moving, horizon)


class _Clipping(Observer):
    """The model as the estimator predicts with it."""

    def anchor(self, model: Model, x: Expr) -> Expr:
        return clipped(x, model.box)


def _blank(model: Model, x: Expr, z: Expr, u: Expr) -> Samples[Expr]:
    """A place in the window that holds no reading, and takes no time."""
    return Samples.of(model, ca.SX.zeros(sum(Samples.heights(model))))._replace(x=x, z=z, u=u)


def _pushed(model: Model, path: Expr, pins: Expr, variances: Expr) -> Expr:
    """The path, with each state that touched a bound moved a standard deviation clear of it.

    On a bound a state's effect often vanishes, as a reactant's does at 0. A search from there would never leave.
    """
    margin = (ca.sum2(ca.fabs(pins)) > 0) * ca.fmin(ca.sqrt(ca.fabs(variances)), ca.DM(model.widths) / 4)
    low, high = (ca.repmat(edge, 1, path.size2()) for edge in (model.box[:, 0] + margin, model.box[:, 1] - margin))
    return ca.if_else(path < low, low, ca.if_else(path > high, high, path))


def _either(condition: Expr, first: _Memory, second: _Memory) -> Expr:
    """One of two memories. What they share is passed on as it is."""
    pairs = zip(first, second, strict=True)
    return _Memory(*(one if one is other else ca.if_else(condition, one, other) for one, other in pairs)).joined()
