"""The search for a geometric estimator's structure: its sensors, what they innovate, and which components it models."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...models.column.estimation import estimation_model
from ...models.equations import Output
from ...models.errors import InputError, listing
from ...models.model import Model
from ...models.operating import Point, evaluator, newton, values_at
from .pctg import Diagram, Measures
from .sensors import Sensors

Lumps = dict[str, tuple[str, ...]]

_MOST_MODELLED = 4
_SMALL_OFFSET = 0.1  # relative; a model that reaches it is not grown further
_WORDS = {2: "binary", 3: "ternary", 4: "four-component"}


@dataclass(frozen=True)
class Structure:
    """``measures`` has an entry per sensor. If it was simulated, ``rmse`` is the target's RMS error, and ``error``
    that as a share of its mean. The ``chosen`` one is the recommendation.
    """

    measures: tuple[Measures, ...]
    lumps: Lumps
    odes: int
    error: float | None = None
    failure: str = ""
    rmse: float | None = None
    method: str = "geometric"
    chosen: bool = False

    @property
    def sensors(self) -> tuple[str, ...]:
        return tuple(f"T_{stage}" for stage in self.stages)

    @property
    def stages(self) -> list[int]:
        return [entry.stage for entry in self.measures]

    @property
    def admissible(self) -> bool:
        return all(entry.admissible for entry in self.measures)

    @property
    def reason(self) -> str:
        if len(self.measures) == 1 or self.admissible:
            return self.measures[0].reason
        return "; ".join(f"stage {entry.stage}: {entry.reason}" for entry in self.measures if entry.faults)

    @property
    def model_name(self) -> str:
        return f"{_WORDS.get(len(self.lumps), f'{len(self.lumps)}-component')} model ({listing(self.lumps)})"


def stage_of(name: str) -> int | None:
    return int(name[2:]) if re.fullmatch(r"T_\d+", name) else None


def full_structure(diagram: Diagram, sensors: Sensors, names: Sequence[str]) -> Structure | None:
    """These sensors under a model with every component, if they are all temperatures of stages."""
    stages = [stage for stage in map(stage_of, names) if stage is not None and stage in diagram.stages]
    measures = tuple(diagram.measures(stage, sensors.thresholds, diagram.labels) for stage in stages)
    return Structure(measures, lumped(diagram, diagram.labels), 0) if len(stages) == len(names) else None


def lumped(diagram: Diagram, modelled: Sequence[str]) -> Lumps:
    """Every component with the modelled one that is nearest to it in volatility. The lightest lump comes first."""
    volatility = dict(zip(diagram.labels, diagram.volatility, strict=True))

    def home(label: str) -> str:
        return label if label in modelled else min(modelled, key=lambda m: abs(volatility[m] - volatility[label]))

    ordered, members = sorted(modelled, key=lambda label: -volatility[label]), diagram.spec.groups
    return {m: tuple(c for label in diagram.labels if home(label) == m for c in members[label]) for m in ordered}


def search_structures(
    model: Model, point: Point, diagram: Diagram, sensors: Sensors, best_sets: Sequence[Sequence[int]]
) -> list[Structure]:
    """Every candidate stage under models of growing size, and sets of sensors under each.

    The first model holds the two components that weigh most on the most sensitive stage, and the target's. Each
    next one adds the component that most lowers the target's steady offset. ``best_sets`` are stages to try together.
    """
    limits, names = sensors.thresholds, sensors.candidate_names(model)
    stages = [stage for stage in diagram.stages if f"T_{stage}" in names]
    singles = [diagram.measures(stage, limits) for stage in stages]
    target = sensors.targets[0]
    components, lead = (
        [name.removeprefix("x_").rpartition("_")[0] for name in sensors.targets],
        diagram.preferred(singles, target),
    )
    near = [m.stage for m in singles if m.section == lead.section and m.admissible] or [lead.stage]
    near = list(dict.fromkeys([near[0], lead.stage, near[-1]]))
    modelled = list(dict.fromkeys([*lead.modelled, *(label for label in components if label in diagram.labels)]))
    models, truth = [lumped(diagram, modelled)], values_at(model, point)
    offset = np.inf
    while len(modelled) < min(_MOST_MODELLED, len(diagram.labels)) and offset > _SMALL_OFFSET:
        options = [[*modelled, label] for label in diagram.labels if label not in modelled]
        offsets = [_offset(model, truth, diagram, option, target, near) for option in options]
        modelled, offset = options[int(np.argmin(offsets))], min(offsets)
        models.append(lumped(diagram, modelled))

    leaders = [
        max(group, key=lambda m: m.S).stage
        for s in ("rectifying", "stripping")
        if (group := [m for m in singles if m.section == s])
    ]
    groups = [
        sorted(group)
        for group in (leaders, *best_sets)
        if 1 < len(group) <= sensors.count and set(group) <= set(stages)
    ]
    return [
        Structure(
            tuple(diagram.measures(stage, limits, list(lumps)) for stage in group),
            lumps,
            diagram.spec.stages * (len(lumps) - 1) + len(group),
        )
        for lumps in models
        for group in (*([stage] for stage in sorted(stages)), *dict.fromkeys(map(tuple, groups)))
    ]


def _offset(
    model: Model, truth: dict[str, float], diagram: Diagram, modelled: list[str], target: str, stages: list[int]
) -> float:
    """The target's mean relative error at rest, once integral action has matched one of the stages' temperatures."""
    try:
        small = estimation_model(model.with_outputs([]), lumped(diagram, modelled))
        assert small.column is not None
        rest = small.column.steady_point(small, small.nominal_inputs)
    except InputError:
        return np.inf
    errors = []
    for stage in stages:
        innovated, partner, *_ = diagram.by_weight(stage, modelled)
        push = {f"x_{innovated}_{stage}": 1, f"x_{partner}_{stage}": -1}
        values = _held(small, rest, push, f"T_{stage}", truth[f"T_{stage}"])
        errors.append(abs(values[target] / truth[target] - 1) if target in values and truth.get(target) else np.inf)
    return float(np.mean(errors))


def _held(model: Model, rest: Point, push: dict[str, int], name: str, value: float) -> dict[str, float]:
    """The steady state in which a constant source along ``push`` holds a variable at ``value``; empty if none."""
    watched = model.with_sensors({"_held": Output(value=name)})
    stack, n, size = evaluator(watched), len(rest.x), len(rest.x) + len(rest.z) + 1
    source = np.array([*(push.get(state, 0) for state in model.states), *[0] * (size - n)], float)
    wanted = np.eye(size)[-1] * value
    root = newton(
        lambda v: stack.values(v[:-1], rest.u)[:size] + source * v[-1] - wanted,
        lambda v: sparse.csc_array(sparse.hstack([stack.jacobian(v[:-1], rest.u)[:size, : size - 1], source[:, None]])),
        np.concatenate([rest.x, rest.z, [0]]),
        np.ones(size),
    )
    return {} if root is None else values_at(watched, Point(root[:n], root[n:-1], rest.u))
