"""Events, such as a dose or a sample that is drawn off: inputs at which the states jump."""

from functools import lru_cache

import casadi as ca
import numpy as np

from .dae import Dae
from .equations import column
from .errors import InputError, listing, located, require_known
from .expressions import Expr, Scope
from .schema import Array


def event_names(model: Dae) -> list[str]:
    return [name for name, entry in model.inputs.items() if entry.jump]


def is_event(model: Dae) -> Array:
    """A flag for each input."""
    return np.array([bool(entry.jump) for entry in model.inputs.values()], bool)


@lru_cache(maxsize=16)
def jumps(model: Dae) -> ca.Function:
    """(x, z, u) → x after each event whose amount in u is not 0, in the order of the inputs."""
    g, states = model.graph, list(model.states)
    symbols = ca.vertsplit(ca.vertcat(g.x, g.z, g.u, ca.SX([*model.parameters.values()])))
    scope, x = Scope(zip(model.declared.symbol_names(), symbols, strict=True)), g.x
    for k, (name, entry) in enumerate(model.inputs.items()):
        if not entry.jump:
            continue
        with located(f"inputs.{name}.jump"):
            require_known("state", entry.jump, states)
            after = ca.SX(g.x)
            for state, text in entry.jump.items():
                with located(state):
                    after[states.index(state)] = _parsed(scope, text, model)
        x = ca.if_else(ca.ne(g.u[k], 0), ca.substitute(after, g.x, x), x)
    return ca.Function("jumps", [g.x, g.z, g.u], [x])


def _parsed(scope: Scope, text: str, model: Dae) -> Expr:
    try:
        return scope.parse(text)
    except InputError as error:
        if any(error.message.startswith(f'unknown name "{k}"') for k in (*model.declared.terms, *model.variables)):
            raise InputError("a jump cannot use a term or a derived quantity. Write its expression out") from None
        raise


def check_events(model: Dae) -> None:
    """Raise `InputError` if a jump cannot be read, or if an equation uses an amount, which lasts for no time."""
    g, names = model.graph, event_names(model)
    if not names:
        return
    jumps(model)
    equations = ca.vertcat(g.rates, g.residuals, g.outputs, g.derived)
    if used := [name for k, name in enumerate(model.inputs) if name in names and ca.depends_on(equations, g.u[k])]:
        raise InputError(f"only a jump can use {listing(used)}, which is 0 between its events", f"inputs.{used[0]}")


def only_shifts(model: Dae) -> bool:
    """Whether every jump adds something that no variable changes, so that it leaves an observer's error as it is."""
    g = model.graph
    for k in np.flatnonzero(is_event(model)).tolist():
        amounts = column([ca.SX(float(j == k)) if flag else g.u[j] for j, flag in enumerate(is_event(model))])
        slopes = ca.jacobian(jumps(model)(g.x, g.z, amounts), ca.vertcat(g.x, g.z))
        if not (slopes.is_constant() and np.array_equal(ca.evalf(slopes).full(), np.eye(*slopes.shape))):
            return False
    return True


def on_fewer_rows(model: Dae, inputs: Array, rows: Array) -> Array:
    """The inputs at some rising ``rows``. An event on a row that is left out moves to the next that is kept."""
    kept, events = inputs[rows], is_event(model)
    kept[:, events] = np.diff(np.cumsum(inputs[:, events], axis=0)[rows], axis=0, prepend=0)
    return kept
