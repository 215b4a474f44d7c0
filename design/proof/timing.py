"""Checks of the sampled error on linearisations, at the design's sample time and at others. They are no proof."""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...models.errors import CertificateError
from ...models.operating import Linearisation
from ...models.schema import Array
from ...observers.constant_gain import ConstantGain
from ...observers.runtime.backup import DWELL, Backup
from ...observers.runtime.kernel import Stepping
from .exact import round_down

_MOST_POINTS = 4000  # states times points, for the staggered schedules


class Decay(NamedTuple):
    """The least rate of the linearised error under continuous measurements, and at the sample time."""

    continuous: float
    sampled: float

    def keeps_up(self, sample_time: float) -> bool:
        """Whether sampling leaves a tenth of the rate. A rate beyond one per sample is more than samples can give."""
        return self.sampled >= min(self.continuous, 1 / sample_time) / 10


def decay_of(steps: Array, span: float) -> float:
    """The least rate of e ← step·e once in each ``span``, over a stack of steps."""
    if not np.isfinite(steps).all():
        return -np.inf
    return float(-np.log(max(np.abs(np.linalg.eigvals(steps)).max(), 1e-300)) / span)


class Timing:
    """A constant gain's error under some schedules of samples."""

    def __init__(self, points: Sequence[Linearisation], observer: ConstantGain) -> None:
        self.observer, n = observer, len(observer.gain)
        stacks = np.array([np.vstack([local.A, local.C]) for local in points])
        rows = sorted({*map(tuple, stacks.reshape(len(stacks), -1).tolist())})  # np.unique is slow on rows this long
        distinct = np.reshape(rows, (-1, *stacks.shape[1:]))
        self.A, self.C = distinct[:, :n], distinct[:, n:]

    def _correction(self, spans: Array | float, C: Array) -> Array:
        step = np.eye(C.shape[-1]) - self.observer.jump(spans, C) @ C
        return np.linalg.matrix_power(step, self.observer.repeats)

    @np.errstate(all="ignore")
    def together(self, span: float) -> float:
        """The rate when all sensors report at once, every ``span``."""
        return decay_of(self._correction(span, self.C) @ expm(self.A * span), span)

    @np.errstate(all="ignore")
    def apart(self, span: float) -> float:
        """The least rate when the sensors take turns in either order, or one reports four times less often."""
        every = 1 + len(self.A) * self.A.shape[-1] ** 2 // _MOST_POINTS
        A, C, p = self.A[::every], self.C[::every], self.C.shape[1]
        single, tick = np.eye(p), expm(A * span / (4 * p))
        turn, quarter = np.linalg.matrix_power(tick, 4), np.linalg.matrix_power(tick, p)
        turns = [self._correction(span * row, C) @ turn for row in single]
        cycles = [reduce(np.matmul, turns), reduce(np.matmul, turns[::-1])]
        for row in single:
            others = self._correction(span / 4 * (1 - row), C) @ quarter
            last = self._correction(span / 4 * (1 + 3 * row), C) @ quarter
            cycles.append(last @ others @ others @ others)
        return decay_of(np.array(cycles), span)

    def longest(self, rate: float) -> float | None:
        """The longest span, found by doubling, at which the error still decays at half of ``rate``.

        None if the search, which covers all of the error's time scales, finds no limit.
        """
        fastest = np.abs(np.linalg.eigvals(self.A - np.array(self.observer.gain) @ self.C)).max()
        low = 0.5 / fastest
        while self.together(low) <= rate / 2 and low * fastest > 1e-6:
            low /= 4
        while self.together(2 * low) > rate / 2:
            low *= 2
            if low * rate > 20:
                return None
        for factor in 2 ** (0.5 ** np.arange(1, 6)):
            low = low * factor if self.together(low * factor) > rate / 2 else low
        return round_down(low, 2)

    @cached_property
    def half_periods(self) -> list[float]:
        """Of the plant's oscillations, shortest first. Samples that far apart see one phase of it only."""
        poles = np.linalg.eigvals(self.A).ravel()
        return sorted({float(f"{np.pi / pole.imag:.6g}") for pole in poles if pole.imag > 0.1 * abs(pole.real)})

    def safe(self, rate: float) -> float | None:
        """`longest`, but short of any span that hides an oscillation, which a coarse search steps over."""
        longest = self.longest(rate)
        for span in self.half_periods[:12]:
            if span < (longest or np.inf) and self.together(span) <= rate / 2:
                shorter = (span * 0.93**k for k in range(1, 60))
                return round_down(next((s for s in shorter if self.together(s) > rate / 2), span / 100), 2)
        return longest

    def hidden_period(self, span: float) -> float | None:
        """The period of an oscillation of which ``span`` is nearly a whole number of halves."""
        near = (half for half in self.half_periods if span > half / 2 and abs(span / half - round(span / half)) < 0.05)
        return next((2 * half for half in near), None)

    def safe_apart(self, rate: float, together: float | None) -> float:
        """How long a sensor may be silent while others report: half of what the schedules of `apart` allow.

        It may never report again, so this is also no longer than the error takes to grow e-fold without it.
        """
        if self.C.shape[1] == 1:
            return 0
        spans = (together or 20 / rate) * 0.5 ** np.arange(7)
        decays = (self.apart(span) > rate / 2 for span in spans)
        passed = (span for span, pair in zip(spans, pairwise(decays), strict=False) if all(pair))
        if (span := next(passed, None)) is None:
            return 0
        return round_down(span / max(2, span * self._growth_without_one()), 2)

    def _growth_without_one(self) -> float:
        """The fastest rate at which the error grows when the gain runs without one of its sensors."""
        every = 1 + len(self.A) * self.A.shape[-1] ** 2 // _MOST_POINTS
        A, C, L = self.A[::every], self.C[::every], np.array(self.observer.gain)
        return max(float(np.linalg.eigvals(A - L * rest @ C).real.max()) for rest in 1 - np.eye(C.shape[1]))


def confirm_sampled(decay: Decay, sample_time: float) -> str:
    """The finding behind sampled = "checked". Raises `CertificateError` if it does not hold."""
    if not decay.keeps_up(sample_time):
        raise CertificateError(f"at the sample time {sample_time:g}, the linearised error does not decay as claimed")
    return f"At the sample time {sample_time:g}, the linearised error decays at {decay.sampled:.3g}. That is no proof."


def routine_span(observer: ConstantGain) -> float | None:
    """The longest interval at which the gain runs. Its own sample time always counts, with room for jitter."""
    if observer.longest_span is None:
        return None
    return max(observer.longest_span, 1.1 * (observer.period or 0))


def dwell_time(rate: float, together: float | None, apart: float) -> float:
    """How long the backup filter stays on. It outlasts any silence that the gain accepts.

    Otherwise it would hand back between two readings of a slow sensor, and meet each with a fresh covariance.
    """
    return max(DWELL / rate, 1.1 * (together or apart))


def confirm_spans(
    points: Sequence[Linearisation], observer: ConstantGain, backup: Backup | None, stepping: Stepping, rate: float
) -> list[str]:
    """Raise `CertificateError` unless the stored spans are the ones that the gain has. Returns any reservation."""

    def require(name: str, stored: float | None, found: float | None) -> None:
        # A search for a limit can end one doubling apart on another machine. No limit is like a very long one.
        stored, found = (min(np.inf if span is None else span, 20 / rate) for span in (stored, found))
        if not found / 2.1 <= stored <= 2.1 * found:
            raise CertificateError(f"the stored {name} is {stored:.3g}, and the gain gives {found:.3g}")

    timing = Timing(points, observer.replace(longest_span=None))
    if not stepping.safeguarded:
        require("longest span", observer.longest_span, timing.longest(rate))
        span = stepping.sample_time
        if Decay(rate, Timing(points, observer).together(span)).keeps_up(span):
            return []
        return [f"At the stored sample time, {span:g}, the linearised error does not decay so. Design it again."]
    if observer.period not in (None, stepping.sample_time):
        raise CertificateError(
            f"the observer was made for the sample time {observer.period:g}, not {stepping.sample_time:g}"
        )
    require("longest span", observer.longest_span, timing.safe(rate))
    if backup:
        require("span for sensors that report together", backup.together, routine_span(observer))
        require("span for sensors that report apart", backup.apart, timing.safe_apart(rate, observer.longest_span))
        require("dwell of the backup filter", backup.dwell, dwell_time(rate, backup.together, backup.apart))
    return []
