"""A placement task as a linear stochastic system."""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...models.dae import Dae
from ...models.doubting import doubts_as_inputs
from ...models.equations import Output
from ...models.errors import InputError
from ...models.operating import Point, evaluator, linearise
from ...models.schema import Array
from ...observers.simulation.schedule import periods
from .task import Task

# In an endless run a constant is learnt exactly. So at a steady state it drifts, this much slower than all else.
_SLOWER = 100


class Variance(NamedTuple):
    """The targets' summed error variance, and how fast it ``falls`` with each sensor's weight, if that is known."""

    value: float
    falls: Array | None = None


@dataclass(frozen=True)
class Stochastic:
    """x' = Ax + Bw with unit white noise w. Sensor k reads C[k]·x, in units that make its noise of unit intensity.

    ``target`` has a row for each weighted target. ``offsets`` is each sensor's bias in its units, which forgets at
    its entry of ``offset_rates``.
    """

    A: Array
    B: Array
    C: Array
    target: Array
    offsets: Array
    offset_rates: Array


class Lineariser:
    """The states are the plant's, as shares of their ranges, and then its doubtful parameters and disturbances, in
    standard deviations."""

    def __init__(self, task: Task) -> None:
        model, graph = task.model, task.model.graph
        self.task = task
        self._moving = [doubt for doubt in model.doubts if doubt.source in ("parameters", "disturbances")]
        outputs = model.outputs | {f"target {name}": Output() for name in task.weights}
        probed = Dae(
            model.declared.model_copy(update={"outputs": outputs}),
            graph._replace(outputs=ca.vertcat(graph.outputs, task.targets)),
        )
        self._opened = doubts_as_inputs(probed, model.kind.fraction_inputs, self._moving)
        self.order = len(model.states) + len(self._moving)

    @property
    def first_errors(self) -> Array:
        return np.concatenate([self.task.first_errors / self.task.model.widths, np.ones(len(self._moving))])

    def intensities(self, point: Point) -> Array:
        """Of the white noise that tells as much in unit time as each candidate's samples do."""
        outputs = self.task.model.outputs.values()
        readings = evaluator(self._opened).values(point.x, point.z, self._inputs(point))[len(point.x) + len(point.z) :]
        variances = [output.noise.variance(y) for output, y in zip(outputs, readings, strict=False)]
        return np.array(variances) * periods(self.task.model, self.task.sensors.sample_time)

    def at(self, point: Point, endless: bool, least_intensity: Array | float = 0) -> Stochastic | None:
        """The system at a point, or None if a slope is not finite. In an ``endless`` run, constants drift slowly."""
        model, n, p = self.task.model, len(point.x), len(self.task.outputs)
        local = linearise(self._opened, Point(point.x, point.z, self._inputs(point)))
        scales = np.concatenate([model.widths, [doubt.sd for doubt in self._moving]])
        motion = np.hstack([local.A, local.B[:, len(point.u) :]]) * scales / model.widths[:, None]
        rows = np.hstack([local.C, local.D[:, len(point.u) :]]) * scales
        noise = np.sqrt(np.maximum(self.intensities(point), least_intensity))
        if not all(np.isfinite(part).all() for part in (motion, rows, noise)):
            return None
        if not noise.all():
            silent = list(self.task.outputs)[int(noise.argmin())]
            raise InputError(f"the candidate {silent} reads 0, so its relative noise vanishes. Add some", "noise")

        constants = any(doubt.source != "drift" and not doubt.time_constant for doubt in model.doubts)
        creep = self._slowest_rate(local.A) / _SLOWER if endless and constants else 0
        forgetting = {doubt: 1 / doubt.time_constant if doubt.time_constant else creep for doubt in model.doubts}
        rates = np.array([forgetting[doubt] for doubt in self._moving], float)
        drifts = {doubt.subject: doubt.sd for doubt in model.doubts if doubt.source == "drift"}
        B = np.diag(np.concatenate([[drifts.get(name, 0) for name in model.states] / model.widths, np.sqrt(2 * rates)]))
        biases = {doubt.subject: (doubt.sd, forgetting[doubt]) for doubt in model.doubts if doubt.source == "bias"}
        offsets, offset_rates = np.array([biases.get(name, (0, 0)) for name in model.outputs], float).T
        A = np.vstack([motion, np.hstack([np.zeros((len(rates), n)), -np.diag(rates)])])
        return Stochastic(A, B[:, B.any(axis=0)], rows[:p] / noise[:, None], rows[p:], offsets / noise, offset_rates)

    def steady(self, point: Point) -> Stochastic:
        if (system := self.at(point, endless=True)) is None:
            raise InputError("the model has no finite slopes at its operating point, so it cannot be linearised there")
        return system

    def _inputs(self, point: Point) -> Array:
        return np.concatenate([point.u, [doubt.nominal for doubt in self._moving]])

    def _slowest_rate(self, A: Array) -> float:
        sizes = np.abs(np.linalg.eigvals(A))
        rates = [1 / doubt.time_constant for doubt in self._moving if doubt.time_constant]
        return float(min([*sizes[sizes > 1e-12 * sizes.max()], *rates], default=0.01 / self.task.sensors.sample_time))
