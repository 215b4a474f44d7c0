"""The score of one choice of settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.errors import DivergedError, NoDesignError
from ...models.schema import Array
from ...observers.simulation.metrics import squared_errors, summarise
from ...observers.simulation.montecarlo import scored_names
from ...observers.simulation.plant import PlantRun
from ...observers.simulation.trajectory import Trajectory
from ..method import Design, Method, Setup
from .space import Tuning


@dataclass(frozen=True)
class Score:
    """A value for each objective, or the reason why there is none."""

    values: tuple[float, ...] = ()
    failure: str = ""


@dataclass(frozen=True)
class Scorer:
    method: Method
    setup: Setup
    plant: PlantRun
    tuning: Tuning

    def design(self, values: Mapping[str, float]) -> Design:
        return self.method.with_values(values).design(self.setup)

    def __call__(self, values: Mapping[str, float]) -> Score:
        """Design with these values and simulate. A design that fails or diverges is a bad trial."""
        try:
            design = self.design(values)
            squared = self.squared_errors(design, range(self.tuning.replicates))
        except (NoDesignError, DivergedError) as error:
            return Score(failure=error.message)
        return Score(self.objectives(squared.mean(axis=0)))

    def squared_errors(self, design: Design, replicates: Sequence[int]) -> Array:
        """The mean e² over the targets: a row per replicate, a column per time."""
        truth, model, names = self.plant.truth, design.model, scored_names(design.stepper, self.plant)
        inputs, rows = self.plant.inputs(model), []
        for replicate in replicates if self.plant.is_noisy else replicates[:1]:
            run = design.stepper.run(truth.time, inputs, self.plant.readings(model, replicate))
            rows.append(squared_errors(truth, [run], names).mean(axis=1))
        return np.array(rows)

    def objectives(self, squared: Array) -> tuple[float, ...]:
        time = self.plant.truth.time
        whole = summarise(Trajectory(time, {"e": time}), squared[:, None], ["e"], ["e"], self.plant.scenario.after)
        values = []
        for name in self.tuning.objective:
            if name != "settling":
                values.append(getattr(whole, name))
            elif whole.settling is not None:
                values.append(whole.settling)
            else:  # worse than any run that settles, and less so the closer it came
                values.append(time[-1] * (1 + (whole.final or 0) / (whole.peak or 1)))
        return tuple(values)
