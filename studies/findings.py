"""What a study or a replay found, as the data that results and their reports share."""

from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd

from ..design.method import Design
from ..design.placement.placement import Placement
from ..design.sweep import SweepPoint
from ..design.tuning.scoring import Confidence
from ..design.tuning.tuner import Tuned
from ..observers.runtime.trajectory import Trajectory
from ..observers.simulation.montecarlo import Simulation
from ..observers.simulation.plant import PlantRun
from .signals import Signals
from .study import Study


@dataclass(frozen=True)
class ObserverResult:
    """A design, with its simulation and tuning where there were any. ``failure`` says why a simulation stopped.

    ``fresh`` holds the objectives of the study's tuning, on noise that the tuning never saw.
    """

    design: Design
    simulation: Simulation | None = None
    tuned: Tuned | None = None
    failure: str = ""
    fresh: dict[str, Confidence] = field(default_factory=dict)
    sweep: tuple[SweepPoint, ...] = ()

    @property
    def decay_rate(self) -> float | None:
        """The proved rate, if there is one."""
        return getattr(self.design.certificate, "decay_rate", None) if self.design.guarantee == "proved" else None

    @property
    def warnings(self) -> list[str]:
        found = list(self.design.warnings)
        if self.failure:
            found.append(f"In the simulation, {self.failure}.")
        elif self.simulation and not self.simulation.converged:
            found.append("In the simulation, the estimate did not converge.")
        if self.tuned and not self.fresh:
            found.append("The tuned observer failed on a fresh noise draw. Tune it with more replicates.")
        return found


@dataclass(frozen=True)
class StudyFindings:
    """``steady_state`` is None where the model has no isolated one. ``observable`` has an entry per state."""

    study: Study
    steady_state: dict[str, float] | None = None
    observable: dict[str, bool] | None = None
    observers: dict[str, ObserverResult] = field(default_factory=dict)
    plant: PlantRun | None = None
    placement: Placement | None = None
    plant_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        named = (f"{name}: {text}" for name, result in self.observers.items() for text in result.warnings)
        return [*self.plant_warnings, *named]

    @property
    def simulations(self) -> dict[str, Simulation]:
        return {name: result.simulation for name, result in self.observers.items() if result.simulation}

    def to_pandas(self) -> pd.DataFrame:
        """A row per observer: its guarantee, proved rate, gain norm and errors. With none, the sensor ranking."""
        if self.placement and not self.observers:
            return pd.DataFrame(map(asdict, self.placement.ranking.sets))
        rows = {}
        for name, result in self.observers.items():
            design, gain = result.design, result.design.gain
            metrics = asdict(result.simulation.metrics) if result.simulation else {}
            metrics.pop("rmse_by_variable", None)
            rows[name] = {"method": design.method, "guarantee": design.guarantee, "decay_rate": result.decay_rate}
            rows[name] |= {"gain_norm": None if gain is None else float(np.linalg.norm(gain, 2)), **metrics}
        return pd.DataFrame.from_dict(rows, orient="index")


@dataclass(frozen=True)
class ReplayFindings:
    """A design's ``estimate`` at each time of the logs.

    ``rmse`` and ``relative`` (the mean of |error|/|truth|) score each variable that the logs hold as truth.
    ``innovations`` are at the measurements' sampling times.
    """

    design: Design
    signals: Signals
    estimate: Trajectory
    innovations: Trajectory
    rmse: dict[str, float]
    relative: dict[str, float]
    warnings: tuple[str, ...]
