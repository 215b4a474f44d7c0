"""The continuous-discrete extended Kalman filter: P' = JP + PJᵀ + Q between samples, and Kalman's update at each."""

from typing import ClassVar

import casadi as ca
import numpy as np

from ..models.compiled import require_affordable
from ..models.equations import column
from ..models.errors import InputError
from ..models.expressions import Expr, Symbolic, unless_nan
from ..models.model import Model
from ..models.schema import Array, NonNegative, Positive
from .observer import (
    Estimate,
    Observer,
    Sample,
    Slopes,
    Spreading,
    Transient,
    clipped,
    just_inside,
    noise_variances,
    possible,
)
from .transition import transition_of
from .truncation import ROUNDS, truncated


class KalmanFilter(Observer):
    """Per state, the first ``variance`` and the ``diffusion`` on Q's diagonal. Per output, the least variance.

    A ``truncating`` filter cuts its distribution off at the ranges, where another only clips its mean. One with
    ``deviations`` reports them.
    """

    in_memory: ClassVar[frozenset[str]] = frozenset({"variance", "diffusion", "noise_floor"})

    variance: list[NonNegative]
    diffusion: list[NonNegative]
    noise_floor: list[Positive]
    truncating: bool | None = None
    deviations: bool | None = None
    transient: Transient | None = None

    def check(self, model: Model) -> None:
        if [len(self.variance), len(self.diffusion), len(self.noise_floor)] != [len(model.states)] * 2 + [
            len(model.outputs)
        ]:
            raise InputError("expected a variance and a diffusion per state, and a noise floor per output", "observer")

    @property
    def may_overshoot(self) -> bool:
        return True

    @property
    def standoff(self) -> float:
        """A normal distribution that is cut at its mean, or further out, has its new mean within 1.33 deviations."""
        return 1.5 * bool(self.truncating)

    def size(self, model: Model) -> int:
        n = len(model.states)
        return n + n * (n + 1) // 2

    def initial_memory(self, model: Model, x: Array) -> Array:
        """U, M, Q's diagonal and the floors. The covariance is P = M − UUᵀ, so a sample rewrites only the thin U."""
        thin = np.zeros(len(self.variance) * self._columns)
        return np.concatenate([thin, np.diag(self.variance).ravel(), self.diffusion, self.noise_floor])

    def anchor(self, model: Model, x: Expr) -> Expr:
        return clipped(x, model.box)

    def carry(self, model: Model, stiff: bool) -> ca.Function:
        """P ← Φ(P + hQ/2)Φᵀ + hQ/2, where Φ is a sparse form of exp(hJ), of order 2."""
        transition = transition_of(model, stiff)
        x, z, u, step = transition.prepare.mx_in()
        memory = ca.MX.sym("memory", self.initial_memory(model, model.widths).size)
        U, M, diffusion, floors = self.parts(memory)
        half, prepared = ca.diag(diffusion * step / 2), transition.prepare(x, z, u, step)
        # Taking the mean with the transpose keeps rounding from growing into a skew part.
        P = transition.apply(prepared, ca.mac(U, -U.T, (M + M.T) / 2) + half) + half
        after = ca.vertcat(ca.MX.zeros(U.numel()), ca.vec(P), diffusion, floors)
        return ca.Function("carry", [x, z, u, memory, step], [after])

    def spreading(self, model: Model, stiff: bool) -> Spreading:
        transition = transition_of(model, stiff)
        return Spreading(transition.prepare, transition.along, self._columns)

    def jumped(self, model: Model, memory: Expr, slopes: Expr) -> Expr:
        U, M, diffusion, floors = self.parts(memory)
        return ca.vertcat(ca.vec(slopes @ U), ca.vec(ca.densify(slopes @ M @ slopes.T)), diffusion, floors)

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        n, (unused, M, diffusion, floors) = len(model.states), self.parts(now.memory)
        H, noise = self._output_slopes(model, now), ca.fmax(noise_variances(model, sample), floors)
        require_affordable(H.nnz() * (n + H.size1()) + n * H.size1() ** 2)
        shift, U = ca.SX.zeros(n), ca.SX(n, 0)
        for k in range(len(model.outputs)):  # one sensor after another, so any may be missing
            across = M @ H[k, :].T - U @ (H[k, :] @ U).T
            spread = H[k, :] @ across
            weight = sample.fresh[k] / ca.sqrt(unless_nan(spread, ca.fmax(spread, 0)) + noise[k])
            U = ca.horzcat(U, weight * across)
            shift += U[:, k] * (weight * (sample.innovation[k] - H[k, :] @ shift))
        memory = ca.vertcat(ca.vec(U), ca.vec(unused[:, U.size2() :]), ca.vec(M), diffusion, floors)
        return now.x + shift if self.truncating else possible(model, now.x + shift), memory

    def bounded(self, model: Model, x: Expr, memory: Expr) -> tuple[Expr, Expr]:
        if not self.truncating:
            return x, memory
        U, M, *_ = self.parts(memory)
        x, U = truncated(x, M, U[:, : len(model.outputs)], model.box)
        return possible(model, x), ca.vertcat(ca.vec(U), memory[U.numel() :])

    def variances(self, model: Model, now: Estimate, clock: Expr) -> Expr | None:
        if not self.deviations:
            return None
        V, (U, M, *_) = Slopes(model, just_inside(model, now.x), now.z, now.u).of_variables(), self.parts(now.memory)
        return _diagonal(V, M) - ca.sum2((V @ U) ** 2)

    def innovation_variances(self, model: Model, now: Estimate, sample: Sample) -> Expr:
        _, M, _, floors = self.parts(now.memory)
        return ca.fmax(_diagonal(self._output_slopes(model, now), M), 0) + ca.fmax(
            noise_variances(model, sample), floors
        )

    def leeway(self, model: Model, clock: Expr) -> Expr | None:
        return self.transient and self.transient.leeway(model, clock)

    def _output_slopes(self, model: Model, now: Estimate) -> Expr:
        return Slopes(model, self.anchor(model, now.x), now.z, now.u).along(ca.SX.eye(len(model.states)))[1]

    @property
    def _columns(self) -> int:
        return len(self.noise_floor) + min(ROUNDS, len(self.variance)) * bool(self.truncating)

    def parts(self, memory: Symbolic) -> list[Symbolic]:
        """U, M, Q's diagonal and the floors."""
        n, p, k = len(self.variance), len(self.noise_floor), self._columns
        U, M, *rest = ca.vertsplit(memory, np.cumsum([0, n * k, n * n, n, p]).tolist())
        return [ca.reshape(U, n, k), ca.reshape(M, n, n), *rest]

    def shortened(self, model: Model, memory: Expr, share: Expr) -> Expr:
        """The share s of Kalman's gain takes s(2 − s)·UUᵀ off the covariance."""
        count = len(model.states) * len(model.outputs)
        return ca.vertcat(ca.sqrt(share * (2 - share)) * memory[:count], memory[count:])


def _diagonal(V: Expr, M: Expr) -> Expr:
    """The diagonal of VMVᵀ, from just the entries that a sparse V reaches."""
    rows = [(row := V[k, :], row.sparsity().get_col()) for k in range(V.size1())]
    return column([ca.bilin(M[used, used], row[0, used].T) if used else ca.SX(0) for row, used in rows])
