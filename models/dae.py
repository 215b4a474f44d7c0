"""A plant's equations, x' = f(x, z, u), 0 = g(x, z, u), y = h(x, z, u), and what follows from them alone."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from .equations import Algebraic, Derived, Equations, Graph, Input, Output, State, column
from .errors import InputError, listing, located, unknown, within_limit
from .expressions import Expr, Operand, Scope
from .schema import LARGEST, Array

MAX_COUPLINGS = 1_000_000


class Sides(NamedTuple):
    """The right-hand sides of the equations at one point."""

    rates: Expr
    residuals: Expr
    outputs: Expr
    derived: Expr


@dataclass(frozen=True, eq=False, repr=False)
class Dae:
    """A semi-explicit DAE of index 1 with named variables. `Model` adds what its kind of plant does differently."""

    declared: Equations
    graph: Graph

    def __post_init__(self) -> None:
        g, size, couplings = self.graph, len(self.states) + len(self.algebraic), 0
        if size**2 > MAX_COUPLINGS:  # counted in parts, since a dense Jacobian's pattern alone can take minutes
            for part in ca.vertsplit(ca.vertcat(g.x, g.z), 400):
                couplings += ca.jacobian_sparsity(ca.vertcat(g.rates, g.residuals), part).nnz()
                within_limit(couplings, MAX_COUPLINGS, "or more entries in the Jacobian", "Simplify the model")
        if self.algebraic:
            pattern = ca.DM(ca.jacobian_sparsity(g.residuals, g.z), 1).sparse().tocsr()
            matched = maximum_bipartite_matching(pattern)
            if loose := [name for name, row in zip(self.algebraic, matched, strict=True) if row < 0]:
                raise InputError(
                    f"the residuals do not determine {listing(loose)}, so the DAE is not of index 1. "
                    "Differentiate the constraint, or eliminate a state",
                    f"algebraic.{loose[0]}",
                )

    @property
    def states(self) -> dict[str, State]:
        return self.declared.states

    @property
    def algebraic(self) -> dict[str, Algebraic]:
        return self.declared.algebraic

    @property
    def inputs(self) -> dict[str, Input]:
        return self.declared.inputs

    @property
    def outputs(self) -> dict[str, Output]:
        return self.declared.outputs

    @property
    def parameters(self) -> dict[str, float]:
        return self.declared.parameters

    @property
    def time_unit(self) -> str:
        return self.declared.time_unit

    @cached_property
    def variables(self) -> dict[str, State | Algebraic | Derived]:
        """Everything that an observer estimates: states, algebraic variables and derived quantities."""
        return {**self.states, **self.algebraic, **self.declared.derived}

    @cached_property
    def box(self) -> Array:
        """The states' ranges, a row [low, high] each."""
        return np.array([state.range for state in self.states.values()])

    @cached_property
    def widths(self) -> Array:
        return self.box[:, 1] - self.box[:, 0]

    @cached_property
    def input_box(self) -> Array:
        return np.array([entry.range for entry in self.inputs.values()]).reshape(-1, 2)

    @cached_property
    def nominal_inputs(self) -> Array:
        return np.array([entry.nominal for entry in self.inputs.values()], float)

    @cached_property
    def guess(self) -> Array:
        """Where the search for the algebraic variables starts."""
        return np.array([entry.guess for entry in self.algebraic.values()], float)

    @cached_property
    def function(self) -> ca.Function:
        """(x, z, u) → (rates, residuals, outputs, derived), with the parameters at their values."""
        g = self.graph
        free = ca.Function("model", [g.x, g.z, g.u, g.p], [g.rates, g.residuals, g.outputs, g.derived])
        return ca.Function("model", [g.x, g.z, g.u], free.call([g.x, g.z, g.u, ca.SX([*self.parameters.values()])]))

    def at(self, x: Operand, z: Operand, u: Operand) -> Sides:
        """The equations at a point that is given as expressions."""
        return Sides(*self.function.call([ca.SX(x), ca.SX(z), ca.SX(u)]))

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same equations with some parameters changed."""
        for name in values:
            if name not in self.parameters:
                raise InputError(unknown("parameter", name, self.parameters), name)
        return replace(self, declared=self.declared.replace(parameters={**self.parameters, **values}))

    def with_free(self, names: Sequence[str]) -> Self:
        """The same equations, with some parameters turned into inputs that follow the others."""
        symbols, g = dict(zip(self.parameters, ca.vertsplit(self.graph.p), strict=False)), self.graph
        freed = {name: Input(range=(-LARGEST, LARGEST), value=self.parameters[name], held=True) for name in names}
        kept = {name: value for name, value in self.parameters.items() if name not in names}
        graph = g._replace(
            u=column([g.u, *(symbols[name] for name in names)]), p=column([symbols[name] for name in kept])
        )
        declared = self.declared.model_copy(update={"inputs": self.inputs | freed, "parameters": kept})
        return type(self)(declared, graph)

    def with_outputs(self, names: Sequence[str]) -> Self:
        """The same plant seen through some of its sensors."""
        known = list(self.outputs)
        for k, name in enumerate(names):
            if name not in known:
                raise InputError(unknown("output", name, known))
            if name in names[:k]:
                raise InputError(f'"{name}" is listed twice')
        values = column([self.graph.outputs[known.index(name)] for name in names])
        declared = self.declared.replace(outputs={name: self.outputs[name] for name in names})
        return replace(self, declared=declared, graph=self.graph._replace(outputs=values))

    def with_sensors(self, outputs: Mapping[str, Output]) -> Self:
        """The same plant with other sensors, each an expression in its variables."""
        declared, values = self.declared.replace(outputs=outputs), []
        for name, output in outputs.items():
            with located(f"outputs.{name}.value"):
                values.append(self.scope.parse(output.value or name))
        return replace(self, declared=declared, graph=self.graph._replace(outputs=column(values)))

    def expand(self, values: Mapping[str, float]) -> dict[str, float]:
        """Values of states and algebraic variables, where "T" stands for all of T_1, T_2, ... that are not named."""
        known, given = {**self.states, **self.algebraic}, {}
        for name, value in sorted(values.items(), key=lambda item: item[0] in known):
            family = [name] if name in known else [k for k in known if re.fullmatch(rf"{re.escape(name)}_\d+", k)]
            if not family:
                if any(re.fullmatch(rf"{re.escape(name)}(_\d+)?", k) for k in self.declared.derived):
                    raise InputError("this follows from the other variables, and cannot be set. Remove it", name)
                raise InputError(unknown("state", name, known), name)
            given |= dict.fromkeys(family, value)
        return given

    @cached_property
    def scope(self) -> Scope:
        """The model's variables, inputs, parameters and terms by name, for parsing an expression in them."""
        g = self.graph
        names = [*self.declared.symbol_names(), *self.declared.derived]
        scope = Scope(zip(names, ca.vertsplit(ca.vertcat(g.x, g.z, g.u, g.p, g.derived)), strict=True))
        self.declared.define_terms(scope)
        return scope


class _Dynamics:
    """Equal for models that differ only in their sensors or their uncertainty."""

    def __init__(self, model: Dae) -> None:
        g, self.model = model.graph, model
        self._identity = id(g.rates), id(g.residuals), tuple(model.parameters.items())
        self._ranges = model.states, model.algebraic, model.inputs

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Dynamics) and (self._identity, self._ranges) == (other._identity, other._ranges)


@lru_cache(maxsize=16)
def _first_with(dynamics: _Dynamics) -> Dae:
    return dynamics.model


def whatever_sensors(model: Dae) -> Dae:
    """One model for all with these dynamics, so that work which ignores the outputs is done once."""
    return _first_with(_Dynamics(model))
