"""The few eigenvalues that a design needs of a matrix. Those of a large, sparse one come from Arnoldi's method."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, eigs, splu

from .schema import Array

_MOST_DENSE = 300  # states, up to which all eigenvalues take a twentieth of a second
_SPARSE = 0.1  # the largest share of entries that are not zero
_SHIFT_RATIO = 4
_CONFIRMED = 0.99  # of a decay rate
_MATCHED = 1e-3  # of a response
_ROUNDING = 1e-13  # of the largest eigenvalue


def _sparse(A: Array) -> sparse.csc_array | None:
    large = len(A) > _MOST_DENSE and np.count_nonzero(A) < _SPARSE * A.size and np.isfinite(A).all()
    return sparse.csc_array(A) if large else None


def _largest(operator: sparse.csc_array | LinearOperator, size: int, count: int, tolerance: float) -> Array:
    """Raises `RuntimeError` if the iteration does not converge."""
    start = np.random.default_rng(0).standard_normal(size)
    options = {"v0": start, "ncv": 30, "maxiter": 100, "tol": tolerance}
    return np.asarray(eigs(operator, count, return_eigenvectors=False, **options))


def _nearest_zero(A: sparse.csc_array, size: int) -> Array:
    return 1 / _largest(LinearOperator((size, size), splu(A).solve), size, 4, 1e-10)


def fastest(A: Array) -> float:
    """The size of the largest eigenvalue; for a large matrix, to about a percent."""
    if (thin := _sparse(A)) is not None:
        with suppress(RuntimeError):
            return float(np.abs(_largest(thin, len(A), 1, 1e-2)).max())
    return float(np.abs(np.linalg.eigvals(A)).max())


def slowest(A: Array) -> float | None:
    """The size of the smallest eigenvalue that is more than rounding, if there is one."""
    if (thin := _sparse(A)) is not None:
        with suppress(RuntimeError):
            sizes = np.abs(_nearest_zero(thin, len(A)))
            if len(sizes := sizes[sizes > 1e-12 * fastest(A)]):
                return float(sizes.min())
    sizes = np.abs(np.linalg.eigvals(A))
    return min(sizes[sizes > 1e-12 * sizes.max()].tolist(), default=None)


def _confirmed_rate(A: Array) -> float | None:
    """The decay rate of a large, sparse matrix, if it is stable and its mode nearest to 0 is the last to decay."""
    if (thin := _sparse(A)) is not None:
        with suppress(RuntimeError):
            rate, radius = float(-np.real(_nearest_zero(thin, len(A))).max()), fastest(A)
            shifted = sparse.csc_array(thin + _CONFIRMED * rate * sparse.eye_array(len(A)))
            if rate > 1e-12 * radius and _is_stable(shifted, len(A), (1 - _CONFIRMED) * rate, radius):
                return rate
    return None


def decay_rate(A: Array) -> float:
    """The least rate at which a mode of x' = Ax decays, less what rounding could account for."""
    if rate := _confirmed_rate(A):
        return rate
    poles = np.linalg.eigvals(A)
    return float(-np.real(poles).max() - _ROUNDING * np.abs(poles).max())


def grows(A: Array) -> bool:
    """Whether a mode of x' = Ax grows by more than rounding could account for."""
    if _confirmed_rate(A):
        return False
    poles = np.linalg.eigvals(A)
    return bool(np.real(poles).max() > _ROUNDING * np.abs(poles).max())


def reduced(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array] | None:
    """A small system with the response C(sI − A)⁻¹B of a large, sparse one. None if A is small, or none is found.

    It matches at frequencies an octave apart, from the slowest mode to the fastest, and is checked between them.
    """
    if (thin := _sparse(A)) is None or not (low := slowest(A)):
        return None
    points = 1j * low * 2 ** np.arange(-2, 2 + np.log2(fastest(A) / low), 0.5)
    with suppress(RuntimeError):
        factors = [splu(sparse.csc_array(s * sparse.eye_array(len(A)) - thin)) for s in points]
        moves = np.hstack([part for lu in factors[::2] for part in (lu.solve(B + 0j), lu.solve(C.T + 0j, "T"))])
        moves /= np.maximum(np.linalg.norm(moves, axis=0), 1e-300)
        V = orth(np.hstack([moves.real, moves.imag]), 1e-12)
        small = V.T @ (thin @ V), V.T @ B, C @ V
        for s, lu in zip(points[1::2], factors[1::2], strict=False):
            full, found = C @ lu.solve(B + 0j), small[2] @ np.linalg.solve(s * np.eye(V.shape[1]) - small[0], small[1])
            if not np.linalg.norm(found - full) <= _MATCHED * np.linalg.norm(full):
                return None
        return small
    return None


def _is_stable(A: sparse.csc_array, size: int, low: float, high: float) -> bool:
    """A mode that grows may lie far from 0, so all are tested at once.

    The product of (λ + σ)/(λ − σ) over shifts σ > 0 is less than 1 in size exactly if λ decays. With shifts from
    ``low`` to ``high`` it is tiny for most stable modes, so its largest value is quickly found.
    """
    shifts = low * _SHIFT_RATIO ** np.arange(1 + np.log(high / low) / np.log(_SHIFT_RATIO))
    factors = [(shift, splu(sparse.csc_array(A - shift * sparse.eye_array(size)))) for shift in shifts]

    def product(v: Array) -> Array:
        for shift, factor in factors:
            v = v + 2 * shift * factor.solve(v)
        return v

    return bool(np.abs(_largest(LinearOperator((size, size), product), size, 1, 1e-4)).max() < 1 - 1e-3)
