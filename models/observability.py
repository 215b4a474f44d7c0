"""Which states the sensors can see."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from .expressions import Expr
from .model import Model
from .operating import Linearisation, Point, linearisations
from .schema import Array

_NEGLIGIBLE = 1e-10
_LARGEST = 60  # beyond this many states, rounding decides the rank, and only missing links are looked for
_MOST_DERIVATIVES = 8
_LARGEST_GRAPH = 50_000


@dataclass(frozen=True)
class HiddenMode:
    """A motion exp(rate·t) of some states that leaves no trace in the outputs."""

    rate: float
    states: tuple[str, ...]


def unlinked_states(A: Array, C: Array) -> Array:
    """A mask of the states from which no chain of non-zero slopes leads to an output."""
    linked = reached = np.any(C != 0, axis=0)
    while reached.any():
        reached = np.any(A[reached] != 0, axis=0) & ~linked
        linked = linked | reached
    return ~linked


def hidden_modes(model: Model, local: Linearisation) -> list[HiddenMode]:
    """The unobservable modes of a linearisation, slowest to decay first."""
    names, w = np.array(list(model.states)), model.widths
    A, C = local.A * w / w[:, None], local.C * w
    unlinked = unlinked_states(A, C)
    modes = _modes(A[np.ix_(unlinked, unlinked)], np.eye(int(unlinked.sum())), names[unlinked])
    A, C = A[np.ix_(~unlinked, ~unlinked)], C[:, ~unlinked]
    if 0 < len(A) <= _LARGEST:
        basis = _cancelling_subspace(A, C)
        modes += _modes(basis.T @ A @ basis, basis, names[~unlinked])
    return sorted(modes, key=lambda mode: -mode.rate)


def _cancelling_subspace(A: Array, C: Array) -> Array:
    """The largest subspace that A keeps inside the kernel of C."""
    norms = np.linalg.norm(C, axis=1, keepdims=True)
    basis = null_space(C / np.where(norms > 0, norms, 1), rcond=_NEGLIGIBLE)
    while basis.shape[1]:
        image = A @ basis
        _, sizes, directions = np.linalg.svd(image - basis @ (basis.T @ image), full_matrices=False)
        stays = sizes <= 1e-13 * np.linalg.norm(A)
        if stays.all():
            break
        basis = basis @ directions[stays].T
    return basis


def _modes(A: Array, basis: Array, names: Array) -> list[HiddenMode]:
    rates, vectors = np.linalg.eig(A)
    rates = np.where(np.abs(np.real(rates)) <= 1e-14 * np.linalg.norm(A), 0, np.real(rates))
    shapes = np.abs(basis @ vectors).T
    return [
        HiddenMode(float(rate), tuple(str(names[k]) for k in np.argsort(-shape) if shape[k] > 1e-6 * shape.max()))
        for rate, shape in zip(rates, shapes, strict=True)
    ]


def observable_states(model: Model) -> dict[str, bool]:
    """For each state, whether the outputs determine it at typical points inside the operating box."""
    if not model.outputs:
        return dict.fromkeys(model.states, False)
    inner = linearisations(model, list(model.points(7 if model.kind.fills_box else 1))[::2])
    hidden = [{name for mode in hidden_modes(model, local) for name in mode.states} for _, local in inner]
    if all(hidden) and len(model.states) <= _MOST_DERIVATIVES:
        # A plant in motion, such as a batch, can reveal what no single linearisation does.
        hidden += _hidden_in_motion(model, inner)
    return {name: any(name not in names for names in hidden) for name in model.states}


def lie_slopes(model: Model, largest_graph: float = np.inf) -> list[Expr]:
    """∂/∂x of the outputs and of their time derivatives at constant inputs: a block for each order, up to n − 1."""
    x, z, u, *_ = model.graph
    rates, residuals, derivative, _ = model.at(x, z, u)
    following = ca.SX(0, x.numel())
    if model.algebraic:
        following = ca.sparsify(-ca.solve(ca.jacobian(residuals, z), ca.jacobian(residuals, x)))
    blocks = []
    while len(blocks) < x.numel() and ca.n_nodes(derivative) < largest_graph:
        blocks.append(ca.cse(ca.jacobian(derivative, x) + ca.jacobian(derivative, z) @ following))
        derivative = blocks[-1] @ rates
    return blocks


def _hidden_in_motion(model: Model, points: list[tuple[Point, Linearisation]]) -> list[set[str]]:
    """At each point, the states that the outputs and their time derivatives do not determine."""
    (x, z, u, *_), rows = model.graph, lie_slopes(model, _LARGEST_GRAPH)
    if not rows:
        return []
    matrix, found = ca.Function("observability", [x, z, u], [ca.vertcat(*rows)]), []
    for point, local in points:
        O = np.array(matrix(point.x, point.z, point.u)) * model.widths  # noqa: E741
        if np.isfinite(O).all():
            # Each block is judged against the size that the one before would grow to, so that rounding stays small.
            sizes = np.abs(O).max(axis=1).reshape(len(rows), -1)
            speed = np.abs(local.A * model.widths / model.widths[:, None]).max()
            for k in range(1, len(rows)):
                sizes[k] = np.maximum(sizes[k], speed * sizes[k - 1])
            unseen = null_space(O / np.where(sizes > 0, sizes, 1).reshape(-1, 1), rcond=_NEGLIGIBLE)
            found.append({name for name, row in zip(model.states, unseen, strict=True) if np.linalg.norm(row) > 1e-6})
    return found
