"""An experiment to simulate: where plant and observer start, and what the inputs do."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import casadi as ca
import numpy as np
from pydantic import BeforeValidator, PlainValidator, StrictBool, model_validator

from ...models.branches import branches
from ...models.compiled import rowwise
from ...models.equations import Text, column
from ...models.errors import InputError, listing, located, require_known, unknown, within_limit
from ...models.expressions import Expr, Scope, Signal
from ...models.model import Model
from ...models.operating import Point, consistent, on_picked_root
from ...models.schema import Array, Count, Names, NonNegative, Number, Positive, Spec, Whole
from ..runtime.late import first_row_at

MAX_SAMPLES = 5_000_000
MAX_VALUES = 50_000_000
MAX_REPLICATES = 10_000
MAX_PIECES = 10_000


class _Values(Spec):
    values: dict[str, Number]


def _start(value: Any) -> Any:
    if isinstance(value, str) and value == "steady":
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f'expected "steady" or a table of values, found {value!r:.60}')
    try:
        return _Values(values=dict(value)).values
    except InputError as error:
        raise InputError(error.message, error.where.removeprefix("values.")) from None


Start = Annotated[dict[str, float] | Literal["steady"], PlainValidator(_start)]
Pieces = Annotated[list[tuple[Number, Text]], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [[0, v]])]


@dataclass(frozen=True)
class Segment:
    """A stretch of time from ``start`` on, in which the inputs are one smooth function of t.

    It begins with the events whose ``amounts``, an entry per input, are not 0.
    """

    start: float
    inputs: ca.Function
    amounts: Array


class Scenario(Spec):
    """``inputs`` maps a name to a number, an expression in t, or a list of [start, value] pieces. For an
    event it lists [time, amount], and each takes place at the first sample from its time on.

    ``plant`` holds the true plant's parameters where they differ from the model's. Observers see only the nominal
    value of an ``unmeasured`` input. ``replicates`` repeats the run on new noise, and with ``draw`` on a new plant
    from the model's uncertainty. Errors are scored on the ``targets`` (by default the states), from the time
    ``after`` on.
    """

    duration: Positive
    sample_time: Positive
    initial: Start = "steady"
    estimate: Start = {}
    inputs: Mapping[str, Any] = {}
    plant: dict[str, Number] = {}
    unmeasured: Names = ()
    seed: Whole = 0
    replicates: Count = 1
    targets: Names = ()
    after: NonNegative = 0
    draw: StrictBool = False

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        samples = self.duration / self.sample_time
        if not 1 <= samples <= MAX_SAMPLES:
            raise InputError(f"it gives {samples:.3g} samples; expected 1 to {MAX_SAMPLES:,}", "sample_time")
        if self.replicates > MAX_REPLICATES:
            raise InputError(f"expected at most {MAX_REPLICATES:,}", "replicates")
        if self.after > self.time[-1]:
            raise InputError(f"expected a time before the last sample, at {self.time[-1]:g}", "after")
        pieces = sum(map(len, _Courses(inputs=dict(self.inputs)).inputs.values()))
        within_limit(pieces, MAX_PIECES, "pieces", "Write an expression in t, or use a log", "inputs")
        return self

    @property
    def time(self) -> Array:
        count = int(self.duration / self.sample_time * (1 + 1e-12)) + 1
        # Rounding makes 3 × 0.1 the 0.3 that a user writes, so that a piece starts on the sample they mean.
        return np.round(np.arange(count) * self.sample_time, 14 - int(np.ceil(np.log10(self.duration))))

    def check(self, model: Model) -> None:
        """Raise `InputError` if the scenario names something that the model lacks, or leaves something out."""
        values = self.duration / self.sample_time * (len(model.variables) + len(model.inputs) + len(model.outputs))
        within_limit(values, MAX_VALUES, "values (samples times signals)", "Sample less often", "sample_time")
        if self.draw and not model.uncertainty:
            raise InputError("there is nothing to draw from. Add an [uncertainty] table, or remove this key", "draw")
        with located("plant"):
            model.with_parameters(self.plant)
        for key, names, known in (
            ("unmeasured", self.unmeasured, model.inputs),
            ("targets", self.targets, model.variables),
        ):
            require_known("name", names, known, key)
        inputs = self.true_inputs(model)
        with located("inputs"):
            model.kind.check_inputs(dict(zip(model.inputs, inputs.T, strict=True)), self.time)
        for key, values in (("initial", self.initial), ("estimate", self.estimate)):
            if not isinstance(values, str):
                with located(key):
                    start_point(model, values, self.first_inputs(model), complete=key == "initial")

    def segments(self, model: Model) -> list[Segment]:
        """The run, cut wherever an input starts a new piece."""
        t = ca.SX.sym("t")
        scope = Scope([*model.with_parameters(self.plant).parameters.items(), ("t", t)])
        courses, events = {}, defaultdict(lambda: np.zeros(len(model.inputs)))
        for name, pieces in _Courses(inputs=dict(self.inputs)).inputs.items():
            with located(f"inputs.{name}"):
                if name not in model.inputs:
                    raise InputError(unknown("input", name, model.inputs))
                if not pieces or any(a[0] >= b[0] for a, b in pairwise(pieces)):
                    raise InputError("expected [start, value] pieces whose start times rise")
                if model.inputs[name].jump:
                    for moment, amount in self._events(pieces, scope):
                        events[moment][list(model.inputs).index(name)] += amount
                    continue
                nominal = model.inputs[name].value
                if pieces[0][0] > 0 and nominal is None:
                    raise InputError("the first piece must start at 0, or the input needs a nominal value")
                courses[name] = [
                    (0.0, ca.SX(nominal or 0)),
                    *((max(start, 0), scope.parse(text)) for start, text in pieces),
                ]
        if missing := [name for name, entry in model.inputs.items() if name not in courses and entry.value is None]:
            raise InputError(f"no course is given for {listing(missing)}. Add one, or a nominal value", "inputs")
        starts = sorted(
            {0.0, *events, *(s for pieces in courses.values() for s, _ in pieces if 0 < s <= self.duration)}
        )
        current = [model.completed({name: _piece_at(start, c) for name, c in courses.items()}) for start in starts]
        return [Segment(s, ca.Function("u", [t], [column(v)]), events[s]) for s, v in zip(starts, current, strict=True)]

    def _events(self, pieces: Pieces, scope: Scope) -> list[tuple[float, float]]:
        """The sample and the amount of each event within the run."""
        time, found = self.time, []
        for moment, text in pieces:
            if not (amount := ca.SX(scope.parse(text))).is_constant():
                raise InputError("expected [time, amount] pairs, each with a fixed amount")
            found += [(start, float(amount)) for start in time[first_row_at(time, np.array(moment)) :][:1].tolist()]
        return found

    def true_inputs(self, model: Model) -> Array:
        """The inputs at each sample time."""
        time, segments = self.time, self.segments(model)
        owner = np.searchsorted([segment.start for segment in segments], time, side="right") - 1
        values = np.vstack([rowwise(segments[k].inputs, time[owner == k])[0] for k in np.unique(owner)])
        for segment in (segment for segment in segments if segment.amounts.any()):
            values[np.searchsorted(time, segment.start)] += segment.amounts
        for row, k in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(f"it is not a finite number at t = {time[row]:.6g}", f"inputs.{list(model.inputs)[k]}")
        return values

    def as_seen(self, model: Model, true: Mapping[str, Signal]) -> list[Signal]:
        """The inputs of an observer's ``model``, given the plant's true signals."""
        # A feed fraction that only makes room for others would give an unmeasured one away.
        passive = set(model.kind.fraction_inputs) - self.inputs.keys()
        hidden = {*self.unmeasured, *passive}
        return model.completed({name: true[name] for name in model.inputs if name not in hidden})

    def first_inputs(self, model: Model) -> Array:
        return np.array(self.segments(model)[0].inputs(0), float).ravel()

    def plant_start(self, model: Model) -> Point:
        """Where the true plant starts. Its algebraic variables always satisfy their equations."""
        with located("plant"):
            plant = model.with_parameters(self.plant)
        u = self.first_inputs(model)
        with located("initial"):
            point = start_point(plant, self.initial, u, complete=True)
            return consistent(plant, point.x, u, point.z)

    def observer_start(self, model: Model) -> Point:
        u = np.array(self.as_seen(model, dict(zip(model.inputs, self.first_inputs(model), strict=True))), float)
        with located("estimate"):
            near = self.stated_start(model) if self.estimate == "steady" else None
            return start_point(model, self.estimate, u, near=near)

    def stated_start(self, model: Model) -> Array | None:
        """The values of ``initial``, if they can pick one of several steady states."""
        if isinstance(self.initial, str) or not model.kind.fills_box:
            return None
        given = model.expand(self.initial)
        return np.array([given.get(name, x) for name, x in zip(model.states, model.box.mean(axis=1), strict=True)])


def _piece_at(time: float, pieces: list[tuple[float, Expr]]) -> Expr:
    return pieces[bisect_right(pieces, time, key=lambda piece: piece[0]) - 1][1]


class _Courses(Spec):
    inputs: dict[str, Pieces]


def start_point(
    model: Model, values: Mapping[str, float] | str, u: Array, complete: bool = False, near: Array | None = None
) -> Point:
    """The point that ``values`` describes. A state that is left out starts mid-range, or steady in a column.

    ``near`` picks among several steady states.
    """
    if isinstance(values, str):
        if (point := model.steady_point(u, near)) is None:
            raise InputError("no isolated steady state was found for the first inputs. Give each state a value")
        return point
    given = model.expand(values)
    if complete and (missing := [name for name in model.states if name not in given]):
        raise InputError(f"no value is given for {listing(missing)}. Add one")
    usual = model.box.mean(axis=1)
    if not (model.kind.fills_box or given.keys() >= model.states.keys()) and (rest := model.steady_point(u)):
        usual = rest.x
    x = np.array([given.get(name, value) for name, value in zip(model.states, usual, strict=True)], float)
    z = np.array([given.get(name, np.nan) for name in model.algebraic], float)
    if np.isnan(z).any():
        z = np.where(np.isnan(z), consistent(model, x, u, np.where(np.isnan(z), model.guess, z)).z, z)
    point = Point(x, z, u)
    if not (complete or branches(model).in_range(z) or on_picked_root(model, point)):
        named = listing(name for name in model.algebraic if name in given)
        raise InputError(f"the value of {named} belongs to another root than its range picks. Leave it out")
    return point
