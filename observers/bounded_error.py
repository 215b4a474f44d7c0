"""The bounded-error estimator of Mata-Machuca et al.: integrate z = X + kS with the measured S (equations 7 and 15)."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..models.errors import InputError, require_known
from ..models.expressions import Expr
from ..models.model import Model
from ..models.schema import Array, NonNegative, Number, Positive, Spec
from .observer import Estimate, Observer, Sample, Slopes, clipped

LARGEST_EXPONENT = 200  # exp of it, times any number of a design, does not overflow
# Of the size of z. A band can shrink to nothing, so it is widened by what ten steps of relative error 1e-6 add up to.
_INTEGRATION = 1e-5


class Drift(Spec):
    """How fast E ≥ |z − ẑ| and Σ ≥ |S − Ŝ| can grow between two rows, whose inputs differ by Δu:

        E' = −λ·E + ``z_from_s``·min(Σ, the width of the range of S) + ``z_push`` + ``z_from_inputs``·|Δu|
        Σ' = ``s_from_s``·Σ + ``s_from_z``·E + ``s_push`` + ``s_from_inputs``·|Δu|

    A sample brings Σ down to ``noise``. A larger value of any of these gives a wider band.
    """

    z_from_s: NonNegative
    z_push: NonNegative
    z_from_inputs: tuple[NonNegative, ...]
    s_from_s: Number
    s_from_z: NonNegative
    s_push: NonNegative
    s_from_inputs: tuple[NonNegative, ...]
    noise: NonNegative


class _Bounds(NamedTuple):
    """What an estimator with a `Drift` remembers of the last row."""

    started: Expr  # 1 once S has been measured
    z_error: Expr
    s_error: Expr
    clock: Expr
    inputs: Expr

    @classmethod
    def of(cls, memory: Expr) -> "_Bounds":
        return cls(memory[0], memory[1], memory[2], memory[3], memory[4:, 0])


class BoundedErrorEstimator(Observer):
    """Between samples the model moves X̂ and Ŝ, and so ẑ. A sample resets Ŝ, and X̂ makes way so that ẑ stays.

    The band holds every X = z − kS that the bounds of ``drift`` allow. A design of format 1 has none: its band is the
    one for a continuous measurement, which shrinks at ``decay_rate`` from the whole range to the half-width ``band``.
    """

    biomass: str
    substrate: str
    k: Number
    decay_rate: Positive
    band: NonNegative
    drift: Drift | None = None

    def check(self, model: Model) -> None:
        for key in ("biomass", "substrate"):
            require_known("state", [getattr(self, key)], model.states, key)
        if len(model.states) != 2 or len(model.outputs) != 1 or self.biomass == self.substrate:
            raise InputError("expected a model with a biomass, a substrate and one output", "observer")
        if self.drift and not len(self.drift.z_from_inputs) == len(self.drift.s_from_inputs) == len(model.inputs):
            raise InputError(f"expected a bound for each of the {len(model.inputs)} inputs", "observer.drift")

    def size(self, model: Model) -> int:
        return 1

    def initial_memory(self, model: Model, x: Array) -> Array:
        X, S = self._places(model)
        farthest = np.abs(model.box - x[:, None]).max(axis=1)
        if self.drift is None:
            # Whether S has been measured; for how long; and the largest error of X̂ at that first sample.
            return np.array([0, 0, farthest[X]])
        return np.array([0, farthest[X] + self.k * farthest[S], farthest[S], 0, *model.nominal_inputs])

    def predict(self, model: Model, now: Estimate) -> tuple[Expr, Expr]:
        """Beyond the range of S, the model is evaluated at its edge and at the same ẑ, and Ŝ is drawn back.

        Every slope that the estimator meets is then one that ``drift`` covers.
        """
        rates, outputs = super().predict(model, now)
        if self.drift is None:
            return rates, outputs
        X, S = self._places(model)
        edge = ca.SX(now.x)
        edge[S] = clipped(now.x[S], model.box[[S]])
        edge[X] += self.k * (now.x[S] - edge[S])
        return model.at(edge, now.z, now.u).rates + self.decay_rate * (edge - now.x), outputs

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        X, S = self._places(model)
        started = now.memory[0]
        _, H = Slopes(model, now.x, now.z, now.u).along(ca.SX.eye(2))
        shift, x = sample.innovation / H[S], ca.SX(now.x)
        x[S] += shift
        x[X] -= started * self.k * shift  # the first ẑ is made with the measured S
        farthest = ca.fmax(x - model.box[:, 0], model.box[:, 1] - x)
        if self.drift is None:
            _, age, worst = ca.vertsplit(now.memory)
            worst = ca.if_else(started, worst, farthest[X])
            return x, ca.vertcat(ca.fmax(started, sample.fresh), age + started * sample.elapsed, worst)
        z_error, s_error = self._grown(self.drift, float(model.widths[S]), now, sample.clock)
        s_error = ca.fmin(ca.if_else(sample.fresh, self.drift.noise, s_error), farthest[S])
        z_error = ca.fmin(z_error + (1 - started) * self.k * ca.fabs(shift), farthest[X] + self.k * s_error)
        return x, ca.vertcat(*_Bounds(ca.fmax(started, sample.fresh), z_error, s_error, sample.clock, now.u))

    def _grown(self, drift: Drift, width: float, now: Estimate, clock: Expr) -> tuple[Expr, Expr]:
        """E and Σ at this row. Each is solved in closed form, with the other at its largest since the last row."""
        last = _Bounds.of(now.memory)
        dt, change = clock - last.clock, ca.fabs(now.u - last.inputs)
        z_push = drift.z_push + ca.dot(ca.DM(list(drift.z_from_inputs)), change)
        s_push = drift.s_push + ca.dot(ca.DM(list(drift.s_from_inputs)), change)

        def z_error(s_error: Expr | float) -> Expr:
            return _solution(last.z_error, -self.decay_rate, drift.z_from_s * s_error + z_push, dt)

        z_largest = ca.fmax(last.z_error, z_error(width))
        s_error = _solution(last.s_error, drift.s_from_s, drift.s_from_z * z_largest + s_push, dt)
        s_error = ca.if_else(drift.s_from_s * dt > LARGEST_EXPONENT, np.finfo(float).max, s_error)
        return z_error(ca.fmin(ca.fmax(last.s_error, s_error), width)), s_error

    def report(self, model: Model, now: Estimate) -> dict[str, Expr]:
        X, S = self._places(model)
        if self.drift is None:
            _, age, worst = ca.vertsplit(now.memory)
            reach = self.band + (worst - self.band) * ca.exp(-self.decay_rate * age)
            lower, upper = now.x[X] - reach, now.x[X] + reach
        else:
            bounds, z = _Bounds.of(now.memory), now.x[X] + self.k * now.x[S]
            sizes = np.abs(model.box).max(axis=1)
            z_error = bounds.z_error + _INTEGRATION * float(sizes[X] + self.k * sizes[S])

            def end(side: int) -> Expr:
                substrate = clipped(now.x[S] - side * bounds.s_error, model.box[[S]])
                return clipped(z + side * z_error - self.k * substrate, model.box[[X]])

            lower, upper = end(-1), end(1)
        return super().report(model, now) | {f"{self.biomass}_lower": lower, f"{self.biomass}_upper": upper}

    def _places(self, model: Model) -> tuple[int, int]:
        names = list(model.states)
        return names.index(self.biomass), names.index(self.substrate)


def _solution(start: Expr, rate: float, push: Expr, dt: Expr) -> Expr:
    """v(dt), where v' = ``rate``·v + ``push``."""
    if not rate:
        return start + push * dt
    exponent = ca.fmin(rate * dt, LARGEST_EXPONENT)
    return start * ca.exp(exponent) + push * ca.expm1(exponent) / rate
