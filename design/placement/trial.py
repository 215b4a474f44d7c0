"""Sensors and an estimator, tried on nonlinear plants that are drawn from the uncertainty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...models.errors import DivergedError, InputError, NoDesignError, listing
from ...models.schema import Array
from ...observers.simulation.plant import PlantRun, simulate_plant
from ...observers.simulation.scenario import Scenario, start_point
from ...observers.simulation.schedule import run_scheduled
from ..expectation import START_UP
from ..method import Design, Method
from ..setup import Setup
from .task import Task

_SEED = 5_000_000  # apart from those of a scenario, of tuning and of a design's own draws
_SPANS = 10  # a run that we make up lasts so many time constants of the slowest disturbance,
_FEWEST_ROWS, _MOST_ROWS = 200, 5000  # within so many samples
_WORK = 4e6  # covariance entries times rows, for all the draws on which one contender is scored
_FEWEST_DRAWS, _MOST_DRAWS = 2, 8
_FRESH_WORK, _FEWEST_FRESH, _MOST_FRESH = 1e9, 4, 64  # operations and draws for the error to expect
_PLANT_STEP, _STIFF = 20, 2  # a plant's step in evaluations of its equations, and the steps a row of a stiff model
_MOST_LOSSES = 20  # ways to lose the spare sensors


@dataclass(frozen=True)
class Contender:
    """Some candidates with an estimator, and its RMS ``error`` on the common draws.

    ``relative`` is that as a share of the targets' mean. It has neither after a ``failure``. ``worst`` is the number
    of the scenario with the largest error.
    """

    sensors: tuple[str, ...]
    method: Method
    cost: float
    error: float | None = None
    relative: float | None = None
    odes: int = 0
    worst: int = 0
    failure: str = ""


class Scores(NamedTuple):
    """For each draw, the mean square of each target's error, and the mean size of the weighted targets."""

    squares: Array
    sizes: Array


class Trial:
    """Every contender meets the same plants, with the same noise on the same candidate."""

    def __init__(self, task: Task) -> None:
        if missing := [name for name in task.weights if name not in task.variables]:
            raise InputError(f"an observer of a column reports only its variables, and {listing(missing)} is none")
        self.task, self.scenarios = task, scenarios_of(task)
        self.weights, self._names = np.array([*task.weights.values()]), [task.variables[k] for k in task.weights]
        size = (len(task.plant.states) + len(task.sensors.disturbances)) ** 2 + 50
        work = size * sum(len(scenario.time) for scenario in self.scenarios)
        self.draws = int(np.clip(_WORK / work, _FEWEST_DRAWS, _MOST_DRAWS))
        self._populations = [simulate_plant(task.plant, s.replace(seed=_SEED)) for s in self.scenarios]
        self._setup = cache(self._new_setup)

    @property
    def is_costly(self) -> bool:
        return self.draws == _FEWEST_DRAWS

    def _new_setup(self, sensors: tuple[str, ...], scenario: int) -> Setup:
        seen = self.task.plant.with_outputs([self.task.outputs[name] for name in sensors])
        return Setup.of(seen, self.scenarios[scenario])

    def contender(self, sensors: tuple[str, ...], method: Method) -> Contender:
        """Its error is the mean or the worst over the scenarios, and in each the worst over the loss of sensors."""
        entry = Contender(sensors, method, sum(self.task.costs[name] for name in sensors))
        try:
            designs = [method.build(self._setup(sensors, k)) for k in range(len(self.scenarios))]
            found = [
                max((self.scores(d, k, range(self.draws), lost) for lost in self._losses(len(sensors))), key=self.error)
                for k, d in enumerate(designs)
            ]
        except (DivergedError, NoDesignError, InputError) as failure:
            return replace(entry, failure=failure.message)
        errors = [self.error(scores) for scores in found]
        error = max(errors) if self.task.sensors.over == "worst" else float(np.mean(errors))
        level = float(np.mean([scores.sizes for scores in found]))
        return replace(
            entry,
            error=error,
            relative=error / level if level else None,
            odes=designs[0].observer.size(designs[0].model),
            worst=int(np.argmax(errors)),
        )

    def design(self, entry: Contender) -> Design:
        return entry.method.build(self._setup(entry.sensors, entry.worst))

    def affordable(self, design: Design, scenario: int) -> int:
        """On how many further plants to run a design. Rare bad runs weigh most in an RMS, so the more the better."""
        step = design.stepper.kernel.size + _PLANT_STEP * self.task.plant.function.n_instructions()
        step *= _STIFF if design.stepping.stiff else 1
        return int(np.clip(_FRESH_WORK / step / len(self.scenarios[scenario].time), _FEWEST_FRESH, _MOST_FRESH))

    def _losses(self, count: int) -> list[tuple[int, ...]]:
        ways = list(combinations(range(count), min(self.task.sensors.spare, count)))
        return ways[:: math.ceil(len(ways) / _MOST_LOSSES)]

    def error(self, scores: Scores) -> float:
        return float(np.sqrt(np.mean(scores.squares @ self.weights**2)))

    def scores(self, design: Design, scenario: int, draws: Sequence[int], lost: Sequence[int] = ()) -> Scores:
        """Raises `DivergedError`, or `InputError` if a plant cannot be simulated or the design lacks a target."""
        if missing := [name for name in self._names if name not in design.model.variables]:
            raise InputError(f"its model has no {listing(missing)}")
        pairs = [self._run(design, self._populations[scenario], number, lost) for number in draws]
        return Scores(*map(np.array, zip(*pairs, strict=True)))

    def _run(self, design: Design, plants: PlantRun, number: int, lost: Sequence[int]) -> tuple[Array, float]:
        plant, readings = plants.replicate(number), plants.readings(design.model, number)
        readings[:, list(lost)] = np.nan
        run = run_scheduled(design.stepper, plant.truth.time, plants.inputs(design.model), readings)
        late = plant.truth.time >= plant.scenario.after
        truth = plant.truth.stack(self._names)[late]
        errors = run.stack(self._names)[late] - truth
        if not np.isfinite(errors).all():
            raise DivergedError("the estimate of a target is undefined at some time")
        return np.mean(errors**2, axis=0), float(np.linalg.norm(truth * self.weights, axis=1).mean())


def scenarios_of(task: Task) -> list[Scenario]:
    """A run from rest at each operating point. With none, the study's own scenario, or a run at the nominal inputs."""
    sensors, model, own = task.sensors, task.plant, task.scenario
    common = {
        "sample_time": sensors.sample_time,
        "targets": [*task.variables.values()],
        "draw": bool(model.uncertainty),
    }
    if own and not sensors.operating_points:
        return [own.replace(**common, after=own.after or START_UP * own.duration)]
    lasting = [entry.time_constant for entry in model.uncertainty.disturbances.values()]
    rest = Setup(model, start_point(model, {}, model.nominal_inputs), sensors.sample_time)
    rows = _SPANS * max(lasting or [1 / rest.dominant_frequency]) / sensors.sample_time
    duration = float(f"{np.clip(rows, _FEWEST_ROWS, _MOST_ROWS) * sensors.sample_time:.6g}")
    found = []
    for point in sensors.operating_points or [{}]:
        inputs = {name: entry.nominal for name, entry in model.inputs.items() if entry.value is None} | point
        u = np.array(model.completed(inputs), float)
        start = "steady" if model.steady_point(u) else dict(zip(model.states, rest.start.x.tolist(), strict=True))
        after = float(f"{START_UP * duration:.6g}")
        found.append(Scenario(duration=duration, inputs=inputs, initial=start, estimate=start, after=after, **common))
    return found
