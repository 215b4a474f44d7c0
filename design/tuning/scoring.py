"""The score of one choice of settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.errors import DivergedError, InputError, NoDesignError, unknown
from ...models.schema import Array
from ...observers.simulation.metrics import squared_errors, summarise
from ...observers.simulation.plant import PlantRun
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
        return Score(self.objectives(design, squared.mean(axis=0)))

    def targets(self, design: Design) -> list[str]:
        known = [name for name in design.stepper.kernel.names if name in self.plant.truth.values]
        for name in self.tuning.targets:
            if name not in known:
                raise InputError(unknown("variable", name, known), "targets")
        return list(self.tuning.targets) or [name for name in known if name in design.model.states]

    def squared_errors(self, design: Design, replicates: Sequence[int]) -> Array:
        """The mean e² over the targets: a row per replicate, a column per time."""
        truth, model, names = self.plant.truth, design.model, self.targets(design)
        inputs, rows = self.plant.inputs(model), []
        for replicate in replicates if self.plant.is_noisy else replicates[:1]:
            run = design.stepper.run(truth.time, inputs, self.plant.readings(model, replicate))
            rows.append(squared_errors(truth, [run], names).mean(axis=1))
        return np.array(rows)

    def objectives(self, design: Design, squared: Array) -> tuple[float, ...]:
        time = self.plant.truth.time
        late = time >= self.tuning.after
        if not late.any():
            raise InputError(f"expected a time before the scenario ends at {time[-1]:g}", "after")
        whole, scored = (summarise(time[kept], squared[kept, None], ["e"], ["e"]) for kept in (slice(None), late))
        values = []
        for name in self.tuning.objective:
            if name != "settling":
                values.append(getattr(scored, name))
            elif whole.settling is not None:
                values.append(whole.settling)
            else:  # worse than any run that settles, and less so the closer it came
                values.append(time[-1] * (1 + (whole.final or 0) / (whole.peak or 1)))
        return tuple(values)
