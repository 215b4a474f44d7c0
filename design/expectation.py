"""The error to expect of an observer: its RMS over plants that are drawn from what is unknown.

Of the scenario this uses the inputs, the duration, the sample time, the targets and the first estimate. The true
plant, its first state and its noise are never read.
"""

import math
import zlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..models.errors import DivergedError, InputError, NoDesignError, listing
from ..models.events import on_fewer_rows
from ..models.model import Model
from ..models.operating import Point, consistent
from ..models.schema import Array
from ..models.uncertainty import Uncertainty
from ..observers.observer import Observer
from ..observers.runtime.control import Cursor
from ..observers.runtime.kernel import Stepping, is_stiff
from ..observers.runtime.stepper import Stepper
from ..observers.runtime.trajectory import Trajectory
from ..observers.simulation.convergence import widths
from ..observers.simulation.draws import Drawer, biased_outputs
from ..observers.simulation.schedule import as_sampled, is_late, periods, run_scheduled
from .sensor_noise import output_spans
from .setup import Setup

START_UP = 0.1  # the share of the run that an observer has to find the plant, before its error counts
AT_REST = 0.01  # the first error of a plant that is said to start at its steady state, as a share of each range
_ANYWHERE = 10  # a first error so wide, as a share of the range, that the plant may start anywhere in it
# With no stated doubt in the model, some is assumed. It is a third of the filter's usual drift: enough to keep the
# sensors in use, and small enough to cost little where the model is right.
_ASSUMED_DRIFT = 1 / 3
_ASSUMED_NOISE = 1e-3  # of an output's span, for a sensor with no stated noise: what a good instrument resolves
_BLIND = 0.3  # of a range: about the error of a blind guess
_KEPT_ROWS = 120  # of each run's errors
_OTHERS = 0.05  # the weight of a state that is no target, so that its estimate stays sensible
_ASTRAY = (
    0.15  # a drawn plant that is outside its ranges for this share of the run is not one that the user has in mind
)
_CALL = 20_000  # operations that take as long as one call from Python
_LARGE = 3000  # operations in a model's equations, beyond which fewer and coarser runs are made
_ROUGH = 1e-3  # the tolerance of an observer's steps, which is far below the errors that are compared


class Draws(NamedTuple):
    """How many plants to draw, from which seed, and on how many rows at most.

    A longer run is sampled less often, by sensors that are as much quieter.
    """

    seed: int
    plants: int
    rows: int


# The seeds lie apart from those of a scenario, of tuning and of its validation.
FITTING, CONFIRMING = Draws(3_000_000, 12, 400), Draws(4_000_000, 12, 2000)


def assumed(setup: Setup) -> tuple[Uncertainty, tuple[str, ...]]:
    """The model's uncertainty with defaults for what it leaves open, and a phrase for each of those defaults."""
    model, stated, phrases = setup.model.own, setup.model.uncertainty, []
    resting = setup.at_rest or not model.kind.fills_box
    initial = model.expand(stated.initial)
    if rest := [name for name in model.states if name not in initial]:
        start = f"{100 * AT_REST:g} % of its range from rest" if resting else "anywhere in its range"
        phrases.append(f"{listing(rest, 4) if initial else 'each state'} starts {start}")
    initial = (
        dict(zip(model.states, ((AT_REST if resting else _ANYWHERE) * model.widths).tolist(), strict=True)) | initial
    )
    drift = stated.drift
    if not model.doubts:
        usual = _ASSUMED_DRIFT * model.kind.usual_drift
        drift = dict(zip(model.states, (usual * model.widths / np.sqrt(setup.drift_time)).tolist(), strict=True))
        phrases.append(f"each state drifts by {100 * usual:.2g} % of its range in a time of {setup.drift_time:.3g}")
    if quiet := [name for name, output in model.outputs.items() if not output.noise.size(1)]:
        phrases.append(f"the noise of {listing(quiet, 4)} is {100 * _ASSUMED_NOISE:g} % of its span")
    return stated.replace(initial=initial, drift=drift), tuple(phrases)


class Specimen(NamedTuple):
    """One drawn plant, and what the sensors read of it."""

    truth: Trajectory
    readings: Array


class Expectation:
    """Runs observers on the same drawn plants. Errors are in shares of each target's range.

    ``work`` counts the operations that the runs have taken, by which a search ends alike on every machine.
    """

    def __init__(self, setup: Setup, draws: Draws) -> None:
        self.setup, (uncertainty, self.defaults), self.work = setup, assumed(setup), 0
        self.model = model = setup.model.with_uncertainty(uncertainty)
        if model.function.n_instructions() > _LARGE:
            draws = Draws(draws.seed, draws.plants // 3, draws.rows // 4)
        plan, step = setup.plan, setup.plan.sample_time
        every = math.ceil(plan.duration / step / draws.rows)
        rows = np.arange(0, len(plan.time), every)
        self.time, true = plan.time[rows], on_fewer_rows(model, plan.true_inputs(setup.model), rows)
        self._periods = periods(model, step)
        self._pooled = np.maximum(every * step / self._periods, 1)  # the samples that one reading stands for
        stiff = setup.stepping.stiff or (every > 1 and is_stiff(model, setup.start, every * step))
        self.stepping = Stepping(sample_time=every * step, stiff=stiff, tolerance=_ROUGH)
        seen = plan.as_seen(model, dict(zip(model.inputs, true.T, strict=True)))
        self.inputs = np.array(np.broadcast_arrays(self.time, *seen))[1:].T
        self._floors = (
            _ASSUMED_NOISE * output_spans(model) * [not output.noise.size(1) for output in model.outputs.values()]
        )
        self.specimens = self._drawn(true, draws)
        self.names = list(dict.fromkeys([*setup.targets, *model.states]))
        counted = np.flatnonzero(self.time >= START_UP * self.time[-1])
        self._rows, self._early = counted[:: math.ceil(len(counted) / _KEPT_ROWS)], counted[0]
        self._truths = np.array([specimen.truth.stack(self.names) for specimen in self.specimens])
        sizes = widths(model, self.specimens[0].truth, self.names)
        self.scales = np.array([sizes[name] or 1 for name in self.names])
        self._is_target = np.isin(self.names, setup.targets)
        self.weights = np.where(self._is_target, 1, _OTHERS / np.sqrt(len(self.names))) / self.scales

    def _drawn(self, inputs: Array, draws: Draws) -> list[Specimen]:
        """Where too many plants go astray, the others start nearer to the operating point."""
        model, setup, found = self.model, self.setup, []
        errors = np.array([model.uncertainty.initial[name] for name in model.states])
        calm = np.clip(setup.operating_point.x, *model.box.T)
        centre = setup.start.x
        if not model.kind.fills_box:
            centre = np.where(
                np.isin(list(model.states), list(model.expand(setup.model.uncertainty.initial))), centre, calm
            )
        drawer = Drawer(model, self.time, inputs, setup.start, self.stepping.stiff)
        for number in range(7 * draws.plants):
            if number >= 4 * draws.plants and number % draws.plants == 0:
                centre, errors = calm, np.minimum(errors, model.widths / 2) / 2
            try:
                truth = drawer.draw([draws.seed, number], centre, errors)
            except (DivergedError, InputError):
                continue
            readings = biased_outputs(model, truth, list(model.outputs))
            for k, (name, output) in enumerate(model.outputs.items()):
                noise = np.random.default_rng([draws.seed, number, zlib.crc32(name.encode())]).normal(
                    size=len(readings)
                )
                readings[:, k] += (
                    np.sqrt((output.noise.variance(readings[:, k]) + self._floors[k] ** 2) / self._pooled[k]) * noise
                )
            found.append(
                (max(_time_outside(model, truth), _ASTRAY), Specimen(truth, as_sampled(model, self.time, readings)))
            )
            if sum(outside == _ASTRAY for outside, _ in found) == draws.plants:
                break
        if not found:
            raise NoDesignError(
                "the model cannot be simulated from any first state in its ranges, so no error can be expected of a "
                "gain. Give a decay_rate"
            )
        return [specimen for _, specimen in sorted(found, key=lambda pair: pair[0])[: draws.plants]]

    @cached_property
    def noise(self) -> Array:
        """The intensity of each sensor's noise: its variance times the sample time."""
        outputs = [(output, self.specimens[0].truth[name]) for name, output in self.model.outputs.items()]
        variances = np.array([np.mean(output.noise.variance(values)) for output, values in outputs]) + self._floors**2
        return np.maximum(variances, (1e-6 * output_spans(self.model)) ** 2) * self._periods

    def first_errors(self, model: Model) -> Array:
        """The standard deviation of the first error in each state of the plant's model, or of one with more states."""
        stated = self.model.uncertainty.initial | {doubt.name: doubt.sd for doubt in model.estimated}
        return np.minimum([stated[name] for name in model.states], _BLIND * model.widths)

    def typical(self, share: float) -> Point:
        """Where the middle one of the plants is after this share of the run, within the box."""
        model, row = self.model, round(share * (len(self.time) - 1))
        x = np.median([specimen.truth.stack(list(model.states))[row] for specimen in self.specimens], axis=0)
        z = self.specimens[0].truth.stack(list(model.algebraic))[row]
        inner = model.box + 1e-6 * model.widths[:, None] * [1, -1]
        return consistent(model, np.clip(x, *inner.T), self.inputs[row], z)

    def errors(self, model: Model, observer: Observer) -> Array | None:
        """Estimate less truth, draw × time × name, of an observer of the plant's own model or of one with more states.

        The last row stands for the start-up, in which only what exceeds a whole range counts: no first error is as
        large, so that is the observer's own peaking. None if the estimate diverges on a draw.
        """
        stepper, runs = Stepper(model, observer, self.stepping, model.extended(self.setup.start)), []
        columns = [list(self.model.outputs).index(name) for name in model.outputs]
        for specimen in self.specimens:
            try:
                runs.append(self._run(stepper, specimen.readings[:, columns]))
            except DivergedError:
                return None
        errors = np.array(runs) - self._truths
        if not np.isfinite(errors).all():
            return None
        excess = np.maximum(np.abs(errors[:, : self._early]) - self.scales, 0)
        peaks = np.sqrt((excess**2).sum(axis=1, keepdims=True) * len(self._rows) / len(self.time))
        return np.concatenate([errors[:, self._rows], peaks], axis=1)

    def _run(self, stepper: Stepper, readings: Array) -> Array:
        size, cursor = stepper.kernel.size, Cursor(stepper.initial)
        if is_late(stepper.kernel.model):
            self.work += len(self.time) * (_CALL + 3 * size)  # each arrival goes back over some rows
            return run_scheduled(stepper, self.time, self.inputs, readings).stack(self.names)
        rows = np.column_stack([np.diff(self.time, prepend=0), self.inputs, readings])
        try:
            results = stepper.advance(cursor, self.time, rows)
        finally:
            self.work += _CALL + size * (len(rows) + cursor.steps) // 2
        return results[:, [stepper.kernel.names.index(name) for name in self.names]]

    def residuals(self, errors: Array) -> Array:
        """A vector whose norm is the expected error, with a little of the other states' errors in it."""
        return (errors * self.weights).ravel() / np.sqrt(errors[..., 0].size * len(self.setup.targets))

    def share(self, errors: Array | None) -> float:
        """The RMS error of the targets, each as a share of its range."""
        return (
            np.inf if errors is None else float(np.sqrt(np.mean((errors / self.scales)[:, :-1, self._is_target] ** 2)))
        )

    def by_target(self, errors: Array) -> dict[str, float]:
        """The RMS error of each target, in its own unit."""
        sizes = np.sqrt(np.mean(errors[:, :-1] ** 2, axis=(0, 1))).tolist()
        return {name: size for name, size in zip(self.names, sizes, strict=True) if name in self.setup.targets}


def _time_outside(model: Model, truth: Trajectory) -> float:
    """The largest share of a run for which a state is outside its range.

    A range that ends at 0 is a physical limit, on which a plant may rest. Only the assumed drift carries it past that.
    """
    x, (low, high) = truth.stack(list(model.states)), model.box.T
    slack = model.kind.usual_drift * model.widths
    return float(((x < low - slack * (low == 0)) | (x > high + slack * (high == 0))).mean(axis=0).max())
