"""Steady Kalman gains at typical points of a run: the gains from which the search for an accurate one starts."""

from dataclasses import replace

import numpy as np

from ....models.model import Model
from ....models.operating import linearise
from ....models.schema import Array
from ...expectation import Expectation
from ...solvers.riccati import filter_covariance

_MOST_ESTIMATED = 4  # doubts as further states
_WORTH_ESTIMATING = 0.15  # the share of the error that a doubt must cause


class Linear:
    """The model at one point, with states in units of their ranges and outputs in units of their noise."""

    def __init__(self, model: Model, expectation: Expectation, share: float) -> None:
        self.model, self._duration = model, expectation.time[-1]
        point, w = model.extended(expectation.typical(share)), model.widths
        self.doubts = [doubt for doubt in model.doubts if doubt.name not in model.states]
        local = linearise(model.opened, replace(point, u=np.r_[point.u, [doubt.nominal for doubt in self.doubts]]))
        noise, m = np.sqrt(expectation.noise)[:, None], len(model.inputs)
        sizes = np.array([doubt.sd for doubt in self.doubts])
        self.A, self.C = local.A * w / w[:, None], local.C * w / noise
        self.B, self.D = local.B[:, m:] * sizes / w[:, None], local.D[:, m:] * sizes / noise
        self.units = w[:, None] / noise.T  # takes a gain from these units to the model's
        rows = [list(model.variables).index(name) for name in expectation.names]
        self.V = expectation.weights[:, None] * local.V[rows] * w
        self.W = expectation.weights[:, None] * local.W[rows, m:] * sizes
        self._first = expectation.first_errors(model) / w
        drifts = {} if model.doubts else expectation.model.uncertainty.drift
        moving = {d.name: np.sqrt(d.intensity) for d in model.estimated}
        self._drift = np.array([(drifts | moving).get(name, 0) for name in model.states]) / w

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.A, self.B, self.C, self.D, self.V, self.W))

    def process_noise(self, haste: float) -> Array:
        """The doubts as white noise, and ``haste`` times as much as the first error would be if spread over the run."""
        lasting = [
            1 if doubt.source == "drift" else min(2 * (doubt.time_constant or np.inf), self._duration / 10)
            for doubt in self.doubts
        ]
        return (self.B * lasting) @ self.B.T + np.diag(self._drift**2 + haste * self._first**2 / self._duration)

    def gain(self, haste: float) -> tuple[Array, Array] | None:
        """The Kalman gain, and the size that each of its entries would have if state and output moved as one."""
        # The slight damping lets a mode that no sensor sees, and that neither grows nor decays, have a solution.
        X = filter_covariance(self.A - 0.01 / self._duration * np.eye(len(self.A)), self.process_noise(haste), self.C)
        if X is None:
            return None
        reach = np.sqrt(np.abs(np.outer(np.diagonal(X), np.diagonal(self.C @ X @ self.C.T))))
        return X @ self.C.T * self.units, reach * self.units

    def worth_estimating(self, L: Array, error: float) -> list[str]:
        """The doubts that cost most under the gain L, worst first, as far as the sensors can tell them apart."""
        n, K = len(self.A), L / self.units
        closed = self.A - K @ self.C - np.eye(n) / self._duration
        harms = np.linalg.norm(self.W - self.V @ np.linalg.lstsq(closed, self.B - K @ self.D)[0], axis=0)
        order = [k for k in np.argsort(-harms) if self.doubts[k].source != "drift"]
        return [self.doubts[k].name for k in order if harms[k] > _WORTH_ESTIMATING * error][:_MOST_ESTIMATED]
