"""The score of a design in simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from ...models.compiled import rowwise
from ...models.errors import DivergedError, InputError
from ...models.operating import Point
from ...models.schema import Array
from ...observers.observer import Estimate
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.metrics import squared_errors, summarise
from ...observers.simulation.montecarlo import Simulation, run_replicates, scored_names
from ...observers.simulation.plant import PlantRun
from ...observers.simulation.recording import Recording
from ...observers.simulation.schedule import run_scheduled
from ..method import Design
from .first_errors import other_start
from .space import Objective

# A scenario's own replicates count from 0. Tuning sees none of those draws, and validation none of tuning's.
TUNING_DRAWS, FRESH_DRAWS = 1_000_000, 2_000_000

_LAST_ROW_ONLY = {"final", "delay", "states"}
_BAND_DRAWS = 12
_OTHER_STARTS = 8  # runs from other first errors, unless they cost next to nothing


def _mean(values: Array) -> Array:
    """Each row's mean over the values that it has, or NaN."""
    counts = np.isfinite(values).sum(axis=1)
    return np.where(counts > 0, np.nansum(values, axis=1) / np.maximum(counts, 1), np.nan)


@dataclass(frozen=True)
class Score:
    """A value for each objective, or the reason why there is none."""

    values: tuple[float, ...] = ()
    failure: str = ""


@dataclass(frozen=True)
class Sampled:
    """One design on some noise draws. ``squared`` is the mean e² of the targets: a row per draw, a column per time."""

    squared: Array
    delay: float
    states: int
    size: Array  # the RMS of the true targets at each time


@dataclass(frozen=True)
class Confidence:
    """An objective on ``draws`` fresh draws, with a 95 % bootstrap interval.

    ``other_starts`` is the same from other first errors. It is None on a log, and if one of them diverged.
    """

    value: float
    low: float
    high: float
    draws: int
    other_starts: "Confidence | None" = None


@dataclass(frozen=True)
class Validation:
    """``scores`` by objective, and a ``simulation`` on some of the same draws."""

    scores: dict[str, Confidence]
    simulation: Simulation | None = None


@dataclass(frozen=True)
class Scorer:
    """Scores designs on one simulated plant, or on those that its scenario draws."""

    plant: PlantRun
    objectives: tuple[Objective, ...]

    def is_quick(self, design: Design) -> bool:
        """Whether the objectives need only the last estimate, and the observer has that in closed form."""
        complete = not isinstance(self.plant, Recording)
        return complete and set(self.objectives) <= _LAST_ROW_ONLY and hasattr(design.observer, "last_memory")

    def sample(self, design: Design, draws: range) -> Sampled:
        if self.is_quick(design):
            draws = draws if self.plant.varies else draws[:1]
            return self._sampled(design, *self._last_errors(design, draws, [design.start] * len(draws)))
        return self._simulated(design, draws, discount_noise=False)[0]

    def _simulated(self, design: Design, draws: range, discount_noise: bool = True) -> tuple[Sampled, Simulation]:
        names, rows = self._targets(design, design.stepper.kernel.names), []
        simulation = run_replicates(
            design.stepper,
            self.plant,
            draws,
            lambda truth, run: rows.append(_mean(squared_errors(truth, run, names))),
            discount_noise,
        )
        return self._sampled(design, np.array(rows), names), simulation

    def _sampled(self, design: Design, squared: Array, names: list[str]) -> Sampled:
        size = np.sqrt(_mean(self.plant.truth.stack(names)[-squared.shape[1] :] ** 2))
        return Sampled(squared, design.observer.delay, design.observer.size(design.model), size)

    def _targets(self, design: Design, estimated: Sequence[str]) -> list[str]:
        if not (names := scored_names(design.model, estimated, self.plant)):
            raise InputError("the observer estimates none of the scenario's targets, so it cannot be scored")
        return names

    @cached_property
    def _readings(self) -> dict[tuple, Array]:
        return {}

    def _last_errors(self, design: Design, draws: range, starts: Sequence[Point]) -> tuple[Array, list[str]]:
        model, plant, key = design.model, self.plant, (draws, *design.model.outputs)
        if key not in self._readings:
            self._readings[key] = np.array([plant.readings(model, draw) for draw in draws])
        memories = getattr(design.observer, "last_memory")(plant.truth.time, self._readings[key])  # noqa: B009
        memory, x, start = ca.SX.sym("memory", memories.shape[1]), ca.SX.sym("x", len(model.states)), design.start
        report = design.observer.report(model, Estimate(x, ca.SX(start.z), ca.SX(start.u), memory))
        names = self._targets(design, list(report))
        function = ca.Function("last", [memory, x], [ca.vertcat(*(report[name] for name in names))])
        (last,) = rowwise(function, memories, np.array([point.x for point in starts]))
        true = [[plant.replicate(draw).truth[name][-1] for name in names] for draw in draws]
        return ((last - true) ** 2).mean(axis=1, keepdims=True), names

    def _from_other_starts(self, design: Design, draws: range) -> Sampled:
        quick, model = self.is_quick(design), design.model
        draws = draws if quick else draws[:_OTHER_STARTS]
        starts = [other_start(design, self.plant.replicate(draw), draw) for draw in draws]
        if quick:
            return self._sampled(design, *self._last_errors(design, draws, starts))
        names, inputs, rows = self._targets(design, design.stepper.kernel.names), self.plant.inputs(model), []
        for draw, start in zip(draws, starts, strict=True):
            plant = self.plant.replicate(draw)
            stepper = replace(design, start=start).stepper
            run = run_scheduled(stepper, plant.truth.time, inputs, plant.readings(model, draw))
            rows.append(_mean(squared_errors(plant.truth, run, names)))
        return self._sampled(design, np.array(rows), names)

    def score(self, parts: Sequence[Sampled]) -> Score:
        """The objectives over the draws of all the parts together."""
        squared = np.vstack([part.squared for part in parts]).mean(axis=0)
        if not np.isfinite(squared[self.plant.truth.time[-len(squared) :] >= self.plant.scenario.after]).any():
            return Score(failure="there is no estimate yet when the scenario ends")
        return Score(self._values(squared, parts[0]))

    def _values(self, squared: Array, sampled: Sampled) -> tuple[float, ...]:
        time = self.plant.truth.time[-len(squared) :]
        metrics = summarise(
            Trajectory(time, {"e": sampled.size}), squared[:, None], ["e"], ["e"], self.plant.scenario.after
        )
        # A run that never settles is worse than any that does, and less so the closer it came.
        unsettled = (time[-1] - self.plant.truth.time[0]) * (1 + (metrics.final or 0) / (metrics.peak or 1))
        values = {**vars(metrics), "delay": sampled.delay, "states": sampled.states}
        return tuple(float(unsettled if values[name] is None else values[name]) for name in self.objectives)

    def validate(self, design: Design, count: int, simulate: bool = True) -> Validation:
        """Score a design on draws that no tuning has seen. It has no scores if it diverges on one."""
        draws = range(FRESH_DRAWS, FRESH_DRAWS + count)
        try:
            if self.is_quick(design):
                sampled = self.sample(design, draws)
                simulation = self._simulated(design, draws[:_BAND_DRAWS])[1] if simulate else None
            else:
                sampled, simulation = self._simulated(design, draws, discount_noise=simulate)
        except DivergedError:
            return Validation({})
        scores = others = self._confidences(sampled)
        if not scores or isinstance(self.plant, Recording):
            return Validation(scores, simulation)
        if not (self.plant.population and self.plant.model.uncertainty.initial):  # else each draw had its own
            try:
                others = self._confidences(self._from_other_starts(design, draws))
            except DivergedError:
                others = {}
        return Validation({name: replace(s, other_starts=others.get(name)) for name, s in scores.items()}, simulation)

    def _confidences(self, sampled: Sampled) -> dict[str, Confidence]:
        if not (score := self.score([sampled])).values:
            return {}
        count = len(sampled.squared)
        weights = (
            np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), 300 if count > 1 else 1) / count
        )
        lows, highs = np.percentile([self._values(w @ sampled.squared, sampled) for w in weights], [2.5, 97.5], axis=0)
        bounds = zip(self.objectives, score.values, lows.tolist(), highs.tolist(), strict=True)
        return {name: Confidence(value, low, high, count) for name, value, low, high in bounds}
