"""The high-gain observer of Gauthier, Hammouri and Othman: K = (∂Φ/∂x)⁻¹ S_θ⁻¹ Cᵀ, with Φ = (h, L_f h, …)."""

import math
from functools import lru_cache
from typing import Annotated, ClassVar

import casadi as ca
import numpy as np
from pydantic import Field

from ..models.errors import InputError
from ..models.expressions import Expr
from ..models.model import Model
from ..models.observability import lie_slopes
from ..models.schema import Array, Positive
from .observer import Estimate, Observer, Sample, Slopes, clipped, injection, just_inside

MAX_STATES = 8


@lru_cache(maxsize=8)
def observability_matrix(model: Model) -> ca.Function:
    """The function (x, z, u) → ∂Φ/∂x, with the inputs held constant."""
    x, z, u, *_ = model.graph
    return ca.Function("observability", [x, z, u], [ca.densify(ca.vertcat(*lie_slopes(model)))])


class HighGainObserver(Observer):
    """``row_sizes`` scale the rows of ∂Φ/∂x to 1. A singular value under ``weakest`` is damped, not inverted.

    The estimate is kept in the operating box, which cuts off the peaks of a large θ.
    """

    in_memory: ClassVar[frozenset[str]] = frozenset({"theta"})

    theta: Annotated[Positive, Field(le=1e30)]
    row_sizes: list[Positive]
    weakest: Positive

    def check(self, model: Model) -> None:
        if len(model.outputs) != 1 or not len(self.row_sizes) == len(model.states) <= MAX_STATES:
            raise InputError(f"expected one output, and a row size for each of up to {MAX_STATES} states", "observer")

    @property
    def may_overshoot(self) -> bool:
        return True

    def initial_memory(self, model: Model, x: Array) -> Array:
        return np.array([self.theta])

    def anchor(self, model: Model, x: Expr) -> Expr:
        return clipped(x, model.box)

    def gain_at(self, model: Model, x: Expr, z: Expr, u: Expr, theta: Expr) -> Expr:
        n, widths, sizes = len(model.states), ca.diag(ca.DM(model.widths)), ca.DM(self.row_sizes)
        Q = ca.diag(1 / sizes) @ observability_matrix(model)(just_inside(model, x), z, u) @ widths
        poles = ca.vertcat(*(math.comb(n, i) * theta**i for i in range(1, n + 1)))  # S_θ⁻¹Cᵀ: all at −θ
        D, upper, order = ca.ldl(ca.SX(Q @ Q.T + self.weakest**2 * ca.DM.eye(n)), False)
        return widths @ Q.T @ ca.ldl_solve(ca.SX(poles / sizes), D, upper, order)

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        x, theta = self.anchor(model, now.x), now.memory[0]
        _, H = Slopes(model, x, now.z, now.u).along(ca.SX.eye(len(model.states)))
        K = self.gain_at(model, x, now.z, now.u, theta) * ca.fmin(sample.elapsed, 1 / theta)
        return self.anchor(model, x + injection(K, H, ca.SX.eye(1)) @ sample.innovation), now.memory
