"""The Riccati equation of the steady Kalman filter: AX + XAᵀ + Q − XCᵀCX = 0."""

import numpy as np
from scipy.linalg import matrix_balance, schur, solve_continuous_are

from ...models.schema import Array


def filter_covariance(A: Array, Q: Array, C: Array) -> Array | None:
    """The stabilising solution, if a solver's answer proves to be one. The first solver is several times faster."""
    for solver in (lambda: _by_hamiltonian(A, Q, C.T @ C), lambda: solve_continuous_are(A.T, C.T, Q, np.eye(len(C)))):
        try:
            X = solver()
            drift, gain = A @ X, X @ C.T
            residual = np.linalg.norm(drift + drift.T + Q - gain @ gain.T)
            sound = residual <= 1e-6 * (np.linalg.norm(drift) + np.linalg.norm(Q) + np.linalg.norm(gain) ** 2)
            if sound and np.real(np.linalg.eigvals(A - gain @ C)).max() < 0:
                return X
        except (np.linalg.LinAlgError, ValueError):
            continue
    return None


def stabilising_solution(A: Array, Q: Array, G: Array) -> Array | None:
    """The X with AX + XAᵀ + Q − XGX = 0 that makes A − XG stable, or None. G may be indefinite."""
    try:
        # States in units that balance the Hamiltonian, since X may span many orders of magnitude.
        sizes = matrix_balance(np.block([[A, Q], [G, A.T]]), permute=False, separate=True)[1][0]
        units = np.sqrt(sizes[: len(A)] / sizes[len(A) :])
        squares = units * units[:, None]
        A, Q, G = A * units / units[:, None], Q / squares, G * squares
        X = _by_hamiltonian(A, Q, G)
    except (np.linalg.LinAlgError, ValueError):
        return None
    drift, square = A @ X, X @ G @ X
    size = np.linalg.norm(drift) + np.linalg.norm(Q) + np.linalg.norm(square)
    sound = np.linalg.norm(drift + drift.T + Q - square) <= 1e-6 * size
    return X * squares if sound and np.linalg.eigvals(A - X @ G).real.max() < 0 else None


def _by_hamiltonian(A: Array, Q: Array, G: Array) -> Array:
    """Laub's method: X spans the stable subspace of the Hamiltonian matrix."""
    n = len(A)
    scale = np.sqrt((np.linalg.norm(Q) or 1) / (np.linalg.norm(G) or 1))
    vectors = schur(np.block([[A.T, -scale * G], [-Q / scale, -A]]), sort="lhp")[1]
    X = scale * np.linalg.solve(vectors[:n, :n].T, vectors[n:, :n].T)
    return (X + X.T) / 2
