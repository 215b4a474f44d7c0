"""Fitting a study's parameters to logs, and writing the fitted study."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..design.fitting.learning import Learnt, learn
from ..design.setup import Progress, silent
from ..models.display import Shown
from ..models.errors import GainsmithError
from .files import PathLike, json_text, write_files
from .matching import LogOptions, Logs, read_logs
from .runs import separate_runs
from .signals import gather
from .study import Study
from .study_text import with_entries, with_uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FITTED = "fitted.toml"


@dataclass(frozen=True)
class Calibration(Shown):
    """The ``study`` with its fitted parameters, noise and uncertainty. ``notes`` say how the logs were read."""

    study: Study
    fit: Learnt
    notes: tuple[str, ...]
    absent: tuple[str, ...] = ()  # warnings on the logs: an input with no column, or times that may be misread

    def to_pandas(self) -> pd.DataFrame:
        """A row per parameter: its start, its fitted value, and the ends of its interval."""
        return pd.DataFrame.from_dict(
            {name: asdict(entry) for name, entry in self.fit.parameters.items()}, orient="index"
        )

    def plot(self) -> "Figure":
        """The fitted model against the data."""
        from .report.fit_page import plot_fit

        return plot_fit(self.fit)

    def save(self, folder: PathLike, figures: str | None = None) -> Path:
        """Write the report, fit.json and, if the study came from a file, fitted.toml. Returns the report's path."""
        from .report.fit_page import fit_page

        fit, report = replace(self.fit, warnings=(*self.absent, *self.fit.warnings)), Path(folder, "fit.html")
        parameters = {name: asdict(entry) for name, entry in fit.parameters.items()}
        summary = {"format": 1, "parameters": parameters, "rmse": fit.rmse, "warnings": fit.warnings}
        summary |= {"noise": fit.noise, "uncertainty": fit.model.uncertainty.to_dict()}
        summary["held_out"] = {name: asdict(check) for name, check in fit.checks.items()}
        files = fit_page(self.study.title, fit, self.notes).files(report, figures) | {
            Path(folder, "fit.json"): json_text(summary)
        }
        write_files(files | ({Path(folder, FITTED): self.study.text} if self.study.text else {}))
        return report


def fit_study(
    study: Study,
    logs: Logs,
    parameters: Sequence[str] = (),
    known: Sequence[str] = (),
    options: LogOptions | None = None,
    progress: Progress = silent,
    signed: Sequence[str] = (),
) -> Calibration:
    """Fit ``parameters`` (by default all) to logs, and learn the sensors' noise and the model's uncertainty.

    Each run's first state is fitted too, except the ``known`` states. A ``signed`` parameter may cross zero. Dated
    logs that overlap in time, or undated ones that share no signal, belong to one run.
    """
    model, options = study.model, options or LogOptions()
    groups, sample_time = separate_runs(read_logs(model, logs, options)), study.scenario and study.scenario.sample_time
    runs = [gather(model, group, options, (), sample_time) for group in groups]
    absent = tuple(dict.fromkeys(warning for run in runs for warning in (*run.absent, *run.doubts)))
    try:
        fit = learn(model, [run.log for run in runs], parameters, study.scenario, known, signed, progress)
    except GainsmithError as error:
        error.message = " ".join([*absent, error.message[:1].upper() + error.message[1:]]) if absent else error.message
        raise
    values = {name: float(f"{entry.value:.6g}") for name, entry in fit.parameters.items()}
    fitted = replace(
        study, model=fit.model.with_parameters(values), text=study.text and _rewritten(study.text, values, fit)
    )
    notes = tuple(dict.fromkeys(note for run in runs for note in run.notes))
    return Calibration(fitted, fit, notes, absent)


def _rewritten(text: str, values: Mapping[str, float], fit: Learnt) -> str:
    """The study's text with what was learnt in place, and its comments kept."""
    text = with_entries(text, "parameters", values)
    text = with_entries(text, "outputs", {name: {"noise": sd} for name, sd in fit.noise.items()})
    return with_uncertainty(text, fit.model.uncertainty)
