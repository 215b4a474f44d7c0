"""An observer run against a simulated plant, on one noise draw or many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.errors import DivergedError
from ...models.model import Model
from ...models.schema import Array
from ..runtime.stepper import Stepper
from ..runtime.trajectory import Trajectory
from .convergence import NOISY, TAIL, has_converged, last_error, tail, widths
from .excursions import on_bound
from .metrics import Metrics, squared_errors, summarise
from .plant import PlantRun

# A settling time is the observer's own if taking the noise away moves it by no more than this share, or one sample.
SETTLING_DOUBT = 0.25


@dataclass(frozen=True)
class Simulation:
    """``estimate`` is the first replicate. ``mean`` and ``spread`` (a standard deviation) are taken over all.

    ``error_norm`` is ‖e‖ over the ``scored`` variables at each time, as an RMS over the replicates. ``unconverged``
    holds the last RMS error of each scored variable that did not converge, and ``widths`` the range of each.
    """

    truth: Trajectory
    estimate: Trajectory
    mean: Trajectory
    spread: Trajectory
    scored: list[str]
    error_norm: Array
    metrics: Metrics
    replicates: int
    unconverged: dict[str, float] = field(default_factory=dict)
    widths: dict[str, float] = field(default_factory=dict)

    @property
    def is_late(self) -> bool:
        """Whether there is no estimate at the first sample."""
        return bool(np.isnan(self.estimate.stack(self.scored)[0]).any())

    @property
    def converged(self) -> bool:
        """Whether something was scored, and every scored variable converged."""
        return bool(self.scored) and not self.unconverged


def scored_names(model: Model, estimated: Sequence[str], plant: PlantRun) -> list[str]:
    """The scenario's targets, or else the model's states, as far as they are ``estimated``."""
    comparable = set(estimated) & plant.truth.values.keys()
    return [name for name in plant.scenario.targets or model.own.states if name in comparable]


def run_replicates(
    stepper: Stepper,
    plant: PlantRun,
    replicates: Sequence[int],
    each: Callable[[Trajectory], None] = lambda run: None,
    discount_noise: bool = True,
) -> Simulation:
    """Run an observer on some noise draws, showing each run to ``each``. Memory does not grow with their number.

    Where noise may have decided the verdict or the settling time, ``discount_noise`` spends one more run to tell.
    """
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
    errors = {name: np.sqrt(squared[:, shared.index(name)]) for name in scored}
    sizes = widths(plant.model, truth, scored)
    simulation = Simulation(
        truth,
        first,
        Trajectory(truth.time, dict(zip(names, (origin + shift).T, strict=True))),
        Trajectory(truth.time, dict(zip(names, spread.T, strict=True))),
        scored,
        np.sqrt(squared[:, [shared.index(name) for name in scored]].sum(axis=1)),
        summarise(truth, squared, shared, scored, plant.scenario.after),
        count,
        {
            name: last_error(error)
            for name, error in errors.items()
            if not has_converged(error, sizes[name]) or _ends_on_bound(plant, first, name)
        },
        sizes,
    )
    return _noise_discounted(simulation, stepper, plant) if discount_noise and plant.is_noisy else simulation


def _ends_on_bound(plant: PlantRun, run: Trajectory, name: str) -> bool:
    """An estimate that a bound holds follows nothing, however near the truth happens to pass."""
    limits = plant.model.variables[name].range
    return limits is not None and bool(np.median(tail(on_bound(limits, name, run, plant.truth))) > 0)


def _noise_discounted(simulation: Simulation, stepper: Stepper, plant: PlantRun) -> Simulation:
    """Forgive an error that is gone without the noise, and drop a settling time that the noise has set."""
    model, truth, scored, metrics = stepper.kernel.model, plant.truth, simulation.scored, simulation.metrics
    doubtful = [
        name
        for name, error in simulation.unconverged.items()
        if error <= NOISY * simulation.widths[name] and not _ends_on_bound(plant, simulation.estimate, name)
    ]
    if not doubtful and metrics.settling is None:
        return simulation
    try:
        quiet = stepper.run(truth.time, plant.inputs(model), truth.stack(list(model.outputs)))
    except DivergedError:
        return replace(simulation, metrics=replace(metrics, settling=None))
    forgiven = [
        name
        for name in doubtful
        if has_converged(np.abs(quiet[name] - truth[name]), simulation.widths[name])
        and not _ends_on_bound(plant, quiet, name)
    ]
    own = summarise(truth, squared_errors(truth, quiet, scored), scored, scored).settling
    settling, duration = metrics.settling or 0, truth.time[-1] - truth.time[0]
    lucky = settling > (1 - TAIL) * duration  # the run ended before the noise could cross the line again
    if own is None or lucky or abs(settling - own) > SETTLING_DOUBT * own + plant.scenario.sample_time:
        metrics = replace(metrics, settling=None)
    unconverged = {name: error for name, error in simulation.unconverged.items() if name not in forgiven}
    return replace(simulation, metrics=metrics, unconverged=unconverged)
