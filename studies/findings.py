"""What a study or a replay found, as the data that results and their reports share."""

from dataclasses import asdict, dataclass, field

import numpy as np
import pandas as pd

from ..design.method import Design
from ..design.placement.placement import Placement
from ..design.sweep import SweepPoint
from ..design.tuning.result import Tuned
from ..design.tuning.scoring import Confidence
from ..models.display import Shown
from ..models.errors import NoDesignError, listing
from ..models.schema import Array
from ..observers.runtime.trajectory import Trajectory
from ..observers.simulation.coverage import coverage_warnings
from ..observers.simulation.excursions import bound_warnings
from ..observers.simulation.montecarlo import Simulation
from ..observers.simulation.plant import PlantRun
from .checks.faults import Fault
from .signals import Signals
from .steady import ListedState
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
        return self.design.decay_rate

    @property
    def warnings(self) -> list[str]:
        found = list(self.design.warnings)
        if self.failure:
            found.append(f"In the simulation, {self.failure}.")
        if self.simulation:
            found += _convergence_warnings(self.simulation, self.design)
            standoff = self.design.observer.standoff
            found += bound_warnings(self.design.model, self.simulation.estimate, self.simulation.truth, standoff)
            found += coverage_warnings(
                self.simulation.scored_coverage,
                "State in [uncertainty] how far the plant and its first state may be from the model's.",
            )
        if self.tuned and not self.fresh:
            found.append("The tuned observer failed on unseen data. Tune it on more replicates or runs.")
        if self.tuned:
            found += self.tuned.warnings
        return found


def verdict(error: NoDesignError) -> str:
    """Whether no design exists, or only none was found."""
    return "impossible" if error.impossible else "not found"


def _convergence_warnings(simulation: Simulation, design: Design) -> list[str]:
    if not simulation.scored:
        return ["It estimates none of the scenario's targets, so the simulation does not test it."]
    if simulation.converged:
        return []
    errors = (
        f"{name} (error {error:.3g} at the end)" if np.isfinite(error) else f"{name} (no estimate)"
        for name, error in simulation.unconverged.items()
    )
    text = f"In the simulation, the estimate did not converge for {listing(errors, 6)}."
    if design.guarantee in ("proved", "local"):
        text += (
            f' The label "{design.guarantee}" does not promise that it does within this run, under heavy noise, or on '
            "a plant that differs from the model."
        )
    return [text]


@dataclass(frozen=True)
class StudyFindings(Shown):
    """``steady_state`` is None where the model has no isolated one. ``observable`` has an entry per state.

    ``failures`` says why each observer that is missing from ``observers`` has no design. ``open_loop`` is the model
    alone on the same plant: the yardstick for every simulation. ``steady_states`` has all that were found in the box,
    and ``steady_notes`` say which is taken, if there are several or it is unstable.
    """

    study: Study
    steady_state: dict[str, float] | None = None
    observable: dict[str, bool] | None = None
    observers: dict[str, ObserverResult] = field(default_factory=dict)
    plant: PlantRun | None = None
    placement: Placement | None = None
    plant_warnings: tuple[str, ...] = ()
    failures: dict[str, NoDesignError] = field(default_factory=dict)
    open_loop: Simulation | None = None
    steady_states: tuple[ListedState, ...] = ()
    steady_notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        named = (f"{name}: {text}" for name, result in self.observers.items() for text in result.warnings)
        failed = (f"{name}: no design ({verdict(error)}): {error.message}" for name, error in self.failures.items())
        return [*failed, *self.plant_warnings, *named, *(self.placement.warnings if self.placement else ())]

    @property
    def simulations(self) -> dict[str, Simulation]:
        return {name: result.simulation for name, result in self.observers.items() if result.simulation}

    def to_pandas(self) -> pd.DataFrame:
        """A row per observer: its claims, gain norm and errors. With none, the sensor ranking.

        Each target with a proved bound has a column ``error_bound.TARGET``.
        """
        if self.placement and not self.observers:
            return pd.DataFrame(map(asdict, self.placement.ranking.sets))
        rows = {}
        for name, result in self.observers.items():
            design, gain = result.design, result.design.gain
            metrics = asdict(result.simulation.metrics) if result.simulation else {}
            metrics.pop("rmse_by_variable", None)
            rows[name] = {"method": design.method, "guarantee": design.guarantee, "decay_rate": result.decay_rate}
            rows[name] |= {"gain_norm": None if gain is None else float(np.linalg.norm(gain, 2)), **metrics}
            rows[name] |= {"sampled": design.sampled, "sampled_rate": design.sampled_rate}
            rows[name] |= {f"error_bound.{target}": bound for target, bound in design.error_bound.items()}
        return pd.DataFrame.from_dict(rows, orient="index")


@dataclass(frozen=True)
class ReplayFindings(Shown):
    """A design's ``estimate`` at each time of the logs.

    ``rmse`` and ``relative`` (the mean of |error|/|truth|) score each variable that the logs hold as truth.
    ``coverage`` is the share of those true values that the 95 % band holds. ``alone`` is the model with no correction,
    or None if that diverges, and ``alone_rmse`` its error on the same values.

    ``innovations`` are at the measurements' sampling times, as is the standard deviation ``expected`` of them.
    ``rejected`` has the times of each sensor's spikes. If the run is ``smoothed``, ``design`` is the filter that ran.
    """

    design: Design
    signals: Signals
    estimate: Trajectory
    innovations: Trajectory
    rmse: dict[str, float]
    relative: dict[str, float]
    warnings: tuple[str, ...]
    coverage: dict[str, float] = field(default_factory=dict)
    alone: Trajectory | None = None
    alone_rmse: dict[str, float] = field(default_factory=dict)
    expected: dict[str, Array] = field(default_factory=dict)
    rejected: dict[str, Array] = field(default_factory=dict)
    faults: tuple[Fault, ...] = ()
    notes: tuple[str, ...] = ()
    smoothed: bool = False
