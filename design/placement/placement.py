"""Where to put the sensors: the ranking for any model, and for a column also the paper's guideline."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...models.column.estimation import estimation_model
from ...models.errors import InputError, listing
from ...models.model import Model
from ...models.operating import Point, values_at
from ...observers.simulation.scenario import Scenario, start_point
from .confirmation import confirm, disturbed_scenario, recommended
from .pctg import Diagram, Measures, SectionName, classic_criteria
from .problem import Sensors, stochastic_model
from .ranking import Ranking, rank_sets
from .structures import Structure, search_structures


@dataclass(frozen=True)
class Placement:
    """The ``ranking`` at an operating point with these ``values``. The fields after ``notes`` are a column's."""

    model: Model
    sensors: Sensors
    values: dict[str, float]
    ranking: Ranking
    notes: tuple[str, ...] = ()
    diagram: Diagram | None = None
    sections: dict[SectionName, Measures] = field(default_factory=dict)
    criteria: dict[str, dict[int, float]] = field(default_factory=dict)
    structures: tuple[Structure, ...] = ()

    @property
    def recommended(self) -> Structure | None:
        return recommended(self.structures)

    def advice(self) -> list[str]:
        """The recommendation in plain sentences."""
        target, single = self.sensors.target, self.ranking.best(1)
        found = []
        if (choice := self.recommended) is not None and choice.error is not None:
            found.append(
                f"Measure the temperature on stage {listing(map(str, choice.stages))}, and use a {choice.model_name} "
                f"that innovates {listing(dict.fromkeys(m.component for m in choice.measures))}: against the full "
                f"plant, its mean error in {target} was {100 * choice.error:.2g} %."
            )
            several = [(s.error, s.stages) for s in self.structures if len(s.stages) > 1 and s.error is not None]
            if several and (error := min(several)[0]) < choice.error / 1.5:
                found.append(
                    f"Sensors on stages {listing(map(str, min(several)[1]))} lower that to {100 * error:.2g} %."
                )
        if not np.isfinite(self.ranking.sets[0].error):
            return [*found, f"No set of these candidates keeps the error of {target} bounded."]
        gains = [
            f"{_size(entry.error)} with {' and '.join(entry.sensors)}"
            for entry in map(self.ranking.best, range(1, self.sensors.count + 1))
        ]
        lead = (
            "With the full model and the best linear estimator, the"
            if found
            else f"Measure {' and '.join(self.ranking.sets[0].sensors)}. The"
        )
        found.append(
            f"{lead} predicted error of {target} is {_size(self.ranking.unaided)} with no sensor, {', '.join(gains)}."
        )
        if self.diagram and (best := _stage(single.sensors[0])) in self.diagram.stages:
            found += self._disagreement(self.diagram, int(best or 0))
        return found

    def _disagreement(self, diagram: Diagram, best: int) -> list[str]:
        guide = diagram.preferred(self.sections.values(), self.sensors.target)
        errors = {_stage(entry.sensors[0]): entry.error for entry in self.ranking.sets if len(entry.sensors) == 1}
        ratio = errors.get(guide.stage, np.nan) / (errors[best] or np.nan)
        if not ratio > 1.1:
            return [f"The PCTG guideline agrees: it points to stage {guide.stage}."] * bool(ratio <= 1.1)
        verdict = diagram.measures(best, self.sensors.thresholds).reason
        return [
            f"The PCTG guideline and the predicted error disagree. The guideline points to stage {guide.stage}, whose "
            f"predicted error is {ratio:.2g} times that of stage {best} (there, {verdict}). The prediction trusts "
            "the full model; the guideline allows for a simplified one."
        ]

    def to_dict(self) -> dict[str, Any]:
        """The ``sensors`` table of results.json. An unbounded error is None."""

        def bounded(error: float) -> float | None:
            return error if np.isfinite(error) else None

        def measured(m: Measures) -> dict[str, Any]:
            keys = ("stage", "component", "modelled", "S", "Q", "I", "detectability", "admissible", "reason")
            return {key: getattr(m, key) for key in keys}

        def described(s: Structure) -> dict[str, Any]:
            keys = ("stages", "lumps", "odes", "admissible", "reason", "error", "failure")
            return {key: getattr(s, key) for key in keys} | {"measures": list(map(measured, s.measures))}

        data: dict[str, Any] = {
            "target": self.sensors.target,
            "advice": self.advice(),
            "unaided": bounded(self.ranking.unaided),
            "ranking": [{"sensors": entry.sensors, "error": bounded(entry.error)} for entry in self.ranking.sets],
        }
        if diagram := self.diagram:
            rows = sorted(zip(diagram.stages, diagram.gradients.tolist(), strict=True))
            data |= {
                "sections": {name: measured(m) for name, m in self.sections.items()},
                "stages": [measured(diagram.measures(stage, self.sensors.thresholds)) for stage, _ in rows],
                "pctg": [
                    {"stage": stage, "component": label, "value": value}
                    for stage, row in rows
                    for label, value in zip(diagram.labels, row, strict=True)
                ],
                "criteria": self.criteria,
                "structures": list(map(described, self.structures)),
                "recommended": described(self.recommended) if self.recommended else None,
            }
        return data


def _size(error: float) -> str:
    return f"{error:.3g}" if np.isfinite(error) else "unbounded"


def _stage(name: str) -> int | None:
    return int(name[2:]) if re.fullmatch(r"T_\d+", name) else None


def place_sensors(
    model: Model,
    sensors: Sensors,
    scenario: Scenario | None = None,
    progress: Callable[[str, int, int], None] = lambda task, done, total: None,
) -> Placement:
    """Rank sensor sets at the nominal steady state. A column's structures are confirmed in ``scenario``, or else
    under the stated disturbances."""
    plant = model
    model = estimation_model(model)  # a controller's moves are known to the estimator
    point, notes = _operating_point(model, scenario)
    names = sensors.candidate_names(model)
    progress("Ranking sensors", 0, 1)
    system = stochastic_model(model, sensors, point)
    ranking = rank_sets(system, names, sensors.count, lambda done, total: progress("Ranking sensors", done, total))
    placement = Placement(model, sensors, values_at(model, point), ranking, notes)
    if not (model.column and model.column.spec.has_temperatures):
        return placement

    diagram = Diagram(model, point)
    criteria = classic_criteria(model, point, diagram)
    placement = replace(placement, diagram=diagram, sections=diagram.sections(sensors.thresholds), criteria=criteria)
    if not set(map(_stage, names)) & set(diagram.stages):
        return placement
    progress("Searching structures", 0, 1)
    best = [[_stage(name) or 0 for name in ranking.best(size).sensors] for size in range(1, sensors.count + 1)]
    structures = search_structures(model, point, diagram, sensors, best)
    try:
        structures = confirm(
            plant,
            sensors,
            structures,
            scenario or disturbed_scenario(plant, sensors),
            best[0],
            lambda done, total: progress("Confirming structures", done, total),
        )
    except InputError as error:
        notes = (*notes, f"No structure could be confirmed by simulation: {error}.")
    return replace(placement, structures=tuple(structures), notes=notes)


def _operating_point(model: Model, scenario: Scenario | None) -> tuple[Point, tuple[str, ...]]:
    if (point := model.steady_point(model.nominal_inputs)) is not None:
        return point, ()
    where = "the scenario's first state" if scenario else "the middle of the operating box"
    point = scenario.plant_start(model) if scenario else start_point(model, {}, model.nominal_inputs)
    return point, (f"The model has no isolated steady state, so the sensors are ranked at {where}.",)
