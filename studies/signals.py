"""From logs to the model's signals: names, units, one time axis, and when each value became known."""

import difflib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..models.errors import InputError, listing, located, require_known
from ..models.model import Model
from ..models.schema import Array, Names, NonNegative, Spec
from ..observers.runtime.trajectory import Trajectory
from .files import PathLike
from .logs import Log, LogFormat, read_log
from .units import convert

Logs = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]


class LogOptions(Spec):
    """How logs relate to a model. Each table is keyed by the model's names.

    ``columns`` says where a name is found, and ``units`` in which unit (that of the time is under "t"). A value is
    late if it has a ``delay`` (it was sampled that long before its row's time) or an ``arrived`` column (which says
    when the value sampled at its row's time became known). The variables in ``correct`` have their offset
    corrected by their logged values, which otherwise serve only as truth.
    """

    format: LogFormat = LogFormat()
    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    delay: dict[str, NonNegative] = {}
    arrived: dict[str, str] = {}
    correct: Names = ()


@dataclass(frozen=True)
class Signals:
    """``log`` holds each value at its sampling time, and ``arrivals`` when the late ones became known.

    Rows that are ``shown`` are times of the logs. For dated logs, t = 0 is ``origin`` seconds after 1970, and a
    unit of t is ``seconds`` long. ``absent`` has a warning for each input with no column.
    """

    log: Trajectory
    arrivals: dict[str, Array]
    shown: Array
    notes: tuple[str, ...]
    origin: float | None
    seconds: float
    absent: tuple[str, ...] = ()


class _Series(NamedTuple):
    name: str
    sampled: Array
    values: Array
    arrived: Array | None


def read_logs(sources: Logs, options: LogOptions) -> list[Log]:
    several = [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else list(sources)
    if not several:
        raise InputError("expected at least one log")
    logs = [read_log(source, options.format) for source in several]
    if any(log.dated for log in logs) and not options.format.time:
        for k, log in enumerate(logs):  # only dates can align a log with dated ones
            if not log.dated and (stamps := log.stamp_column()):
                logs[k] = read_log(several[k], options.format.replace(time=stamps))
    return logs


def _model_names(model: Model) -> list[str]:
    return list(dict.fromkeys([*model.inputs, *model.outputs, *model.variables]))


def _columns(model: Model, log: Log, options: LogOptions) -> dict[str, str]:
    """The log's column for each of the model's names that it has. A loose match yields to an exact one."""
    found = {name: column for name in _model_names(model) if (column := log.find(options.columns.get(name, name)))}
    claimed = {column for name, column in found.items() if name in options.columns or name == column}
    return {n: c for n, c in found.items() if n in options.columns or n == c or c not in claimed}


def separate_runs(model: Model, logs: list[Log], options: LogOptions) -> list[list[Log]]:
    """Logs grouped by experiment: dated ones that overlap in time, or undated ones that share no signal."""
    runs: list[list[Log]] = []
    for log in sorted(logs, key=lambda log: log.time[0]) if all(log.dated for log in logs) else logs:
        last, names = runs[-1] if runs else [], _columns(model, log, options).keys()
        if log.dated:
            joins = any(other.time[-1] >= log.time[0] for other in last)
        else:
            joins = last and not any(names & _columns(model, other, options).keys() for other in last)
        if joins:
            last.append(log)
        else:
            runs.append([log])
    return runs


def gather(model: Model, logs: list[Log], options: LogOptions, required: Sequence[str] = ()) -> Signals:
    """The logs of one run on one time axis, in the model's names and units."""
    known, notes, series, axes = _model_names(model), [], [], []
    late = [name for name in known if name not in model.inputs]
    for option, names, allowed in (
        ("--map", options.columns, known),
        ("--unit", options.units, [*known, "t"]),
        ("--delay", options.delay, late),
        ("--arrived", options.arrived, late),
        ("--correct", options.correct, [name for name in model.variables if name not in model.outputs]),
    ):
        require_known("name", names, allowed, option)
    if len({(log.dated, log.zoned) for log in logs}) > 1:
        raise InputError(
            "the logs' times cannot be aligned: some are dates, or carry a time zone, and others not. "
            "Choose alike columns with --time, or give --timezone"
        )
    origin = float(min(log.time[0] for log in logs)) if logs[0].dated else None
    for log in logs:
        with located(file=log.source):
            factor = _time_factor(model, log, options)
            axes.append(time := (log.time - (origin or 0)) * factor)
            remarks = list(log.notes)
            for name, column in _columns(model, log, options).items():
                values, skipped = log.numbers(column)
                values, converted = _in_model_units(model, name, values, options.units.get(name, log.unit(column)))
                remarks += [*skipped, *converted]
                arrived = time if name in options.delay else None
                if name in options.arrived:
                    arrived = (log.instants(options.arrived[name]) - (origin or 0)) * factor
                    if np.any(np.isfinite(values) & ~(arrived >= time)):
                        raise InputError(f"a value of {name} has no time of arrival, or one before it was sampled")
                series.append(_Series(name, time - options.delay.get(name, 0), values, arrived))
            notes += [f"{log.source}: {remark}" for remark in remarks]

    present, headers = {entry.name for entry in series}, listing(column for log in logs for column in log.columns)
    needed = [
        *options.columns,
        *(k for k, entry in model.inputs.items() if entry.value is None),
        *options.correct,
        *required,
    ]
    unused = []
    for log in logs:
        used = {log.time_column, *_columns(model, log, options).values()}
        unused += [column for column in log.columns if column not in used]
    for name in (name for name in needed if name not in present):
        wanted, source = options.columns.get(name, name), logs[0].source if len(logs) == 1 else ""
        raise InputError(
            f'there is no column "{wanted}" among {headers}. Name one with {_map_for(name, unused)}', file=source
        )
    missing = [name for name in model.inputs if name not in present]
    notes += [f"No log has {name}; its nominal value is used." for name in missing]
    absent = tuple(
        f"No log has a column for the input {name}, so it is taken to stay at {model.inputs[name].nominal:g}. "
        f"If it was logged, name its column with {_map_for(name, unused)}."
        for name in missing
    )
    seconds = 1 / _time_factor(model, logs[0], options) if origin is not None else 1.0
    return Signals(*_merged(np.unique(np.concatenate(axes)), series), tuple(notes), origin, seconds, absent)


def _map_for(name: str, unused: Sequence[str]) -> str:
    """The flag that would take ``name`` from the likeliest of the ``unused`` columns."""
    folded = {column.casefold(): column for column in unused}
    alike = [key for key in folded if name.casefold() in re.split(r"[\W_]+", key)]
    alike += difflib.get_close_matches(name.casefold(), folded, n=1) or [*folded] * (len(folded) == 1)
    column = folded[alike[0]] if alike else "COLUMN"
    return f"--map {name}={column}" if re.fullmatch(r"[\w.-]+", column) else f'--map "{name}={column}"'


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


def _time_factor(model: Model, log: Log, options: LogOptions) -> float:
    """Model time per unit of the log's."""
    unit = log.time_unit if log.dated else options.units.get("t", log.time_unit)
    if not unit or not (model.time_unit or log.dated):
        return 1.0
    with located(log.time_column):
        factor = convert(np.ones(1), unit, model.time_unit) if model.time_unit else None
        if factor is None:
            raise InputError(
                f'its times cannot be put in the model\'s time_unit, "{model.time_unit}". Set that to s, min, h or d'
            )
    return float(factor[0])


def _in_model_units(model: Model, name: str, values: Array, given: str) -> tuple[Array, list[str]]:
    entry = model.outputs.get(name) or model.inputs.get(name) or model.variables[name]
    read = model.variables.get((getattr(entry, "value", "") or "").strip()) if name in model.outputs else None
    wanted = entry.unit or (read.unit if read else "")
    if not (given and wanted) or given == wanted:
        return values, []
    try:
        converted = convert(values, given, wanted)
    except InputError as error:
        raise InputError(f"{error.message}. If the log's label is wrong, give --unit {name}=UNIT", name) from None
    if converted is None:
        return values, [
            f'{name} is in "{given}" and the model has "{wanted}". One is unknown, so nothing was converted.'
        ]
    return converted, [f"{name} was converted from {given} to {wanted}."] * (
        not np.array_equal(values, converted, True)
    )
