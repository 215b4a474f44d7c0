"""Where to put the sensors: rank them on a linear model, simulate the best, and recommend one set."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from ...models.display import Shown
from ...models.errors import DivergedError, InputError
from ...models.model import Model
from ...models.operating import values_at
from ...observers.simulation.scenario import Scenario
from ..methods.open_loop import OpenLoop
from ..setup import Progress, silent
from .advice import advice
from .confirmation import filtered, is_allowed, recommendation, shortlist, winner
from .findings import Findings
from .pctg import Diagram, Measures, classic_criteria
from .ranking import rank
from .sensors import Sensors
from .structures import Structure, full_structure, search_structures, stage_of
from .sweep import SWEEP, swept
from .task import Task, task_of
from .trial import Contender, Trial

_MOST_FILTERED = 100  # states of a column, beyond which only its lumped estimators are simulated


@dataclass(frozen=True)
class Placement(Findings, Shown):
    """The recommended sensors and estimator, with the rankings that explain them."""

    def advice(self) -> list[str]:
        """The recommendation in plain sentences."""
        return advice(self)

    def to_dict(self) -> dict[str, Any]:
        """The ``sensors`` table of results.json. An unbounded error is None."""
        ranking, best = self.ranking, self.recommendation
        data: dict[str, Any] = {
            "target": self.sensors.target,
            "advice": self.advice(),
            "recommendation": best
            and _keys(best, "sensors cost error interval errors draws")
            | {"method": best.method.name, "settings": best.method.to_dict()},
            "contenders": [_keys(c, "sensors cost error failure") | {"method": c.method.name} for c in self.contenders],
            "basis": ranking.basis,
            "unaided": _bounded(ranking.unaided),
            "ranking": [_keys(entry, "sensors error cost along") for entry in ranking.sets],
            "front": [_keys(entry, "sensors error cost") for entry in ranking.front],
            "gap": _bounded(ranking.gap),
            "notes": self.notes,
        }
        if diagram := self.diagram:
            rows = sorted(zip(diagram.stages, diagram.gradients.tolist(), strict=True))
            data |= {
                "sections": {name: _measured(m) for name, m in self.sections.items()},
                "stages": [_measured(diagram.measures(stage, self.sensors.thresholds)) for stage, _ in rows],
                "pctg": [
                    {"stage": stage, "component": label, "value": value}
                    for stage, row in rows
                    for label, value in zip(diagram.labels, row, strict=True)
                ],
                "criteria": self.criteria,
                "structures": list(map(_described, self.structures)),
                "recommended": _described(self.recommended) if self.recommended else None,
            }
        return data


def _bounded(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _keys(record: object, names: str) -> dict[str, Any]:
    return {name: _bounded(getattr(record, name)) for name in names.split()}


def _measured(measures: Measures) -> dict[str, Any]:
    return _keys(measures, "stage component modelled S Q I detectability admissible reason")


def _described(structure: Structure) -> dict[str, Any]:
    keys = _keys(structure, "stages lumps method odes admissible reason error rmse failure")
    return keys | {"measures": list(map(_measured, structure.measures))}


def place_sensors(
    model: Model, sensors: Sensors, scenario: Scenario | None = None, progress: Progress = silent
) -> Placement:
    """Recommend sensors and an estimator. They are confirmed in ``scenario``, or else in a run from rest."""
    task = task_of(model, sensors, scenario)
    progress("Ranking sensors", 0, 1)
    ranking = rank(task, lambda done, total: progress("Ranking sensors", done, total))
    placement = Placement(task.model, sensors, values_at(task.model, ranking.point), ranking, ranking.notes)
    if task.model.column and task.model.column.spec.has_temperatures:
        progress("Searching structures", 0, 1)
        placement = _with_structures(placement, task)
    try:
        return _confirmed(placement, Trial(task), progress)
    except InputError as error:
        return replace(placement, warnings=(f"No sensors could be confirmed by simulation: {error.message}.",))


def _with_structures(placement: Placement, task: Task) -> Placement:
    model, ranking, sensors = task.model, placement.ranking, task.sensors
    diagram = Diagram(model, ranking.point)
    criteria = classic_criteria(model, ranking.point, diagram)
    placement = replace(placement, diagram=diagram, sections=diagram.sections(sensors.thresholds), criteria=criteria)
    if not set(map(stage_of, task.outputs)) & set(diagram.stages):
        return placement
    best = [[stage_of(name) or 0 for name in entry.sensors] for entry in shortlist(ranking, sensors, costly=True)]
    return replace(placement, structures=tuple(search_structures(model, ranking.point, diagram, sensors, best)))


def _confirmed(placement: Placement, trial: Trial, progress: Progress) -> Placement:
    sensors, structures = placement.sensors, list(placement.structures)
    sets = shortlist(placement.ranking, sensors, trial.is_costly)
    singles = [entry.sensors[0] for entry in placement.ranking.sets if len(entry.sensors) == 1]
    if structures and len(placement.model.states) > _MOST_FILTERED:
        sets = []
    tick = _ticker(progress, len(sets) + (SWEEP + 8) * bool(structures))
    contenders, simulated = filtered(trial, sets, tick), {}
    if structures and placement.diagram:
        simulated = swept(trial, structures, [stage_of(singles[0]) or 0], tick)
        for entry in contenders:
            if structure := full_structure(placement.diagram, sensors, entry.sensors):
                simulated[len(structures)] = entry
                structures.append(structure)
        contenders = [*contenders, *(entry for entry in simulated.values() if entry not in contenders)]

    best = None
    while best is None and (chosen := winner(contenders, sensors)):
        progress("Confirming the best", 0, 1)
        try:
            best = recommendation(trial, chosen)
        except DivergedError as error:
            failed = replace(chosen, error=None, relative=None, failure=error.message)
            contenders = [failed if entry is chosen else entry for entry in contenders]
            simulated = {k: failed if entry is chosen else entry for k, entry in simulated.items()}
    chosen = winner(contenders, sensors)
    for k, entry in simulated.items():
        structures[k] = _scored(structures[k], entry, entry is chosen)
    return replace(
        placement,
        structures=tuple(structures),
        recommendation=best,
        contenders=tuple(contenders),
        chosen=chosen,
        alone=None if not sets else trial.contender((), OpenLoop()).error,
        draws=trial.draws,
        warnings=tuple(_warnings(contenders, best and best.error, sensors)),
    )


def _ticker(progress: Progress, total: int) -> Callable[[], None]:
    done = count()
    return lambda: progress("Simulating the best sets", min(next(done), total - 1), total)


def _scored(structure: Structure, entry: Contender, chosen: bool) -> Structure:
    outcome = {"error": entry.relative, "rmse": entry.error, "failure": entry.failure, "chosen": chosen}
    return replace(structure, method=entry.method.name, odes=entry.odes or structure.odes, **outcome)


def _warnings(contenders: list[Contender], expected: float | None, sensors: Sensors) -> list[str]:
    if expected is None:
        failures = [entry.failure for entry in contenders if is_allowed(entry.sensors, entry.cost, sensors)]
        return [f"No sensors could be confirmed by simulation: {next(iter(failures), 'no set suits an estimator')}."]
    if sensors.max_error and expected > sensors.max_error:
        return [f"The recommended sensors do not reach max_error = {sensors.max_error:g} in simulation."]
    return []
