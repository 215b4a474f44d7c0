"""Running a design on measured data."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..design.method import Design
from ..models.errors import InputError, listing, located, unknown
from ..observers.simulation.excursions import excursions
from ..observers.simulation.metrics import squared_errors, summarise
from ..observers.simulation.trajectory import Trajectory
from .files import PathLike, csv_text, write_files
from .logs import numbers, read_log

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Replay:
    """A design's ``estimate`` over a ``log``. ``rmse`` is the error of each variable that the log holds as truth."""

    design: Design
    log: Trajectory
    estimate: Trajectory
    rmse: dict[str, float]
    warnings: tuple[str, ...]

    def to_pandas(self) -> pd.DataFrame:
        """The column ``t`` and the estimates, a row per log time."""
        return self.estimate.to_pandas()

    def plot(self) -> "Figure":
        """The estimates against time, with any truth that the log holds."""
        from .report.figures import plot_replay

        return plot_replay(self.estimate, self.log, self.design.model)

    def save(self, path: PathLike) -> None:
        write_files({Path(path): csv_text(self.to_pandas())})


def estimate(
    design: Design, log: PathLike | pd.DataFrame, time: str = "t", columns: Mapping[str, str] | None = None
) -> Replay:
    """Run a design over a log whose columns carry the model's names, or are mapped to them by ``columns``.

    An empty or NaN measurement is no sample, and an empty input keeps its last value. A column named after a state
    is truth: it is scored against, and never used. Raises `DivergedError` if the estimate runs away.
    """
    model, columns = design.model, dict(columns or {})
    known = [*model.inputs, *model.outputs, *model.variables]
    for name in columns:
        if name not in known:
            raise InputError(unknown("name", name, known), "--map")
    with located(file="" if isinstance(log, pd.DataFrame) else str(log)):
        table = log if isinstance(log, pd.DataFrame) else read_log(log)
        if time not in table.columns:
            raise InputError(
                f'there is no column "{time}" among {listing(map(str, table.columns))}. Name the time with --time'
            )
        t = numbers(table, time)
        for k in np.flatnonzero(~(np.diff(t, prepend=-np.inf) > 0))[:1]:
            raise InputError("expected a time later than the row before", f"line {table.index[k]}, column {time}")
        present = [name for name in known if name in columns or name in table.columns]
        signals = Trajectory(t, {name: numbers(table, columns.get(name, name)) for name in present})
        needed = [*model.outputs, *(name for name, entry in model.inputs.items() if entry.value is None)]
        if missing := [name for name in needed if name not in present]:
            raise InputError(
                f"there is no column for {listing(missing)} among {listing(map(str, table.columns))}. "
                f"Name it with --map {missing[0]}=COLUMN"
            )
        return replay(design, signals)


def replay(design: Design, log: Trajectory) -> Replay:
    """Run a design over signals that carry the model's names."""
    model, count = design.model, len(log.time)
    warnings = [
        f"The log has no {name}; its nominal value, {entry.nominal:g}, is used."
        for name, entry in model.inputs.items()
        if name not in log.values
    ]
    warnings += [f"The log has no value of {n}." for n in log.values if not np.isfinite(log[n]).any()]
    seen = model.completed({name: log[name] for name in model.inputs if name in log.values})
    inputs = np.array(np.broadcast_arrays(log.time, *seen))[1:].T
    run = design.stepper.run(log.time, inputs, log.stack(list(model.outputs)))
    truth = [name for name in run.values if name in log.values and name not in model.outputs]
    metrics = summarise(log, squared_errors(log, run, truth), truth, truth)
    if design.guarantee == "proved":
        known = {name: log[name] for name in (*truth, *model.inputs) if name in log.values}
        warnings += excursions(model, Trajectory(log.time, known))
    longest, usual = getattr(design.observer, "longest_span", None), np.median(np.diff(log.time)) if count > 1 else 0
    if longest and usual > longest:
        warnings.append(
            f"The log's sample time, {usual:.4g}, is too long for this gain. The largest safe one is {longest:g}."
        )
    return Replay(design, log, run, metrics.rmse_by_variable, tuple(warnings))
