"""Which states a model can do without, and the model without them."""

from collections.abc import Collection

import casadi as ca
import numpy as np

from .dae import Dae
from .equations import column
from .expressions import Expr
from .schema import Array


def _reads(values: Expr, symbols: Expr) -> Array:
    """Whether each value holds each symbol. A step such as x > 0 counts, though its slope is 0."""
    found = np.zeros((values.numel(), symbols.numel()), bool)
    places = {symbol.element_hash(): k for k, symbol in enumerate(ca.vertsplit(symbols))}
    for row in range(values.numel()):
        hashes = (symbol.element_hash() for symbol in ca.symvar(values[row]))
        found[row, [places[key] for key in hashes if key in places]] = True
    return found


def spare_states(model: Dae, needed: Collection[str]) -> list[str]:
    """The states on which no output, no algebraic variable and none of the ``needed`` variables depends."""
    g, names = model.graph, list(model.states)
    derived = [g.derived[k] for k, name in enumerate(model.declared.derived) if name in needed]
    kept = np.isin(names, list(needed)) | _reads(column([g.outputs, g.residuals, *derived]), g.x).any(axis=0)
    feeds = _reads(g.rates, g.x) if not kept.all() else np.zeros((len(names), len(names)), bool)
    while (grown := kept | feeds[kept].any(axis=0)).sum() > kept.sum():
        kept = grown
    return [name for name, keep in zip(names, kept, strict=True) if not keep]


def without_states(model: Dae, spare: Collection[str]) -> Dae:
    """The model less some `spare_states`, and less what is derived from them."""
    g, gone = model.graph, np.isin(list(model.states), list(spare))
    rows = np.flatnonzero(~gone).tolist()
    own = np.flatnonzero(~_reads(g.derived, g.x)[:, gone].any(axis=1)).tolist()
    derived = {
        name: entry.replace(value=None) for k, (name, entry) in enumerate(model.declared.derived.items()) if k in own
    }
    states = {name: state for name, state in model.states.items() if name not in spare}
    declared = model.declared.model_copy(update={"states": states, "derived": derived, "terms": {}})
    return Dae(declared, g._replace(x=g.x[rows], rates=g.rates[rows], derived=column([g.derived[k] for k in own])))
