"""Semidefinite programs, written as NumPy functions and solved with cvxpy.

A solver's status is never consulted. Its answer is only a proposal, which the caller must check.
"""

import io
import math
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stdout
from functools import lru_cache
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np

from ...models.schema import Array

Solver = Literal["clarabel", "scs"]

_REUSABLE = 5000  # coefficients; beyond this, parameters cost more than they save
_AT_ONCE = 40  # matrices that join a lazy program in one round
_OPTIONS = {"clarabel": {"max_iter": 60}, "scs": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 3000}}


def solvers(choice: Solver | None) -> tuple[Solver, ...]:
    """The solvers to try, in order."""
    return (choice,) if choice else ("clarabel", "scs")


class Program(NamedTuple):
    """Minimise cost + ‖residual‖ with every matrix ⪰ 0. The first axis of each array runs over trial vectors."""

    cost: Array
    matrices: Sequence[Array]
    residual: Array | None = None


def minimise(program: Callable[[Array], Program], size: int, solver: Solver) -> Array | None:
    """The solver's vector for a ``program`` that is affine in ``size`` unknowns, or None if it offers none."""
    return _solve(program(np.vstack([np.zeros(size), np.eye(size)])), solver)


def minimise_lazily(program: Callable[[Array], Program], size: int, solver: Solver) -> Array | None:
    """`minimise` for many small matrices of which few bind: the solver is given more only as its answers break them."""
    whole = program(np.vstack([np.zeros(size), np.eye(size)]))
    count = len(whole.matrices)
    if count <= 2 * _AT_ONCE:
        return _solve(whole, solver)
    given = {*range(_AT_ONCE // 2), *np.random.default_rng(0).choice(count, _AT_ONCE, replace=False).tolist()}
    for _ in range(8):
        if (v := _solve(whole._replace(matrices=[whole.matrices[k] for k in sorted(given)]), solver)) is None:
            break
        weights = np.concatenate([[1 - v.sum()], v])
        least = np.array([np.linalg.eigvalsh(np.tensordot(weights, matrix, 1))[0] for matrix in whole.matrices])
        broken = [k for k in np.argsort(least).tolist() if least[k] < -1e-6 and k not in given]
        if not broken:
            return v
        given |= set(broken[:_AT_ONCE])
    return _solve(whole, solver)


def _solve(sampled: Program, solver: Solver) -> Array | None:
    """``sampled`` holds a program's values at zero, and then at each unit vector."""
    import cvxpy as cp  # takes a second, and checking or running a design does without it

    (cost, matrices, residual), size = sampled, len(sampled.cost) - 1
    matrices = sorted(matrices, key=lambda matrix: matrix.shape[-1])
    parts = [
        part.reshape(size + 1, -1) for part in (cost, np.zeros(size + 1) if residual is None else residual, *matrices)
    ]
    samples, counts = np.hstack(parts), tuple(part.shape[1] for part in parts)
    if not np.isfinite(samples).all():
        return None
    slopes, offsets = (samples[1:] - samples[0]).T, samples[0]
    if slopes.size <= _REUSABLE:
        problem, v, parameters = _template(size, counts, solver, threading.get_ident())
        parameters[0].value, parameters[1].value = slopes, offsets
    else:
        v = cp.Variable(size)
        problem = _problem(lambda rows: slopes[rows] @ v + offsets[rows], counts)
    # SCS prints warnings whatever it is told.
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()) if solver == "scs" else nullcontext():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=solver.upper(), warm_start=False, canon_backend="SCIPY", **_OPTIONS[solver])
        except cp.SolverError:
            return None
    return None if v.value is None or not np.isfinite(v.value).all() else np.array(v.value)


def _problem(values: Callable[[slice], Any], counts: tuple[int, ...]) -> Any:
    """The program whose cost, residual and matrices lie end to end among the rows of ``values``.

    Matrices of one size make one constraint, since cvxpy takes longer to compile each than a solver spends on it.
    """
    import cvxpy as cp

    start, cones = counts[0] + counts[1], []
    for count, alike in groupby(counts[2:]):
        shape = (len(list(alike)), math.isqrt(count), math.isqrt(count))
        flat = values(slice(start, start := start + math.prod(shape)))
        cones.append(flat >= 0 if count == 1 else cp.PSD(cp.reshape(flat, shape, order="C")))
    cost, residual = values(slice(counts[0])), values(slice(counts[0], counts[0] + counts[1]))
    return cp.Problem(cp.Minimize(cp.sum(cost) + cp.norm(residual)), cones)


@lru_cache(maxsize=32)
def _template(size: int, counts: tuple[int, ...], solver: Solver, thread: int) -> tuple[Any, Any, list[Any]]:
    """A program with parameters for data. cvxpy takes far longer to compile a small program than to solve it."""
    import cvxpy as cp

    v, slopes, offsets = cp.Variable(size), cp.Parameter((sum(counts), size)), cp.Parameter(sum(counts))
    values = slopes @ v + offsets
    return _problem(lambda rows: values[rows], counts), v, [slopes, offsets]


def symmetric(entries: Array, n: int) -> Array:
    """Symmetric matrices from the n(n+1)/2 entries of their upper triangles, along the last axis."""
    matrices = np.zeros((*entries.shape[:-1], n, n))
    rows, columns = np.triu_indices(n)
    matrices[..., rows, columns] = matrices[..., columns, rows] = entries
    return matrices
