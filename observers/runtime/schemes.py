"""One step of v' = F(v, u), u' = slope, as expressions: the new v, and an estimate of its error."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...models.compiled import require_affordable
from ...models.expressions import Expr

_PANEL = 32  # pivots

Rates = Callable[[Expr, Expr], Expr]
Scheme = Callable[[Rates, Expr, Expr, Expr, Expr], tuple[Expr, Expr]]


def kutta(F: Rates, v: Expr, u: Expr, slope: Expr, h: Expr) -> tuple[Expr, Expr]:
    """Kutta's explicit method: order 3, three evaluations. The error is that of the midpoint rule inside it."""
    k1 = h * F(v, u)
    k2 = h * F(v + k1 / 2, u + h * slope / 2)
    k3 = h * F(v - k1 + 2 * k2, u + h * slope)
    error = (k1 - 2 * k2 + k3) / 6
    return v + k2 + error, error


def merson(F: Rates, v: Expr, u: Expr, slope: Expr, h: Expr) -> tuple[Expr, Expr]:
    """Merson's explicit method: order 4, five evaluations."""
    du = h * slope
    k1 = h * F(v, u)
    k2 = h * F(v + k1 / 3, u + du / 3)
    k3 = h * F(v + (k1 + k2) / 6, u + du / 3)
    k4 = h * F(v + (k1 + 3 * k3) / 8, u + du / 2)
    k5 = h * F(v + (k1 - 3 * k3) / 2 + 2 * k4, u + du)
    return v + (k1 + 4 * k4 + k5) / 6, (2 * k1 - 9 * k3 + 8 * k4 - k5) / 30


def rodas(
    F: Rates, v: Expr, u: Expr, slope: Expr, h: Expr, algebraic: int = 0, pull: Expr | float = 0
) -> tuple[Expr, Expr]:
    """The Rosenbrock method RODAS3: order 3, L-stable, three evaluations and one sparse factorisation.

    The last ``algebraic`` entries of F are not rates but residuals g, which are to obey g' = −``pull``·g.
    ``v`` and ``u`` must be symbols.
    """
    n, first = v.numel() - algebraic, F(v, u)
    J, g, end = ca.jacobian(first, v), first[n:, 0], u + h * slope
    inverse = ca.sparsify(ca.inv(-J[n:, n:])) if algebraic else ca.SX(0, 0)
    fz, follow = J[:n, n:], inverse @ J[n:, :n]
    solve = factorised(2 / h * ca.SX.eye(n) - J[:n, :n] - fz @ follow).solve

    def stage(rates: Expr, residuals: Expr) -> Expr:
        """One linear solve, with the algebraic variables eliminated."""
        dz = inverse @ residuals
        dx = solve(rates + fz @ dz)
        return ca.vertcat(dx, dz + follow @ dx)

    drift = ca.jtimes(first, u, h * slope) if u.numel() else ca.SX.zeros(v.numel())
    f_t, g_t, left = drift[:n], drift[n:, 0] + h * pull * g, ca.exp(-pull * h) * g
    k1 = stage(first[:n] + f_t / 2, g_t / 2)
    k2 = stage(first[:n] + 4 / h * k1[:n] + 1.5 * f_t, 1.5 * g_t)
    carried = (k1[:n] - k2[:n]) / h
    third = F(v := v + 2 * k1, end)
    k3 = stage(third[:n] + carried, third[n:, 0] - left)
    fourth = F(v := v + k3, end)
    k4 = stage(fourth[:n] + carried - 8 / 3 / h * k3[:n], unmet := fourth[n:, 0] - left)
    # The last solve discounts errors that the next step will damp.
    return v + k4, ca.vertcat(solve(2 / h * k4[:n]), inverse @ unmet)


class Factors(NamedTuple):
    """W[order, order] = lower·upper."""

    lower: Expr
    upper: Expr
    order: list[int]

    def solve(self, b: Expr) -> Expr:
        return ca.solve(self.upper, ca.solve(self.lower, b[self.order, :]))[np.argsort(self.order).tolist(), :]


def factorised(W: Expr) -> Factors:
    """The factors of W = I/h − J or a multiple of it, which keep its sparsity.

    A fixed graph cannot pivot. It need not: the diagonal dominates as h shrinks, and a step that a small pivot
    spoils fails its error test and is repeated with a smaller h.
    """
    n = W.size1()
    pattern = ca.DM(W.sparsity(), 1).sparse().tocsr()
    order = reverse_cuthill_mckee((pattern + pattern.T).tocsr(), symmetric_mode=True).tolist()
    filled, _ = (W.sparsity() + W.sparsity().T).sub(order, order)[0].ldl(False)
    require_affordable((np.diff(filled.colind()) ** 2).sum())
    W, columns, rows, rest = W[order, order], [], [], ca.SX(0, 0)
    band = int(np.abs(np.subtract(*W.sparsity().get_triplet())).max(initial=0))
    for start in range(0, n, _PANEL):  # a pivot changes only what lies within the band, so the rest is left aside
        stop, done = min(n, start + _PANEL + band), rest.size1()
        window = W[start:stop, start:stop]
        rest = (
            ca.blockcat([[rest, window[:done, done:]], [window[done:, :done], window[done:, done:]]])
            if done
            else window
        )
        for k in range(start, min(n, start + _PANEL)):
            multipliers, row = rest[:, 0] / rest[0, 0], rest[0, :]
            multipliers[0] = 1
            columns.append(ca.vertcat(ca.SX(k, 1), multipliers, ca.SX(n - stop, 1)))
            rows.append(ca.vertcat(ca.SX(k, 1), row.T, ca.SX(n - stop, 1)))
            rest = rest[1:, 1:] - multipliers[1:, 0] @ row[0, 1:] if k < stop - 1 else ca.SX(0, 0)
    return Factors(ca.horzcat(*columns), ca.horzcat(*rows).T, order)
