"""What a method designs for."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..models.errors import InputError
from ..models.model import Model
from ..models.operating import Point, linearisations
from ..models.spectrum import fastest, slowest
from ..observers.runtime.kernel import Stepping, is_stiff
from ..observers.simulation.scenario import Scenario, start_point
from ..observers.simulation.schedule import periods

Progress = Callable[[str, int, int], None]


def silent(task: str, done: int, total: int) -> None:
    """Report no progress."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What a method designs for: the model, the first estimate and inputs, and the time between samples."""

    model: Model
    start: Point
    sample_time: float | None = None
    at_rest: bool = False  # the first estimate is the model's steady state
    duration: float | None = None
    scored: tuple[str, ...] = ()
    brief: Scenario | None = None  # the scenario, less all that it says of the true plant
    progress: Progress = silent

    @classmethod
    def of(cls, model: Model, scenario: Scenario | None, progress: Progress = silent) -> Self:
        if scenario is None:
            start = start_point(model, {}, model.nominal_inputs)
            return cls(model, start, at_rest=not model.kind.fills_box, progress=progress)
        at_rest = scenario.estimate == "steady" or not (model.kind.fills_box or scenario.estimate)
        allowed = ("duration", "sample_time", "estimate", "inputs", "unmeasured", "targets")
        brief, start = Scenario(**{key: getattr(scenario, key) for key in allowed}), scenario.observer_start(model)
        quickest = float(min(periods(model, brief.sample_time), default=brief.sample_time))
        return cls(model, start, quickest, at_rest, brief.duration, brief.targets, brief, progress)

    def estimating(self, names: Collection[str]) -> Self:
        """The same task for the model that has the named doubts as further states."""
        model = self.model.estimating(names)
        return self if model is self.model else replace(self, model=model, start=model.extended(self.start))

    def with_outputs(self, names: Sequence[str]) -> Self:
        return replace(self, model=self.model.with_outputs(names))

    @property
    def slow_sensors(self) -> dict[str, float]:
        """The sample time of each sensor that reads less often than the quickest."""
        spans = zip(self.model.outputs, periods(self.model, self.sample_time or np.inf).tolist(), strict=True)
        return {name: span for name, span in spans if span > (self.sample_time or np.inf) * (1 + 1e-9)}

    @property
    def targets(self) -> tuple[str, ...]:
        """The variables whose error counts."""
        return self.scored or tuple(self.model.own.states)

    @cached_property
    def plan(self) -> Scenario:
        """The run to design for. With no scenario, the first inputs stay for ten of the slowest time constants."""
        if self.brief:
            return self.brief
        step = self.stepping.sample_time
        duration = self.duration or step * float(np.clip(10 / (self.dominant_frequency * step), 100, 100_000))
        inputs = dict(zip(self.model.inputs, self.start.u.tolist(), strict=True))
        return Scenario(duration=duration, sample_time=step, inputs=inputs)

    @cached_property
    def drift_time(self) -> float:
        """The time in which a state is taken to drift from the model: the slowest mode's, within 10 to 1000 samples."""
        step = self.stepping.sample_time
        return float(np.clip(1 / (self.dominant_frequency * step), 10, 1000)) * step

    @cached_property
    def stepping(self) -> Stepping:
        """Without a sample time, a tenth of the model's shortest time constant stands in for it."""
        sample_time = self.sample_time
        if sample_time is None:
            radii = [fastest(local.A) for _, local in linearisations(self.model, [self.start])]
            sample_time = 0.1 / (max(radii, default=0) or 1)
        return Stepping(sample_time=sample_time, stiff=is_stiff(self.model, self.start, sample_time))

    @cached_property
    def operating_point(self) -> Point:
        return self.model.operating_point(self.start)

    @property
    def rough_stepping(self) -> Stepping:
        """For an observer whose corrections set off fast modes."""
        return self.stepping.replace(tolerance=self.model.kind.rough_tolerance)

    @cached_property
    def dominant_frequency(self) -> float:
        """The slowest non-zero mode at the operating point, or else one per hundred samples."""
        pairs = linearisations(self.model, [self.operating_point])
        return (slowest(pairs[0][1].A) if pairs else None) or 0.01 / self.stepping.sample_time

    def require_outputs(self) -> None:
        if not self.model.outputs:
            raise InputError("this method needs a measurement, and the model has no output. Declare one")
