"""When the samples do not come as a constant gain needs them, a Kalman filter takes over."""

import numpy as np

from ...models.errors import InputError
from ...models.model import Model
from ...models.schema import Array, NonNegative, Positive, Spec
from ..ekf import KalmanFilter

DWELL = 3  # time constants of the error, in which the filter makes up for what the irregular samples cost
_TIE = 1 + 1e-6  # keeps rounding from deciding for an interval that equals a limit


class Backup(Spec):
    """The gain runs while no sensor has been silent for longer than ``together``, if all report at the same instants,
    or than ``apart``, if they do not. Otherwise the ``filter`` runs, until the timing has been right for ``dwell``.

    The filter starts from its own variances, which fade to ``settled`` as the gain would have worn the error down.
    """

    filter: KalmanFilter
    settled: list[NonNegative]
    together: Positive | None = None
    apart: NonNegative = 0
    dwell: Positive

    def check(self, model: Model) -> None:
        self.filter.check(model)
        if len(self.settled) != len(self.filter.variance):
            raise InputError("expected a variance for each state", "settled")

    @property
    def limits(self) -> tuple[float, float, float]:
        """``together``, ``apart`` and ``dwell``, as they are compared."""
        return (self.together or 1e300) * _TIE, self.apart * _TIE, self.dwell * _TIE

    @property
    def fading(self) -> float:
        """The rate at which a variance falls: twice the error's, or less where the dwell must outlast a silence."""
        return 2 * DWELL / self.dwell

    def memories(self, model: Model, x: Array) -> tuple[Array, Array]:
        """The filter's memory if it takes over late, and what to add to that if it takes over at the start."""
        late = self.filter.replace(variance=self.settled).initial_memory(model, x)
        return late, self.filter.initial_memory(model, x) - late

    def duty(self, steps: Array, fresh: Array, silence: Array, left: float) -> Array:
        """For each row, how much longer the filter is to run. It runs that row if this is above 0.

        ``steps`` are the times between rows, and ``fresh`` says who reported. ``silence`` and ``left`` are from before.
        """
        together, apart, dwell = self.limits
        if not left and fresh.all() and not silence.any() and steps.max() <= together:
            return np.zeros(len(steps))
        time = np.cumsum(steps)
        reports = np.vstack([-silence, np.where(fresh, time[:, None], -np.inf)])
        waits = time[:, None] - np.maximum.accumulate(reports)[:-1]
        alike = (np.ptp(waits, axis=1) == 0) & (fresh == fresh[:, :1]).all(axis=1)
        irregular = waits.max(axis=1) > np.where(alike, together, apart)
        return np.maximum(np.maximum.accumulate(np.where(irregular, time + dwell, left)) - time, 0)
