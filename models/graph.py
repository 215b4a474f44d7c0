"""Reading a CasADi expression graph node by node, and writing it out as text."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from .errors import InputError
from .expressions import Expr

_OPERATIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}

_TEXT = {
    "add": "({0} + {1})",
    "sub": "({0} - {1})",
    "mul": "({0}*{1})",
    "div": "({0}/{1})",
    "neg": "(-{0})",
    "twice": "(2*{0})",
    "sq": "({0}^2)",
    "inv": "(1/{0})",
    "pow": "({0}^{1})",
    "constpow": "({0}^{1})",
    "lt": "({0} < {1})",
    "le": "({0} <= {1})",
    "eq": "where({0} - {1}, 0, 1)",
    "ne": "where({0} - {1}, 1, 0)",
    "not": "where({0}, 0, 1)",
    "and": "where({0}, where({1}, 1, 0), 0)",
    "or": "where({0}, 1, where({1}, 1, 0))",
    "if_else_zero": "where({0}, {1}, 0)",
    "fabs": "abs({0})",
    "fmin": "min({0}, {1})",
    "fmax": "max({0}, {1})",
    "atan2": "atan2({0}, {1})",
    "hypot": "sqrt({0}^2 + {1}^2)",
    **{
        name: name + "({0})"
        for name in (
            *("sqrt", "exp", "log", "log1p", "expm1", "erf", "sign", "floor", "ceil"),
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
}
_LONGEST_INLINE = 160  # characters; this also keeps the nesting below the parser's limit


class Node(NamedTuple):
    """One operation. ``operands`` index earlier nodes; ``value`` is a constant, or the index of a symbol."""

    operation: str
    operands: tuple[int, ...] = ()
    value: float = 0


def flatten(symbols: Expr, values: Expr) -> tuple[list[Node], list[int]]:
    """The operations that compute ``values`` from ``symbols``, in order, and the node of each value."""
    function = ca.Function("flat", [symbols], [ca.densify(values)])
    nodes: list[Node] = []
    results = [0] * values.numel()
    register: dict[int, int] = {}
    for k in range(function.n_instructions()):
        operation = _OPERATIONS[function.instruction_id(k)]
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == "output":
            results[targets[1]] = register[sources[0]]
            continue
        if operation == "input":
            nodes.append(Node("symbol", value=sources[1]))
        elif operation == "const":
            nodes.append(Node("const", value=function.instruction_constant(k)))
        elif operation in _TEXT:
            nodes.append(Node(operation, tuple(register[source] for source in sources)))
        else:
            raise InputError(f'the operation "{operation}" cannot be used in a model. Rewrite it in elementary terms')
        register[targets[0]] = len(nodes) - 1
    return nodes, results


def to_text(symbols: Expr, names: Sequence[str], values: Expr, prefix: str) -> tuple[dict[str, str], list[str]]:
    """Text that parses back to ``values``: shared terms, named ``prefix`` and a number, and an expression a value."""
    nodes, results = flatten(symbols, values)
    uses = Counter([*results, *(operand for node in nodes for operand in node.operands)])
    terms: dict[str, str] = {}
    texts: list[str] = []
    for k, node in enumerate(nodes):
        if node.operation == "symbol":
            text = names[int(node.value)]
        elif node.operation == "const":
            if not math.isfinite(node.value):
                raise InputError(f"the model holds the constant {node.value}. Use finite numbers")
            text = f"({node.value!r})" if math.copysign(1, node.value) < 0 else repr(node.value)
        else:
            text = _TEXT[node.operation].format(*(texts[operand] for operand in node.operands))
            if uses[k] > 1 or len(text) > _LONGEST_INLINE:
                name = f"{prefix}{len(terms)}"
                terms[name], text = text, name
        texts.append(text)
    return terms, [texts[k] for k in results]
