"""Which signal of which log holds each of the model's names."""

import difflib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from ..models.errors import InputError, listing, require_known, unknown
from ..models.model import Model
from ..models.schema import Array, Names, NonNegative, Spec
from .files import PathLike
from .logs import Log, LogFormat, Reading, Series, Signal, read_source
from .logs.names import matches, names_a_value

Logs = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]


class LogOptions(Spec):
    """How logs relate to a model. Each table is keyed by the model's names.

    ``columns`` says where a name is found: in a column or under a tag, in a file, or in "FILE:COLUMN". ``units`` says
    in which unit (that of the time is under "t"). A value is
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


@dataclass(frozen=True, eq=False)
class Matched:
    """A log with its signal for each of the model's names that it has."""

    log: Log
    signals: dict[str, Signal]

    @property
    def source(self) -> str:
        return self.log.source

    @cached_property
    def series(self) -> list[Series]:
        """Those that are used. The times of other tags play no part."""
        return list(dict.fromkeys(signal.series for signal in [*self.signals.values()] or self.log.signals[:1]))

    @cached_property
    def time(self) -> Array:
        return np.unique(np.concatenate([series.time for series in self.series]))

    @property
    def dated(self) -> bool:
        return self.series[0].times.form == "stamp"

    def column(self, name: str) -> int:
        """The place in the table of a column that is no signal."""
        if not (found := matches(name, self.log.table.names)):
            raise InputError(unknown("column", name, self.log.table.names))
        return found[0]


def read_logs(model: Model, sources: Logs, options: LogOptions) -> list[Matched]:
    """Read the sources, and find the model's names in each."""
    several = [sources] if isinstance(sources, str | os.PathLike | pd.DataFrame) else list(sources)
    if not several:
        raise InputError("expected at least one log")
    names = list(dict.fromkeys([*model.inputs, *model.outputs, *model.variables]))
    late = [name for name in names if name not in model.inputs]
    for option, given, allowed in (
        ("--map", options.columns, names),
        ("--unit", options.units, [*names, "t"]),
        ("--delay", options.delay, late),
        ("--arrived", options.arrived, late),
        ("--correct", options.correct, [name for name in model.variables if name not in model.outputs]),
    ):
        require_known("name", given, allowed, option)
    targets = {name: options.columns.get(name, name) for name in names}
    reading = Reading(
        **dict(options.format),
        signals=(*targets.values(), *(text.rpartition(":")[2] for text in options.columns.values())),
        arrivals=tuple(options.arrived.values()),
        time_unit=options.units.get("t", ""),
    )
    read = [read_source(source, reading) for source in several]
    if any(log.dated for logs in read for log in logs) and not reading.time:
        for k, (log, *others) in enumerate(read):  # only dates can align a log with dated ones
            if not (log.dated or others) and (stamps := log.stamp_column()):
                read[k] = read_source(several[k], reading.replace(time=stamps))
    logs = [log for logs in read for log in logs]
    for name in reading.where:
        if not any(matches(name, log.table.names) for log in logs):
            raise InputError(unknown("column", name, (other for log in logs for other in log.table.names)), "--where")
    matched = [Matched(log, _signals(log, targets, options)) for log in logs]
    for log in matched:
        _refuse_shared(model, log, matched, options)
    return matched


def _signals(log: Log, targets: dict[str, str], options: LogOptions) -> dict[str, Signal]:
    """A loose match yields to an exact one."""
    found = {}
    for name, target in targets.items():
        if signal := log.find(target) or (_in_file(log, target) if name in options.columns else None):
            found[name] = signal
    sure = {name for name, signal in found.items() if name in options.columns or name == signal.name}
    claimed = {(found[name].series, found[name].k) for name in sure}
    return {name: signal for name, signal in found.items() if name in sure or (signal.series, signal.k) not in claimed}


def _in_file(log: Log, target: str) -> Signal | None:
    """The signal that "FILE" or "FILE:COLUMN" names, if this log is that file."""
    path = Path(log.source)

    def is_this(text: str) -> bool:
        given = Path(text).parts
        if not (given and log.source):
            return False
        same = os.path.abspath(text) == os.path.abspath(path)  # noqa: PTH100  # a member of an archive cannot be resolved
        return same or given == path.parts[-len(given) :] or text in (path.stem, path.name.partition(".")[0])

    if is_this(target):
        values = [signal for signal in log.signals if names_a_value(signal.name)] or log.signals
        if len(values) > 1:
            raise InputError(
                f'it has several columns ({listing(log.columns)}). Name one, as in "{target}:{values[0].name}"',
                "--map",
                log.source,
            )
        return values[0]
    cuts = (match.start() for match in re.finditer(":", target))
    return next((log.find(target[cut + 1 :]) for cut in cuts if is_this(target[:cut])), None)


def _refuse_shared(model: Model, log: Matched, logs: list[Matched], options: LogOptions) -> None:
    """Two names take one column only where both are mapped to it on purpose, or a sensor reads the variable."""
    sharing: dict[tuple[Series, int], list[str]] = {}
    for name, signal in log.signals.items():
        sharing.setdefault((signal.series, signal.k), []).append(name)
    for one, other in (pair for names in sharing.values() for pair in combinations(names, 2)):
        if one in model.outputs and (model.outputs[one].value or "").strip() == other:
            continue
        column = log.signals[one].name
        unnamed = names_a_value(column) and sum(one in each.signals for each in logs) > 1
        loose = not {one, other} & options.columns.keys()
        if unnamed or loose or (one in model.inputs and other in model.outputs and names_a_value(column)):
            raise InputError(
                f'the column "{column}" would serve as both {one} and {other}. Give each its own, '
                f"as in --map {one}={Path(log.source).name + ':' if unnamed else ''}{column if unnamed else 'COLUMN'}",
                file=log.source,
            )


def refuse_rivals(run: list[Matched]) -> None:
    """Files that overlap in time, and call their only signal "Value", hold different tags."""
    for one, other in combinations(run, 2):
        overlap = min(one.time[-1], other.time[-1]) - max(one.time[0], other.time[0])
        for name in one.signals.keys() & other.signals.keys():
            column = one.signals[name].name
            if names_a_value(column) and 2 * overlap > min(np.ptp(one.time), np.ptp(other.time)):
                raise InputError(
                    f'both {one.source} and {other.source} have a column "{column}", and {name} would be a mix of '
                    f"them. Name its file, as in --map {name}={Path(one.source).name}"
                )


def no_column(name: str, logs: list[Matched], options: LogOptions) -> InputError:
    found = listing(dict.fromkeys(column for log in logs for column in log.log.columns), 40)
    return InputError(
        f'there is no column "{options.columns.get(name, name)}" among {found}. Name one with {map_for(name, logs)}',
        file=logs[0].source if len(logs) == 1 else "",
    )


def map_for(name: str, logs: list[Matched]) -> str:
    """The flag that would take ``name`` from the likeliest of the unused columns."""
    unused = []
    for log in logs:
        used = {(signal.series, signal.k) for signal in log.signals.values()}
        for signal in (signal for signal in log.log.signals if (signal.series, signal.k) not in used):
            unused.append(Path(log.source).name if names_a_value(signal.name) and len(logs) > 1 else signal.name)
    folded = {column.casefold(): column for column in unused}
    alike = [key for key in folded if name.casefold() in re.split(r"[\W_]+", key)]
    alike += difflib.get_close_matches(name.casefold(), folded, n=1) or [*folded] * (len(folded) == 1)
    column = folded[alike[0]] if alike else "COLUMN"
    return f"--map {name}={column}" if re.fullmatch(r"[\w.-]+", column) else f'--map "{name}={column}"'
