"""The true plant of a scenario, and what its sensors read."""

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.model import Model
from ...models.schema import Array
from ..runtime.trajectory import Trajectory
from .draws import biased_outputs
from .integration import Integration
from .population import Population
from .scenario import Scenario
from .schedule import as_logged, as_sampled


@dataclass(frozen=True)
class PlantRun:
    """``truth`` holds every variable, input and noise-free output.

    ``error`` is the largest difference, as a share of a state's range, from a second integration with a tolerance
    100 times looser. If the scenario draws its plants, this is the first replicate's, from their ``population``.
    """

    model: Model
    scenario: Scenario
    truth: Trajectory
    error: float
    population: Population | None = field(default=None, repr=False)

    def replicate(self, number: int) -> "PlantRun":
        """The plant of one replicate."""
        return replace(self, truth=self.population.truth(number), population=None) if self.population else self

    def truth_for(self, model: Model) -> Trajectory:
        """The truth, with that of each doubt that an observer built on ``model`` estimates."""
        if not model.estimated:
            return self.truth
        truth, own, values = self.truth, model.own, {}
        seen = dict(zip(own.inputs, self.inputs(own).T, strict=True)) | own.parameters
        actual = self.model.parameters | truth.values
        estimated = {doubt.name for doubt in model.estimated}
        for doubt in model.estimated:
            if doubt.subject not in actual:
                continue
            value = actual.get(doubt.name, 0)
            if doubt.source == "disturbances" and doubt.subject not in estimated:  # with all else that is unseen in it
                value = value + actual[doubt.subject] - seen[doubt.subject]
            values[doubt.name] = value + np.zeros(len(truth.time))
        return Trajectory(truth.time, truth.values | values)

    def inputs(self, model: Model) -> Array:
        """What an observer built on ``model`` knows of the inputs."""
        seen = self.scenario.as_seen(model, self.truth.values)
        return np.array(np.broadcast_arrays(self.truth.time, *seen))[1:].T

    def outputs(self, model: Model) -> Array:
        """The outputs of ``model`` with their biases, and without noise. NaN stands for no sample."""
        return as_sampled(model, self.truth.time, biased_outputs(self.model, self.truth, list(model.outputs)))

    def readings(self, model: Model, replicate: int = 0) -> Array:
        """The noisy outputs of ``model``. The noise depends only on the seed, the replicate and the sensor's name."""
        readings = self.replicate(replicate).outputs(model)
        for k, name in enumerate(model.outputs):
            noise = self.model.outputs[name].noise
            if noise.absolute or noise.relative:
                source = np.random.default_rng([self.scenario.seed, replicate, zlib.crc32(name.encode())])
                count = len(readings)
                draws = source.uniform(-1, 1, count) if noise.distribution == "uniform" else source.normal(size=count)
                readings[:, k] += noise.size(readings[:, k]) * draws
        return readings

    def log(self) -> Trajectory:
        """The true variables and inputs, with the first replicate's readings at the times when they arrive."""
        logged = as_logged(self.model, self.truth.time, self.readings(self.model))
        readings = zip(self.model.outputs, logged.T, strict=True)
        noisy = {name: signal for name, signal in readings if name not in self.model.variables}
        return Trajectory(self.truth.time, self.truth.values | noisy)

    @property
    def is_noisy(self) -> bool:
        return any(output.noise.absolute or output.noise.relative for output in self.model.outputs.values())

    @property
    def varies(self) -> bool:
        """Whether one replicate differs from another."""
        return self.is_noisy or self.population is not None


def simulate_plant(model: Model, scenario: Scenario) -> PlantRun:
    """Integrate the true plant. If the scenario draws one for each replicate, the others follow on demand."""
    scenario.check(model)
    if scenario.draw:
        population = Population(model, scenario)
        return PlantRun(population.model, scenario, population.truth(0), population.error(), population)
    start = scenario.plant_start(model)
    plant, integration = model.with_parameters(scenario.plant), Integration(model, scenario)
    truth = integration.truth(plant, start)
    return PlantRun(plant, scenario, truth, integration.error(plant, start, truth))
