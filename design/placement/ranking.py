"""Ranking sets of sensors by the predicted error of the target."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...models.errors import DivergedError, InputError, listing
from ...models.operating import Point, values_at
from .course import FEWEST_STEPS, Course, Run, departs, step_work, usual_scenario
from .objective import Chosen, Objective, Predictor
from .optimum import KEPT, Optimum
from .prediction import coarse_and_fine
from .problem import Lineariser
from .task import Task, resting_point

_SEARCH_STEPS = 100  # of a run, while sets are sought
_MOST_STEPS = 2000  # and for those that are listed
_FOR_RUNS = 2500  # the work of listing them, in the units of `Predictor.work`


@dataclass(frozen=True)
class SensorSet:
    """``error`` is the standard deviation of the best linear estimate; infinite if that grows without bound.

    Where that is a steady state's and the scenario leaves it, ``along`` is the RMS error along the scenario.
    """

    sensors: tuple[str, ...]
    error: float
    cost: float
    along: float | None = None


@dataclass(frozen=True)
class Ranking:
    """``sets`` holds every single candidate and the best larger sets, best first. ``unaided`` is the error with none.

    ``tried`` sets were ranked on a model of ``order`` states, at the steady state ``point`` or along a trajectory
    from it, as ``basis`` says. ``front`` holds the sets that none of the same cost or less beats, by rising cost.
    ``choice`` is the optimum. Another set may save at most the share ``gap`` of its error, or of its cost if it
    is the cheapest to meet ``max_error``.
    """

    sets: tuple[SensorSet, ...]
    unaided: float
    tried: int
    order: int
    front: tuple[SensorSet, ...]
    choice: SensorSet
    gap: float
    point: Point
    basis: Literal["steady", "trajectory"]
    notes: tuple[str, ...]

    def best(self, size: int) -> SensorSet:
        return next(entry for entry in self.sets if len(entry.sensors) == size)


class _Basis(NamedTuple):
    """The ``coarse`` predictors serve the search, and the ``fine`` ones the sets that are listed."""

    name: Literal["steady", "trajectory"]
    point: Point
    coarse: Sequence[Predictor]
    fine: Sequence[Predictor]
    notes: list[str]


def rank(task: Task, progress: Callable[[int, int], None] = lambda done, total: None) -> Ranking:
    """Find the best sets on the linearised plant."""
    sensors, names, lineariser = task.sensors, list(task.outputs), Lineariser(task)
    basis = _basis(task, lineariser)
    coarse = _objective(task, basis.coarse, bounding=sensors.count > 1)
    optimum = Optimum(coarse, sensors, np.array([task.costs[name] for name in names], float), progress)
    fine = coarse if list(basis.fine) == list(basis.coarse) else _objective(task, basis.fine)
    optimum.tighten(fine)
    errors = {chosen: fine.error(chosen) for chosen in optimum.finalists()}
    notes = basis.notes + optimum.notes
    along = _along(task, lineariser, basis.point, list(errors), notes) if basis.name == "steady" else {}
    sets = {
        chosen: SensorSet(tuple(names[k] for k in chosen), error, optimum.cost(chosen), along.get(chosen))
        for chosen, error in errors.items()
    }
    front = tuple(sets[chosen] for chosen in optimum.front(errors))
    choice = next((entry for entry in front if entry.error <= (sensors.max_error or -1)), front[-1])
    if sensors.max_error and choice.error > sensors.max_error:
        notes.append(f"No set was found that meets max_error = {sensors.max_error:g}, so the best one is given.")
    ranked = tuple(sorted(sets.values(), key=lambda entry: entry.error))
    tried, order = len(coarse.known), max(predictor.order for predictor in basis.coarse)
    return Ranking(
        ranked, fine.intact(()), tried, order, front, choice, optimum.gap, basis.point, basis.name, tuple(notes)
    )


def _objective(task: Task, predictors: Sequence[Predictor], bounding: bool = False) -> Objective:
    return Objective(predictors, len(task.outputs), task.sensors.over == "worst", task.sensors.spare, bounding)


def _basis(task: Task, lineariser: Lineariser) -> _Basis:
    stated = task.sensors.operating_points
    points = [_rest(task, inputs) for inputs in stated or [{}]]
    for inputs in (inputs for inputs, point in zip(stated, points, strict=False) if point is None):
        where = listing(f"{name} = {value:g}" for name, value in inputs.items()) or "the nominal inputs"
        raise InputError(
            f"no isolated steady state was found at {where}. Remove that point, or this key to rank along a run",
            "operating_points",
        )
    rests = [point for point in points if point is not None]
    if not (stated or (rests and task.holds(rests[0]))):
        return _trajectory(task, lineariser, "The model has no isolated steady state within its ranges")
    coarse, fine = zip(*(coarse_and_fine(lineariser.steady(p), task.sensors.count) for p in rests), strict=True)
    if not _objective(task, fine).intact(()):
        return _trajectory(task, lineariser, "Nothing that is uncertain moves the target at the steady state")
    own = [] if task.model is not task.plant else [task.model.steady_note(p, "the ranking takes") for p in rests]
    return _Basis("steady", rests[0], coarse, fine, list(dict.fromkeys(filter(None, own))))


def _rest(task: Task, inputs: dict[str, float]) -> Point | None:
    plant = task.plant
    point = resting_point(plant, task.scenario, np.array(plant.completed(inputs), float))
    return point and task.seen(values_at(plant, point) | dict(zip(plant.inputs, point.u.tolist(), strict=True)))


def _steps(task: Task, duration: float, order: int, sets: int) -> int:
    """One for each sample, as far as the allowance of work goes."""
    samples = max(round(duration / task.sensors.sample_time), FEWEST_STEPS)
    return min(samples, _MOST_STEPS, int(_FOR_RUNS / (sets * step_work(order))))


def _trajectory(task: Task, lineariser: Lineariser, reason: str) -> _Basis:
    scenario = task.scenario or usual_scenario(task)
    listed = len(task.outputs) + min(KEPT, len(task.outputs)) * (task.sensors.most(task.model) - 1)
    steps = max(_steps(task, scenario.duration, lineariser.order, listed), FEWEST_STEPS)
    run = Run(task, scenario, steps)
    systems = run.systems(lineariser)
    fine = Course(run, systems, lineariser.first_errors, steps)
    few = steps <= _SEARCH_STEPS or 2 ** len(task.outputs) <= 2 * KEPT  # or all sets will be listed anyway
    coarse = fine if few else Course(run, systems, lineariser.first_errors, _SEARCH_STEPS)
    length = f"{scenario.duration:.3g} {task.model.time_unit}".strip()
    where = "the scenario" if task.scenario else f"a run of {length} from mid-range under the nominal inputs"
    note = f"{reason}, so the sensors are ranked along {where}, counting the first error."
    return _Basis("trajectory", run.start, [coarse], [fine], [note])


def _along(
    task: Task, lineariser: Lineariser, rest: Point, sets: list[Chosen], notes: list[str]
) -> dict[Chosen, float]:
    """The errors along a scenario that leaves the steady state. Adds to ``notes`` if they cannot be had."""
    scenario = task.scenario
    if scenario is None or not departs(task, scenario, rest):
        return {}
    runs = sum(math.comb(len(chosen), task.sensors.spare) or 1 for chosen in sets)
    if (steps := _steps(task, scenario.duration, lineariser.order, runs)) < FEWEST_STEPS:
        notes.append("The linear errors are the steady state's alone: following the scenario would take too long.")
        return {}
    try:
        run = Run(task, scenario, steps)
        objective = _objective(task, [Course(run, run.systems(lineariser), lineariser.first_errors, steps)])
    except (DivergedError, InputError) as error:
        notes.append(f"The linear errors are the steady state's alone, as the scenario could not be followed: {error}.")
        return {}
    return {chosen: objective.error(chosen) for chosen in sets}
