"""A model as it is declared: its variables, and the text of their equations."""

import graphlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import casadi as ca
from pydantic import BeforeValidator, model_validator

from .errors import InputError, located, within_limit
from .expressions import Expr, Scope, Signal, canonical, is_name, names_in
from .schema import NonNegative, Number, Positive, Range, Spec

MAX_STATES = 5000
_MOST_ENTRIES = {"algebraic": MAX_STATES, "derived": 20_000, "inputs": 1000, "outputs": 1000, "parameters": 20_000}

Table = Mapping[str, Any]


def _as_text(value: Any) -> Any:
    return repr(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Text = Annotated[str, BeforeValidator(_as_text)]


class Noise(Spec):
    """Noise on each sample, of size ``absolute + relative·|y|``: a standard deviation, or a uniform half-width."""

    absolute: NonNegative = 0
    relative: NonNegative = 0
    distribution: Literal["normal", "uniform"] = "normal"

    def size(self, value: Signal) -> Signal:
        return self.absolute + self.relative * (value * value) ** 0.5

    def variance(self, value: Signal) -> Signal:
        return self.size(value) ** 2 / (3 if self.distribution == "uniform" else 1)


NoiseLike = Annotated[Noise, BeforeValidator(lambda v: v if isinstance(v, Mapping | Noise) else {"absolute": v})]


class State(Spec):
    """x' = ``rate``. ``range`` is this state's side of the operating box."""

    range: Range
    rate: Text | None = None
    unit: str = ""


class Algebraic(Spec):
    """A variable fixed by ``residual`` = 0. ``guess``, and ``range`` if given, pick one root among several."""

    guess: Number
    residual: Text | None = None
    range: Range | None = None
    unit: str = ""


class Input(Spec):
    """A known signal. ``value`` is its nominal value; a ``held`` input stays constant between samples.

    With a ``jump`` it is an event, such as a dose: where it is not 0, the named states jump to these expressions.
    """

    range: Range
    value: Number | None = None
    held: bool = False
    unit: str = ""
    jump: dict[str, Text] | None = None

    @model_validator(mode="before")
    @classmethod
    def _event_at_rest(cls, data: Any) -> Any:
        if not (isinstance(data, Mapping) and data.get("jump")):
            return data
        if data.get("value"):
            raise InputError("an input with a jump is 0 between its events. Remove this key", "value")
        return {**data, "value": 0, "held": True}

    @property
    def nominal(self) -> float:
        return sum(self.range) / 2 if self.value is None else self.value


class Output(Spec):
    """A sensor that reads ``value``, once in its own ``sample_time`` if it has one, and reports ``delay`` later."""

    value: Text | None = None
    noise: NoiseLike = Noise()
    unit: str = ""
    sample_time: Positive | None = None
    delay: NonNegative = 0

    @model_validator(mode="before")
    @classmethod
    def _distribution_beside_noise(cls, data: Any) -> Any:
        if not (isinstance(data, Mapping) and "distribution" in data):
            return data
        rest = dict(data)
        noise = rest.get("noise", 0)
        noise = dict(noise) if isinstance(noise, Mapping | Noise) else {"absolute": noise}
        rest["noise"] = {**noise, "distribution": rest.pop("distribution")}
        return rest


class Derived(Spec):
    """A quantity computed from the others, and reported with the estimates."""

    value: Text | None = None
    range: Range | None = None
    unit: str = ""


class Graph(NamedTuple):
    """x' = rates, 0 = residuals, y = outputs, as expressions in the symbols x, z, u and p."""

    x: Expr
    z: Expr
    u: Expr
    p: Expr
    rates: Expr
    residuals: Expr
    outputs: Expr
    derived: Expr


# The tables whose entries have an equation, in the order of `Graph`, with the key that holds its text.
EQUATION_KEYS = {"states": "rate", "algebraic": "residual", "outputs": "value", "derived": "value"}
SYMBOL_TABLES = ("states", "algebraic", "inputs", "parameters")


class Equations(Spec):
    """Everything that defines a model, as plain data."""

    states: dict[str, State]
    time_unit: str = ""
    parameters: dict[str, Number] = {}
    inputs: dict[str, Input] = {}
    terms: dict[str, Text] = {}
    algebraic: dict[str, Algebraic] = {}
    derived: dict[str, Derived] = {}
    outputs: dict[str, Output] = {}

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        if not 0 < len(self.states) <= MAX_STATES:
            raise InputError(f"expected 1 to {MAX_STATES} states, found {len(self.states)}", "states")
        for table, most in _MOST_ENTRIES.items():
            within_limit(len(getattr(self, table)), most, "entries", "Simplify the model", table)
        seen: dict[str, str] = {}
        for table in (*SYMBOL_TABLES, "terms", "derived", "outputs"):
            for name, entry in getattr(self, table).items():
                where = f"{table}.{name[:80]}"
                if not is_name(name):
                    raise InputError("a name is made of letters, digits and _, and starts with a letter", where)
                if name == "t" and table not in ("parameters", "terms"):
                    raise InputError('"t" is the time column of every table. Choose another name', where)
                reads_namesake = table == "outputs" and (entry.value or name).strip() == name
                if canonical(name) in seen and not reads_namesake:
                    raise InputError(f"this name is taken by {seen[canonical(name)]}. Rename one of them", where)
                seen[canonical(name)] = where
        return self

    def symbols(self) -> list[Expr]:
        """New symbols x, z, u and p."""
        return [column([ca.SX.sym(name) for name in getattr(self, table)]) for table in SYMBOL_TABLES]

    def symbol_names(self) -> list[str]:
        return [name for table in SYMBOL_TABLES for name in getattr(self, table)]

    def compile(self) -> Graph:
        """Parse the text of every equation."""
        symbols = self.symbols()
        scope = Scope(zip(self.symbol_names(), ca.vertsplit(ca.vertcat(*symbols)), strict=True))
        for name, entry in self.derived.items():
            if entry.value is None:
                raise InputError("this key is required. Add it", f"derived.{name}.value")
        self.define_terms(scope)
        columns = []
        for table, key in EQUATION_KEYS.items():
            values = []
            for name, entry in getattr(self, table).items():
                with located(f"{table}.{name}.{key}"):
                    values.append(scope.lookup(name) if table == "derived" else _parse(scope, getattr(entry, key)))
            columns.append(column(values))
        return Graph(*symbols, *columns)

    def define_terms(self, scope: Scope) -> None:
        """Add to a scope the terms and derived quantities that have a text."""
        for name, where, text in self._definitions():
            if text is not None:
                with located(where):
                    scope.define(name, _parse(scope, text))

    def _definitions(self) -> list[tuple[str, str, str | None]]:
        """Terms and derived quantities, each after those that it uses."""
        entries = {canonical(name): (name, f"terms.{name}", text) for name, text in self.terms.items()}
        named = entries | {canonical(n): (n, f"derived.{n}.value", d.value) for n, d in self.derived.items()}
        uses = {key: [used for used in names_in(entry[2] or "") if used in named] for key, entry in named.items()}
        try:
            return [named[key] for key in graphlib.TopologicalSorter(uses).static_order()]
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"it is defined through itself ({' → '.join(cycle[:12])}). Make one of these an algebraic variable",
                named[cycle[0]][1],
            ) from None


def column(values: list[Expr]) -> Expr:
    """A dense column of expressions, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *values))


def _parse(scope: Scope, text: str | None) -> Expr:
    if text is None:
        raise InputError("this key is required. Add it")
    try:
        return scope.parse(text)
    except InputError as error:
        if error.message.startswith('unknown name "t"'):
            raise InputError("a model cannot depend on t. Declare an input, and give its course in time") from None
        raise
