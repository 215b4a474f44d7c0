"""The error of the best linear estimate, on a model that is reduced if it is large."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, lu_factor, lu_solve

from ...models.observability import unlinked_states
from ...models.schema import Array
from ..solvers.riccati import filter_covariance
from .problem import Stochastic


def predicted_error(system: Stochastic, chosen: Sequence[int]) -> float:
    """The standard deviation of the target's error with these sensors. Infinite if they cannot keep it bounded."""
    chosen = list(chosen)
    A, B, C, target = system.A, system.B, system.C[chosen], system.target
    kept = ~unlinked_states(A, np.vstack([C, target]))
    A, B, C, target = A[np.ix_(kept, kept)], B[kept], C[:, kept], target[kept]
    if chosen and system.offsets.any():
        identity = np.eye(len(chosen))
        A = np.asarray(block_diag(A, -system.offset_rate * identity))
        B = np.asarray(block_diag(B, np.sqrt(2 * system.offset_rate) * identity))
        C, target = np.hstack([C, np.diag(system.offsets[chosen])]), np.concatenate([target, np.zeros(len(chosen))])
    if not len(A):
        return 0.0
    C, Q = C if chosen else np.zeros((1, len(A))), B @ B.T
    # The second try lets a mode on the imaginary axis that nothing excites, such as a conserved total, decay.
    for shift in (0, 1e-7):
        shifted = A - shift * np.linalg.norm(A, 1) * np.eye(len(A))
        if (X := filter_covariance(shifted, Q, C)) is not None:
            error = float(np.sqrt(max(target @ X @ target, 0)))
            if shift:
                slower = filter_covariance((shifted + 3 * A) / 4, Q, C)
                if slower is None or target @ slower @ target > 1.2 * error**2:
                    break
            return error
    return np.inf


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
