"""What θ buys in speed, and costs in noise."""

from dataclasses import dataclass

import numpy as np

from ...models.errors import DivergedError, InputError
from ...observers.simulation.montecarlo import run_replicates
from ...observers.simulation.plant import PlantRun
from ..method import Design, Setup
from .method import TriangularHighGain

PAPERS_THETA = 2.8


@dataclass(frozen=True)
class ThetaPoint:
    """``time`` is when the error falls for good under a tenth of its start; ``error`` its RMS in the second half."""

    theta: float
    gain_norm: float
    time: float | None
    error: float | None


def sweep_theta(design: Design, plant: PlantRun) -> tuple[ThetaPoint, ...]:
    """The design at several θ around its own, and at the paper's."""
    settings, points = design.settings, []
    assert isinstance(settings, TriangularHighGain) and settings.theta
    setup = Setup(design.model, design.start, design.stepping.sample_time)
    for theta in sorted({*(settings.theta * 2.0**k for k in range(-2, 3)), PAPERS_THETA}):
        size, time, error = np.inf, None, None
        try:
            variant = settings.replace(theta=theta).build(setup)
            size = float(np.linalg.norm(np.array(variant.gain), 2))
            run = run_replicates(variant.stepper, plant, [0])
            norms, clock = run.error_norm, plant.truth.time
            last = np.flatnonzero(norms >= norms[0] / 10)[-1]
            time = float(clock[last + 1]) if last + 1 < len(clock) else None
            error = float(np.sqrt(np.mean(norms[len(norms) // 2 :] ** 2) / max(1, len(run.scored))))
        except (DivergedError, InputError):
            pass  # recorded as a point with no error
        points.append(ThetaPoint(theta, size, time, error))
    return tuple(points)
