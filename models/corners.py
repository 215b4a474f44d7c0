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


class Corners(NamedTuple):
    """``function`` has the model's values, and the slope 0 for h·√h at 0, where the chain rule gives 0·∞.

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
    switches: list[Expr] = []
    rooted = False
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            results[targets[0]].nz[targets[1]] = register[sources[0]]
        elif operation == ca.OP_INPUT:
            register[targets[0]] = arguments[sources[0]][sources[1]]
        elif operation == ca.OP_CONST:
            register[targets[0]] = ca.SX(function.instruction_constant(k))
        else:
            operands = [register[source] for source in sources]
            if operation in _KINKS:
                switches += operands
            if _is_root(operation, operands):
                rooted, (base, *exponent) = True, operands
                floor = _apply(operation, [ca.SX(_UNDER_ROOT), *exponent])
                register[targets[0]] = _apply(operation, [base + _UNDER_ROOT, *exponent]) - floor
            else:
                register[targets[0]] = _apply(operation, operands)
    kinked = np.array([ca.depends_on(column(switches), state) for state in ca.vertsplit(g.x)], bool)
    return Corners(ca.Function("model", arguments, results) if rooted else function, kinked)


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
    return column([divisor for divisor in found if ca.depends_on(divisor, symbols)])


def _is_root(operation: int, operands: list[Expr]) -> bool:
    """Whether this is a power whose first or second derivative is infinite at 0."""
    if operation in _POWERS and operands[1].is_constant():
        return 0 < float(operands[1]) < 2 and float(operands[1]) != 1
    return operation == ca.OP_SQRT


def _apply(operation: int, operands: list[Expr]) -> Expr:
    return ca.SX.unary(operation, operands[0]) if len(operands) == 1 else ca.SX.binary(operation, *operands)
