"""An observer run against a simulated plant, on one noise draw or many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.model import Model
from ...models.schema import Array
from ..runtime.stepper import Stepper
from ..runtime.trajectory import Trajectory
from .metrics import Metrics, squared_errors, summarise
from .plant import PlantRun


@dataclass(frozen=True)
class Simulation:
    """``estimate`` is the first replicate. ``mean`` and ``spread`` (a standard deviation) are taken over all.

    ``error_norm`` is ‖e‖ over the ``scored`` variables at each time, as an RMS over the replicates.
    """

    truth: Trajectory
    estimate: Trajectory
    mean: Trajectory
    spread: Trajectory
    scored: list[str]
    error_norm: Array
    metrics: Metrics
    replicates: int

    @property
    def is_late(self) -> bool:
        """Whether there is no estimate at the first sample."""
        return bool(np.isnan(self.estimate.stack(self.scored)[0]).any())

    @property
    def converged(self) -> bool:
        """Whether the last tenth of the run has half the first error at most, or under 5 % of the true values."""
        known = np.isfinite(self.error_norm)
        error, size = self.error_norm[known], np.linalg.norm(self.truth.stack(self.scored), axis=1)[known]
        first = 0 if self.is_late else error[:1].sum()  # an estimate that comes late may begin with any error
        tail = slice(-max(1, len(error) // 10), None)
        return bool(len(error) and error[tail].mean() <= max(first / 2, 0.05 * size[tail].mean()))


def scored_names(model: Model, estimated: Sequence[str], plant: PlantRun) -> list[str]:
    """The scenario's targets, or else the model's states, as far as they are ``estimated``."""
    comparable = set(estimated) & plant.truth.values.keys()
    return [name for name in plant.scenario.targets or model.states if name in comparable]


def run_replicates(
    stepper: Stepper, plant: PlantRun, replicates: Sequence[int], each: Callable[[Trajectory], None] = lambda run: None
) -> Simulation:
    """Run an observer on some noise draws, showing each run to ``each``. Memory does not grow with their number."""
    model, truth = stepper.kernel.model, plant.truth
    replicates = replicates if plant.is_noisy else replicates[:1]
    names = stepper.kernel.names
    shared = [name for name in names if name in truth.values]
    scored = scored_names(model, names, plant)
    inputs = plant.inputs(model)
    runs = (stepper.run(truth.time, inputs, plant.readings(model, replicate)) for replicate in replicates)
    first = next(runs)
    each(first)
    origin = first.stack(names)
    shift, shift_squared, squared = np.zeros_like(origin), np.zeros_like(origin), squared_errors(truth, first, shared)
    for run in runs:
        each(run)
        offset = run.stack(names) - origin
        shift += offset
        shift_squared += offset**2
        squared += squared_errors(truth, run, shared)
    count = len(replicates)
    shift, squared = shift / count, squared / count
    spread = np.sqrt(np.maximum(shift_squared / count - shift**2, 0))
    return Simulation(
        truth,
        first,
        Trajectory(truth.time, dict(zip(names, (origin + shift).T, strict=True))),
        Trajectory(truth.time, dict(zip(names, spread.T, strict=True))),
        scored,
        np.sqrt(squared[:, [shared.index(name) for name in scored]].sum(axis=1)),
        summarise(truth, squared, shared, scored, plant.scenario.after),
        count,
    )
