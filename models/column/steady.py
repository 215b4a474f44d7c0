"""A column's steady state, by implicit time steps that grow until they are Newton's method."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..dae import Dae
from ..errors import InputError
from ..operating import Point, consistent, evaluator, values_at
from ..schema import Array, memoised_up_to
from .spec import Column

_STEPS = 1500


@memoised_up_to(64)
def column_steady_state(
    model: Dae, spec: Column, feed: tuple[float, ...], inputs: tuple[float, ...], start: tuple[float, ...] | None
) -> Point:
    """The steady state nearest to ``start`` or the column's guess; without either, the one that a start-up reaches."""
    u = np.array(inputs)
    flows = spec.nominal_flows | {k: v for k, v in zip(model.inputs, inputs, strict=True) if k in spec.nominal_flows}
    if not spec.control:
        spec.check_flows(flows)
    x = np.concatenate([np.tile(feed[:-1], spec.stages), [0.0] * bool(spec.control)])
    guessed = model.expand(spec.guess or {})
    x = np.array(
        [guessed.get(name, value) for name, value in zip(model.states, x, strict=True)] if start is None else start
    )
    first = consistent(model, x, u)
    # A long first step is Newton's method, which also finds an unstable steady state near a good guess.
    for head_start, largest in [(1e6, 0.3)] * bool(start or guessed) + [(1, 0.3), (1, 0.03)]:
        if (point := _march(model, spec, first, head_start, largest)) is not None:
            if spec.control:
                name = spec.control.manipulates
                spec.check_flows(flows | {name: values_at(model, point)[name]}, " to hold the set point")
            return point
    raise InputError("no steady state of the column was found. Give a guess, or check the flows and any set point")


@np.errstate(all="ignore")
def _march(model: Dae, spec: Column, point: Point, head_start: float, largest: float) -> Point | None:
    """Steps keep each fraction's change under ``largest``, and are accepted once the balances close to rounding."""
    stages, n, stack, u = spec.stages, len(point.x), evaluator(model), point.u
    count, size = stages * (len(spec.groups) - 1), n + len(point.z)
    v, mass = np.concatenate([point.x, point.z]), sparse.diags_array((np.arange(size) < n) * 1.0)
    scale = np.concatenate([model.widths, np.full(size - n, 100.0)])  # 100 K counts as the whole range of a fraction
    h = None
    for _ in range(_STEPS):
        F, J = stack.values(v, u)[:size], stack.jacobian(v, u)[:size, :size]
        if not (np.isfinite(F).all() and np.isfinite(J.data).all()):
            return None
        if np.all(np.abs(F) <= 1e-14 * (abs(J) @ (np.abs(v) + 1e-2 * scale)) * 4):
            return Point(v[:n], v[n:], u)
        fastest = np.abs(J.diagonal()[:n]).max()
        h = h or head_start / fastest
        for _ in range(40):
            try:
                step = splu(sparse.csc_array(mass / h - J)).solve(F)
            except RuntimeError:
                step = np.full(size, np.inf)
            old, new = (_with_last(w[:count].reshape(stages, -1)) for w in (v, v + step))
            change = np.abs(step / scale).max()
            if change <= largest and new.min() > -largest / 30:
                break
            h /= 4
        else:
            return None
        new = np.where(new < 0, 0.1 * np.maximum(old, 0), new)
        v = v + step
        v[:count] = (new / new.sum(axis=1, keepdims=True))[:, :-1].ravel()
        h = min(h * np.clip(largest / 3 / (change + 1e-300), 0.5, 4), 1e14 / fastest)
    return None


def _with_last(fractions: Array) -> Array:
    return np.column_stack([fractions, 1 - fractions.sum(axis=1)])
