"""Operating points of a model: consistent algebraic variables, linearisation and steady states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .branches import branches
from .compiled import Compiled
from .corners import corners
from .dae import Dae
from .errors import InputError, listing
from .schema import LARGEST, Array

_HALVINGS = 40  # of Newton's step, which beside a pole can be twelve decades too long
# Where in their ranges the search for the algebraic variables starts again, if it fails from the guess.
_RESTARTS = (0.5, 0.1, 0.9, 0.001, 0.999)
# A slope this large at the foot of a root is an infinite one, which only the rounding of that root keeps finite.
_VERTICAL = 1e30
_MOST_DENSE = 100  # unknowns up to which building a sparse matrix costs more than factoring a dense one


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
        self._model = model

    @cached_property
    def _limits(self) -> Compiled:
        """The Jacobian's entries again, in a form that has a value where the chain rule gives 0·∞."""
        g = self._model.graph
        point, stack = ca.vertcat(g.x, g.z, g.u), ca.vertcat(*corners(self._model).at(g.x, g.z, g.u))
        jacobian = ca.jacobian(stack, point, {"allow_reverse": False})
        return Compiled(ca.Function("limits", [point], [ca.project(jacobian, self._slopes.function.sparsity_out(0))]))

    def values(self, *parts: Array) -> Array:
        return self._values(np.concatenate(parts))[0]

    def jacobian(self, *parts: Array) -> sparse.csc_array:
        return sparse.csc_array((self._entries(*parts), *self._pattern), shape=self._shape)

    def square(self, size: int, *parts: Array) -> sparse.csc_array | Array:
        """The Jacobian's first ``size`` rows and columns. It is dense where that is quicker to solve with."""
        if size > _MOST_DENSE:
            return self.jacobian(*parts)[:size, :size]
        rows, starts = self._pattern
        rows, columns = rows[: starts[size]], np.repeat(np.arange(size), np.diff(starts[: size + 1]))
        block = np.zeros((self._shape[0], size))
        block[rows, columns] = self._entries(*parts)[: len(rows)]
        return block[:size]

    def _entries(self, *parts: Array) -> Array:
        point = np.concatenate(parts)
        slopes = self._slopes(point)[0]
        if np.isnan(slopes).any():
            limits = self._limits(point)[0]
            slopes = np.where(np.isnan(slopes) & (np.abs(limits) < _VERTICAL), limits, slopes)
        return slopes


@lru_cache(maxsize=16)
def evaluator(model: Dae) -> Evaluator:
    return Evaluator(model)


def _solver(matrix: sparse.csc_array | Array) -> Callable[[Array], Array] | None:
    """What solves equations with this matrix, or None if it is singular."""
    if isinstance(matrix, np.ndarray):
        factor, substitute = lapack.get_lapack_funcs(("getrf", "getrs"), (matrix,))
        lu, pivots, singular = factor(matrix)
        return None if singular or np.isnan(lu).any() else lambda r: substitute(lu, pivots, r)[0]
    try:
        return splu(sparse.csc_array(matrix)).solve
    except RuntimeError:
        return None


def newton(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], sparse.csc_array | Array],
    start: Array,
    scale: Array,
    allowed: Callable[[Array], bool] = lambda _: True,
) -> Array | None:
    """A root near ``start``, reached through ``allowed`` points alone, or None.

    Progress is judged by Newton's step, so the residuals' units do not matter.
    """
    v = start
    with np.errstate(all="ignore"):
        for _ in range(100):
            r = residual(v)
            if not r.any():
                return v
            if (solve := _solver(jacobian(v))) is None:
                return None
            step = solve(r)
            weight = np.abs(v) + scale
            size = np.linalg.norm(step / weight)
            if size < 1e-11:
                return v - step
            for damping in 0.5 ** np.arange(_HALVINGS):
                trial = v - damping * step
                if allowed(trial) and np.linalg.norm(solve(residual(trial)) / weight) <= (1 - damping / 4) * size:
                    v = trial
                    break
            else:
                return v if size < 1e-7 else None  # rounding hides any further progress
    return None


def consistent(model: Dae, x: Array, u: Array, guess: Array | None = None) -> Point:
    """The point with these states and inputs at which the residuals vanish.

    A root within the variables' ranges comes first. Without one, it is the root on the branch of the guess.
    """
    if not model.algebraic:
        return Point(x, np.empty(0), u)
    stack, rows = evaluator(model), slice(len(x), len(x) + len(model.algebraic))
    scale = np.where(model.guess == 0, 1e-3, 1e-3 * np.abs(model.guess))
    for start, allowed in _searches(model, x, u, model.guess if guess is None else guess):
        z = newton(
            lambda z: stack.values(x, z, u)[rows], lambda z: stack.jacobian(x, z, u)[rows, rows], start, scale, allowed
        )
        if z is not None:
            return Point(x, z, u)
    raise InputError(
        f"the residuals of {listing(model.algebraic, 4)} have no solution near the guess at "
        f"{describe(model, x, u)}. Check the residuals and their ranges, or give a better guess"
    )


def _searches(model: Dae, x: Array, u: Array, guess: Array) -> Iterator[tuple[Array, Callable[[Array], bool]]]:
    """Where to start Newton's method and where it may go, from the most fitting search to the least."""
    tree = branches(model)
    stated = np.isfinite(tree.ranges[:, 0])
    low, high = np.where(stated, tree.ranges.T, guess)
    start = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
    marks = tree.marks(x, start, u)
    yield start, lambda z: tree.in_range(z) and tree.keeps(marks, x, z, u)
    if stated.any():
        for share in _RESTARTS:
            yield low + share * (high - low), tree.in_range
        yield start, lambda z: tree.keeps(marks, x, z, u)  # the branch has left the range
    else:
        yield start, lambda _: True  # the branch has ended, or the guess lies on none


def on_picked_root(model: Dae, point: Point) -> bool:
    """Whether a point's algebraic variables lie on the branch that their ranges and guesses pick."""
    if not model.algebraic:
        return True
    tree, picked = branches(model), consistent(model, point.x, point.u)
    return tree.keeps(tree.marks(point.x, picked.z, point.u), point.x, point.z, point.u)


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
