"""Method ``ekf``: the extended Kalman filter, for any model."""

from typing import ClassVar, Literal, Self

import casadi as ca
import numpy as np

from ...models.errors import InputError, listing, require_known
from ...models.model import Model
from ...models.schema import NonNegative, Positive
from ...observers.ekf import KalmanFilter
from ...observers.observer import Observer
from ..method import Design, Method, Span
from ..sensor_noise import output_spans
from ..setup import Setup

MOST_FILTERED = 600
_MOST_TRUNCATED = 100  # states; each round of a truncation reads the whole covariance
# The share of the usual drift that is kept where the study states its doubts. The filter's linearisation is itself
# in doubt, and with no drift at all it would trust its first guesses for good.
_RESIDUAL_DRIFT = 1 / 30


class Ekf(Method):
    """An extended Kalman filter whose estimates stay within their ranges. It works with no setting at all.

    The model's doubtful parameters, disturbances and biases become further states, and its uncertainty gives the
    drift and the first error. These settings stand in for that, or override it:

    ``process_noise`` is how far a state may drift from the model within the plant's slowest time constant, and
    ``initial_uncertainty`` the standard deviation of the first estimate; both are shares of the state's range.
    ``drift`` multiplies the process noise of the named states; it is 0.2 for a measured one, and otherwise 1.
    A state whose drift is 0 is taken as known, from the first estimate on.

    At a bound, ``bounds`` = "truncate" cuts the whole distribution off, and "clip" moves only its mean.
    """

    name: ClassVar[str] = "ekf"
    observer_type: ClassVar[type[Observer]] = KalmanFilter

    process_noise: NonNegative | None = None
    initial_uncertainty: Positive | None = None
    drift: dict[str, NonNegative] | None = None
    bounds: Literal["truncate", "clip"] | None = None
    reject_spikes: bool | None = None  # by default they are

    def design(self, setup: Setup) -> Design:
        setup.require_outputs()
        stepping = setup.rough_stepping if setup.stepping.stiff else setup.stepping
        whole = setup.estimating([doubt.name for doubt in setup.model.doubts if doubt.source != "drift"])
        model, n = whole.model, len(whole.model.states)
        if n > MOST_FILTERED:
            raise InputError(
                f"the EKF is limited to {MOST_FILTERED} states, and the model has {n}. Lump its components"
            )
        observer = self.filter(setup, model).replace(deviations=True)
        notes = [f"The filter integrates {observer.size(model):,} ODEs: {n} states and their covariance."]
        if model.estimated:
            notes.append(f"It also estimates {listing(doubt.name for doubt in model.estimated)}.")
        stepping = stepping.replace(gated=self.reject_spikes is not False)
        return Design(self._filled(setup), model, observer, whole.start, stepping, notes=tuple(notes))

    def as_first_released(self) -> Self:
        return self.replace(bounds="clip", reject_spikes=False)

    def _filled(self, setup: Setup) -> Self:
        """With the defaults spelt out that no stated uncertainty replaces."""
        model = setup.model
        noise = model.kind.usual_drift if self.process_noise is None and not model.doubts else self.process_noise
        first = None if model.uncertainty.initial else self._usual_first_error(setup)
        return self.replace(process_noise=noise, initial_uncertainty=self.initial_uncertainty or first)

    @staticmethod
    def _usual_first_error(setup: Setup) -> float:
        return 0.01 if setup.at_rest else 0.25

    def filter(self, setup: Setup, model: Model | None = None) -> KalmanFilter:
        """The filter's numbers, for the ``model`` that estimates some doubts, or else for the setup's own."""
        model, drift = model or setup.model, self.drift or {}
        own, stated = model.own, model.uncertainty
        require_known("state", drift, own.states, "drift")
        # A measured state that may drift freely would absorb every innovation, and pass none on to the hidden ones.
        measured = ca.which_depends(own.graph.outputs, own.graph.x, 1, False)
        factors = np.array(
            [drift.get(name, 0.2 if seen else 1) for name, seen in zip(own.states, measured, strict=True)]
        )
        covered = bool(model.doubts) and all(d.source == "drift" or d.name in model.states for d in model.doubts)
        usual = model.kind.usual_drift * (_RESIDUAL_DRIFT if covered else 1)
        drifts = (usual if self.process_noise is None else self.process_noise) * own.widths * factors
        diffusion = dict(zip(own.states, drifts**2 / setup.drift_time, strict=True))
        if self.process_noise is None:
            diffusion |= {name: (sd * drift.get(name, 1)) ** 2 for name, sd in own.expand(stated.drift).items()}
        first = dict(
            zip(own.states, (self.initial_uncertainty or self._usual_first_error(setup)) * own.widths, strict=True)
        )
        if self.initial_uncertainty is None:
            first |= own.expand(stated.initial)
        noisy = np.array([output.noise.absolute + output.noise.relative > 0 for output in own.outputs.values()])
        # Most fractions in a column lie far closer to 0 than their deviations, where a normal distribution is no guide.
        suited = model.kind.fills_box and len(model.states) <= _MOST_TRUNCATED
        return KalmanFilter(
            variance=[*((np.sign(factors) * [*first.values()]) ** 2).tolist(), *(d.sd**2 for d in model.estimated)],
            diffusion=[*diffusion.values(), *(doubt.intensity for doubt in model.estimated)],
            noise_floor=((np.where(noisy, 1e-6, 1e-4) * output_spans(own)) ** 2).tolist(),
            truncating=(suited if self.bounds is None else self.bounds == "truncate") or None,
        )

    def search_space(self, setup: Setup) -> dict[str, Span]:
        each = {f"drift.{name}": Span(0.03, 30, standard=False) for name in setup.model.states}
        return {"process_noise": Span(1e-6, 1), "initial_uncertainty": Span(0.003, 1), **each}
