"""An observer run against a simulated plant, on one noise draw or many."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.display import Shown
from ...models.errors import DivergedError
from ...models.model import Model
from ...models.schema import Array
from ..runtime.stepper import Stepper
from ..runtime.trajectory import Trajectory
from .convergence import NOISY, TAIL, has_converged, last_error, tail, widths
from .coverage import shares, within_band
from .excursions import on_bound
from .metrics import Metrics, squared_errors, summarise
from .plant import PlantRun
from .schedule import run_scheduled

# A settling time is the observer's own if taking the noise away moves it by no more than this share, or one sample.
SETTLING_DOUBT = 0.25


@dataclass(frozen=True)
class Simulation(Shown):
    """``estimate`` is the first replicate. ``mean`` and ``spread`` (a standard deviation) are taken over all.

    Where each replicate has its own plant, ``truth`` is the first one, and ``mean`` and ``spread`` are those of the
    errors, laid around it.

    ``error_norm`` is ‖e‖ over the ``scored`` variables at each time, as an RMS over the replicates. ``unconverged``
    holds the last RMS error of each scored variable that did not converge, and ``widths`` the range of each.
    ``coverage`` is the share of the scored times and replicates at which a variable's 95 % band holds the truth.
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
    coverage: dict[str, float] = field(default_factory=dict)
    model: Model | None = field(default=None, repr=False, compare=False)  # the plant's, for its units and ranges

    @property
    def scored_coverage(self) -> dict[str, float]:
        return {name: self.coverage[name] for name in self.scored if name in self.coverage}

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
    each: Callable[[Trajectory, Trajectory], None] = lambda truth, run: None,
    discount_noise: bool = True,
) -> Simulation:
    """Run an observer on some replicates, showing each truth and run to ``each``. No run but the first is kept.

    Where noise may have decided the verdict or the settling time, ``discount_noise`` runs each plant without it.
    """
    model, names = stepper.kernel.model, stepper.kernel.names
    replicates = replicates if plant.varies else replicates[:1]
    runs = _runs(stepper, plant, replicates)
    truth, first = next(runs)
    each(truth, first)
    shared, scored = [name for name in names if name in truth.values], scored_names(model, names, plant)
    origin, places = first.stack(names), np.isin(names, shared)
    shift, shift_squared, squared = np.zeros_like(origin), np.zeros_like(origin), squared_errors(truth, first, shared)
    true_squared, hits = truth.stack(scored) ** 2, within_band(model, first, truth, shared)
    for own, run in runs:
        each(own, run)
        offset = run.stack(names) - origin
        if plant.population:
            offset[:, places] -= own.stack(shared) - truth.stack(shared)
            true_squared += own.stack(scored) ** 2
        shift += offset
        shift_squared += offset**2
        squared += squared_errors(own, run, shared)
        hits = {name: hits[name] + hit for name, hit in within_band(model, run, own, shared).items()}
    count, typical = len(replicates), truth
    if plant.population:
        typical = Trajectory(truth.time, dict(zip(scored, np.sqrt(true_squared / count).T, strict=True)))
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
        summarise(typical, squared, shared, scored, plant.scenario.after),
        count,
        {
            name: last_error(error)
            for name, error in errors.items()
            if not has_converged(error, sizes[name]) or _ends_on_bound(plant.model, truth, first, name)
        },
        sizes,
        shares({name: hit / count for name, hit in hits.items()}, truth.time >= plant.scenario.after),
        plant.model,
    )
    if discount_noise and plant.is_noisy:
        return _noise_discounted(simulation, stepper, plant, replicates if plant.population else replicates[:1])
    return simulation


def _runs(
    stepper: Stepper, plant: PlantRun, replicates: Sequence[int], noisy: bool = True
) -> Iterator[tuple[Trajectory, Trajectory]]:
    """The truth and the estimate of each replicate."""
    model = stepper.kernel.model
    inputs = plant.inputs(model)
    for number in replicates:
        own = plant.replicate(number)
        readings = own.readings(model, number) if noisy else own.outputs(model)
        yield own.truth_for(model), run_scheduled(stepper, own.truth.time, inputs, readings)


def _ends_on_bound(model: Model, truth: Trajectory, run: Trajectory, name: str) -> bool:
    """An estimate that a bound holds follows nothing, however near the truth happens to pass."""
    limits = model.variables[name].range
    return limits is not None and bool(np.median(tail(on_bound(limits, name, run, truth))) > 0)


def _noise_discounted(
    simulation: Simulation, stepper: Stepper, plant: PlantRun, replicates: Sequence[int]
) -> Simulation:
    """Forgive an error that is gone without the noise, and drop a settling time that the noise has set."""
    truth, scored, metrics = simulation.truth, simulation.scored, simulation.metrics
    doubtful = [
        name
        for name, error in simulation.unconverged.items()
        if error <= NOISY * simulation.widths[name]
        and not _ends_on_bound(plant.model, truth, simulation.estimate, name)
    ]
    if not doubtful and metrics.settling is None:
        return simulation
    squared, held = np.zeros((len(truth.time), len(scored))), set()
    try:
        for true, quiet in _runs(stepper, plant, replicates, noisy=False):
            squared += squared_errors(true, quiet, scored) / len(replicates)
            held |= {name for name in doubtful if _ends_on_bound(plant.model, true, quiet, name)}
    except DivergedError:
        return replace(simulation, metrics=replace(metrics, settling=None))
    forgiven = [
        name
        for name in doubtful
        if has_converged(np.sqrt(squared[:, scored.index(name)]), simulation.widths[name]) and name not in held
    ]
    own = summarise(truth, squared, scored, scored).settling
    settling, duration = metrics.settling or 0, truth.time[-1] - truth.time[0]
    lucky = settling > (1 - TAIL) * duration  # the run ended before the noise could cross the line again
    if own is None or lucky or abs(settling - own) > SETTLING_DOUBT * own + plant.scenario.sample_time:
        metrics = replace(metrics, settling=None)
    unconverged = {name: error for name, error in simulation.unconverged.items() if name not in forgiven}
    return replace(simulation, metrics=metrics, unconverged=unconverged)
