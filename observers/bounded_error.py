"""The bounded-error estimator of Mata-Machuca et al.: integrate z = X + kS with the measured S (equations 7 and 15)."""

import casadi as ca
import numpy as np

from ..models.errors import InputError, require_known
from ..models.expressions import Expr
from ..models.model import Model
from ..models.schema import Array, NonNegative, Number, Positive
from .observer import Estimate, Observer, Sample, Slopes


class BoundedErrorEstimator(Observer):
    """Between samples the model moves X̂ and Ŝ, and so ẑ. A sample resets Ŝ, and X̂ makes way so that ẑ stays.

    The band around X̂ shrinks at ``decay_rate`` from the whole range to the half-width ``band``.
    """

    biomass: str
    substrate: str
    k: Number
    decay_rate: Positive
    band: NonNegative

    def check(self, model: Model) -> None:
        for key in ("biomass", "substrate"):
            require_known("state", [getattr(self, key)], model.states, key)
        if len(model.states) != 2 or len(model.outputs) != 1 or self.biomass == self.substrate:
            raise InputError("expected a model with a biomass, a substrate and one output", "observer")

    def size(self, model: Model) -> int:
        return 1

    def initial_memory(self, model: Model, x: Array) -> Array:
        """Whether S has been measured; for how long; and the largest error of X̂ at that first sample."""
        return np.array([0, 0, np.abs(model.box - x[:, None])[list(model.states).index(self.biomass)].max()])

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        X, S = map(list(model.states).index, (self.biomass, self.substrate))
        started, age, worst = ca.vertsplit(now.memory)
        _, H = Slopes(model, now.x, now.z, now.u).along(ca.SX.eye(2))
        shift, x = sample.innovation / H[S], ca.SX(now.x)
        x[S] += shift
        x[X] -= started * self.k * shift  # the first ẑ is made with the measured S
        low, high = model.states[self.biomass].range
        worst = ca.if_else(started, worst, ca.fmax(x[X] - low, high - x[X]))
        return x, ca.vertcat(ca.fmax(started, sample.fresh), age + started * sample.elapsed, worst)

    def report(self, model: Model, now: Estimate) -> dict[str, Expr]:
        estimates, (_, age, worst) = super().report(model, now), ca.vertsplit(now.memory)
        X, reach = estimates[self.biomass], self.band + (worst - self.band) * ca.exp(-self.decay_rate * age)
        return estimates | {f"{self.biomass}_lower": X - reach, f"{self.biomass}_upper": X + reach}
