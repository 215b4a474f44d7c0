"""Branches and loops as CasADi functions, which evaluate only what is needed and can still be written out as C."""

from collections.abc import Callable, Sequence

import casadi as ca

_MOST_FLATTENED = 12  # states; beyond this, matrix products run faster in loops than written out

Body = Callable[..., Sequence[ca.MX]]


def flattened(function: ca.Function, states: int) -> ca.Function:
    return function.expand() if states <= _MOST_FLATTENED else function


def traced(name: str, body: Body, like: Sequence[ca.MX]) -> ca.Function:
    """``body`` as a function of arguments that are shaped ``like`` these."""
    symbols = [ca.MX.sym("argument", *value.shape) for value in like]
    return ca.Function(name, symbols, [ca.densify(result) for result in body(*symbols)])


def only_if(condition: ca.MX, body: Body, values: Sequence[ca.MX], given: Sequence[ca.MX]) -> list[ca.MX]:
    """``body(*values, *given)`` if the condition holds, and otherwise the ``values``."""
    arguments = [*values, *given]
    skip = traced("skip", lambda *symbols: symbols[: len(values)], arguments)
    return ca.Function.if_else("branch", traced("taken", body, arguments), skip).call([condition, *arguments])


def iterated(body: Body, values: Sequence[ca.MX], given: Sequence[ca.MX], most: int) -> list[ca.MX]:
    """The ``values`` after at most so many rounds of ``body(*values, *given)`` → (whether to go on, *values)."""
    once = traced("round", body, [*values, *given])

    def rounds(left: int, *arguments: ca.MX) -> list[ca.MX]:
        again, *after = once.call(list(arguments))
        if left == 1:
            return after
        return only_if(again, lambda *symbols: rounds(left - 1, *symbols), after, arguments[len(values) :])

    return rounds(most, *values, *given)
