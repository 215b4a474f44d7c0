"""From logs to the model's signals: names, units, one time axis, and when each value became known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..models.errors import InputError, located
from ..models.model import Model
from ..models.schema import Array
from ..observers.runtime.trajectory import Trajectory
from .log_times import Zone, refuse_coarse, time_doubts, zone_of
from .log_units import in_model_units
from .logs import Series
from .matching import LogOptions, Matched, map_for, no_column, refuse_rivals
from .units import convert


@dataclass(frozen=True)
class Signals:
    """``log`` holds each value at its sampling time, and ``arrivals`` when the late ones became known.

    Rows that are ``shown`` are times of the logs. For dated logs, t = 0 is ``origin`` seconds after 1970, and a
    unit of t is ``seconds`` long. ``absent`` has a warning for each input with no column, and ``doubts`` one for
    each time that may be misread. ``zone`` is that of the stamps, if they have one.
    """

    log: Trajectory
    arrivals: dict[str, Array]
    shown: Array
    notes: tuple[str, ...]
    origin: float | None
    seconds: float
    absent: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    zone: Zone | None = None


class _Series(NamedTuple):
    name: str
    sampled: Array
    values: Array
    arrived: Array | None


def gather(
    model: Model,
    logs: list[Matched],
    options: LogOptions,
    required: Sequence[str] = (),
    sample_time: float | None = None,
) -> Signals:
    """The logs of one run on one time axis, in the model's names and units.

    Times that make no sense for an observer with this ``sample_time`` are refused.
    """
    every = [series for log in logs for series in log.series]
    if len({(series.times.form == "stamp", series.times.zoned) for series in every}) > 1:
        raise InputError(
            "the logs' times cannot be aligned: some are dates, or carry a time zone, and others not. "
            "Choose alike columns with --time, or give --timezone"
        )
    refuse_rivals(logs)
    origin = float(min(series.time[0] for series in every)) if every[0].times.form == "stamp" else None
    factors = {series: _time_factor(model, series, options) for series in every}
    axes = {series: (series.time - (origin or 0)) * factor for series, factor in factors.items()}
    delays = {name: entry.delay for name, entry in model.outputs.items() if entry.delay and name not in options.arrived}
    delays |= options.delay
    notes, found = [], []
    for log in logs:
        remarks = [*log.log.table.notes, *(note for series in log.series for note in series.notes)]
        for name, signal in log.signals.items():
            series, read = signal.series, signal.read()
            time, arrived = axes[series], axes[series] if name in delays else None
            with located(file=log.source):
                refuse_coarse(series, time, read, sample_time)
                values, converted = in_model_units(model, name, signal.name, read, options.units.get(name))
                if name in options.arrived:
                    arrived = (series.instants(log.column(options.arrived[name])) - (origin or 0)) * factors[series]
                    if np.any(np.isfinite(values) & ~(arrived >= time)):
                        raise InputError(f"a value of {name} has no time of arrival, or one before it was sampled")
            remarks += [*read.notes, *converted]
            found.append(_Series(name, time - delays.get(name, 0), values, arrived))
        notes += [f"{log.source}: {remark}" for remark in dict.fromkeys(remarks)]

    present = {entry.name for entry in found}
    needed = [*options.columns, *(k for k, entry in model.inputs.items() if entry.value is None)]
    for name in (name for name in (*needed, *options.correct, *required) if name not in present):
        raise no_column(name, logs, options)
    missing = [name for name in model.inputs if name not in present]
    notes += [f"No log has {name}; its nominal value is used." for name in missing]
    absent = tuple(
        f"No log has a column for the input {name}, so it is taken to stay at {model.inputs[name].nominal:g}. "
        f"If it was logged, name its column with {map_for(name, logs)}."
        for name in missing
    )
    doubts = time_doubts(axes, sample_time, model.time_unit, "t" in options.units)
    return Signals(
        *_merged(np.unique(np.concatenate(list(axes.values()))), found),
        tuple(notes),
        origin,
        1 / factors[every[0]] if origin is not None else 1.0,
        absent,
        tuple(doubts),
        zone_of(every, options.format.timezone),
    )


def _merged(times: Array, series: list[_Series]) -> tuple[Trajectory, dict[str, Array], Array]:
    doubt = 1e-12 * np.abs(times).max()

    def rows(axis: Array, moments: Array) -> Array:
        return np.minimum(np.searchsorted(axis, moments - doubt), len(axis) - 1)

    # A value that was sampled before the first row has no estimate to correct.
    kept = [np.isfinite(entry.values) & (entry.sampled >= times[0] - doubt) for entry in series]
    moments = np.unique(
        np.concatenate([times, *(e.sampled[k] for e, k in zip(series, kept, strict=True) if e.arrived is not None)])
    )
    times = times[np.diff(times, prepend=-np.inf) > doubt]
    axis = np.union1d(times, moments[np.abs(times[rows(times, moments)] - moments) > doubt])
    values: dict[str, Array] = {}
    arrivals: dict[str, Array] = {}
    for entry, keep in zip(series, kept, strict=True):
        places = rows(axis, entry.sampled[keep])
        values.setdefault(entry.name, np.full(len(axis), np.nan))[places] = entry.values[keep]
        if entry.arrived is not None:
            arrivals.setdefault(entry.name, axis.copy())[places] = entry.arrived[keep]
    return Trajectory(axis, values), arrivals, np.isin(axis, times)


def _time_factor(model: Model, series: Series, options: LogOptions) -> float:
    """Model time per unit of the log's."""
    form, unit, stated = series.times.form, series.times.unit, options.units.get("t", "")
    if form in ("number", "clock") and stated and ":" not in stated:
        unit = stated
    if unit in ("", model.time_unit) or not (model.time_unit or form == "stamp"):
        return 1.0
    with located(series.time_column, series.source):
        if not model.time_unit or convert(np.ones(1), "s", model.time_unit) is None:
            raise InputError(
                f'its times cannot be put in the model\'s time_unit, "{model.time_unit}". Set that to s, min, h or d'
            )
        if (factor := convert(np.ones(1), unit, model.time_unit)) is None:
            raise InputError(f'"{unit}" is no known unit of time. Name the unit with --unit t=s, or the like')
    return float(factor[0])
