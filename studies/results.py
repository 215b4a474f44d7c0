"""What running a study gives."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..design.method import Design
from ..design.placement.placement import Placement
from ..design.triangular.sweep import ThetaPoint
from ..design.tuning.scoring import Confidence
from ..design.tuning.tuner import Tuned
from ..observers.simulation.montecarlo import Simulation
from ..observers.simulation.plant import PlantRun
from .design_file import design_text
from .files import PathLike, csv_text, json_text, write_files
from .study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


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
    sweep: tuple[ThetaPoint, ...] = ()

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
class StudyResult:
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

    def plot(self) -> "Figure":
        """True and estimated values against time; or, if nothing was simulated, the sensor ranking."""
        from .report.figures import plot_estimates
        from .report.placement_figures import plot_ranking

        if self.placement and not self.simulations:
            return plot_ranking(self.placement)
        if not self.simulations:
            raise ValueError("nothing was simulated, so there is nothing to plot. Use run_study, with a scenario")
        return plot_estimates(self.simulations, self.study.model)

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json."""
        observers = {
            name: {
                "method": result.design.method,
                "settings": result.design.settings.to_dict(),
                "guarantee": result.design.guarantee,
                "decay_rate": result.decay_rate,
                "metrics": asdict(result.simulation.metrics) if result.simulation else {},
                "fresh": {key: asdict(score) for key, score in result.fresh.items()},
                "tuning": result.tuned.to_dict() if result.tuned else None,
                "notes": result.design.notes,
                "warnings": result.warnings,
            }
            for name, result in self.observers.items()
        }
        return {
            "format": FORMAT,
            "title": self.study.title,
            "steady_state": self.steady_state,
            "observable": self.observable,
            "observers": observers,
            **({"sensors": self.placement.to_dict()} if self.placement else {}),
            "warnings": self.warnings,
        }

    def save(self, folder: PathLike, figures: str | None = None) -> Path:
        """Write the report, results.json, the designs and the tables. Returns the report's path.

        ``figures`` ("svg", "pdf" or "png") also writes each of the report's figures to a file.
        """
        from .report.study_page import study_page

        files = {"results.json": json_text(self.to_dict())}
        if self.plant:
            files["plant.csv"] = csv_text(self.plant.log().to_pandas())
        for name, result in self.observers.items():
            files[f"{name}.design.json"] = design_text(result.design)
            if result.simulation:
                files[f"{name}.csv"] = csv_text(result.simulation.estimate.to_pandas())
            if result.tuned:
                files[f"{name}.trials.csv"] = csv_text(result.tuned.to_pandas())
        report = Path(folder, "report.html")
        write_files(
            study_page(self).files(report, figures) | {Path(folder, name): text for name, text in files.items()}
        )
        for name, result in self.observers.items():
            if result.failure:  # an earlier run's estimates must not pass for this design's
                Path(folder, f"{name}.csv").unlink(missing_ok=True)
        return report
