"""A log's times beside an observer's: those that make no sense for it, and the zone that they were written in."""

from dataclasses import dataclass
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from ..models.errors import InputError
from ..models.schema import Array
from .logs import Series
from .logs.series import Values

_LONGEST_GAP = 1e6  # sample times: more than a week of silence at one sample a second
_STRAY_GAP = 1e4  # sample times, between a few rows and all the others
_WRONG_UNIT = 500  # well past the 60 between seconds and minutes, and short of the 1000 of a prefix
_MANY_TO_ONE = 5  # values that share a time, which is more than the replicates of a laboratory


def refuse_coarse(series: Series, time: Array, read: Values, sample_time: float | None) -> None:
    """Refuse times whose last digit is so large that samples are merged away."""
    if read.logged - read.kept <= max(2, 0.3 * read.logged):
        return
    each, step = read.logged / read.kept, np.median(np.diff(time)) if len(time) > 1 else np.inf
    if sample_time and step <= 1.5 * sample_time:
        return
    if each >= _MANY_TO_ONE or (sample_time and 10 * each * sample_time >= step):
        raise InputError(
            f'the times in "{series.time_column}" are too coarse: {read.logged:,} values share {read.kept:,} of them. '
            "Export finer times, name a finer column with --time, or give --sample-time if the rows are evenly spaced",
            f"line {series.line(0)}",
        )


def time_doubts(axes: dict[Series, Array], sample_time: float | None, unit: str, stated: bool) -> list[str]:
    """Raise if the times are absurd for the sample time, and warn where they may be misread.

    ``axes`` holds each series' times in the model's ``unit``, and ``stated`` tells that the user gave the log's.
    """
    time = np.unique(np.concatenate(list(axes.values())))
    steps, doubts, unit = np.diff(time), [], f" {unit}".rstrip()
    for series, own in axes.items():
        # Times of day seldom begin at midnight, and a timer always does.
        fits = sample_time and len(own) > 1 and np.median(np.diff(own)) >= 20 * sample_time
        if series.times.two_fields and (fits or series.time[0] == 0):
            doubts.append(
                f'{series.source}: Times such as 00:04 in "{series.time_column}" are read as hours and minutes. '
                "If they are minutes and seconds, give --unit t=mm:ss; --unit t=hh:mm confirms this reading."
            )
    if not (sample_time and len(steps)):
        return doubts
    longest = max(axes, key=lambda series: len(series.time))
    usual = float(np.median(steps))
    apart = f"{usual:.4g}{unit} apart, and the observer samples every {sample_time:g}{unit}"
    misfit = usual >= _WRONG_UNIT * sample_time or (usual * _WRONG_UNIT <= sample_time and np.ptp(time) < sample_time)
    if misfit and longest.times.form == "number" and not (longest.times.unit or stated):
        text = f'"{longest.time_column}" states no unit. In the model\'s, its rows are {apart}'
        advice = "Name the unit with --unit t=ms, or the like"
        if longest.time_column != "t":  # t is in the model's unit by definition
            raise InputError(f"{text}. {advice}", f"line {longest.line(0)}", longest.source)
        doubts.append(f"{longest.source}: {text}. {advice}.")
    k = int(np.argmax(steps))
    few, rest = min(k + 1, len(steps) - k), np.ptp(time) - steps[k]
    stray = few <= max(2, len(time) / 100) < len(time) - few and steps[k] > max(_STRAY_GAP * sample_time, 100 * rest)
    if stray or steps[k] > _LONGEST_GAP * sample_time:
        moment = time[k if k + 1 < len(steps) - k or (stray and few == k + 1) else k + 1]
        series = next(series for series, own in axes.items() if moment in own)
        advice = "Correct or delete this row" if stray else "Split the log here, or check the times and their unit"
        raise InputError(
            f"this row is {steps[k]:.4g}{unit} from the {'others' if stray else 'one beside it'}, which is "
            f"{steps[k] / sample_time:.2g} times the observer's sample time of {sample_time:g}{unit}. {advice}",
            f"line {series.line(int(np.searchsorted(axes[series], moment)))}",
            series.source,
        )
    return doubts


@dataclass(frozen=True)
class Zone:
    """A zone by its ``name``, or else by the offset from UTC that a log has from each of some moments on."""

    name: str | None
    since: Array
    offsets: Array

    def local(self, moments: pd.DatetimeIndex) -> pd.Index:
        """Moments in UTC, as the log's clock shows them."""
        moments = moments.tz_localize("UTC")
        zones = [timezone(timedelta(seconds=offset)) for offset in self.offsets.tolist()]
        if self.name or len(zones) == 1:
            return moments.tz_convert(self.name or zones[0])
        seconds = (moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1)
        places = np.maximum(np.searchsorted(self.since, np.asarray(seconds) + 1e-3) - 1, 0)
        return pd.Index([moment.tz_convert(zones[k]) for moment, k in zip(moments, places, strict=True)], dtype=object)


def zone_of(every: list[Series], name: str | None) -> Zone | None:
    """The zone that is named, or else the offsets of the longest series that is not in UTC."""
    zoned = [(series.time, offsets) for series in every if (offsets := series.offsets) is not None]
    if not zoned:
        return None
    time, offsets = max(zoned, key=lambda pair: (pair[1].any(), len(pair[0])))
    changes = np.flatnonzero(np.diff(offsets, prepend=np.nan) != 0)
    return Zone(name, time[changes], offsets[changes])
