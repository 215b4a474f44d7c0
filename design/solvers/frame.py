"""Coordinates in which an inequality is well scaled, whatever the model's units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_are, solve_triangular

from ...models.schema import Array
from ..proof.forms import Form
from .sdp import symmetric


@dataclass(frozen=True)
class Candidate:
    """Values for the unknowns, in the model's units. ``multipliers`` is None in a first guess.

    ``riccati_multipliers`` let Riccati equations resume from their own answer, also where the form has no multipliers.
    """

    P: Array
    L: Array
    multipliers: Array | None = None
    riccati_multipliers: Array | None = None


def first_guess(form: Form, widths: Array, rate: float, gain: Array | None = None) -> Candidate:
    """The Kalman filter of the central Jacobian, made to decay faster than ``rate``, in units of the ranges."""
    n, centre = len(widths), form.corners.mean(axis=0)
    A, C = centre[:n] - (0 if gain is None else gain @ centre[n:]), centre[n:] * widths
    scale = _row_norms(C)
    A, C = A * widths / widths[:, None] / rate, C / scale[:, None]
    try:
        if gain is None:
            X = solve_continuous_are((A + 1.2 * np.eye(n)).T, C.T, np.eye(n), np.eye(len(C)))
        else:
            X = solve_continuous_are((A + 0.9 * np.eye(n)).T, np.zeros((n, 1)), np.eye(n), np.eye(1))
        P = np.linalg.inv(X)
        P = (P + P.T) / 2
        np.linalg.cholesky(P)
    except (np.linalg.LinAlgError, ValueError):
        X = P = np.eye(n)
    L = rate * widths[:, None] * (X @ C.T) / scale if gain is None else gain
    return Candidate(P / widths / widths[:, None], L)


def _row_norms(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=-1)
    return np.where(norms > 0, norms, 1)


class Frame:
    """States in which a candidate's P is the identity, outputs of unit size, and time in units of 1/rate.

    A vector of unknowns is a step from that candidate: the traceless part of P, then Y − P·L₀, then the
    multipliers. The inequalities are also scaled so that each is of unit size at the candidate.
    """

    def __init__(self, form: Form, origin: Candidate, rate: float, free_gain: bool = True) -> None:
        self.n, self.p = n, p = origin.L.shape
        self.origin, self.rate = origin, rate
        self._to_frame = R = np.linalg.cholesky(origin.P).T
        self._to_model = T = solve_triangular(R, np.eye(n))
        self._outputs = S = _row_norms(np.abs(form.corners[:, n:] @ T).max(axis=0) + np.abs(form.G[n:] @ form.H @ T))

        def rows(M: Array) -> Array:  # the origin's gain is absorbed: the first n rows are those of the closed loop
            closed = R @ (M[..., :n, :] - origin.L @ M[..., n:, :]) / rate
            return np.concatenate([closed, M[..., n:, :] / S[:, None]], axis=-2)

        G, H = rows(form.G), form.H @ T
        if origin.multipliers is None:
            pairs = [(G[:, form.blocks == k], H[form.blocks == k]) for k in range(form.multipliers)]
            self._multipliers = rate * np.array([(np.linalg.norm(g, 2) or 1) / np.linalg.norm(h, 2) for g, h in pairs])
        else:
            self._multipliers = origin.multipliers
        balance = np.sqrt(self._multipliers / rate)[form.blocks]
        self._form = Form(rows(form.corners) @ T, G / balance, H * balance[:, None], form.blocks)
        self._reach = 1 + np.linalg.norm(R @ origin.L * S) / rate
        self._counts = np.cumsum([n * (n + 1) // 2 - 1, n * p * free_gain, form.multipliers])
        self.size = int(self._counts[-1])
        self._scalings = []
        for matrix in self._form.matrices(*self.unknowns(np.zeros(self.size)), 1):
            sizes, axes = np.linalg.eigh(matrix)
            self._scalings.append(axes / np.sqrt(1 + np.abs(sizes)))

    def unknowns(self, v: Array) -> tuple[Array, Array, Array]:
        """P, Y − P·L₀ and the multipliers, in this frame."""
        upper, gain, multipliers, _ = np.split(v, self._counts, axis=-1)
        lead = v.shape[:-1]
        P = symmetric(np.concatenate([upper, np.zeros((*lead, 1))], axis=-1), self.n)
        P[..., -1, -1] = -np.trace(P, axis1=-2, axis2=-1)
        Y = gain.reshape(*lead, self.n, self.p) * self._reach if gain.shape[-1] else np.zeros((*lead, self.n, self.p))
        return P + np.eye(self.n), Y, 1 + multipliers

    def gain_steps(self, v: Array) -> Array:
        """The unknowns that change the gain. A step of 1 is about as large as the gain itself."""
        return v[..., self._counts[0] : self._counts[1]]

    def slack(self, v: Array) -> list[Array]:
        """Matrices that are positive definite where the inequality holds."""
        matrices = self._form.matrices(*self.unknowns(v), 1)
        return [-D.T @ matrix @ D for D, matrix in zip(self._scalings, matrices, strict=True)]

    def margin(self, v: Array) -> float:
        """Positive where P is positive definite and the inequality holds."""
        return float(min(np.linalg.eigvalsh(matrix)[0] for matrix in (self.unknowns(v)[0], *self.slack(v))))

    def gain(self, Y: Array) -> Array:
        """The gain in the model's units, given P⁻¹(Y − P·L₀) in this frame."""
        return self.origin.L + self.rate * (self._to_model @ Y) / self._outputs

    def candidate(self, v: Array) -> Candidate:
        P, Y, multipliers = self.unknowns(v)
        full = self._to_frame.T @ P @ self._to_frame
        return Candidate((full + full.T) / 2, self.gain(np.linalg.solve(P, Y)), multipliers * self._multipliers)
