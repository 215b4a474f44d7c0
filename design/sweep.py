"""What one setting buys in speed, and costs in noise."""

from dataclasses import dataclass

import numpy as np

from ..models.errors import DivergedError, InputError
from ..observers.simulation.montecarlo import run_replicates
from ..observers.simulation.plant import PlantRun
from .method import Design
from .setup import Setup


@dataclass(frozen=True)
class SweepPoint:
    """``time`` is when the error falls for good under a tenth of its start; ``error`` its RMS in the second half."""

    value: float
    gain_norm: float
    time: float | None
    error: float | None

    @property
    def theta(self) -> float:
        """The value, under the name of the high gain's setting."""
        return self.value


def sweep_setting(design: Design, plant: PlantRun) -> tuple[SweepPoint, ...]:
    """The design under each of the `Method.variants` of its settings."""
    setup, points = Setup(design.model, design.start, design.stepping.sample_time), []
    for value, settings in design.settings.variants().items():
        size, time, error = np.inf, None, None
        try:
            variant = settings.build(setup)
            size = float(np.linalg.norm(np.array(variant.gain), 2))
            run = run_replicates(variant.stepper, plant, [0])
            norms, clock = run.error_norm, plant.truth.time
            last = np.flatnonzero(norms >= norms[0] / 10)[-1]
            time = float(clock[last + 1]) if last + 1 < len(clock) else None
            error = float(np.sqrt(np.mean(norms[len(norms) // 2 :] ** 2) / max(1, len(run.scored))))
        except (DivergedError, InputError):
            pass  # recorded as a point with no error
        points.append(SweepPoint(value, size, time, error))
    return tuple(points)
