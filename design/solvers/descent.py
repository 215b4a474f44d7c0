"""Lowering any cost of the gain while its Riccati equation keeps a solution.

Quasi-Newton steps on the gain and the multipliers minimise log(cost) + μ·barrier, for a falling μ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models.schema import Array
from .bounded_real import Root
from .robust import Scaled
from .search import Goal

# Per stage: μ times the number of states, and the p of the Schatten norm that stands in for the spectral norm.
STAGES = ((1, 4), (0.5, 8), (0.25, 16), (0.1, 32), (0.04, 64), (0.015, 128), (0.005, 256), (0.001, 1024))
_STEPS = 100  # in a stage
_PATIENCE = 10  # steps that together must gain `_LEAST`, or the stage ends
_LEAST = 1e-4
_ROUNDNESS = 1e-2  # lets the gain move in directions where X has almost vanished


class _Trial(NamedTuple):
    root: Root
    value: float
    gradient: Array


class _Barrier(NamedTuple):
    value: float
    by_gain: Array
    by_multipliers: Array


def _barrier(root: Root, reference: Array) -> _Barrier | None:
    """log det(X + ``reference``) + log det(I + XY) and its gradient, or None where rounding has spoilt it.

    Y⁻¹ is the gap between the equation's least and greatest solutions, which closes at the edge of the feasible set.
    """
    e, X, n = root.equation, root.X, len(root.X)
    spread = root.multipliers @ e.members
    M = (e.H.T * spread) @ e.H
    Y, lower = root.adjoint(M), np.linalg.cholesky(X)
    sizes, axes = np.linalg.eigh(lower.T @ Y @ lower)
    if sizes[0] < -0.5:
        return None
    ahead, back = lower @ axes, np.linalg.solve(lower.T, axes)
    V = root.response((ahead / (1 + sizes)) @ ahead.T)
    Z = root.adjoint(np.linalg.inv(X + reference) + (back * sizes / (1 + sizes)) @ back.T + M @ V @ Y + Y @ V @ M)
    falling, rising = root.pulls(Z)
    direct = e.members @ (spread * (e.H @ (V + 2 * V @ Y @ X) * e.H).sum(axis=1))
    by_gain = -2 * (Z @ X + Y @ V) @ e.C.T - 2 * Z @ (root.channels[0] / np.sqrt(spread)) @ e.G[n:].T
    return _Barrier(np.linalg.slogdet(X + reference)[1] + np.log1p(sizes).sum(), by_gain, rising - falling + direct)


@dataclass(frozen=True)
class Stage:
    """One μ. The unknowns are a step from the ``origin``: the gain's, scaled by X, then those of log Λ."""

    scaled: Scaled
    origin: Root
    goal: Goal
    max_gain: float
    barrier: float
    power: float

    def roots(self) -> Iterator[Root]:
        """The solution after each step of BFGS."""
        trial_at = self._objective()
        v = np.zeros(self.origin.L.size + len(self.origin.multipliers))
        if (point := trial_at(v)) is None:
            return
        inverse, values = np.eye(len(v)) * 0.1 / (np.linalg.norm(point.gradient) or 1), [point.value]
        for count in range(_STEPS):
            step = -inverse @ point.gradient
            step /= max(1, np.abs(step).max())
            for _ in range(20):
                if (trial := trial_at(v + step)) and trial.value < point.value + 1e-4 * step @ point.gradient:
                    break
                step /= 3
            else:
                return
            change = trial.gradient - point.gradient
            if (bend := step @ change) > 0:
                if count == 0:
                    inverse = np.eye(len(v)) * (step @ step) / bend
                pushed = inverse @ change
                cross = np.outer(step, (1 + change @ pushed / bend) / 2 * step - pushed) / bend
                inverse += cross + cross.T
            v, point = v + step, trial
            values.append(point.value)
            yield point.root
            if len(values) > _PATIENCE and values[-_PATIENCE - 1] - values[-1] < _LEAST:
                return

    def _objective(self) -> Callable[[Array], _Trial | None]:
        origin, scaled, e = self.origin, self.scaled, self.origin.equation
        n, size, weight = len(origin.X), origin.L.size, self.barrier / len(origin.X)
        left = np.linalg.cholesky(origin.X + _ROUNDNESS * np.trace(origin.X) / n * np.eye(n))
        spans = np.linalg.norm(e.C @ left, axis=1) + np.linalg.norm(np.abs(e.G[n:]) @ np.abs(e.H @ left), axis=1)
        right = 1 / np.where(spans > 0, spans, np.inf)
        right *= e.rate + np.linalg.norm(np.linalg.solve(left, origin.L) * spans, 2)

        def trial_at(v: Array) -> _Trial | None:
            gain = origin.L + left @ v[:size].reshape(n, -1) * right
            if (root := replace(e, gain=gain).solve(origin.multipliers * np.exp(v[size:]))) is None:
                return None
            if (cost := self._cost(scaled.unscaled(gain), weight)) is None:
                return None
            if (barrier := _barrier(root, origin.X)) is None:
                return None
            by_gain = weight * barrier.by_gain + scaled.widths[:, None] * cost[1] @ scaled.whitening.T
            gradient = np.concatenate([(left.T @ by_gain * right).ravel(), weight * barrier.by_multipliers])
            return _Trial(root, cost[0] + weight * barrier.value, gradient)

        return trial_at

    def _cost(self, L: Array, weight: float) -> tuple[float, Array] | None:
        """The logarithm of the goal's cost with a barrier at ``max_gain``, and its gradient. None beyond that limit."""
        left, sizes, right = np.linalg.svd(L, full_matrices=False)
        room = 1 - (sizes / self.max_gain) ** 2
        if room[0] <= 0 or sizes[0] == 0:
            return None
        value, gradient = -weight * np.log(room).sum(), weight * (left * 2 * sizes / self.max_gain**2 / room) @ right
        if self.goal.residual is None:
            powers = (sizes / sizes[0]) ** (self.power - 1)
            total = powers @ sizes / sizes[0]
            value += np.log(sizes[0]) + np.log(total) / self.power
            return value, gradient + (left * powers / total / sizes[0]) @ right
        residual, cost = self.goal.residual(L), self.goal.cost(L) + 1e-150
        here, units = residual(L), sizes[0] * np.eye(L.size).reshape(-1, *L.shape)
        slopes = (residual(L + units) - here).reshape(L.size, -1) / sizes[0]
        return value + np.log(cost), gradient + (slopes @ here.ravel()).reshape(L.shape) / cost**2
