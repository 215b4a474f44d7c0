"""Method ``mhe``: moving-horizon estimation within the states' ranges."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...models.errors import listing
from ...models.operating import linearisations
from ...models.schema import NonNegative, Positive
from ...observers.horizon.estimator import MOST_STEPS, Horizon, MovingHorizon, require_small
from ...observers.horizon.window import MOST_ITERATIONS
from ...observers.observer import Observer
from ..method import Design, Method, Span
from ..setup import Setup
from .ekf import Ekf

_HORIZON = 10  # the arrival cost holds all earlier samples, so a longer window only relinearises more of them
# A mode's rate times a step, at most. One that swings or grows must be followed closely. One that decays needs less,
# and never more than a few steps, since they are L-stable.
_SWINGING_REACH, _DECAYING_REACH, _MOST_FOR_DECAY = 0.5, 1.5, 3


class Mhe(Method):
    """The most likely path over the last ``horizon`` samples, within the states' ranges. It needs no setting.

    It takes the model's uncertainty, and the other settings, as `Ekf` does.
    """

    name: ClassVar[str] = "mhe"
    observer_type: ClassVar[type[Observer]] = MovingHorizon
    takes_events: ClassVar[bool] = False

    horizon: Horizon | None = None
    process_noise: NonNegative | None = None
    initial_uncertainty: Positive | None = None
    drift: dict[str, NonNegative] | None = None
    reject_spikes: bool | None = None  # by default they are

    def design(self, setup: Setup) -> Design:
        require_small(setup.model)
        design = self._filter.design(setup)
        model, horizon = design.model, self.horizon or _HORIZON
        require_small(model)
        observer = MovingHorizon.parse(
            {"filter": design.observer.to_dict(), "horizon": horizon, "steps": _steps(setup)}
        )
        notes = [f"At each sample it fits the last {horizon}, in at most {MOST_ITERATIONS} Gauss-Newton iterations."]
        if model.estimated:
            notes.append(f"It also estimates {listing(doubt.name for doubt in model.estimated)}.")
        filled = design.settings.model_dump(include={"process_noise", "initial_uncertainty"})
        return replace(design, settings=self.replace(horizon=horizon, **filled), observer=observer, notes=tuple(notes))

    @property
    def _filter(self) -> Ekf:
        return Ekf(
            process_noise=self.process_noise,
            initial_uncertainty=self.initial_uncertainty,
            drift=self.drift,
            reject_spikes=self.reject_spikes,
        )

    def search_space(self, setup: Setup) -> dict[str, Span]:
        return self._filter.search_space(setup) | {"horizon": Span(2, 40, whole=True, standard=False)}


def _steps(setup: Setup) -> int:
    """Enough for the modes that are found in the box."""
    model = setup.model
    points = [setup.start, *model.points(8 if model.kind.fills_box else 1)]
    modes = np.ravel([np.linalg.eigvals(local.A) for _, local in linearisations(model, points)])
    modes = modes * setup.stepping.sample_time
    lasting = modes[modes.real > -_DECAYING_REACH * _MOST_FOR_DECAY]
    swinging = np.maximum(np.abs(lasting.imag), lasting.real).max(initial=0) / _SWINGING_REACH
    decaying = min(_MOST_FOR_DECAY, np.abs(modes).max(initial=0) / _DECAYING_REACH)
    return min(MOST_STEPS, math.ceil(max(1, swinging, decaying)))
