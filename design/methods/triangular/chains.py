"""The triangular chains of a model, and the slopes of their links."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ....models.errors import InputError, NoDesignError
from ....models.model import Model
from ....models.operating import Point, consistent, linearisations, linearise
from ....models.schema import Array
from ...proof.bounds.enclosure import Unbounded
from ...proof.bounds.exact_model import exact_model
from ...proof.chain import MAX_DEPTH

_SAMPLES = 64


@dataclass(frozen=True)
class Chain:
    """An ``output`` reads the first of ``states`` with the slope ``reading``, and each state drives the one before.

    ``group`` is 0 for the chains that take δ₁, and 1 for those that take δ₂.
    """

    output: int
    reading: float
    states: tuple[int, ...]
    group: int


def find_chains(model: Model, point: Point) -> list[Chain]:
    """A chain for each output. In a column it follows one component to the feed; elsewhere, the strongest links."""
    local, heads = linearise(model, point), []
    for name, row in zip(model.outputs, local.C, strict=True):
        read = np.flatnonzero(np.abs(row) > 1e-9 * np.abs(row).max())
        if len(read) != 1 or read[0] in heads:
            raise InputError(
                f"triangular-high-gain needs each output to measure one state of its own, and {name} does not. "
                "Leave it out with outputs = [...], or use geometric or ekf"
            )
        heads.append(int(read[0]))
    paths, groups = [[head] for head in heads], [min(k, 1) for k in range(len(heads))]
    names, taken, growing = list(model.states), set(heads), list(range(len(heads)))
    strength = np.abs(local.A) * model.widths
    while growing:  # in turns, so that chains that meet share the states between them
        k = growing.pop(0)
        if model.column:
            groups[k], following = _toward_the_feed(model, names[paths[k][-1]])
            options = [names.index(following)] if following else []
        else:
            options = [int(j) for j in np.argsort(-strength[paths[k][-1]]) if _drives(model, j, paths[k][-1])]
        if (chosen := next((j for j in options if j not in taken), None)) is not None:
            paths[k].append(chosen)
            taken.add(chosen)
            growing.append(k)
    return [Chain(k, float(local.C[k, path[0]]), tuple(path), groups[k]) for k, path in enumerate(paths)]


def _drives(model: Model, source: int, target: int) -> bool:
    """Whether a rate depends on a state, directly or through algebraic variables."""
    g, reached = model.graph, model.graph.x[int(source)]
    for _ in model.algebraic:
        moved = [g.z[k] for k in range(g.z.numel()) if ca.depends_on(g.residuals[k], reached)]
        reached = ca.vertcat(g.x[int(source)], *moved)
    return bool(ca.depends_on(g.rates[target], reached))


def _toward_the_feed(model: Model, state: str) -> tuple[int, str | None]:
    """A state's section (0 above the feed), and the same component one stage further from that section's product."""
    assert model.column is not None
    order, (family, _, stage) = model.column.spec.from_top, state.rpartition("_")
    if not stage.isdigit():
        return 1, None
    depth, feed = order.index(int(stage)), order.index(model.column.spec.feed.stage)
    following = depth + 1 if depth < feed else depth - 1
    return int(depth >= feed), f"{family}_{order[following]}" if (following < feed) == (depth < feed) else None


def link_ranges(model: Model, point: Point, chains: list[Chain], region: float | None) -> tuple[list[Array], str]:
    """[low, high] of each link's slope in each chain, and a phrase that says where and how they were bounded.

    ``region`` is a relative distance from the operating point; None stands for the whole operating box.
    """
    n, links = len(model.states), [list(zip(c.states, c.states[1:MAX_DEPTH], strict=False)) for c in chains]
    box, where = np.vstack([model.box, model.input_box]), "on the operating box"
    if region is not None:
        centre = np.concatenate([point.x, point.u])
        reach = region * np.maximum(np.abs(centre), 1e-9 * np.ptp(box, axis=1))
        box, where = (
            np.column_stack([centre - reach, centre + reach]),
            f"within {100 * region:g} % of the operating point",
        )
    if model.column or n + len(model.algebraic) > model.kind.most_proved:
        corners = np.where(np.random.default_rng(0).random((_SAMPLES, len(box))) < 0.5, box[:, 0], box[:, 1])
        points = [point, *(consistent(model, v[:n], v[n:], point.z) for v in corners)]
        slopes = np.array(
            [[local.A[link] for chain in links for link in chain] for _, local in linearisations(model, points)]
        )
        ranges = np.column_stack([slopes.min(axis=0), slopes.max(axis=0)])
        return np.split(
            ranges, np.cumsum([len(chain) for chain in links])[:-1]
        ), f"{where}, at {_SAMPLES} of its corners"

    entries = [
        entry.replace(range=side)
        for entry, side in zip([*model.states.values(), *model.inputs.values()], box, strict=True)
    ]
    tables = {
        "states": dict(zip(model.states, entries, strict=False)),
        "inputs": dict(zip(model.inputs, entries[n:], strict=True)),
    }
    exact = exact_model(replace(model, declared=model.declared.replace(**tables)), 1e-3)

    def bound(i: int, j: int) -> tuple[float, float]:
        try:
            return exact.domain.enclose(exact.domain.algebra.derivative(exact.rows[i], j))
        except Unbounded:
            return -np.inf, np.inf

    return [
        np.array([bound(*link) for link in chain]).reshape(-1, 2) for chain in links
    ], f"{where}, by interval arithmetic"


def require_h1(model: Model, chain: Chain, ranges: Array, where: str) -> None:
    """Hypothesis H1: every link's slope is bounded, and keeps away from zero."""
    names = [list(model.states)[k] for k in chain.states]
    for k, (low, high) in enumerate(ranges):
        if not (np.isfinite(low * high) and low * high > 0):
            raise NoDesignError(
                f"the link from {names[k + 1]} to {names[k]} breaks hypothesis H1: its slope runs from {low:.3g} to "
                f"{high:.3g} {where}, and must be bounded and never zero. Narrow the ranges or the region, or stop the "
                f"chain before it with depth = {k + 1}"
            )
