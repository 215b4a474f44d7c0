"""What running a study gives."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..models.errors import NoDesignError
from .design_file import design_text
from .files import PathLike, csv_text, json_text, write_files
from .findings import StudyFindings
from .recommended import RECOMMENDED, recommended_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True)
class StudyResult(StudyFindings):
    """What a study found, ready to plot or to save."""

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
                "sampled": result.design.sampled,
                "sampled_rate": result.design.sampled_rate,
                "error_bound": dict(result.design.error_bound),
                "forecast": result.design.forecast and result.design.forecast.to_dict(),
                "metrics": asdict(result.simulation.metrics) if result.simulation else {},
                "coverage": result.simulation.coverage if result.simulation else {},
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
            "steady_states": [asdict(state) for state in self.steady_states],
            "observable": self.observable,
            "observers": observers,
            "failures": {
                name: {
                    "method": self.study.observers[name].method.name,
                    "impossible": error.impossible,
                    "message": error.message,
                }
                for name, error in self.failures.items()
            },
            **({"sensors": self.placement.to_dict()} if self.placement else {}),
            "warnings": self.warnings,
        }

    def save(self, folder: PathLike, figures: str | None = None) -> Path:
        """Write the report, results.json, the designs and the tables. Returns the report's path.

        ``figures`` ("svg", "pdf" or "png") also writes each of the report's figures to a file.
        """
        from .report.study_page import study_page

        files = {"results.json": json_text(self.to_dict())}
        if self.placement and self.placement.recommendation:
            files[RECOMMENDED] = recommended_text(self.study, self.placement.recommendation)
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
        # An earlier run's files must not pass for this one's.
        stale = [f"{name}.csv" for name, result in self.observers.items() if result.failure]
        stale += [f"{name}.{kind}" for name in self.failures for kind in ("design.json", "csv", "trials.csv")]
        stale += [RECOMMENDED] * bool(self.placement and not self.placement.recommendation)
        for name in stale:
            Path(folder, name).unlink(missing_ok=True)
        return report


class IncompleteStudyError(NoDesignError):
    """Some observer has no design. This is the first one's error, and ``result`` holds the rest of the study."""

    result: StudyResult


def complete(result: StudyResult) -> StudyResult:
    """The result, if every observer has a design. Raises `IncompleteStudyError` otherwise."""
    if not result.failures:
        return result
    first = next(iter(result.failures.values()))
    error = IncompleteStudyError(first.message, first.impossible)
    error.where, error.file, error.result = first.where, first.file, result
    raise error from first
