"""An observer that takes its samples one at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...models.errors import InputError, unknown
from ...models.schema import Array
from ..observer import deviation_name
from .control import Cursor
from .late import next_offset
from .stepper import Stepper

FORMAT = 1


@dataclass(frozen=True)
class _Row:
    """A sample, and where the run stood after it."""

    time: float
    values: Array
    cursor: Cursor
    estimates: Array
    rejected: tuple[str, ...]


class OnlineObserver:
    """Feeds a design sample by sample, with the very numbers that a replay of the same log gives.

    Samples of the last ``horizon`` time units are kept, so that a value which arrives late can be put in its place.
    A call that raises leaves the observer as it was.
    """

    def __init__(self, stepper: Stepper, identity: str, horizon: float = 0) -> None:
        self._stepper, self._model, self._identity, self._horizon = stepper, stepper.kernel.model, identity, horizon
        self._names = [*self._model.inputs, *self._model.outputs]
        self._kept: list[_Row] = []
        self._offsets: dict[str, float] = {}
        self._shown, self._ticker = stepper.kernel.names, None
        if (program := stepper.compiler.for_online_use()) and not horizon:
            from .native.ticker import Ticker

            # Fractions need completing, and a backup filter needs to hear of a missing or an overdue sample.
            names = [name if name not in self._model.kind.fraction_inputs else f" {name}" for name in self._names]
            required, longest = (
                (list(self._model.outputs), backup.limits[0]) if (backup := stepper.backup) else ([], 1e300)
            )
            self._ticker = Ticker(program, names, required, longest, len(self._shown))

    @property
    def _rows(self) -> list[_Row]:
        """The kept samples, up to the last that the ticker has taken."""
        if self._ticker and (last := self._ticker.handed_back()):
            self._kept = [self._row(self._ticker.time, *last)]
        return self._kept

    def _keep(self, rows: list[_Row]) -> None:
        self._kept = rows
        if self._ticker:
            self._ticker.pause()
            if rows and not self._offsets and self._is_routine(rows[-1].cursor):
                self._ticker.resume(rows[-1].time, rows[-1].cursor)

    def _is_routine(self, cursor: Cursor) -> bool:
        """Whether a full and timely sample would find no backup filter on duty."""
        return not (self._stepper.backup and (cursor.duty or self._stepper.parts(cursor.state).silence.any()))

    @property
    def estimates(self) -> dict[str, float]:
        """The latest estimates, then any standard deviations as NAME_sd. One that is not yet available is NaN."""
        latest = zip(self._stepper.kernel.names, self._rows[-1].estimates.tolist() if self._rows else (), strict=False)
        return {name: value + self._offsets.get(name, 0.0) for name, value in latest}

    @property
    def rejected(self) -> tuple[str, ...]:
        """The sensors whose latest sample was taken for a spike, and left out."""
        return self._rows[-1].rejected if self._rows else ()

    def step(self, time: float, values: Mapping[str, float | None]) -> dict[str, float]:
        """Advance to ``time`` with the inputs and measurements of that instant, and return the estimates.

        A measurement that is left out, None or NaN is no sample; such an input keeps its last value.
        """
        if self._ticker and (estimates := self._ticker.step(time, values)):
            return dict(zip(self._shown, estimates))  # noqa: B905, the check would cost a tenth of the call
        if not math.isfinite(time) or (self._rows and time <= self._rows[-1].time):
            raise InputError(f"expected a time after the last sample's, found {time}. For an earlier one, use late()")
        rows = self._rows
        rows.append(self._after(rows[-1] if rows else None, time, self._vector(values)))
        while len(rows) > 1 and (not self._horizon or rows[1].time < time - self._horizon * (1 + 1e-9)):
            del rows[0]
        self._keep(rows)
        return self.estimates

    def late(self, time: float, values: Mapping[str, float]) -> dict[str, float]:
        """Apply values that were sampled at an earlier ``time``, and return the revised latest estimates.

        An output is applied at its own instant. A value of an estimated variable corrects that estimate's offset.
        """
        if not (self._rows and self._rows[0].time < time <= self._rows[-1].time):
            raise InputError(f"t = {time:g} is not within the kept samples. Ask for a longer horizon in Design.online")
        names = self._stepper.kernel.names
        deviations = {deviation_name(self._model, name) for name in self._model.variables}
        checks = {name: value for name, value in values.items() if name in {*names} - {*self._names, *deviations}}
        vector = self._vector({name: value for name, value in values.items() if name not in checks})
        place = next(k for k, row in enumerate(self._rows) if row.time >= time)
        rows, redo = self._rows[:place], [(row.time, row.values) for row in self._rows[place:]]
        if redo[0][0] == time:
            vector = np.where(np.isnan(vector), redo.pop(0)[1], vector)
        for moment, sample in [(time, vector), *redo]:
            rows.append(self._after(rows[-1], moment, sample))
        for name, value in checks.items():
            if math.isfinite(difference := value - float(rows[place].estimates[names.index(name)])):
                self._offsets[name] = next_offset(self._offsets.get(name), difference)
        self._keep(rows)
        return self.estimates

    def _vector(self, values: Mapping[str, float | None]) -> Array:
        for name, value in values.items():
            if name not in self._names:
                raise InputError(unknown("input or output", name, self._names))
            if isinstance(value, str):
                raise InputError(f"expected a number or None, found {value!r:.40}", name)
        given = {name: value for name, value in values.items() if value is not None and math.isfinite(value)}
        if given.keys() & set(fractions := self._model.kind.fraction_inputs):
            whole = dict(zip(self._model.inputs, self._model.completed(given), strict=True))
            given |= {name: whole[name] for name in fractions}
        return np.array([given.get(name, np.nan) for name in self._names], float)

    def _after(self, before: _Row | None, time: float, values: Array) -> _Row:
        cursor = replace(before.cursor) if before else Cursor(self._stepper.initial)
        row = np.concatenate([[time - before.time if before else 0], values])
        return self._row(time, values, cursor, self._stepper.advance(cursor, np.array([time]), row[None])[0])

    def _row(self, time: float, values: Array, cursor: Cursor, result: Array) -> _Row:
        flags = result[len(result) - len(self._model.outputs) :].tolist()
        rejected = tuple(name for name, flag in zip(self._model.outputs, flags, strict=True) if flag)
        return _Row(time, values, cursor, result[: len(self._stepper.kernel.names)], rejected)

    def state(self) -> dict[str, Any]:
        """Everything needed to go on later, as data that `json.dump` can write."""

        def plain(array: Array) -> list[float | None]:
            return [None if math.isnan(value) else value for value in array.tolist()]

        rows = [
            {"time": float(row.time), "level": row.cursor.level, "quiet": row.cursor.quiet, "duty": row.cursor.duty}
            | {"values": plain(row.values), "state": plain(row.cursor.state), "estimates": plain(row.estimates)}
            | {"rejected": list(row.rejected)}
            for row in self._rows
        ]
        return {"format": FORMAT, "design": self._identity, "offsets": dict(self._offsets), "rows": rows}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state` of the same design."""
        if state.get("format") != FORMAT or state.get("design") != self._identity:
            raise InputError("this state was saved from another design. Load that design, or start afresh")
        try:
            rows = []
            for row in state["rows"]:
                duty = float(row.get("duty", 0)) if self._stepper.backup else 0
                runner = self._stepper.relief if duty else self._stepper
                sizes = {"values": self._names, "state": runner.initial, "estimates": runner.kernel.names}
                values, numbers, estimates = (np.array(row[key], float).reshape(len(v)) for key, v in sizes.items())
                cursor = Cursor(numbers, int(row["level"]), int(row["quiet"]), duty)
                rows.append(_Row(float(row["time"]), values, cursor, estimates, tuple(row.get("rejected", ()))))
            self._offsets = {name: float(value) for name, value in state["offsets"].items()}
            self._keep(rows)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"this state is damaged ({error!r:.80})") from None
