"""The geometric estimator of Porru et al., equation 5: x̂' = f + G·(2ξω e + ι), ι' = ω² e, with e = y − ŷ.

Each sensor acts on one direction D of the state, and G = D·(HD)⁻¹ makes that action a unit change of its own output.
"""

from typing import ClassVar

import casadi as ca
import numpy as np

from ..models.compiled import require_affordable
from ..models.errors import InputError, require_known
from ..models.expressions import Expr
from ..models.model import Model
from ..models.schema import Array, NonNegative, Number, Positive
from .observer import Estimate, Observer, Sample, Slopes


class GeometricEstimator(Observer):
    """``directions`` holds, for each output, the states that it corrects with their weights.

    Where HD falls below ``weakest``, the correction fades instead of growing without bound.
    """

    in_memory: ClassVar[frozenset[str]] = frozenset({"frequency", "damping", "weakest"})

    directions: list[dict[str, Number]]
    frequency: Positive
    damping: Positive
    weakest: NonNegative

    def check(self, model: Model) -> None:
        if len(self.directions) != len(model.outputs):
            raise InputError("expected one for each output", "observer.directions")
        require_known(
            "state", (name for direction in self.directions for name in direction), model.states, "observer.directions"
        )

    def matrix(self, model: Model) -> Array:
        """D: a row per state, a column per output."""
        return np.array([[direction.get(name, 0.0) for direction in self.directions] for name in model.states])

    @property
    def may_overshoot(self) -> bool:
        return True

    def size(self, model: Model) -> int:
        return len(model.states) + len(self.directions)

    def initial_memory(self, model: Model, x: Array) -> Array:
        """ω, ξ, the weakest HD, then ι and (HD)⁻¹ι."""
        return np.array([self.frequency, self.damping, self.weakest, *[0.0] * (2 * len(self.directions))])

    def predict(self, model: Model, now: Estimate) -> tuple[Expr, Expr]:
        rates, outputs = super().predict(model, now)
        return rates + ca.sparsify(ca.DM(self.matrix(model))) @ now.memory[3 + len(self.directions) :], outputs

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        p, D = len(self.directions), ca.SX(ca.sparsify(ca.DM(self.matrix(model))))
        omega, xi, weakest = ca.vertsplit(now.memory[:3])
        # These gains put the sampled error's poles at exp(s·Δ) for the roots s of s² + 2ξωs + ω², for any Δ.
        turn, spread = omega * sample.elapsed, ca.sqrt(ca.fabs(xi**2 - 1))
        real = ca.exp((spread - xi) * turn) + ca.exp(-(spread + xi) * turn)
        total = ca.if_else(xi >= 1, real, 2 * ca.exp(-xi * turn) * ca.cos(spread * turn))
        product = ca.exp(-2 * xi * turn)
        integral = now.memory[3 : 3 + p] + (1 - total + product) / ca.fmax(sample.elapsed, 1e-300) * sample.innovation
        _, M = Slopes(model, now.x, now.z, now.u).along(D)
        require_affordable(5 * p**3)
        inverse = M.T @ ca.inv(M @ M.T + weakest**2 * ca.SX.eye(p))
        x = now.x + D @ (inverse @ ((1 - product) * sample.innovation))
        return x, ca.vertcat(now.memory[:3], integral, inverse @ integral)

    def shortened(self, model: Model, memory: Expr, share: Expr) -> Expr:
        """ι starts again from 0. It rests on the slope that has just failed, and would overshoot between samples."""
        return ca.vertcat(memory[:3], memory[3:] * (share >= 1))
