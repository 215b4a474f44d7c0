"""The error of the best linear estimate at a steady state, on a model that is reduced if it is large."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve, schur, solve_continuous_lyapunov

from ...models.observability import unlinked_states
from ...models.schema import Array
from ..solvers.riccati import filter_covariance
from .problem import Stochastic, Variance

_EXACT_UP_TO = 24  # states


class Steady:
    """The Kalman filter's steady error. A sensor of weight w has 1/w of its noise's and its bias's variance."""

    def __init__(self, system: Stochastic) -> None:
        self.system, self.order = system, len(system.A)

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.system.A)

    @cached_property
    def stable(self) -> bool:
        return bool(np.real(self.poles).max() < -1e-13 * np.abs(self.poles).max())

    def work(self, size: int) -> float:
        return 0.7 + (self.order + size * bool(self.system.offsets.any())) ** 3 / 12_000

    def variance(self, weights: Array, slopes: bool = False) -> Variance:
        """Infinite if these sensors cannot keep it bounded."""
        system, used = self.system, np.flatnonzero(weights)
        biased = used[system.offsets[used] > 0]
        n, rates = self.order, system.offset_rates[biased]
        A, Q = (np.diag(np.concatenate([np.zeros(n), diagonal])) for diagonal in (-rates, 2 * rates))
        A[:n, :n], Q[:n, :n] = system.A, system.B @ system.B.T
        C = np.hstack([system.C[used] * np.sqrt(weights[used, None]), np.diag(system.offsets)[np.ix_(used, biased)]])
        C = C if len(used) else np.zeros((1, n))
        T = np.hstack([system.target, np.zeros((len(system.target), len(biased)))])
        if not self.stable and (unlinked := unlinked_states(A, np.vstack([C, T]))).any():
            kept, slopes = ~unlinked, False  # what they miss may grow without harm
            A, Q, C, T = A[np.ix_(kept, kept)], Q[np.ix_(kept, kept)], C[:, kept], T[:, kept]
        if not T.any():
            return Variance(0)
        if (X := filter_covariance(A, Q, C)) is None:
            return Variance(_marginal_variance(A, Q, C, T))
        return Variance(max(float(np.vdot(T @ X, T)), 0), self._falls(A - X @ C.T @ C, X, T) if slopes else None)

    def _falls(self, F: Array, X: Array, T: Array) -> Array:
        """−∂variance/∂w = rΛrᵀ, where FᵀΛ + ΛF + TᵀT = 0 for the filter's closed loop F, and r = cX.

        With a bias, r passes through the filter (s + a)/(s + b) that whitens the sensor's noise, at s = −Fᵀ.
        """
        system = self.system
        rows, biased = system.C @ X[: self.order], system.offsets > 0
        if biased.any():
            a = system.offset_rates[biased]
            b = np.sqrt(a**2 + 2 * a * system.offsets[biased] ** 2)
            rows[biased] -= (b - a)[:, None] * _resolved(F, b, rows[biased])
        return np.maximum(((rows @ solve_continuous_lyapunov(F.T, -T.T @ T)) * rows).sum(axis=1), 0)


def _resolved(F: Array, shifts: Array, rows: Array) -> Array:
    """(sI − F)⁻¹r for each row r and its shift s, by substitution in one Schur form."""
    U, Z = schur(F, output="complex")[:2]
    y = rows @ Z.conj()
    for k in reversed(range(len(F))):
        y[:, k] = (y[:, k] + y[:, k + 1 :] @ U[k, k + 1 :]) / (shifts - U[k, k])
    return np.real(y @ Z.T)


def _marginal_variance(A: Array, Q: Array, C: Array, T: Array) -> float:
    """Lets a mode on the imaginary axis decay. If nothing excites it, such as a conserved total, the rate is moot."""
    shift = 1e-7 * np.linalg.norm(A, 1) * np.eye(len(A))
    faster = filter_covariance(A - shift, Q, C)
    if faster is None or (slower := filter_covariance(A - shift / 4, Q, C)) is None:
        return np.inf
    value = max(float(np.vdot(T @ faster, T)), 0)
    return value if np.vdot(T @ slower, T) <= 1.2 * value else np.inf


def fitted(chosen: Sequence[int], candidates: int) -> Array:
    """The weights of a set of sensors."""
    weights = np.zeros(candidates)
    weights[list(chosen)] = 1
    return weights


def predicted_error(system: Stochastic, chosen: Sequence[int]) -> float:
    return float(np.sqrt(Steady(system).variance(fitted(chosen, len(system.C))).value))


def coarse_and_fine(system: Stochastic, most: int) -> tuple[Steady, Steady]:
    """A model for the search, whose errors with probe sets are within 0.3 % of a finer one's, and a still finer one."""
    full = Steady(system)
    if full.order <= _EXACT_UP_TO or not (full.stable and system.B.size):
        return full, full
    reduction, order = Reduction(system, full.poles), 12
    probes = np.unique(np.linspace(0, len(system.C) - 1, 12).round().astype(int)).tolist()
    sets = [*((k,) for k in probes), *zip(probes, probes[3:], strict=False)]
    if most > 2:
        sets += [probes[first::2][:most] for first in (0, 1)] + [probes[-most:]]
    errors = [predicted_error(reduction.to_order(order), chosen) for chosen in sets]
    while order < reduction.highest_order:
        finer = [predicted_error(reduction.to_order(order * 3 // 2), chosen) for chosen in sets]
        if np.isfinite(finer).all() and np.allclose(errors, finer, rtol=3e-3, atol=0):
            break
        order, errors = order * 3 // 2, finer
    return Steady(reduction.to_order(order)), Steady(reduction.to_order(2 * order))


class Reduction:
    """Balanced truncation of a stable system, seen through all its sensors and its target."""

    def __init__(self, system: Stochastic, poles: Array) -> None:
        self.system = system
        reach = _gramian_root(system.A, system.B, poles)
        spreads = np.linalg.norm(system.C @ reach, axis=1)
        # The target counts as much as all the sensors together.
        weight = np.linalg.norm(spreads) / (np.linalg.norm(system.target @ reach) or 1)
        sight = _gramian_root(system.A.T, np.vstack([system.C, weight * system.target]).T, poles)
        U, sizes, Vt = np.linalg.svd(sight.T @ reach, full_matrices=False)
        self.highest_order = max(1, int((sizes > 1e-13 * sizes[0]).sum()))
        roots = np.sqrt(sizes[: self.highest_order]) + 1e-300
        self._left = (sight @ U[:, : self.highest_order] / roots).T
        self._right = reach @ Vt[: self.highest_order].T / roots

    def to_order(self, order: int) -> Stochastic:
        left, right, full = self._left[:order], self._right[:, :order], self.system
        return replace(full, A=left @ full.A @ right, B=left @ full.B, C=full.C @ right, target=full.target @ right)


def _gramian_root(A: Array, B: Array, poles: Array) -> Array:
    """Z with A ZZᵀ + ZZᵀ Aᵀ + BBᵀ = 0, by Smith's squaring. Unlike ZZᵀ, Z keeps the weak directions' digits."""
    shift, identity = np.sqrt(np.abs(poles).min() * np.abs(poles).max()), np.eye(len(A))
    factors = lu_factor(shift * identity - A)
    step, Z = lu_solve(factors, shift * identity + A), np.sqrt(2 * shift) * lu_solve(factors, B)
    for _ in range(60):
        more = step @ Z
        if np.linalg.norm(more) <= 1e-10 * np.linalg.norm(Z):
            break
        U, sizes, _ = np.linalg.svd(np.hstack([Z, more]), full_matrices=False)
        Z, step = (U * sizes)[:, sizes > 1e-12 * sizes[0]], step @ step
        step[np.abs(step) < 1e-100] = 0  # subnormal numbers are very slow
    return Z
