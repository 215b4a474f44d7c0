"""A placement problem as a plant that has every candidate fitted, under one statement of what is unknown."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from ...models.column.estimation import estimation_model
from ...models.equations import Derived, Output, column
from ...models.errors import InputError, located
from ...models.expressions import Expr
from ...models.model import Model
from ...models.operating import Point, linearise
from ...models.schema import Array
from ...observers.simulation.scenario import Scenario, start_point
from .sensors import Sensors

_LEAST_FIRST = 0.01  # of a range: the first error of a state that the scenario gets exactly right


@dataclass(frozen=True, eq=False)
class Task:
    """The ``plant`` has an output for each candidate, and all doubts in its uncertainty.

    ``outputs`` gives each candidate's output. ``variables`` gives each target's variable; it lacks an expression
    in a column, which can have no further variable.
    """

    plant: Model
    sensors: Sensors
    scenario: Scenario | None
    outputs: dict[str, str]
    variables: dict[str, str]
    weights: dict[str, float]
    costs: dict[str, float]
    original: Model

    @cached_property
    def model(self) -> Model:
        """The plant as an estimator sees it, to which a controller's moves are known."""
        seen = estimation_model(self.plant)
        return seen if seen is self.plant else seen.with_uncertainty(self.plant.uncertainty)

    @cached_property
    def targets(self) -> Expr:
        """The weighted targets, in the symbols of `model`."""
        scope, outputs = self.model.scope, self.original.outputs
        texts = (
            self.variables.get(name) or (outputs[name].value if name in outputs else None) or name
            for name in self.weights
        )
        return column([weight * scope.parse(text) for text, weight in zip(texts, self.weights.values(), strict=True)])

    @cached_property
    def first_errors(self) -> Array:
        """The size of each state's first error: as stated, or else as far as the scenario starts from its estimate."""
        model, scenario = self.plant, self.scenario
        gaps = (
            np.abs(scenario.plant_start(model).x - scenario.observer_start(model).x) if scenario else model.widths / 4
        )
        sizes = dict(zip(model.states, np.maximum(gaps, _LEAST_FIRST * model.widths).tolist(), strict=True))
        sizes |= model.expand(model.uncertainty.initial)
        return np.array([sizes[name] for name in self.model.states])

    def seen(self, values: Mapping[str, float]) -> Point:
        """The point of `model` at which the plant's variables and inputs have these values."""
        tables = (self.model.states, self.model.algebraic, self.model.inputs)
        return Point(*(np.array([values[name] for name in names], float) for names in tables))

    def holds(self, point: Point) -> bool:
        """Whether a point of `model` lies in the operating box, give or take a thousandth."""
        return bool((np.abs(point.x - self.model.box.mean(axis=1)) <= 0.501 * self.model.widths).all())


def task_of(model: Model, sensors: Sensors, scenario: Scenario | None = None) -> Task:
    """Raises `InputError` if a candidate has no noise, or if nothing is uncertain."""
    sensors.check(model)
    plant, variables = _with_targets(model, sensors.targets)
    plant, outputs = _with_candidates(plant, sensors)
    plant = plant.with_uncertainty(_unknowns(model, sensors, scenario, outputs.values()))
    wrong_start = scenario and (model.uncertainty.initial or scenario.estimate != scenario.initial)
    if not (wrong_start or any(doubt.source != "bias" for doubt in plant.doubts)):
        raise InputError("with nothing uncertain, every sensor is as good as none. Add some", "disturbances")
    return Task(plant, sensors, scenario, outputs, variables, sensors.weights(model), sensors.costs(model), model)


def resting_point(model: Model, scenario: Scenario | None, u: Array | None = None) -> Point | None:
    """The steady state at which to rank, under the nominal inputs or under ``u``."""
    near = None
    if scenario and not isinstance(scenario.initial, str):
        near = start_point(model, scenario.initial, model.nominal_inputs).x
    return model.steady_point(model.nominal_inputs if u is None else u, near)


def _free_name(wanted: str, model: Model, taken: Collection[str] = ()) -> str:
    name = re.sub(r"\W+", "_", wanted).strip("_")[:40]
    names = [*model.declared.symbol_names(), *model.variables, *model.outputs, *model.declared.terms, *taken]
    while name in names:
        name += "_"
    return name


def _value(model: Model, text: str) -> Expr:
    return model.graph.outputs[list(model.outputs).index(text)] if text in model.outputs else model.scope.parse(text)


def _with_targets(model: Model, targets: Collection[str]) -> tuple[Model, dict[str, str]]:
    """The model with a derived variable for each target that is none, so that observers report it."""
    variables, derived = {name: name for name in targets if name in model.variables}, {}
    others = [] if model.kind.recipe() else [name for name in targets if name not in variables]
    for name in others:
        variables[name] = _free_name(f"target_{name}", model, derived)
        derived[variables[name]] = Derived(value=model.outputs[name].value if name in model.outputs else name)
    if not others:
        return model, variables
    declared = model.declared.replace(derived=model.declared.derived | derived)
    graph = model.graph._replace(derived=ca.vertcat(model.graph.derived, *(_value(model, name) for name in others)))
    return replace(model, declared=declared, graph=graph), variables


def _with_candidates(model: Model, sensors: Sensors) -> tuple[Model, dict[str, str]]:
    """An output of the model keeps its name, and any other candidate NAME is read as y_NAME."""
    outputs, names = {}, {}
    for text in sensors.candidate_names(model):
        own = model.outputs.get(text)
        noise = own.noise if own and own.noise.variance(1) else sensors.noise
        if not (noise and noise.variance(1)):
            raise InputError(f"the candidate {text} needs a noise above 0. Add one", "noise")
        names[text] = text if own else _free_name(f"y_{text}", model, outputs)
        unit = model.variables[text].unit if text in model.variables else ""
        outputs[names[text]] = (own or Output(value=text, unit=unit)).replace(noise=noise)
    with located("candidates"):
        graph = model.graph._replace(outputs=column([_value(model, text) for text in names]))
    return replace(model, declared=model.declared.replace(outputs=outputs), graph=graph), names


def _unknowns(model: Model, sensors: Sensors, scenario: Scenario | None, outputs: Collection[str]) -> dict[str, object]:
    """The model's uncertainty, in which the keys of ``sensors`` win."""
    stated = model.uncertainty
    disturbances = stated.disturbances | {name: drift.to_dict() for name, drift in sensors.disturbances.items()}
    bias, drift = {name: entry for name, entry in stated.bias.items() if name in outputs}, stated.drift
    if sensors.model_error or sensors.bias.sd:
        point = resting_point(model, scenario) or (
            scenario.plant_start(model) if scenario else start_point(model, {}, model.nominal_inputs)
        )
        sizes = np.abs(np.linalg.eigvals(np.nan_to_num(linearise(model, point).A, posinf=0, neginf=0)))
        rates = [1 / entry.time_constant for entry in sensors.disturbances.values() if entry.sd]
        slowest = float(min([*sizes[sizes > 1e-12 * sizes.max()], *rates], default=0.01 / sensors.sample_time))
        if sensors.bias.sd:
            lasting = sensors.bias.time_constant or 100 / slowest
            bias = {name: {"sd": sensors.bias.sd, "time_constant": lasting} for name in outputs}
        if sensors.model_error:
            walks = sensors.model_error * np.maximum(np.abs(point.x), 1e-3 * model.widths) * np.sqrt(slowest)
            drift = dict(zip(model.states, walks.tolist(), strict=True))
    return dict(stated) | {"disturbances": disturbances, "bias": bias, "drift": drift}
