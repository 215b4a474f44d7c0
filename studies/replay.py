"""Running a design on measured data."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..design.method import Design
from ..models.errors import InputError, within_limit
from ..observers.runtime.late import first_row_at, offset_course, run_with_late
from ..observers.runtime.trajectory import Trajectory
from ..observers.simulation.excursions import bound_warnings, excursions
from ..observers.simulation.recording import logged_inputs
from .files import PathLike, csv_text, write_files
from .findings import ReplayFindings
from .sampling import sampling_warnings
from .signals import LogOptions, Logs, gather, read_logs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_VALUES = 200_000_000


@dataclass(frozen=True)
class Replay(ReplayFindings):
    """A design's run over logs, ready to plot or to save."""

    def to_pandas(self, timestamps: bool = False) -> pd.DataFrame:
        """The column ``t`` and the estimates. For dated logs, ``timestamps`` adds the date and time."""
        table, origin = self.estimate.to_pandas(), self.signals.origin
        if timestamps:
            if origin is None:
                raise InputError("the logs have no dates, so there are none to write", "--timestamps")
            table["timestamp"] = pd.to_datetime(
                np.round(1e3 * (origin + self.estimate.time * self.signals.seconds)), unit="ms"
            )
        return table

    def plot(self) -> "Figure":
        """The estimates against time, with any truth that the logs hold."""
        from .report.figures import plot_replay

        return plot_replay(self.estimate, self.signals.log, self.design.model)

    def save(self, path: PathLike, timestamps: bool = False, figures: str | None = None) -> Path:
        """Write the estimates as CSV, and a report beside them. Returns the report's path."""
        from .report.replay_page import replay_page

        report = report_beside(Path(path))
        write_files({Path(path): csv_text(self.to_pandas(timestamps)), **replay_page(self).files(report, figures)})
        return report


def report_beside(table: Path) -> Path:
    return table.with_name(f"{table.stem}.report.html")


def estimate(design: Design, logs: Logs, options: LogOptions | None = None) -> Replay:
    """Run a design over one log or several, each a file or a DataFrame. No estimate uses a value that came later.

    A missing measurement is no sample, and a missing input keeps its last value. A column named after a variable
    is truth: it is scored against, and not used. Raises `DivergedError` if the estimate runs away.
    """
    model, options = design.model, options or LogOptions()
    signals = gather(model, read_logs(logs, options), options, list(model.outputs) if len(model.outputs) == 1 else ())
    log, shown = signals.log, signals.shown
    within_limit(len(log.time) * len(model.variables), MAX_VALUES, "estimates (rows times variables)", "Split the log")
    silent = [name for name in model.outputs if name not in log.values or not np.isfinite(log[name]).any()]
    if model.outputs and not any(name in log.values for name in model.outputs):
        raise InputError(f"no log has a column for any measurement. Name one with --map {silent[0]}=COLUMN")
    full = Trajectory(log.time, {name: np.full(len(log.time), np.nan) for name in silent} | log.values)
    outputs_late = {name: times for name, times in signals.arrivals.items() if name in model.outputs}
    run = run_with_late(design.stepper, full, logged_inputs(model, log), outputs_late, shown)

    values, rmse, relative = dict(run.values), {}, {}
    for name in (name for name in run.values if name in log.values and name not in model.outputs):
        scored = np.isfinite(log[name])
        if name in options.correct:
            arrivals = signals.arrivals.get(name, log.time)
            values[name] = run[name] + offset_course(log.time, run[name], log[name], arrivals)
            scored &= first_row_at(log.time, arrivals) > np.arange(len(arrivals))  # a value must not score itself
        if (scored := scored & np.isfinite(values[name])).any():
            truth, error = log[name][scored], (values[name] - log[name])[scored]
            rmse[name] = float(np.sqrt(np.mean(error**2)))
            if np.abs(truth).min() > 0:
                relative[name] = float(np.mean(np.abs(error / truth)))
    estimates = Trajectory(log.time[shown], {name: signal[shown] for name, signal in values.items()})
    warnings = [f"The logs have no value of {name}, so it corrected nothing." for name in silent]
    warnings += sampling_warnings(design, full) + _box_warnings(design, log, estimates)
    warnings += bound_warnings(model, estimates, log)
    return Replay(design, signals, estimates, Trajectory(log.time, run.innovations), rmse, relative, tuple(warnings))


def _box_warnings(design: Design, log: Trajectory, estimates: Trajectory) -> list[str]:
    """Where the plant left the box, by its logged values or, failing those, by the estimate."""
    if design.guarantee != "proved":
        return []
    unlogged = Trajectory(estimates.time, {k: v for k, v in estimates.values.items() if k not in log.values})
    return excursions(design.model, log) + [f"The estimate of {text}" for text in excursions(design.model, unlogged)]
