"""Fitting a study's parameters to logs, and writing the fitted study."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import tomlkit

from ..design.fitting.fit import Fit, fit_model
from ..design.method import Progress, silent
from .files import PathLike, json_text, write_files
from .signals import LogOptions, Logs, gather, read_logs, separate_runs
from .study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FITTED = "fitted.toml"


@dataclass(frozen=True)
class Calibration:
    """The ``study`` with its fitted parameters, ready to design from. ``notes`` say how the logs were read."""

    study: Study
    fit: Fit
    notes: tuple[str, ...]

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

        fit, report = self.fit, Path(folder, "fit.html")
        parameters = {name: asdict(entry) for name, entry in fit.parameters.items()}
        summary = {"format": 1, "parameters": parameters, "rmse": fit.rmse, "warnings": fit.warnings}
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
) -> Calibration:
    """Fit ``parameters`` (by default all) to logs. Each run's first state is fitted too, except the ``known`` states.

    Dated logs that overlap in time, or undated ones that share no signal, belong to one run.
    """
    model, options = study.model, options or LogOptions()
    runs = [gather(model, group, options) for group in separate_runs(model, read_logs(logs, options), options)]
    logged = [run.log for run in runs]
    fit = fit_model(
        model, logged, parameters, study.scenario, known, lambda done, total: progress("Fitting", done, total)
    )
    values = {name: float(f"{entry.value:.6g}") for name, entry in fit.parameters.items()}
    text = study.text
    if text:
        document: Any = tomlkit.parse(text)
        if "parameters" not in document["model"]:
            document["model"]["parameters"] = tomlkit.inline_table()
        for name, value in values.items():
            document["model"]["parameters"][name] = value
        text = tomlkit.dumps(document)
    notes = tuple(dict.fromkeys(note for run in runs for note in run.notes))
    return Calibration(replace(study, model=model.with_parameters(values), text=text), fit, notes)
