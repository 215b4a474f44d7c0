"""Among the gains that can be proved at a rate, the one with the least expected error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ....models.schema import Array
from ....observers.constant_gain import ConstantGain
from ...proof.bounds.polytope import jacobian_bounds
from ...proof.certificate import Certificate
from ...proof.exact import round_down
from ...proof.forms import FormName, build_form, lipschitz_constants, strongest_form
from ...proof.linearised import across_box
from ...proof.timing import Timing
from ...solvers.frame import Candidate
from ...solvers.robust import is_large, prove_gain, robust_gain
from ...solvers.sdp import Solver, solvers
from ...solvers.search import Goal, Search, nearest, norm
from ..proving import certified
from .accurate import Judge, Tried

_LEAST_RATES = (1, 0.1, 0.01)  # per run. The error should fall by a factor of e in a run, but any proof beats none.
_ROOM = 1.1  # of the sample time, since the largest safe one is found to two digits and rounded down
_RUNGS = 4  # rates on the frontier, each three times the one before
_ALIKE = 1.02  # errors within this factor count as equal, and the faster proof then wins


class Proved(NamedTuple):
    """A gain, its score, and the certificate that has passed the exact check."""

    tried: Tried
    point: Candidate
    certificate: Certificate


class Frontier:
    """Searches with one inequality, for the model of a ``judge`` whose gains so far show where the good ones lie."""

    def __init__(
        self, judge: Judge, form: FormName | None, solver: Solver | None, max_gain: float, span: float | None
    ) -> None:
        self._span = span
        self.judge, self.max_gain, model = judge, max_gain, judge.model
        self.polytope = jacobian_bounds(model)
        self.name: FormName = form or strongest_form(self.polytope)
        gamma = lipschitz_constants(self.polytope) if self.name == "lipschitz" else (0.0, 0.0)
        self._gamma, floats = gamma, build_form(self.name, self.polytope, gamma).as_floats()
        self.search = Search(floats, model.widths, solvers(solver)[0], deadline=judge.allowance.deadline)
        self._large, self._free = solver is None and is_large(floats), judge.best

    def certified(self, point: Candidate | None, rate: float, tried: Tried | None = None) -> Proved | None:
        if point is None or norm(point.L) > self.max_gain or not self._keeps_up(point.L, rate):
            return None
        certificate = certified(self.polytope, self.name, point, rate, self._gamma)
        return certificate and Proved(tried or self.judge(point.L, keep=False), point, certificate)

    def _keeps_up(self, L: Array, rate: float) -> bool:
        """Whether half of the rate is left at the sample time, with room to spare, all over the box."""
        if not (self._span and (points := across_box(self.judge.model))):
            return True
        timing = Timing(points, ConstantGain(gain=L.tolist()))
        return all(timing.together(share * self._span) > min(rate, 1 / self._span) / 2 for share in (1, _ROOM))

    def ladder(self) -> list[Proved]:
        """The best gains at rising rates, until the error has doubled or no proof is found."""
        duration = self.judge.expectation.time[-1]
        rates = (round_down(share / duration, 2) for share in _LEAST_RATES)
        found = list(islice(filter(None, map(self.at, rates)), 1))
        while 0 < len(found) < _RUNGS and found[-1].tried.cost < 2 * found[0].tried.cost:
            rate = round_down(3 * found[-1].certificate.decay_rate, 2)
            if not self.judge.allowance.covers() or not (faster := self.at(rate, found[-1], rounds=1)):
                break
            found.append(faster)
        return found

    def at(self, rate: float, near: Proved | None = None, rounds: int = 4) -> Proved | None:
        """The best gain found that is proved at ``rate``. ``near`` is one for a slower rate."""
        free = self._free
        if near is None or near.tried is free:
            if self._large:
                point = prove_gain(
                    self.search.form, self.search.widths, rate, free.L, deadline=self.judge.allowance.deadline
                )
            else:
                point = replace(self.search, fixed=free.L).feasible(rate)
            if own := self.certified(point, rate, free):
                return own
        if self._large:
            return self._by_riccati(rate, near) if self.judge.linears else None
        if (point := self.search.within(rate, self.max_gain, near and near.point)) is None:
            return None
        options = [(self.judge(point.L, keep=False), point)]
        goal = self._bowl if near is None else self._bowl_at(near)
        for _ in range(rounds):
            tried, point = min(options, key=lambda option: option[0].cost)
            moved = self.search.improve(point, rate, goal, self.max_gain, steps=8)
            # P and PL are what the inequality is convex in, so each blend of them is proved too.
            for blend in (_blend(point, moved, share) for share in (1, 0.5, 0.2)):
                if not self._keeps_up(blend.L, rate):
                    continue
                options.append((self.judge(blend.L, keep=False), blend))
                if options[-1][0].cost < tried.cost:
                    break
            best = min(options, key=lambda option: option[0].cost)[0]
            if (len(options) > 4 and best.cost > 0.97 * tried.cost) or best.cost < _ALIKE * free.cost:
                break
            if (goal := self.judge.bowl(best)) is None:
                break
        return self._best_of(options, rate)

    def nearest(self, target: Array, rate: float, near: Proved) -> Proved | None:
        """The gain nearest to ``target`` that is proved at ``rate``. It has the score of ``near``."""
        if self._large:
            shares = (near.point.L + share * (target - near.point.L) for share in (1, 0.5, 0.2, 0))
            points = (prove_gain(self.search.form, self.search.widths, rate, L, near.point) for L in shares)
            return self.certified(next(filter(None, points), None), rate, near.tried)
        if (point := self.search.within(rate, self.max_gain, near.point)) is None:
            return None
        weights = 1 / (np.linalg.norm(target, axis=1, keepdims=True) + 1e-9 * norm(target) + 1e-300)
        point = self.search.improve(point, rate, nearest(target, weights), self.max_gain, enough=0.02, steps=4)
        return self.certified(point, rate, near.tried)

    @cached_property
    def _bowl(self) -> Goal:
        sizes = np.abs(self._free.L) + 0.3 * self.judge.sizes
        return self.judge.bowl(self._free) or nearest(self._free.L, 1 / (sizes + 1e-9 * sizes.max() + 1e-300))

    def _bowl_at(self, near: Proved) -> Goal:
        return (near.tried is not self._free and self.judge.bowl(near.tried)) or self._bowl

    def _by_riccati(self, rate: float, near: Proved | None) -> Proved | None:
        """The guaranteed-cost gains for the process noise of the best Kalman gain, and for less and more of it."""
        judge, w, options = self.judge, self.judge.model.widths, []
        linear, start = judge.linears[0], near and near.point
        weights = linear.V.T @ linear.V / w / w[:, None]
        for haste in judge.haste * np.array([1] if near else [1, 0.1, 10]):
            Q, R = linear.process_noise(haste) * w * w[:, None], np.diag(judge.expectation.noise)
            point = robust_gain(self.search.form, w, rate, Q, R, weights, start, judge.allowance.deadline)
            if point is None:
                break
            options.append((judge(point.L, keep=False), start := point))
        return self._best_of(options, rate)

    def _best_of(self, options: list[tuple[Tried, Candidate]], rate: float) -> Proved | None:
        options = sorted((option for option in options if option[0].cost < np.inf), key=lambda option: option[0].cost)
        return next(filter(None, (self.certified(point, rate, tried) for tried, point in options)), None)


def _blend(first: Candidate, second: Candidate, share: float) -> Candidate:
    assert first.multipliers is not None and second.multipliers is not None
    P = (1 - share) * first.P + share * second.P
    L = np.linalg.solve(P, (1 - share) * first.P @ first.L + share * second.P @ second.L)
    return second if share == 1 else Candidate(P, L, (1 - share) * first.multipliers + share * second.multipliers)


def favourite(ladder: Sequence[Proved]) -> Proved:
    """The fastest proof among those with about the least error."""
    least = min(proved.tried.cost for proved in ladder)
    return [proved for proved in ladder if proved.tried.cost <= _ALIKE * least][-1]
