"""The extended Rauch-Tung-Striebel smoother, which gives each estimate the benefit of later samples too.

The plant is linearised along a run of the extended Kalman filter. For that linear plant, with Φ and Q exact,

    forwards   P⁻ = ΦPΦᵀ + Q, and Kalman's update
    backwards  G = PΦᵀ(P⁻)⁻¹,  xˢ = x + G(xˢ₊ − x⁻₊),  Pˢ = P + G(Pˢ₊ − P⁻₊)Gᵀ

The forward pass is made anew, because the backward one would magnify any mismatch between Φ and the covariances.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..models.compiled import Compiled, rowwise
from ..models.errors import DivergedError, InputError, listing, within_limit
from ..models.events import event_names
from ..models.model import Model
from ..models.operating import consistent
from ..models.schema import Array
from .ekf import KalmanFilter
from .observer import Estimate, Slopes, deviation_name, just_inside, possible, unexplained_variances
from .runtime.control import Cursor
from .runtime.stepper import Stepper
from .runtime.trajectory import Trajectory
from .truncation import truncated

MOST_ROWS = 500_000
MOST_ENTRIES = 10_000_000  # rows times states squared; four such arrays are kept, which is 320 MB
_MOST_PIECES = 64  # into which a long gap is cut, each with a Jacobian of its own
_SHORT = 1 / 32  # ‖hJ‖ at which a few terms of Taylor's series are exact enough
_RIDGE = 1e-12  # on a correlation matrix, which is singular where states are known or move as one


class _Belief(NamedTuple):
    x: Array
    P: Array


def require_smoothable(model: Model, rows: int) -> None:
    if events := event_names(model):
        raise InputError(f"the smoother cannot go back across the jumps of {listing(events)}. Leave it out", "--smooth")
    advice = "Split the log, or leave out --smooth"
    within_limit(rows, MOST_ROWS, "rows to smooth", advice)
    within_limit(rows * len(model.states) ** 2, MOST_ENTRIES, "covariance entries (rows times states squared)", advice)


def smoothed(stepper: Stepper, kalman: KalmanFilter, time: Array, inputs: Array, outputs: Array) -> Trajectory:
    """Estimates and deviations from all the rows. The innovations and rejections are those of the filter's run."""
    model, trace = stepper.kernel.model, []
    require_smoothable(model, len(time))
    rows = np.column_stack([np.diff(time, prepend=time[0]), inputs, outputs])
    run = stepper.trajectory(time, stepper.advance(Cursor(stepper.initial), time, rows, trace))
    levels, states = [level for level, block in trace for _ in block], [state for _, block in trace for state in block]
    readings = np.where(np.transpose([*run.rejected.values()]), np.nan, outputs)
    plant = _Linearised(stepper, kalman)

    belief, filtered, predicted, gains = _Belief(stepper.first.x, np.diag(kalman.variance)), [], [], []
    with np.errstate(all="ignore"):
        for k, state in enumerate(states):
            if k:
                flow, ahead = plant.predicted(belief, states[k - 1], rows[k], levels[k])
                gains.append(_regression(belief.P @ flow.T, ahead.P))
                predicted.append(belief := ahead)
            filtered.append(belief := plant.corrected(belief, state, readings[k]))
        beliefs = [belief]
        while gains:
            G, ahead, now = gains.pop(), predicted.pop(), filtered[len(gains)]
            beliefs.append(belief := _Belief(now.x + G @ (belief.x - ahead.x), now.P + G @ (belief.P - ahead.P) @ G.T))
    if not np.isfinite(belief.x).all():
        raise DivergedError("the smoother diverged: the model has no finite slope somewhere. Leave out --smooth")
    return replace(run, values=plant.reported(beliefs[::-1], states))


class _Linearised:
    """The plant to first order around the states of a filter's kernel."""

    def __init__(self, stepper: Stepper, kalman: KalmanFilter) -> None:
        self._stepper, self._kalman = stepper, kalman
        self._model = model = stepper.kernel.model
        g, n = model.graph, len(model.states)
        self._size = n + len(model.algebraic) + len(model.inputs)  # a kernel's state starts with x, z and u
        point, now = ca.vertcat(g.x, g.z, g.u), Estimate(g.x, g.z, g.u, ca.SX())
        slopes = Slopes(model, just_inside(model, g.x), g.z, g.u)
        J, H = slopes.along(ca.SX.eye(n))
        self._jacobian = Compiled(_dense([point], [J.T]))
        self._sensors = Compiled(_dense([point], [kalman.predict(model, now)[1], H.T]))
        self._report = Compiled(_dense([point], [ca.vertcat(*kalman.report(model, now).values())]))
        self._spread = Compiled(_dense([point], [slopes.of_variables().T]))
        self._begin, self._step = Compiled(stepper.kernel.begin), Compiled(stepper.kernel.step)
        self._possible, self._truncate = _dense([g.x], [possible(model, g.x)]), None
        if kalman.truncating:
            P = ca.SX.sym("P", n, n)
            self._truncate = Compiled(_dense([g.x, P], list(truncated(g.x, P, ca.SX(n, 0), model.box))))
        self._diffusion = np.diag(kalman.diffusion / model.widths**2)

    def predicted(self, belief: _Belief, state: Array, row: Array, level: int) -> tuple[Array, _Belief]:
        """Φ over the interval that ``row`` ends, and the belief at its end. The steps are the filter's own."""
        widths, stepping, n, steps = self._model.widths, self._stepper.stepping, len(belief.x), 2**level
        origin, (state, slope) = state[:n], self._begin(state, row)
        pieces = min(steps, _MOST_PIECES, max(1, round(row[0] / stepping.sample_time)))
        flow, Q, before = np.eye(n), np.zeros((n, n)), self._scaled_jacobian(state)
        power = 3 if stepping.stiff else 1  # a stiff model's steps start short and grow
        for first, last in pairwise(k * steps // pieces for k in range(pieces + 1)):
            for k in range(first, last):
                state = self._step(state, slope, row[0], k / steps, (k + 1) / steps)[0]
            after, span = self._scaled_jacobian(state), row[0] * (last**power - first**power) / steps**power
            part, gained = _discretised((before + after) / 2, self._diffusion, span)
            flow, Q, before = part @ flow, part @ Q @ part.T + gained, after
        flow, Q = flow * widths[:, None] / widths, Q * np.outer(widths, widths)
        P = flow @ belief.P @ flow.T + Q
        return flow, _Belief(state[:n] + flow @ (belief.x - origin), (P + P.T) / 2)

    def _scaled_jacobian(self, state: Array) -> Array:
        widths = self._model.widths
        return self._jacobian(state[: self._size])[0].reshape(len(widths), -1) * widths / widths[:, None]

    def corrected(self, belief: _Belief, state: Array, readings: Array) -> _Belief:
        """The belief after some readings, with the sensors linearised where the filter ended up."""
        (x, P), n, (outputs, H) = belief, len(belief.x), self._sensors(state[: self._size])
        sensors = zip(self._model.outputs.values(), self._kalman.noise_floor, H.reshape(-1, n), strict=True)
        for (sensor, floor, slope), reading, output in zip(sensors, readings.tolist(), outputs.tolist(), strict=True):
            if math.isfinite(reading):
                noise = max(sensor.noise.variance(max(abs(output), abs(reading) / 2)), floor)
                across = P @ slope
                gain = across / (max(slope @ across, 0) + noise)
                x, P = x + gain * (reading - output - slope @ (x - state[:n])), P - np.outer(gain, across)
        if self._truncate:
            x, lost = self._truncate(x, P)
            P = P - lost.reshape(-1, n).T @ lost.reshape(-1, n)
        return _Belief(x, P)

    def reported(self, beliefs: list[_Belief], states: list[Array]) -> dict[str, Array]:
        """The variables within their ranges and on their constraints, and then their deviations."""
        model, table = self._model, []
        (means,) = rowwise(self._possible, np.array([belief.x for belief in beliefs]))
        for x, belief, state in zip(means, beliefs, states, strict=True):
            _, z, u, *_ = self._stepper.parts(state)
            with suppress(InputError):  # where the smoothed states have no root, the filter's stands in
                z = consistent(model, x, u, z).z
            point = np.concatenate([x, z, u])
            V = self._spread(point)[0].reshape(-1, len(x))
            variances = np.maximum(((V @ belief.P) * V).sum(axis=1), 0) + unexplained_variances(model)
            table.append([*self._report(point)[0], *np.sqrt(variances)])
        names = [*model.variables, *(deviation_name(model, name) for name in model.variables)]
        return dict(zip(names, np.transpose(table), strict=True))


def _dense(arguments: list[ca.SX], results: list[ca.SX]) -> ca.Function:
    return ca.Function("linearised", arguments, [ca.densify(result) for result in results])


def _discretised(J: Array, diffusion: Array, span: float) -> tuple[Array, Array]:
    """exp(J·span) and the covariance that the noise adds meanwhile. Doubling up from a short time suits a stiff J."""
    doublings = max(0, math.frexp(span * np.abs(J).sum(axis=1).max() / _SHORT)[1])
    h, identity = math.ldexp(span, -doublings), np.eye(len(J))
    M = J * h / 2
    half = identity + M @ (identity + M @ (identity + M / 3) / 2)
    flow = half @ half
    Q = h / 6 * (diffusion + 4 * half @ diffusion @ half.T + flow @ diffusion @ flow.T)
    for _ in range(doublings):
        flow, Q = flow @ flow, flow @ Q @ flow.T + Q
    return flow, Q


def _regression(cross: Array, P: Array) -> Array:
    """``cross``·P⁻¹."""
    sd = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1))
    return np.linalg.solve(P / np.outer(sd, sd) + _RIDGE * np.eye(len(P)), (cross / sd).T).T / sd
