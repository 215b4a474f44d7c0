"""Which states the sensors can see, judged on the linearised model."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from .model import Model
from .operating import Linearisation, box_points, linearisations
from .schema import Array

_NEGLIGIBLE = 1e-10
_LARGEST = 60  # beyond this many states, rounding decides the rank, and only missing links are looked for


@dataclass(frozen=True)
class HiddenMode:
    """A motion exp(rate·t) of some states that leaves no trace in the outputs."""

    rate: float
    states: tuple[str, ...]


def unlinked_states(A: Array, C: Array) -> Array:
    """A mask of the states from which no chain of non-zero slopes leads to an output."""
    linked = np.any(C != 0, axis=0)
    while (grown := linked | np.any(A[linked] != 0, axis=0)).sum() > linked.sum():
        linked = grown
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
    inner = list(box_points(model, 1 if model.column else 7))[::2]
    hidden = [
        {name for mode in hidden_modes(model, local) for name in mode.states}
        for _, local in linearisations(model, inner)
    ]
    return {name: any(name not in names for names in hidden) for name in model.states}
