"""Method ``ekf``: the extended Kalman filter, as a baseline for any model."""

from typing import ClassVar, Self

import casadi as ca
import numpy as np

from ...models.errors import InputError, require_known
from ...models.schema import NonNegative, Positive
from ...observers.ekf import KalmanFilter
from ...observers.observer import Observer
from ..method import Design, Method, Setup, Span
from ..sensor_noise import output_spans

MOST_FILTERED = 600


class Ekf(Method):
    """An extended Kalman filter whose estimates stay within their ranges. It works with no setting at all.

    ``process_noise`` is how far a state may drift from the model within the plant's slowest time constant, and
    ``initial_uncertainty`` the standard deviation of the first estimate; both are shares of the state's range.
    ``drift`` multiplies the process noise of the named states; it is 0.2 for a measured one, and otherwise 1.
    A state whose drift is 0 is taken as known, from the first estimate on.
    """

    name: ClassVar[str] = "ekf"
    observer_type: ClassVar[type[Observer]] = KalmanFilter

    process_noise: NonNegative | None = None
    initial_uncertainty: Positive | None = None
    drift: dict[str, NonNegative] | None = None

    def design(self, setup: Setup) -> Design:
        setup.require_outputs()
        model, n = setup.model, len(setup.model.states)
        if n > MOST_FILTERED:
            raise InputError(
                f"the EKF is limited to {MOST_FILTERED} states, and the model has {n}. Lump its components"
            )
        observer = self.filter(setup)
        note = f"The filter integrates {observer.size(model):,} ODEs: {n} states and their covariance."
        stepping = setup.rough_stepping if setup.stepping.stiff else setup.stepping
        return Design(self._filled(setup), model, observer, setup.start, stepping, notes=(note,))

    def _filled(self, setup: Setup) -> Self:
        noise = setup.model.kind.usual_drift if self.process_noise is None else self.process_noise
        return self.replace(
            process_noise=noise, initial_uncertainty=self.initial_uncertainty or (0.01 if setup.at_rest else 0.25)
        )

    def filter(self, setup: Setup) -> KalmanFilter:
        """The filter's numbers for these settings."""
        model, drift, filled = setup.model, self.drift or {}, self._filled(setup)
        noise, uncertainty = filled.process_noise or 0, filled.initial_uncertainty or 0
        require_known("state", drift, model.states, "drift")
        # A measured state that may drift freely would absorb every innovation, and pass none on to the hidden ones.
        measured = ca.which_depends(model.graph.outputs, model.graph.x, 1, False)
        factors = [drift.get(name, 0.2 if seen else 1) for name, seen in zip(model.states, measured, strict=True)]
        drifts = noise * model.widths * factors
        stated = np.array([output.noise.absolute + output.noise.relative > 0 for output in model.outputs.values()])
        return KalmanFilter(
            variance=((uncertainty * model.widths * np.sign(factors)) ** 2).tolist(),
            diffusion=(drifts**2 / setup.drift_time).tolist(),
            noise_floor=((np.where(stated, 1e-6, 1e-4) * output_spans(model)) ** 2).tolist(),
        )

    def search_space(self, setup: Setup) -> dict[str, Span]:
        each = {f"drift.{name}": Span(0.03, 30, standard=False) for name in setup.model.states}
        return {"process_noise": Span(1e-6, 1), "initial_uncertainty": Span(0.003, 1), **each}
