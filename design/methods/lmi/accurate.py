"""The gain with the least expected error, with no regard to a proof.

Kalman gains give the start. Levenberg and Marquardt's method then fits the gain's entries to the drawn plants, which
counts all that a steady linear filter leaves out: a large first error, changing slopes, and sampling.
"""

import time
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ....models.errors import InputError
from ....models.model import Model
from ....models.schema import LARGEST, Array
from ....observers.constant_gain import ConstantGain
from ...expectation import START_UP, Expectation
from ...solvers.search import Goal
from .kalman import Linear

_MOST_FITTED = 24  # entries of a gain. A larger one would fit the draws, and stays a Kalman gain.
_PROBE = 0.03  # the step of a difference quotient, as a share of an entry's size: well above the integration error
_RIDGE = 0.02  # a gain that moves by its own size must lower the squared error by the square of this share
_ENOUGH = 0.015  # a round that lowers the error by less than this share is the last


class Allowance:
    """When a search must stop: after so much ``work`` of its simulations, or at the user's ``deadline``."""

    def __init__(self, expectation: Expectation, deadline: float | None) -> None:
        self._expectation, self.deadline, self._limit = expectation, deadline, np.inf

    def grant(self, work: float) -> None:
        self._limit = self._expectation.work + work

    @property
    def is_late(self) -> bool:
        return self.deadline is not None and time.monotonic() > self.deadline

    def covers(self, work: float = 0) -> bool:
        return self._expectation.work + work <= self._limit and not self.is_late


class Tried(NamedTuple):
    """``cost`` is the norm of `Expectation.residuals`, and ``share`` the targets' part of it."""

    L: Array
    cost: float
    share: float
    residuals: Array | None


class Judge:
    """Scores gains for one model in the observer ``shape``, and keeps them all."""

    def __init__(self, expectation: Expectation, allowance: Allowance, model: Model, shape: ConstantGain) -> None:
        self.expectation, self.allowance, self.model, self.shape = expectation, allowance, model, shape
        self.tried: list[Tried] = []
        self.sizes = np.zeros((len(model.states), len(model.outputs)))  # of the entries of a good gain
        self.haste = 1.0  # of the best Kalman gain
        self._work = 0

    def __call__(self, L: Array, keep: bool = True) -> Tried:
        expectation, before = self.expectation, self.expectation.work
        errors = expectation.errors(self.model, self.shape.replace(gain=L)) if np.abs(L).max() < LARGEST else None
        residuals = None if errors is None else expectation.residuals(errors)
        cost = np.inf if residuals is None else float(np.linalg.norm(residuals))
        found = Tried(L, cost, expectation.share(errors), residuals)
        self._work = expectation.work - before
        self.tried += [found] * keep
        return found

    @property
    def best(self) -> Tried:
        return min(self.tried, key=lambda tried: tried.cost)

    @cached_property
    def linears(self) -> list[Linear]:
        """The model in the middle of the run, early and late, where it has slopes."""
        found = []
        for share in (0.5, START_UP, 0.9) if len(self.model.states) <= 100 else (0.5,):
            with suppress(InputError):
                found.append(Linear(self.model, self.expectation, share))
        return [linear for linear in found if linear.is_finite]

    def scan(self) -> Tried:
        """Try no gain at all, and Kalman gains from hesitant to hasty."""
        self(0 * self.sizes)
        least = np.inf

        def attempt(linear: Linear, haste: float) -> float:
            nonlocal least
            if (least < np.inf and not self.allowance.covers()) or (found := linear.gain(haste)) is None:
                return np.inf
            if (cost := self(found[0]).cost) < least:
                least, self.sizes, self.haste = cost, found[1], haste
            return cost

        for linear in self.linears[:1]:
            middle = attempt(linear, 1)
            for factor in (10, 0.1):
                last = middle
                for power in range(1, 7):
                    if (cost := attempt(linear, factor**power)) > 0.99 * last and (power > 1 or cost > 1.2 * last):
                        break
                    last = cost
        for linear, haste in product(self.linears[1:], self.haste * np.array([1, 0.1, 10])):
            attempt(linear, haste)
        return self.best

    def slopes(self, origin: Tried) -> tuple[Array, Array] | None:
        """The sizes of the gain's entries, and how the residuals change as each moves by its size."""
        sizes = (np.abs(origin.L) + 0.3 * self.sizes).ravel()
        if origin.residuals is None or sizes.size > _MOST_FITTED or not self.allowance.covers(sizes.size * self._work):
            return None
        columns = []
        for step in _PROBE * np.diag(sizes):
            moved = self(origin.L + step.reshape(origin.L.shape), keep=False).residuals if step.any() else None
            columns.append(0 * origin.residuals if moved is None else (moved - origin.residuals) / _PROBE)
        return sizes, np.array(columns).T

    def _shared(self, residuals: Array, J: Array) -> Array:
        """The residuals, less what would pull the gain in directions on which the drawn plants disagree."""
        U = np.linalg.svd(J, full_matrices=False).U
        pulls = (U * residuals[:, None]).reshape(len(self.expectation.specimens), -1, U.shape[1]).sum(axis=1)
        total, scatter = pulls.sum(axis=0), len(pulls) * pulls.var(axis=0)
        return residuals - U @ (total * scatter / (total**2 + scatter + 1e-300))

    def bowl(self, origin: Tried) -> Goal | None:
        """The cost of gains near ``origin``, by Gauss and Newton's model, for a search among the proved ones."""
        if (found := self.slopes(origin)) is None or origin.residuals is None:
            return None
        sizes, J = found
        shared = self._shared(origin.residuals, J)
        ridge = 5 * _RIDGE * origin.cost * np.eye(len(sizes), len(sizes) + 1)
        R = np.linalg.qr(np.vstack([np.column_stack([J, shared]), ridge])).R
        scaled = R[:, :-1] / np.where(sizes > 0, sizes, 1)

        def residual(L: Array) -> Array:
            return (L - origin.L).reshape(*L.shape[:-2], -1) @ scaled.T + R[:, -1]

        return Goal(lambda L: float(np.linalg.norm(residual(L))), lambda _: residual)

    def refine(self, start: Tried, rounds: int = 8) -> Tried:
        """A gain near ``start`` with less error, as far as the allowance goes."""
        damping = 0.3
        for _ in range(rounds):
            if (found := self.slopes(start)) is None or start.residuals is None:
                break
            sizes, J = found
            curvature, slope, best = J.T @ J, J.T @ self._shared(start.residuals, J), start
            for weight in damping * np.array([1 / 3, 1, 3, 10]):
                step = -np.linalg.solve(curvature + (weight * start.cost) ** 2 * np.eye(len(sizes)), slope)
                step /= max(1, np.abs(step).max() / 2)
                tried = self(start.L + (sizes * step).reshape(start.L.shape))
                if tried.cost * np.hypot(1, _RIDGE * np.linalg.norm(step)) < best.cost:
                    best, damping = tried, max(weight, 3 * _RIDGE)
                elif best is not start:
                    break
            start, gained = best, 1 - best.cost / start.cost
            if gained < _ENOUGH:
                break
        return start
