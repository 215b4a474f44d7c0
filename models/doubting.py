"""A plant's equations with its unknown quantities written in: as inputs to simulate them, or as states to estimate."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from .dae import Dae
from .equations import Equations, Graph, Input, State, column
from .expressions import Expr
from .uncertainty import Doubt

_RANGE = 4  # standard deviations of an estimate's range, which leaves room around any value that is drawn
_BIAS_RANGE = 20  # a bias changes no slope, so it costs nothing to leave room for the long tails of real errors


def _opened(model: Dae, fractions: Sequence[str], doubts: Sequence[Doubt]) -> tuple[Graph, Expr]:
    """The graph with a new symbol for each doubt, and those symbols. A doubtful parameter is one no longer."""
    g, symbols = model.graph, [ca.SX.sym(doubt.name) for doubt in doubts]
    old = dict(zip([*model.inputs, *model.parameters], ca.vertsplit(ca.vertcat(g.u, g.p)), strict=False))
    entries: dict[str, dict[str, Expr]] = {"parameters": {}, "disturbances": {}, "bias": {}, "drift": {}}
    for doubt, symbol in zip(doubts, symbols, strict=True):
        entries[doubt.source][doubt.subject] = symbol
    old |= {name: g.x[k] for k, name in enumerate(model.states) if name in entries["disturbances"]}  # once a parameter
    new = {name: entries["parameters"].get(name, v) + entries["disturbances"].get(name, 0) for name, v in old.items()}
    others = [name for name in fractions if name not in entries["disturbances"]]
    if 0 < len(others) < len(fractions):  # these make room, so that all still sum to 1
        taken = sum(entries["disturbances"].get(name, 0) for name in fractions)
        factor = 1 - taken / ca.fmax(sum(old[name] for name in others), 1e-12)
        new |= {name: old[name] * factor for name in others}
    sides = [g.rates, g.residuals, g.outputs, g.derived]
    rates, residuals, outputs, derived = ca.substitute(
        sides, [column(list(old.values()))], [column(list(new.values()))]
    )
    rates += column([entries["drift"].get(name, ca.SX(0)) for name in model.states])
    outputs += column([entries["bias"].get(name, ca.SX(0)) for name in model.outputs])
    kept = column([old[name] for name in model.parameters if name not in entries["parameters"]])
    return Graph(g.x, g.z, g.u, kept, rates, residuals, outputs, derived), column(symbols)


def _declared(model: Dae, doubts: Sequence[Doubt], **tables: Any) -> Equations:
    """The texts of terms and derived quantities are dropped, since they no longer say what the graph computes."""
    freed = {doubt.subject for doubt in doubts if doubt.source == "parameters"}
    parameters = {name: value for name, value in model.parameters.items() if name not in freed}
    derived = {name: entry.replace(value=None) for name, entry in model.declared.derived.items()}
    return model.declared.model_copy(update={"parameters": parameters, "terms": {}, "derived": derived, **tables})


def doubts_as_inputs(model: Dae, fractions: Sequence[str], doubts: Sequence[Doubt]) -> Dae:
    """Each doubt becomes a held input, after the plant's own. That of a drift adds to its state's rate."""
    graph, symbols = _opened(model, fractions, doubts)
    inputs = {doubt.name: Input(range=doubt.span(), value=doubt.nominal, held=True) for doubt in doubts}
    return Dae(_declared(model, doubts, inputs=model.inputs | inputs), graph._replace(u=column([graph.u, symbols])))


def doubts_as_states(model: Dae, fractions: Sequence[str], doubts: Sequence[Doubt]) -> Dae:
    """Each doubt becomes a state, after the plant's own, which returns to zero if it has a time constant."""
    graph, symbols = _opened(model, fractions, doubts)
    states = {
        doubt.name: State(range=doubt.span(_BIAS_RANGE if doubt.source == "bias" else _RANGE)) for doubt in doubts
    }
    forgetting = [
        -symbols[k] / doubt.time_constant if doubt.time_constant else ca.SX(0) for k, doubt in enumerate(doubts)
    ]
    graph = graph._replace(x=column([graph.x, symbols]), rates=column([graph.rates, *forgetting]))
    return Dae(_declared(model, doubts, states=model.states | states), graph)
