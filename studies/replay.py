"""Running a design on measured data."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..design.method import Design
from ..design.methods.ekf import Ekf
from ..models.errors import InputError, within_limit
from ..models.model import Model
from ..models.schema import Array
from ..observers.ekf import KalmanFilter
from ..observers.runtime.late import first_row_at, offset_course, run_with_late
from ..observers.runtime.trajectory import Trajectory
from ..observers.simulation.excursions import bound_warnings, excursions
from ..observers.simulation.recording import logged_inputs
from ..observers.smoother import require_smoothable, smoothed
from .checks.companions import kalman_design, model_alone
from .checks.faults import fault_warnings, sensor_faults
from .checks.innovations import innovation_warnings, spike_remarks
from .checks.scores import scored
from .files import PathLike, csv_text, write_files
from .findings import ReplayFindings
from .matching import LogOptions, Logs, no_column, read_logs
from .sampling import sampling_warnings
from .signals import Signals, gather

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_VALUES = 200_000_000


@dataclass(frozen=True)
class Replay(ReplayFindings):
    """A design's run over logs, ready to plot or to save."""

    def to_pandas(self, timestamps: bool = False) -> pd.DataFrame:
        """The column ``t`` and the estimates. For dated logs, ``timestamps`` adds the date and time, in their zone."""
        table, origin = self.estimate.to_pandas(), self.signals.origin
        if timestamps:
            if origin is None:
                raise InputError("the logs have no dates, so there are none to write", "--timestamps")
            moments = pd.to_datetime(np.round(1e3 * (origin + self.estimate.time * self.signals.seconds)), unit="ms")
            table["timestamp"] = self.signals.zone.local(moments) if self.signals.zone else moments
        return table

    def plot(self) -> "Figure":
        """The estimates against time, with their bands, the model alone, and any truth that the logs hold."""
        from .report.figures import plot_replay

        return plot_replay(self.estimate, self.signals.log, self.design.model, alone=self.alone)

    def save(self, path: PathLike, timestamps: bool = False, figures: str | None = None) -> Path:
        """Write the estimates as CSV, and a report beside them. Returns the report's path."""
        from .report.replay_page import replay_page

        report = report_beside(Path(path))
        write_files({Path(path): csv_text(self.to_pandas(timestamps)), **replay_page(self).files(report, figures)})
        return report


def report_beside(table: Path) -> Path:
    return table.with_name(f"{table.stem}.report.html")


def estimate(design: Design, logs: Logs, options: LogOptions | None = None, *, smooth: bool = False) -> Replay:
    """Run a design over one log or several, each a file or a DataFrame, with its model alone beside it.

    A missing measurement is no sample, and a missing input keeps its last value. A column named after a variable
    is truth: it is scored against, and not used. Raises `DivergedError` if the estimate runs away.

    No estimate uses a value that came later, unless ``smooth`` is set. Each then uses the whole log, by way of the
    design's Kalman filter, or of the one that `Ekf` gives for its model if it is none.
    """
    model, options = design.model, options or LogOptions()
    matched, required = read_logs(model, logs, options), list(model.outputs) if len(model.outputs) == 1 else ()
    signals = gather(model, matched, options, required, design.stepping.sample_time)
    log, shown = signals.log, signals.shown
    within_limit(len(log.time) * len(model.variables), MAX_VALUES, "estimates (rows times variables)", "Split the log")
    silent = [name for name in model.outputs if name not in log.values or not np.isfinite(log[name]).any()]
    if model.outputs and not any(name in log.values for name in model.outputs):
        error = no_column(silent[0], matched, options)
        raise InputError(f"no log has a column for any measurement: {error.message}", file=error.file)
    full = Trajectory(log.time, {name: np.full(len(log.time), np.nan) for name in silent} | log.values)
    inputs, notes = logged_inputs(model, log), []
    if smooth:
        notes.append(_smoothing_note(design))
        design, run = _smoothed_run(design, full, inputs)
    else:
        outputs_late = {name: times for name, times in signals.arrivals.items() if name in model.outputs}
        run = run_with_late(design.stepper, full, inputs, outputs_late, shown)
    if (alone := model_alone(design, full, inputs)) is None:
        notes.append("The model alone diverges on these logs, so there is no comparison with it.")

    corrected, truth = _corrected(design.model, run, signals, options)
    scores = scored(design.model, corrected, alone, truth, full)
    faults = sensor_faults(design, full, inputs, alone)
    sound = [name for name in model.outputs if all(fault.sensor != name for fault in faults)]
    spike_notes, spike_warnings = spike_remarks(design, run)
    estimates = _rows(corrected, shown)
    warnings = [*signals.doubts]
    warnings += [f"The logs have no value of {name}, so it corrected nothing." for name in silent]
    warnings += sampling_warnings(design, full) + _box_warnings(design, log, estimates)
    warnings += bound_warnings(design.model, estimates, log, design.observer.standoff)
    warnings += fault_warnings(faults) + spike_warnings
    warnings += scores.warnings + innovation_warnings(design, full, run, sound)
    return Replay(
        design,
        signals,
        estimates,
        Trajectory(log.time, run.innovations),
        scores.rmse,
        scores.relative,
        tuple(warnings),
        coverage=scores.coverage,
        alone=alone and _rows(alone, shown),
        alone_rmse=scores.alone,
        expected=run.expected,
        rejected={name: log.time[flags] for name, flags in run.rejected.items() if flags.any()},
        faults=tuple(faults),
        notes=(*notes, *spike_notes),
        smoothed=smooth,
    )


def _rows(run: Trajectory, kept: Array) -> Trajectory:
    return Trajectory(run.time[kept], {name: signal[kept] for name, signal in run.values.items()})


def _smoothed_run(design: Design, log: Trajectory, inputs: Array) -> tuple[Design, Trajectory]:
    """The filter's design, and its smoothed run. After the run nothing is late, so each value acts when sampled."""
    if not design.model.outputs:
        raise InputError("the model has no output, so later rows add nothing. Leave this out", "--smooth")
    require_smoothable(design.model, len(log.time))
    kalman = kalman_design(design)
    assert isinstance(kalman.observer, KalmanFilter)
    return kalman, smoothed(kalman.stepper, kalman.observer, log.time, inputs, log.stack(list(kalman.model.outputs)))


def _smoothing_note(design: Design) -> str:
    return "The estimates are smoothed: each uses later rows too, so no online observer can give them." + (
        f" An ekf for the same model was smoothed in place of this {design.method} design, so none of the design's "
        "guarantees applies."
    ) * (design.method != Ekf.name)


def _corrected(model: Model, run: Trajectory, signals: Signals, options: LogOptions) -> tuple[Trajectory, Trajectory]:
    """The estimates with any offsets corrected, and the true values that may score them."""
    log, values, truth = signals.log, dict(run.values), {}
    for name in (name for name in run.values if name in log.values and name not in model.outputs):
        truth[name] = log[name]
        if name in options.correct:
            arrivals = signals.arrivals.get(name, log.time)
            values[name] = run[name] + offset_course(log.time, run[name], log[name], arrivals)
            later = first_row_at(log.time, arrivals) > np.arange(len(arrivals))  # a value must not score itself
            truth[name] = np.where(later, log[name], np.nan)
    return Trajectory(log.time, values), Trajectory(log.time, truth)


def _box_warnings(design: Design, log: Trajectory, estimates: Trajectory) -> list[str]:
    """Where the plant left the box, by its logged values or, failing those, by the estimate."""
    if design.guarantee != "proved":
        return []
    unlogged = Trajectory(estimates.time, {k: v for k, v in estimates.values.items() if k not in log.values})
    return excursions(design.model, log) + [f"The estimate of {text}" for text in excursions(design.model, unlogged)]
