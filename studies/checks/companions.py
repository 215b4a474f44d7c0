"""What runs beside a design on the same log: its model alone, and its model's Kalman filter."""

from dataclasses import replace

import numpy as np

from ...design.method import Design
from ...design.methods.ekf import Ekf
from ...design.methods.mhe import Mhe
from ...design.setup import Setup
from ...models.errors import DivergedError
from ...models.operating import Point
from ...models.schema import Array
from ...observers.observer import Observer
from ...observers.runtime.stepper import Stepper
from ...observers.runtime.trajectory import Trajectory


def _own_start(design: Design) -> Point:
    return replace(design.start, x=design.start.x[: len(design.model.own.states)])


def model_alone(design: Design, log: Trajectory, inputs: Array) -> Trajectory | None:
    """The plant's own model from the design's first estimate, or None if it diverges.

    Its innovations are the readings less the model's outputs.
    """
    model = design.model.own
    stepper = Stepper(model, Observer(), design.stepping.replace(gated=False), _own_start(design))
    try:
        with np.errstate(all="ignore"):
            return stepper.run(log.time, inputs, log.stack(list(model.outputs)))
    except DivergedError:
        return None


def kalman_design(design: Design) -> Design:
    """The design if it is an ``ekf``, and else the one that `Ekf` gives for its model and first estimate.

    The settings of an ``mhe`` are those of a filter, and carry over.
    """
    if design.method == Ekf.name:
        return design
    model = design.model.own
    setup = Setup(model, _own_start(design), design.stepping.sample_time, at_rest=not model.kind.fills_box)
    shared = set(Ekf.model_fields) if design.method == Mhe.name else {"reject_spikes"}
    return Ekf.parse(design.settings.model_dump(include=shared, exclude_none=True)).build(setup)
