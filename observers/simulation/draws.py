"""Plants drawn from a model's uncertainty."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from ...models.expressions import Signal
from ...models.model import Model
from ...models.operating import Point, consistent
from ...models.schema import Array
from ...models.uncertainty import Doubt
from ..observer import Observer
from ..runtime.control import Cursor
from ..runtime.kernel import Stepping, first_state
from ..runtime.stepper import Stepper
from ..runtime.trajectory import Trajectory

_TOLERANCE = 1e-5  # of a step; far below any doubt that is worth stating


class Drawer:
    """Simulates plants with drawn parameters, disturbances, biases, drifts and first states, under known ``inputs``.

    What moves at random is held between samples.
    """

    def __init__(self, model: Model, time: Array, inputs: Array, start: Point, stiff: bool) -> None:
        """``start`` is where a plant begins, as far as its first state is not drawn."""
        self.model, self.time, self.inputs, self.start = model, time, inputs, start
        self.doubts, self._step, self._stiff = model.doubts, float(np.median(np.diff(time))), stiff

    @cached_property
    def _stepper(self) -> Stepper:
        first = replace(self.start, u=np.concatenate([self.start.u, [doubt.nominal for doubt in self.doubts]]))
        tolerance = max(_TOLERANCE, self.model.kind.rough_tolerance)  # each push sets off the fast modes
        stepping = Stepping(sample_time=self._step, stiff=self._stiff, tolerance=tolerance)
        return Stepper(self.model.opened, Observer(), stepping, first)

    def first_states(self, seed: Sequence[int], estimate: Array, errors: Array) -> Array:
        """Where the plant of `draw` starts."""
        x, drawn = self.start.x.copy(), np.isfinite(errors)
        shares = _source(seed, "").random(len(x))
        x[drawn] = truncated(shares[drawn], estimate[drawn], errors[drawn], *self.model.box[drawn].T)
        return np.array(ca.evalf(self.model.kind.feasible(ca.SX(x)))).ravel()

    def courses(self, seed: Sequence[int]) -> list[Array]:
        """The value of each doubt at each time, in the plant of `draw`."""
        return [self._course(doubt, _source(seed, doubt.name)) for doubt in self.doubts]

    def draw(self, seed: Sequence[int], estimate: Array, errors: Array) -> Trajectory:
        """Every variable, input and noise-free output of one plant.

        A state with an entry in ``errors`` starts that many standard deviations from ``estimate``, within its range;
        one with NaN starts at `start`. Raises `DivergedError` or `InputError` if the plant cannot be simulated.
        """
        model, opened = self.model, self.model.opened
        x = self.first_states(seed, estimate, errors)
        u = np.column_stack([self.inputs, *self.courses(seed)])
        kernel, point = self._stepper.kernel, consistent(opened, x, u[0], self.start.z)
        cursor = Cursor(np.concatenate(first_state(opened, kernel.observer, kernel.stepping, point)))
        # With every reading 0, an innovation is minus the output.
        rows = np.column_stack([np.diff(self.time, prepend=self.time[0]), u, np.zeros((len(u), len(model.outputs)))])
        run = self._stepper.trajectory(self.time, self._stepper.advance(cursor, self.time, rows))
        signals = dict(zip(opened.inputs, u.T, strict=True))
        signals = {
            name: signals[name] for name in [*model.inputs, *(d.name for d in self.doubts if d.source != "drift")]
        }
        return Trajectory(self.time, {name: -miss for name, miss in run.innovations.items()} | run.values | signals)

    def _course(self, doubt: Doubt, random: np.random.Generator) -> Array:
        count = len(self.time)
        if doubt.source == "drift":
            return random.normal(0, doubt.sd / np.sqrt(self._step), count)
        first = truncated(random.random(), doubt.nominal, doubt.sd, *doubt.span())
        if doubt.time_constant is None:
            return np.full(count, first)
        memory = np.exp(-self._step / doubt.time_constant)
        kicks = random.normal(0, doubt.sd * np.sqrt(1 - memory**2), count)
        kicks[0] = first
        return np.clip(np.asarray(lfilter([1], [1, -memory], kicks)), *doubt.span())


def biased_outputs(plant: Model, truth: Trajectory, names: list[str]) -> Array:
    """The named outputs of a plant with their biases, and without noise."""
    outputs = truth.stack(names)
    for doubt in plant.doubts:
        # Under a name that an output shares with a variable, the truth holds the variable.
        shadowed = doubt.source == "bias" and doubt.subject in names and doubt.subject in plant.variables
        if shadowed and doubt.name in truth.values:
            outputs[:, names.index(doubt.subject)] += truth[doubt.name]
    return outputs


def _source(seed: Sequence[int], name: str) -> np.random.Generator:
    """By name, so that no draw depends on which others there are."""
    return np.random.default_rng([*seed, zlib.crc32(name.encode())])


def truncated(share: Signal, mean: Signal, sd: Signal, low: Signal, high: Signal) -> Signal:
    """The quantile of a normal distribution that is cut off at ``low`` and ``high``."""
    mean, sd = np.clip(mean, low, high), np.maximum(sd, 1e-300)
    below, above = ndtr((low - mean) / sd), ndtr((high - mean) / sd)
    return np.clip(mean + sd * ndtri(below + share * (above - below)), low, high)
