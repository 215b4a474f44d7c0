"""Φ ≈ exp(hJ) in a sparse form of order 2, which carries a covariance over a step."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..models.compiled import require_affordable
from ..models.expressions import Expr
from ..models.model import Model
from .observer import Slopes, just_inside
from .runtime.schemes import Factors, factorised

_GAMMA = 1 - math.sqrt(0.5)


class Transition(NamedTuple):
    """``prepare`` takes (x, z, u, h) to the numbers that define Φ.

    With those, ``along`` takes a vector v to Φv, and ``apply`` a symmetric P to ΦPΦᵀ. Both round alike.
    """

    prepare: ca.Function
    along: ca.Function
    apply: Callable[[ca.MX, ca.MX], ca.MX]


@lru_cache(maxsize=8)
def transition_of(model: Model, stiff: bool) -> Transition:
    g, h = model.graph, ca.SX.sym("h")
    J, _ = Slopes(model, just_inside(model, g.x), g.z, g.u).along(ca.SX.eye(len(model.states)))
    numbers, along, apply = (_rational if stiff else _polynomial)(h * J)
    return Transition(ca.Function("transition", [g.x, g.z, g.u, h], [numbers], {"cse": True}), along, apply)


def _polynomial(hJ: Expr) -> tuple[Expr, ca.Function, Callable[[ca.MX, ca.MX], ca.MX]]:
    """Two half steps of Taylor's series, which are stable wherever the explicit method is."""
    require_affordable((np.diff(hJ.colind()) * np.diff(hJ.T.colind())).sum())
    # CasADi multiplies by a sparse matrix three times faster from the right.
    half = (ca.SX.eye(hJ.size1()) + hJ / 2 + hJ @ hJ / 8).T
    H, v = ca.SX.sym("half", half.sparsity()), ca.SX.sym("v", hJ.size1())
    along = ca.Function("along", [H, v], [ca.densify(((v.T @ H) @ H).T)])
    return half, along, lambda H, P: ((P @ H) @ H).T @ H @ H


def _rational(hJ: Expr) -> tuple[Expr, ca.Function, Callable[[ca.MX, ca.MX], ca.MX]]:
    """An L-stable form, applied by two sparse solves."""
    n = hJ.size1()
    lower, upper, order = factorised(ca.SX.eye(n) - _GAMMA * hJ)
    factors = Factors(ca.SX.sym("lower", lower.sparsity()), ca.SX.sym("upper", upper.sparsity()), order)
    v, b = ca.SX.sym("v", n), 2 - 1 / _GAMMA
    moved = ca.densify(factors.solve((1 - b) * factors.solve(v) + b * v))
    along = ca.Function("along", [ca.vertcat(factors.lower.nz[:], factors.upper.nz[:]), v], [moved])
    each_column = along.map("columns", "serial", n, [0], [])
    return ca.vertcat(lower.nz[:], upper.nz[:]), along, lambda F, P: each_column(F, each_column(F, P).T).T
