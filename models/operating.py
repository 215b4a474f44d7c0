"""Operating points of a model: consistent algebraic variables, linearisation and steady states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .compiled import Compiled
from .dae import Dae
from .errors import InputError, listing
from .schema import LARGEST, Array


@dataclass(frozen=True)
class Point:
    """Values of the states, algebraic variables and inputs."""

    x: Array
    z: Array
    u: Array


@dataclass(frozen=True)
class Linearisation:
    """δx' = A δx + B δu and δy = C δx + D δu, with the algebraic variables eliminated.

    The model's `variables` move by V δx + W δu.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    V: Array
    W: Array


class Evaluator:
    """The stack (rates, residuals, outputs, derived) and its sparse Jacobian in (x, z, u), as numbers."""

    def __init__(self, model: Dae) -> None:
        g = model.graph
        point, stack = ca.vertcat(g.x, g.z, g.u), ca.vertcat(*model.at(g.x, g.z, g.u))
        jacobian = ca.jacobian(stack, point)
        self._values = Compiled(ca.Function("values", [point], [ca.densify(stack)]))
        self._slopes = Compiled(ca.Function("slopes", [point], [jacobian]))
        self._pattern = (np.array(jacobian.row(), int), np.array(jacobian.colind(), int))
        self._shape = jacobian.shape

    def values(self, *parts: Array) -> Array:
        return self._values(np.concatenate(parts))[0]

    def jacobian(self, *parts: Array) -> sparse.csc_array:
        return sparse.csc_array((self._slopes(np.concatenate(parts))[0], *self._pattern), shape=self._shape)


@lru_cache(maxsize=16)
def evaluator(model: Dae) -> Evaluator:
    return Evaluator(model)


def newton(
    residual: Callable[[Array], Array], jacobian: Callable[[Array], sparse.csc_array], start: Array, scale: Array
) -> Array | None:
    """A root near ``start``, or None. Progress is judged by Newton's step, so the residuals' units do not matter."""
    v = start
    with np.errstate(all="ignore"):
        for _ in range(100):
            r = residual(v)
            if not r.any():
                return v
            try:
                solve = splu(sparse.csc_array(jacobian(v))).solve
            except RuntimeError:
                return None
            step = solve(r)
            weight = np.abs(v) + scale
            size = np.linalg.norm(step / weight)
            if size < 1e-11:
                return v - step
            for damping in 0.5 ** np.arange(20):
                if np.linalg.norm(solve(residual(v - damping * step)) / weight) <= (1 - damping / 4) * size:
                    v = v - damping * step
                    break
            else:
                return v if size < 1e-7 else None  # rounding hides any further progress
    return None


def consistent(model: Dae, x: Array, u: Array, guess: Array | None = None) -> Point:
    """The point with these states and inputs at which the residuals vanish."""
    if not model.algebraic:
        return Point(x, np.empty(0), u)
    stack, rows = evaluator(model), slice(len(x), len(x) + len(model.algebraic))
    scale = np.where(model.guess == 0, 1e-3, 1e-3 * np.abs(model.guess))
    start = model.guess if guess is None else guess
    z = newton(lambda z: stack.values(x, z, u)[rows], lambda z: stack.jacobian(x, z, u)[rows, rows], start, scale)
    if z is None:
        raise InputError(
            f"the residuals of {listing(model.algebraic, 4)} have no solution near the guess at "
            f"{describe(model, x, u)}. Check the residuals, or give a better guess"
        )
    return Point(x, z, u)


def describe(model: Dae, x: Array, u: Array) -> str:
    """A point, for a message."""
    return listing((f"{n} = {v:.4g}" for n, v in zip([*model.states, *model.inputs], [*x, *u], strict=True)), 6)


def values_at(model: Dae, point: Point) -> dict[str, float]:
    """Every variable of the model at a point, by name."""
    first = len(point.x) + len(point.z) + len(model.outputs)
    derived = evaluator(model).values(point.x, point.z, point.u)[first:]
    return dict(zip(model.variables, np.concatenate([point.x, point.z, derived]).tolist(), strict=True))


def linearise(model: Dae, point: Point) -> Linearisation:
    """The model's first-order behaviour around a point. Entries are not finite where the model has no slope."""
    n, d, p = len(point.x), len(point.z), len(model.outputs)
    full = evaluator(model).jacobian(point.x, point.z, point.u)
    free = np.r_[:n, n + d : n + d + len(point.u)]
    total, following = full[:, free].toarray(), np.empty((0, len(free)))
    if d:
        try:
            following = -splu(sparse.csc_array(full[n : n + d, n : n + d])).solve(total[n : n + d])
        except RuntimeError:
            following = np.full((d, len(free)), np.nan)
        total = total + full[:, n : n + d] @ following
    outputs = total[n + d : n + d + p]
    moves = np.vstack([np.eye(n, len(free)), following, total[n + d + p :]])
    return Linearisation(total[:n, :n], total[:n, n:], outputs[:, :n], outputs[:, n:], moves[:, :n], moves[:, n:])


def linearisations(model: Dae, points: Iterator[Point] | list[Point]) -> list[tuple[Point, Linearisation]]:
    """The linearisation at each of the points where it exists."""
    pairs = ((point, linearise(model, point)) for point in points)
    return [(point, local) for point, local in pairs if (np.abs(np.vstack([local.A, local.C])) < LARGEST).all()]
