"""A model's rates and outputs in exact algebra, with its algebraic variables solved for."""

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction

import casadi as ca
import numpy as np

from ....models.corners import corners
from ....models.errors import NoDesignError, listing
from ....models.graph import Node, flatten
from ....models.model import Model
from ....models.schema import Array
from .algebra import ONE, Algebra, Atom, Poly, add, constant_value, number, scaled, subtract
from .enclosure import Bracket, Domain, Unbounded
from .tables import PIECEWISE, Tables

_LOGICAL = ("lt", "le", "eq", "ne", "not", "and", "or")
_PARTIAL = ("sqrt", "pow", "constpow", "log", "log1p", "tan", "asin", "acos", "acosh", "atanh")


@dataclass(frozen=True)
class ExactModel:
    """``rows`` are the rates, then the outputs, in the variables (x, z, u); z no longer appears.

    Algebra cancels x/x, so ``guards`` keeps each expression that must be finite for the model to be defined.
    """

    domain: Domain
    rows: list[Poly]
    guards: list[Poly]


def exact_model(model: Model, accuracy: float) -> ExactModel:
    g, n, d = model.graph, len(model.states), len(model.algebraic)
    names = [*model.states, *model.algebraic, *model.inputs]
    rates, residuals, outputs, _ = model.at(g.x, g.z, g.u)
    nodes, results = flatten(ca.vertcat(g.x, g.z, g.u), ca.vertcat(residuals, rates, outputs))
    algebra = Algebra(names)
    tables = Tables(algebra) if any(node.operation in PIECEWISE for node in nodes) else None
    rows, guards = _expressions(algebra, tables, nodes, results)
    if tables and not tables.found(rows):
        # Lone kinks are bounded one by one. Stored certificates rest on the slopes that this gives.
        algebra, tables = Algebra(names), None
        rows, guards = _expressions(algebra, tables, nodes, results)
    box = np.vstack([model.box, np.tile([0.0, 1.0], (d, 1)), model.input_box])
    # An observer takes its tangent just inside the box, in the states that it knows to have a kink.
    inward = bool(tables and model.kind.fills_box and corners(model).kinked.any())
    domain = Domain(algebra, box, accuracy, inward=inward)
    pending, rest = rows[:d], [*rows[d:], *dict.fromkeys(guards)]
    unsolved = set(range(n, n + d))
    while pending:
        place, variable, value, guard = _solve_one(model, domain, pending, unsolved)
        del pending[place]
        unsolved.remove(variable)
        pending, rest = ([algebra.substitute(e, variable, value) for e in part] for part in (pending, [*rest, guard]))
    count = len(rows) - d
    return ExactModel(domain, rest[:count], [e for e in rest[count:] if min(algebra.support(e), default=n) < n])


def _expressions(
    algebra: Algebra, tables: Tables | None, nodes: list[Node], results: list[int]
) -> tuple[list[Poly], list[Poly]]:
    """The results of a graph, and its guards."""
    uses = Counter([*results, *(k for node in nodes for k in node.operands)])
    summands = {k for node in nodes if node.operation in ("add", "sub") for k in node.operands}
    values: list[Poly] = []
    guards: list[Poly] = []

    def computed(node: Node, operands: list[Poly]) -> Poly:
        a, b, *_ = *operands, (), ()
        value = tables.operation(node.operation, a, b) if tables else None
        return _translate(algebra, node, operands) if value is None else value

    for index, node in enumerate(nodes):
        operands = [values[k] for k in node.operands]
        if node.operation in ("not", "and", "or", "if_else_zero"):
            for place, k in enumerate(node.operands[: 1 if node.operation == "if_else_zero" else 2]):
                if nodes[k].operation not in _LOGICAL:
                    operands[place] = computed(Node("ne"), [operands[place]])
        value = computed(node, operands)
        if tables and (uses[index] > 1 or index not in summands):
            value = tables.settled(value, shared=uses[index] > 1)
        values.append(value)
        if node.operation in _PARTIAL:
            guards.append(value)
        elif node.operation in ("div", "inv"):
            guards.append(algebra.inverse(operands[-1]))
        elif node.operation == "atan2":
            guards.append(algebra.apply("log", operands[1]))  # written as atan(a/b), which needs b > 0
    return [values[k] for k in results], guards


def _nonzero(algebra: Algebra, value: Poly) -> Poly:
    return algebra.power(algebra.apply("sign", value), Fraction(2))


def _translate(algebra: Algebra, node: Node, operands: list[Poly]) -> Poly:
    a, b, *_ = *operands, (), ()
    if node.operation in ("fmin", "fmax") and constant_value(a) is not None:
        a, b = b, a
    match node.operation:
        case "symbol":
            return algebra.variables[int(node.value)]
        case "const":
            if not np.isfinite(node.value):
                raise NoDesignError("a constant in the equations is not a finite number. Check the parameters")
            return number(node.value)
        case "add":
            return add(a, b)
        case "sub":
            return subtract(a, b)
        case "neg" | "twice":
            return scaled(a, -1 if node.operation == "neg" else 2)
        case "mul" | "and" | "if_else_zero":
            return algebra.multiply(a, b)
        case "div":
            return algebra.multiply(a, algebra.inverse(b))
        case "inv" | "sq" | "sqrt":
            return algebra.power(a, Fraction({"inv": -1, "sq": 2, "sqrt": 0.5}[node.operation]))
        case "pow" | "constpow":
            if (exponent := constant_value(b)) is not None:
                return algebra.power(a, exponent)
            return algebra.apply("exp", algebra.multiply(b, algebra.apply("log", a)))
        case "hypot":
            return algebra.power(add(*(algebra.power(side, Fraction(2)) for side in (a, b))), Fraction(1, 2))
        case "fmax":
            return add(b, algebra.apply("ramp", subtract(a, b)))
        case "fmin":
            return subtract(b, algebra.apply("ramp", subtract(b, a)))
        case "lt" | "le":
            return algebra.apply("step", subtract(b, a))
        case "ne":
            return _nonzero(algebra, subtract(a, b))
        case "eq":
            return subtract(ONE, _nonzero(algebra, subtract(a, b)))
        case "not":
            return subtract(ONE, a)
        case "or":
            return subtract(add(a, b), algebra.multiply(a, b))
        case "ceil":
            return scaled(algebra.apply("floor", scaled(a, -1)), -1)
        case "log1p":
            return algebra.apply("log", add(a, ONE))
        case "expm1":
            return subtract(algebra.apply("exp", a), ONE)
        case "atan2":
            return algebra.apply("atan", algebra.multiply(a, algebra.inverse(b)))
        case name:
            return algebra.apply("abs" if name == "fabs" else name, a)


def _solve_one(model: Model, domain: Domain, residuals: list[Poly], unsolved: set[int]) -> tuple[int, int, Poly, Poly]:
    """Pick a residual and a variable to solve it for: (residual's place, variable, its value, a guard)."""
    algebra, choices = domain.algebra, []
    for place, residual in enumerate(residuals):
        unknowns = algebra.support(residual) & unsolved
        for variable in sorted(unknowns):
            slope = algebra.derivative(residual, variable)
            offset = subtract(residual, algebra.multiply(slope, algebra.variables[variable]))
            linear = variable not in algebra.support(slope) | algebra.support(offset)
            if linear or len(unknowns) == 1:
                rank = (len(unknowns) > 1, not linear, constant_value(slope) is None)
                choices.append((rank, place, variable, slope, offset))
    if not choices:
        raise NoDesignError(
            f"{listing(algebra.names[k] for k in sorted(unsolved))} are coupled through nonlinear residuals, and "
            "their slopes cannot be bounded. Rewrite the residuals so that they can be solved one after another"
        )
    (_, implicit, _), place, variable, slope, offset = min(choices)
    if not implicit:
        return place, variable, algebra.multiply(scaled(offset, -1), algebra.inverse(slope)), algebra.inverse(slope)
    root = algebra.atom(Atom("root", residuals[place], variable))
    domain.brackets[root[0][0][0][0]] = _bracket(model, domain, residuals[place], variable)
    return place, variable, root, root


def _bracket(model: Model, domain: Domain, residual: Poly, variable: int) -> Bracket:
    """An interval on which the residual is monotone and changes sign, at every point of the box."""
    algebra = domain.algebra
    name, slope = algebra.names[variable], algebra.derivative(residual, variable)
    roots = np.array([point.z[variable - len(model.states)] for point in model.points(128)])

    def negative(poly: Poly, box: Array = domain.box) -> bool:
        try:
            return replace(domain, box=box).highest(poly, enough=-1e-300) < 0
        except Unbounded:
            return False

    def end(root: float, outwards: int, sign: int) -> float | None:
        pads = {size * share for size in (np.ptp(roots), abs(root)) for share in (1e-3, 0.03, 0.5, 0.99, 4)}
        stated = model.algebraic[name].range
        tries = [stated[outwards > 0]] if stated else [root + outwards * pad for pad in sorted(pads)]
        inward = scaled(residual, -sign * outwards)
        return next((z for z in tries if negative(algebra.substitute(inward, variable, number(z)))), None)

    for sign in (1, -1) if len(roots) else ():
        if (low := end(roots.min(), -1, sign)) is not None and (high := end(roots.max(), 1, sign)) is not None:
            box = domain.box.copy()
            box[variable] = low, high
            if negative(scaled(slope, -sign), box):
                return Bracket(low, high, sign)
    raise NoDesignError(
        f"the residual of {name} could not be shown to have exactly one root at every point of the box. "
        f"Narrow the ranges, or give {name} a range on which its residual is monotone and changes sign"
    )
