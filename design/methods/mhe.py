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
from ..method import Design, Method, Setup, Span
from .ekf import Ekf

_HORIZON = 10
_STIFF_STEPS = 3
_REACH = 1.5  # the fastest rate times an explicit step; Merson's method is stable up to 3.5


class Mhe(Method):
    """The most likely path over the last ``horizon`` samples, within the states' ranges. It needs no setting.

    It takes the model's uncertainty, and the other settings, as `Ekf` does.
    """

    name: ClassVar[str] = "mhe"
    observer_type: ClassVar[type[Observer]] = MovingHorizon

    horizon: Horizon | None = None
    process_noise: NonNegative | None = None
    initial_uncertainty: Positive | None = None
    drift: dict[str, NonNegative] | None = None
    reject_spikes: bool | None = None  # by default they are

    def design(self, setup: Setup) -> Design:
        require_small(setup.model)
        design = self._filter.design(setup)
        model, stiff, horizon = design.model, design.stepping.stiff, self.horizon or _HORIZON
        require_small(model)
        steps = _STIFF_STEPS if stiff else _explicit_steps(setup)
        observer = MovingHorizon.parse(
            {"filter": design.observer.to_dict(), "horizon": horizon, "steps": steps, "stiff": stiff}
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


def _explicit_steps(setup: Setup) -> int:
    """Enough for the fastest mode that is found in the box."""
    model = setup.model
    points = [setup.start, *model.points(8 if model.kind.fills_box else 1)]
    radii = [np.abs(np.linalg.eigvals(local.A)).max() for _, local in linearisations(model, points)]
    return min(MOST_STEPS, max(1, math.ceil(max(radii, default=0) * setup.stepping.sample_time / _REACH)))
