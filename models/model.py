"""The one model type: x' = f(x, z, u), 0 = g(x, z, u), y = h(x, z, u)."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from .adapters import casadi_graph, linear_parts, traced_graph
from .column.builder import built_column
from .column.layout import Layout
from .dae import Dae
from .doubting import doubts_as_inputs, doubts_as_states
from .equations import EQUATION_KEYS, Equations, Table
from .errors import InputError, listing, located, require_known
from .events import check_events
from .expressions import Expr, Signal
from .families import written_out
from .graph import to_text
from .kind import GENERAL, Kind
from .operating import Point, consistent, linearisations
from .parts import without_states
from .schema import Array, Names, Spec, memoised_up_to
from .steady import SteadyState, choice_sentence
from .uncertainty import CERTAIN, Doubt, Uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class Model(Dae):
    """A semi-explicit DAE of index 1 with named variables. An ODE is the case with no algebraic variable.

    Build one with `from_equations`, `from_function`, `from_casadi`, `from_statespace` or `from_column`.
    """

    kind: Kind = GENERAL
    uncertainty: Uncertainty = CERTAIN
    base: "Model | None" = None  # the plant's own model, if this one has some of its doubts as further states

    def __post_init__(self) -> None:
        super().__post_init__()
        check_events(self)

    @property
    def column(self) -> Layout | None:
        """The stages and the mixture, if this is a distillation column."""
        return self.kind if isinstance(self.kind, Layout) else None

    @classmethod
    def parse(cls, data: Table) -> "Model":
        """The model whose `to_dict` is ``data``."""
        if "estimated" in data or "uncertainty" in data:
            rest = dict(data)
            extra = _Extras.parse({key: rest.pop(key) for key in _Extras.model_fields if key in rest})
            return cls.parse(rest).with_uncertainty(extra.uncertainty).estimating(extra.estimated)
        if "column" in data:
            dae, layout = built_column(data)
            return cls(dae.declared, dae.graph, layout)
        with written_out(data) as plain:
            declared = Equations.parse(plain)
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

    def points(self, count: int) -> Iterator[Point]:
        """Up to ``count`` fixed points at which the plant can operate. The most typical comes first."""
        if self.base and not self.kind.fills_box:
            return map(self.extended, self.base.points(count))
        return self.kind.points(self, count)

    def points_near(self, centre: Point, region: float | None) -> list[Point]:
        """Points within the share ``region`` of ``centre``. None stands for wherever the plant can operate."""
        if self.base and not self.kind.fills_box:
            own = replace(centre, x=centre.x[: len(self.base.states)])
            return [self.extended(point) for point in self.base.points_near(own, region)]
        return self.kind.points_near(self, centre, region)

    def steady_states(self, u: Array) -> list[SteadyState]:
        """The isolated steady states that a search of the box finds under constant inputs, each with its stability."""
        if self.base:
            return [replace(state, point=self.extended(state.point)) for state in self.base.steady_states(u)]
        return deepcopy(self.kind.steady_states(self, u))

    def steady_note(self, point: Point, user: str = "the study takes") -> str:
        """A sentence that says which steady state ``point`` is. Empty if it is the only one, and stable."""
        own, point = self.own, replace(point, x=point.x[: len(self.own.states)])
        return choice_sentence(own, own.steady_states(point.u), point, user) if self.kind.fills_box else ""

    def steady_point(self, u: Array, start: Array | None = None) -> Point | None:
        """An isolated steady state under constant inputs, or None.

        Of several it is a stable one, the nearest to ``start``, unless ``start`` is clearly at another.
        """
        if self.base:
            point = self.base.steady_point(u, None if start is None else start[: len(self.base.states)])
            return point and self.extended(point)
        return deepcopy(self.kind.steady_point(self, u, start))  # the search keeps its results

    def operating_point(self, start: Point) -> Point:
        """The steady state that ``start`` picks if there is one with finite slopes, and else ``start``."""
        middle = self.own.box.mean(axis=1)  # where an estimate starts when nothing is said, so it picks nothing
        picks = self.kind.fills_box and not np.array_equal(start.x[: len(middle)], middle)
        if (steady := self.steady_point(start.u, start.x if picks else None)) and linearisations(self, [steady]):
            return steady
        return consistent(self, start.x, start.u, start.z)

    def with_uncertainty(self, uncertainty: Uncertainty | Table) -> "Model":
        """The same plant, with a statement of what is not known of it: a table like a study's ``[uncertainty]``."""
        with located("uncertainty"):
            stated = uncertainty if isinstance(uncertainty, Uncertainty) else Uncertainty.parse(uncertainty)
            stated.check(self.own)
        return replace(self.own, uncertainty=stated)

    def with_outputs(self, names: Sequence[str]) -> Self:
        seen, biases = super().with_outputs(names), self.uncertainty.bias
        return replace(seen, uncertainty=self.uncertainty.replace(bias={k: biases[k] for k in biases if k in names}))

    @property
    def own(self) -> "Model":
        """The plant's own model, with no doubt among its states."""
        return self.base or self

    @cached_property
    def doubts(self) -> list[Doubt]:
        """The unknown quantities of `uncertainty`, other than the first state."""
        return self.base.doubts if self.base else self.uncertainty.doubts(self)

    @cached_property
    def estimated(self) -> list[Doubt]:
        """The doubts that are states of this model, in their order."""
        return [doubt for doubt in self.doubts if doubt.name in self.states]

    @cached_property
    def opened(self) -> "Model":
        """The same equations with a further input for each doubt that is no state."""
        rest = [doubt for doubt in self.doubts if doubt.name not in self.states]
        dae = doubts_as_inputs(self, self.kind.fraction_inputs, rest)
        return Model(dae.declared, dae.graph, self.kind)

    def estimating(self, names: Collection[str]) -> "Model":
        """The plant's own model with the named doubts as further states."""
        return _estimating(self.own, frozenset(names)) if names else self.own

    def without(self, spare: Collection[str]) -> "Model":
        """The model less some states that move nothing else. See `spare_states`."""
        return _without(self, frozenset(spare)) if spare else self

    def extended(self, point: Point) -> Point:
        """A point of the plant's own model, with each estimated doubt at its nominal value."""
        own = point.x[: len(self.own.states)]
        return replace(point, x=np.concatenate([own, [doubt.nominal for doubt in self.estimated]]))

    def completed(self, given: Mapping[str, Signal]) -> list[Signal]:
        """A value for every input: the given one, or else the nominal one.

        Fractions that are not given, such as those of a column's feed, are rescaled so that all sum to 1.
        """
        values = {name: entry.nominal for name, entry in self.inputs.items()}
        fractions = self.kind.fraction_inputs
        moved, others = [name for name in fractions if name in given], [name for name in fractions if name not in given]
        if moved and (rest := sum(values[name] for name in others)):
            factor = (1 - sum(given[name] for name in moved)) / rest
            values |= {name: values[name] * factor for name in others}
        return [given.get(name, value) for name, value in values.items()]

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data, with its equations as text."""
        if self.base:
            return self.base.to_dict() | {"estimated": [doubt.name for doubt in self.estimated]}
        return self._equations() | ({"uncertainty": self.uncertainty.to_dict()} if self.uncertainty else {})

    def _equations(self) -> dict[str, Any]:
        data = self.declared.model_dump(mode="json", exclude_defaults=True)
        if recipe := self.kind.recipe():
            return {key: data[key] for key in ("time_unit", "outputs", "parameters") if key in data} | recipe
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


class _Extras(Spec):
    uncertainty: Uncertainty = CERTAIN
    estimated: Names = ()


@memoised_up_to(16)  # compiled steps and slope bounds are kept for each model object
def _estimating(model: Model, names: frozenset[str]) -> Model:
    offered = {doubt.name: doubt for doubt in model.doubts if doubt.source != "drift"}
    require_known("parameter, disturbance or bias", sorted(names), offered, "estimated")
    dae = doubts_as_states(model, model.kind.fraction_inputs, [offered[name] for name in offered if name in names])
    return Model(dae.declared, dae.graph, model.kind, model.uncertainty, model)


@memoised_up_to(16)
def _without(model: Model, spare: frozenset[str]) -> Model:
    if model.base:
        return model.base.without(spare).estimating([doubt.name for doubt in model.estimated])
    dae, stated = without_states(model, spare), model.uncertainty
    tables = {
        key: {name: sd for name, sd in model.expand(getattr(stated, key)).items() if name not in spare}
        for key in ("drift", "initial")
    }
    tables["unexplained"] = {name: sd for name, sd in stated.unexplained.items() if name in dae.variables}
    return Model(dae.declared, dae.graph, model.kind, stated.replace(**tables))


def _declare(
    states: Table, outputs: Any, inputs: Any, parameters: Any, algebraic: Any, time_unit: str, **more: Any
) -> Equations:
    tables = {"outputs": outputs, "inputs": inputs, "parameters": parameters, "algebraic": algebraic, **more}
    with written_out({"states": states, "time_unit": time_unit, **{k: v for k, v in tables.items() if v}}) as plain:
        return Equations.parse(plain)
