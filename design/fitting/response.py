"""A model's open-loop response to a log, with its exact derivatives."""

from functools import cache

import casadi as ca
import numpy as np

from ...models.compiled import rowwise
from ...models.model import Model
from ...models.operating import Point, consistent, linearise
from ...models.schema import Array
from ...observers.observer import Observer
from ...observers.runtime.control import Cursor
from ...observers.runtime.kernel import Stepping, first_state
from ...observers.runtime.stepper import Stepper
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.recording import logged_inputs


class Response:
    """The ``signals`` of a model over one log, as a function of some parameters and the first state.

    The parameters ride along as inputs that never change. The derivatives are those of the very steps that were
    taken, by automatic differentiation.
    """

    def __init__(self, model: Model, parameters: list[str], log: Trajectory, signals: list[str], start: Point) -> None:
        self.model, self.time, self._count = model.with_free(parameters), log.time, len(parameters)
        self._first_inputs = start.u
        free = np.full((len(log.time), len(parameters)), np.nan)
        # With every reading 0, an innovation is minus the predicted output.
        silent = np.zeros((len(log.time), len(model.outputs)))
        self._rows = np.column_stack([np.diff(log.time, prepend=log.time[0]), logged_inputs(model, log), free, silent])
        sample_time = float(np.median(np.diff(log.time)))
        # An explicit step that is unstable passes its error test at rest, while its derivatives blow up.
        stepping = Stepping(sample_time=sample_time, stiff=True, tolerance=1e-5)
        first = Point(start.x, start.z, np.concatenate([start.u, [model.parameters[name] for name in parameters]]))
        self._stepper = Stepper(self.model, Observer(), stepping, first)
        names, outputs = self._stepper.kernel.names, list(model.outputs)
        self._columns = [len(names) + outputs.index(s) if s in outputs else names.index(s) for s in signals]
        self._signs = np.array([-1 if signal in outputs else 1 for signal in signals])
        self._tangent = cache(self._build_tangent)

    def __call__(self, values: Array, x: Array) -> Array:
        """The signals, a column each. Raises `DivergedError` if the model cannot be integrated."""
        self._point = consistent(self.model, x, np.concatenate([self._first_inputs, values]))
        kernel, self._trace = self._stepper.kernel, []
        self._start = np.concatenate(first_state(self.model, kernel.observer, kernel.stepping, self._point))
        return (
            self._stepper.advance(Cursor(self._start), self.time, self._rows, self._trace)[:, self._columns]
            * self._signs
        )

    def slopes(self) -> Array:
        """At the last call: time × signal × (the parameters, then the first states)."""
        n, d, m = (len(part) for part in (self._point.x, self._point.z, self._point.u))
        local, size = linearise(self.model, self._point), n + d + m
        moves = np.zeros((size, self._count + n))
        moves[: n + d] = np.hstack([local.W[:, m - self._count :], local.V])[: n + d]
        moves[size - self._count :, : self._count] = np.eye(self._count)
        levels = np.concatenate([np.full(len(states), level) for level, states in self._trace])
        before = np.vstack([self._start, *(states for _, states in self._trace)])[:-1]
        steps = np.empty((len(levels), size + len(self._columns), size))
        for level in np.unique(levels).tolist():
            (flat,) = rowwise(self._tangent(level), before[levels == level], self._rows[levels == level])
            steps[levels == level] = flat.reshape(-1, size, size + len(self._columns)).mT
        slopes = np.empty((len(levels), len(self._columns), moves.shape[1]))
        for k, step in enumerate(steps):
            moves, slopes[k] = step[:size] @ moves, step[size:] @ moves
        return slopes * self._signs[:, None]

    def _build_tangent(self, level: int) -> ca.Function:
        """(state, row) → how the next (x, z, u) and the signals move with the present (x, z, u)."""
        model, interval = self.model, self._stepper.kernel.interval(level)
        size = len(model.states) + len(model.algebraic) + len(model.inputs)
        moving, rest, row = (
            ca.MX.sym("moving", size),
            ca.MX.sym("rest", len(self._start) - size),
            ca.MX.sym("row", self._rows.shape[1]),
        )
        state, result = interval(ca.vertcat(moving, rest), row)
        values = ca.vertcat(state[:size], result[[1 + k for k in self._columns]])
        jacobian = ca.densify(ca.jtimes(values, moving, ca.MX.eye(size)))
        return ca.Function("tangent", [ca.vertcat(moving, rest), row], [jacobian])
