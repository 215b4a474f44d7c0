"""The one model type: x' = f(x, z, u), 0 = g(x, z, u), y = h(x, z, u)."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from .adapters import casadi_graph, linear_parts, traced_graph
from .equations import EQUATION_KEYS, Algebraic, Derived, Equations, Graph, Input, Output, State, Table, column
from .errors import InputError, listing, located, unknown, within_limit
from .expressions import Expr, Scope
from .graph import to_text
from .schema import LARGEST, Array

if TYPE_CHECKING:
    from .column.layout import Layout

MAX_COUPLINGS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A semi-explicit DAE of index 1 with named variables. An ODE is the case with no algebraic variable.

    Build one with `from_equations`, `from_function`, `from_casadi`, `from_statespace` or `from_column`.
    """

    declared: Equations
    graph: Graph
    column: "Layout | None" = None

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

    @classmethod
    def parse(cls, data: Table) -> "Model":
        """The model whose `to_dict` is ``data``."""
        if "column" in data:
            from .column.builder import column_model

            return column_model(data)
        declared = Equations.parse(data)
        return cls(declared, declared.compile())

    @classmethod
    def from_equations(
        cls,
        *,
        states: Table,
        outputs: Table | None = None,
        inputs: Table | None = None,
        parameters: Mapping[str, float] | None = None,
        terms: Mapping[str, str] | None = None,
        algebraic: Table | None = None,
        derived: Table | None = None,
        time_unit: str = "",
    ) -> "Model":
        """A model from text, such as ``states={"x": {"rate": "-k*x", "range": [0, 1]}}``."""
        declared = _declare(states, outputs, inputs, parameters, algebraic, time_unit, derived=derived, terms=terms)
        return cls(declared, declared.compile())

    @classmethod
    def from_function(
        cls,
        equations: Callable[[Any], Mapping[str, Expr]],
        *,
        states: Table,
        outputs: Table | None = None,
        inputs: Table | None = None,
        parameters: Mapping[str, float] | None = None,
        algebraic: Table | None = None,
        derived: Table | None = None,
        time_unit: str = "",
    ) -> "Model":
        """A model from Python. The tables declare the variables, without their equations.

        ``equations(v)`` is called once, with symbols as attributes of ``v``. It returns, under each variable's
        name, a state's rate, an algebraic variable's residual, and the value of an output or derived quantity.
        """
        declared = _declare(states, outputs, inputs, parameters, algebraic, time_unit, derived=derived)
        # Through text, so that the model in use is the very one that a saved design holds.
        return cls.parse(cls(declared, traced_graph(equations, declared)).to_dict())

    @classmethod
    def from_casadi(
        cls,
        dae: Any,
        *,
        states: Table,
        outputs: Table | None = None,
        inputs: Table | None = None,
        parameters: Mapping[str, float] | None = None,
        algebraic: Table | None = None,
        time_unit: str = "",
    ) -> "Model":
        """A model from a dict of SX or MX expressions, or a `Function`, that takes x, z, u and p to ode, alg and y.

        The tables declare the entries of those vectors, in their order.
        """
        declared = _declare(states, outputs, inputs, parameters, algebraic, time_unit)
        return cls.parse(cls(declared, casadi_graph(dae, declared)).to_dict())

    @classmethod
    def from_statespace(
        cls,
        system: Any,
        *,
        states: Table | None = None,
        outputs: Table | None = None,
        inputs: Table | None = None,
        time_unit: str = "",
    ) -> "Model":
        """A model from a continuous-time system of python-control or SciPy.

        The tables declare the signals in their order. By default they have the system's labels, and range over ±1.
        """
        dae, tables = linear_parts(system, {"states": states, "inputs": inputs, "outputs": outputs})
        return cls.from_casadi(dae, **tables, time_unit=time_unit)

    @classmethod
    def from_column(cls, column: Table, outputs: Table | None = None, time_unit: str = "") -> "Model":
        """A distillation column, from a table with the keys of a study's ``[model.column]``."""
        return cls.parse({"column": column, "outputs": outputs or {}, "time_unit": time_unit})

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
    def function(self) -> Expr:
        """(x, z, u) → (rates, residuals, outputs, derived), with the parameters at their values."""
        g = self.graph
        free = ca.Function("model", [g.x, g.z, g.u, g.p], [g.rates, g.residuals, g.outputs, g.derived])
        return ca.Function("model", [g.x, g.z, g.u], free.call([g.x, g.z, g.u, ca.SX([*self.parameters.values()])]))

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same equations with some parameters changed."""
        for name in values:
            if name not in self.parameters:
                raise InputError(unknown("parameter", name, self.parameters), name)
        return replace(self, declared=self.declared.replace(parameters={**self.parameters, **values}))

    def with_free(self, names: Sequence[str]) -> "Model":
        """The same equations, with some parameters turned into inputs that follow the others."""
        symbols, g = dict(zip(self.parameters, ca.vertsplit(self.graph.p), strict=False)), self.graph
        freed = {name: Input(range=(-LARGEST, LARGEST), value=self.parameters[name], held=True) for name in names}
        kept = {name: value for name, value in self.parameters.items() if name not in names}
        graph = g._replace(
            u=column([g.u, *(symbols[name] for name in names)]), p=column([symbols[name] for name in kept])
        )
        return Model(self.declared.model_copy(update={"inputs": self.inputs | freed, "parameters": kept}), graph)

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

    def completed(self, given: Mapping[str, Expr]) -> list[Expr]:
        """A value for every input: the given one, or else the nominal one.

        A column's feed fractions that are not given are rescaled, so that all sum to 1.
        """
        values = {name: entry.nominal for name, entry in self.inputs.items()}
        fractions = self.column.feed_inputs if self.column else []
        moved, others = [name for name in fractions if name in given], [name for name in fractions if name not in given]
        if moved and (rest := sum(values[name] for name in others)):
            factor = (1 - sum(given[name] for name in moved)) / rest
            values |= {name: values[name] * factor for name in others}
        return [given.get(name, value) for name, value in values.items()]

    @cached_property
    def scope(self) -> Scope:
        """The model's variables, inputs, parameters and terms by name, for parsing an expression in them."""
        g = self.graph
        names = [*self.declared.symbol_names(), *self.declared.derived]
        scope = Scope(zip(names, ca.vertsplit(ca.vertcat(g.x, g.z, g.u, g.p, g.derived)), strict=True))
        self.declared.define_terms(scope)
        return scope

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data, with its equations as text."""
        data = self.declared.model_dump(mode="json", exclude_defaults=True)
        if self.column:
            return {key: data[key] for key in ("time_unit", "outputs", "parameters") if key in data} | {
                "column": self.column.spec.to_dict()
            }
        slots = [(entry, key) for table, key in EQUATION_KEYS.items() for entry in data.get(table, {}).values()]
        if all(key in entry for entry, key in slots):
            return data
        g, names, prefix = self.graph, self.declared.symbol_names(), "_"
        while any(name.startswith(prefix) for name in (*names, *self.variables, *self.outputs)):
            prefix += "_"
        data["terms"], texts = to_text(ca.vertcat(*g[:4]), names, ca.vertcat(*g[4:]), prefix)
        for (entry, key), text in zip(slots, texts, strict=True):
            entry[key] = text
        for name in self.outputs.keys() & self.variables.keys():
            if data["outputs"][name]["value"] != name and name in self.states | self.algebraic:
                raise InputError("it has a variable's name, but another value. Rename it", f"outputs.{name}")
            data["outputs"][name]["value"] = name
        return data

    def __repr__(self) -> str:
        tables = {"states": self.states, "algebraic": self.algebraic, "inputs": self.inputs, "outputs": self.outputs}
        return f"Model({'; '.join(f'{key}: {listing(names, 6)}' for key, names in tables.items() if names)})"


def _declare(
    states: Table, outputs: Any, inputs: Any, parameters: Any, algebraic: Any, time_unit: str, **more: Any
) -> Equations:
    tables = {"outputs": outputs, "inputs": inputs, "parameters": parameters, "algebraic": algebraic, **more}
    return Equations.parse({"states": states, "time_unit": time_unit, **{k: v for k, v in tables.items() if v}})
