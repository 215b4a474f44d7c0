"""One step of v' = F(v, u), u' = slope, as expressions: the new v, and an estimate of its error."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...models.expressions import Expr

Rates = Callable[[Expr, Expr], Expr]


def merson(F: Rates, v: Expr, u: Expr, slope: Expr, h: Expr) -> tuple[Expr, Expr]:
    """Merson's explicit method: order 4, five evaluations."""
    du = h * slope
    k1 = h * F(v, u)
    k2 = h * F(v + k1 / 3, u + du / 3)
    k3 = h * F(v + (k1 + k2) / 6, u + du / 3)
    k4 = h * F(v + (k1 + 3 * k3) / 8, u + du / 2)
    k5 = h * F(v + (k1 - 3 * k3) / 2 + 2 * k4, u + du)
    return v + (k1 + 4 * k4 + k5) / 6, (2 * k1 - 9 * k3 + 8 * k4 - k5) / 30


def rodas(F: Rates, v: Expr, u: Expr, slope: Expr, h: Expr) -> tuple[Expr, Expr]:
    """The Rosenbrock method RODAS3: order 3, L-stable, three evaluations and one sparse factorisation.

    ``v`` and ``u`` must be symbols.
    """
    rates = F(v, u)
    solve = factorised(ca.SX.eye(v.numel()) - h / 2 * ca.jacobian(rates, v)).solve
    drift = h * h * ca.jtimes(rates, u, slope) if u.numel() else 0
    end = u + h * slope
    k1 = solve(h * rates + drift / 2) / 2
    k2 = solve(h * rates + 4 * k1 + 1.5 * drift) / 2
    k3 = solve(h * F(v + 2 * k1, end) + k1 - k2) / 2
    k4 = solve(h * F(v + 2 * k1 + k3, end) + k1 - k2 - 8 / 3 * k3) / 2
    return v + 2 * k1 + k3 + k4, solve(k4)  # the last solve discounts errors that the next step will damp


class Factors(NamedTuple):
    """W[order, order] = lower·upper."""

    lower: Expr
    upper: Expr
    order: list[int]

    def solve(self, b: Expr) -> Expr:
        return ca.solve(self.upper, ca.solve(self.lower, b[self.order, :]))[np.argsort(self.order).tolist(), :]


def factorised(W: Expr) -> Factors:
    """The factors of W = I − hJ, which keep its sparsity.

    A fixed graph cannot pivot. It need not: the diagonal dominates as h shrinks, and a step that a small pivot
    spoils fails its error test and is repeated with a smaller h.
    """
    n = W.size1()
    pattern = ca.DM(W.sparsity(), 1).sparse().tocsr()
    order = reverse_cuthill_mckee((pattern + pattern.T).tocsr(), symmetric_mode=True).tolist()
    rest, columns, rows = W[order, order], [], []
    for k in range(n):
        multipliers, row = rest[:, 0] / rest[0, 0], rest[0, :]
        multipliers[0] = 1
        columns.append(ca.vertcat(ca.SX(k, 1), multipliers))
        rows.append(ca.horzcat(ca.SX(1, k), row))
        if k < n - 1:
            rest = rest[1:, 1:] - multipliers[1:, 0] @ row[0, 1:]
    return Factors(ca.horzcat(*columns), ca.vertcat(*rows), order)
