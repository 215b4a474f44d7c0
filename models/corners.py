"""Where a model's equations have roots, kinks and poles, at which the chain rule needs help."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from .dae import Dae, Sides
from .equations import column
from .expressions import Expr, Operand
from .schema import Array

# Added under a root. It changes no number of a physical size, and leaves the second derivative at 0 finite.
_UNDER_ROOT = 1e-150
# Reading a larger graph node by node takes longer than running it, and no proof is about such a model.
_MOST_INSTRUCTIONS = 20_000
_KINKS = (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_SIGN, ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL)
_POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
_DOMAINS = {
    ca.OP_SQRT: (0, np.inf),
    ca.OP_LOG: (0, np.inf),
    ca.OP_LOG1P: (-1, np.inf),
    ca.OP_ACOSH: (1, np.inf),
    **dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH), (-1, 1)),
}


class Corners(NamedTuple):
    """``function`` has the model's values, and the slope 0 for h·√h at 0, where the chain rule gives 0·∞.

    Its min and max pass a NaN on, unless they guard the edge of a domain, as max(√h, 0) does and min(√h, 2) does not.
    ``kinked`` says of each state whether a term that switches, such as abs or max, depends on it.
    """

    function: ca.Function
    kinked: Array

    def at(self, x: Operand, z: Operand, u: Operand) -> Sides:
        return Sides(*self.function.call([ca.SX(x), ca.SX(z), ca.SX(u)]))


@lru_cache(maxsize=16)
def corners(model: Dae) -> Corners:
    function, g = model.function, model.graph
    if function.n_instructions() > _MOST_INSTRUCTIONS:
        return Corners(function, np.zeros(len(model.states), bool))
    arguments = [g.x, g.z, g.u]
    results = [ca.SX(function.sparsity_out(k)) for k in range(function.n_out())]
    register: dict[int, Expr] = {}
    # For a value that can be undefined: what it would be if each function in it stopped at the edge of its domain.
    stopped: dict[int, Expr] = {}
    switches: list[Expr] = []
    changed = False
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[targets[0]].nz[targets[1]] = register[sources[0]]
            continue
        limit = None
        if operation == ca.OP_INPUT:
            value = arguments[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            value = ca.SX(function.instruction_constant(k))
        else:
            operands = [register[source] for source in sources]
            if operation in _KINKS:
                switches += operands
            value = _apply(operation, operands)
            if _is_root(operation, operands):
                changed, (base, *exponent) = True, operands
                floor = _apply(operation, [ca.SX(_UNDER_ROOT), *exponent])
                value = _apply(operation, [base + _UNDER_ROOT, *exponent]) - floor
            if (domain := _domain(operation, operands)) or any(source in stopped for source in sources):
                first, *rest = (stopped.get(source, register[source]) for source in sources)
                limit = _apply(operation, [ca.fmin(ca.fmax(first, domain[0]), domain[1]) if domain else first, *rest])
                if operation in (ca.OP_FMIN, ca.OP_FMAX):
                    defined = ca.logic_and(*(ca.fabs(operand) <= np.inf for operand in operands))
                    changed, value = True, value + ca.if_else(ca.logic_or(defined, ca.eq(value, limit)), 0, np.nan)
        register[targets[0]] = value
        stopped.pop(targets[0], None)
        if limit is not None:
            stopped[targets[0]] = limit
    kinked = np.array(ca.which_depends(column(switches), g.x, 1, False) if switches else [0] * g.x.numel(), bool)
    return Corners(ca.Function("model", arguments, results) if changed else function, kinked)


def poles(values: Expr, symbols: Expr) -> Expr:
    """The divisors in ``values`` that depend on ``symbols``."""
    function = ca.Function("values", ca.symvar(values), [values])
    if function.n_instructions() > _MOST_INSTRUCTIONS:
        return column([])
    found = []
    for node in ca.vertsplit(function.instructions_sx()):
        if node.is_op(ca.OP_DIV):
            found.append(node.dep(1))
        elif node.is_op(ca.OP_INV):
            found.append(node.dep(0))
        elif node.is_op(ca.OP_TAN):
            found.append(ca.cos(node.dep(0)))
    moving = ca.which_depends(column(found), symbols, 1, True) if found else []
    return column([divisor for divisor, moves in zip(found, moving, strict=True) if moves])


def _domain(operation: int, operands: list[Expr]) -> tuple[float, float] | None:
    """The values of the first operand for which an operation is defined, unless that is all of them."""
    if operation in _POWERS and not (operands[1].is_constant() and float(operands[1]).is_integer()):
        return None if operands[0].is_constant() else (0, np.inf)
    return _DOMAINS.get(operation)


def _is_root(operation: int, operands: list[Expr]) -> bool:
    """Whether this is a power whose first or second derivative is infinite at 0."""
    if operation in _POWERS and operands[1].is_constant():
        return 0 < float(operands[1]) < 2 and float(operands[1]) != 1
    return operation == ca.OP_SQRT


def _apply(operation: int, operands: list[Expr]) -> Expr:
    return ca.SX.unary(operation, operands[0]) if len(operands) == 1 else ca.SX.binary(operation, *operands)
