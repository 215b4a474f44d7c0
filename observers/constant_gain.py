"""x̂' = f(x̂, u) + L (y − h(x̂, u)), with a constant gain L."""

from fractions import Fraction
from typing import Annotated, ClassVar

import casadi as ca
import numpy as np
from pydantic import Field

from ..models.compiled import require_affordable
from ..models.errors import InputError, require_known
from ..models.expressions import Expr
from ..models.model import Model
from ..models.schema import Array, Count, Matrix, NonNegative, Positive, Spec
from .observer import Estimate, Observer, Sample, Slopes, Transient, clipped, injection, noise_variances, possible

JITTER = Fraction(1, 50)  # an interval this close to the design's period counts as that period
MOST_PASSES = 256


class Scatter(Spec):
    """An error's variance, ``steady`` + ``first``·exp(−``fading``·t), for each variable and then each output."""

    steady: list[NonNegative]
    first: list[NonNegative]
    fading: list[NonNegative]


class ConstantGain(Observer):
    """Beyond the range of a state in ``continued``, f and h go on along their tangents at the edge of the box.

    Every slope that the observer meets is then a slope from inside the box, which is what a certificate covers.
    A sample stands for the time since its sensor last reported, but for no more than ``longest_span``. A
    ``confined`` estimate is put back among the possible states after each correction.

    With ``slopes``, the correction is sized for those slopes of the outputs, and not for the ones at the estimate.
    It is then a constant matrix, applied in some ``passes`` that are each too small to overshoot.

    A sample at the very start stands for no time. With ``opening``, the variances of the first error, it corrects the
    first estimate as a Kalman filter would. That is only another start within the box, so every claim still holds.
    """

    in_memory: ClassVar[frozenset[str]] = frozenset({"gain", "longest_span", "period", "slopes", "scatter"})

    gain: Matrix
    continued: tuple[str, ...] = ()
    longest_span: Positive | None = None
    confined: bool = False
    period: Positive | None = None
    slopes: Matrix | None = None
    passes: Annotated[Count, Field(le=MOST_PASSES)] | None = None
    reined: bool | None = None  # the slopes are the local ones, and the kernel shortens a correction that overshoots
    excluded: tuple[str, ...] | None = None  # states that no sensor sees, and that the design's claims leave out
    scatter: Scatter | None = None
    opening: list[NonNegative] | None = None
    transient: Transient | None = None

    @property
    def repeats(self) -> int:
        return self.passes or 1

    @property
    def may_overshoot(self) -> bool:
        return bool(self.reined)

    def check(self, model: Model) -> None:
        expected, found = (len(model.states), len(model.outputs)), np.shape(self.gain)
        if found != expected:
            raise InputError(
                f"expected {expected[0]} rows (one per state) of {expected[1]} (one per output), "
                f"found {' by '.join(map(str, found))}",
                "gain",
            )
        require_known("state", self.continued, model.states, "continued")
        require_known("state", self.excluded or (), model.own.states, "excluded")
        if self.scatter and {len(part) for _, part in self.scatter} != {len(model.variables) + len(model.outputs)}:
            raise InputError("expected an entry for each variable and each output", "observer.scatter")
        if self.opening is not None and len(self.opening) != len(model.states):
            raise InputError("expected an entry for each state", "observer.opening")
        if self.slopes is not None and np.shape(self.slopes) != expected[::-1]:
            raise InputError(f"expected {expected[1]} rows of {expected[0]}", "observer.slopes")

    def initial_memory(self, model: Model, x: Array) -> Array:
        """The longest span and the gain; then the slopes, the scatter and the period, where there are any."""
        matrices = [np.ravel(matrix, order="F") for matrix in (self.gain, self.slopes or [])]
        scatter = [part for _, part in self.scatter or ()]
        return np.concatenate([[self.longest_span or 1e300], *matrices, *scatter, [self.period] if self.period else []])

    def anchor(self, model: Model, x: Expr) -> Expr:
        if self.confined and model.kind.fills_box:
            return clipped(x, model.box)
        chosen = np.isin(list(model.states), self.continued)[:, None]
        return clipped(x, np.where(chosen, model.box, np.inf))

    def predict(self, model: Model, now: Estimate) -> tuple[Expr, Expr]:
        rates, outputs = super().predict(model, now)
        if not self.continued:
            return rates, outputs
        edge = self.anchor(model, now.x)
        more_rates, more_outputs = Slopes(model, edge, now.z, now.u).along(ca.sparsify(now.x - edge))
        return rates + more_rates, outputs + more_outputs

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        n, p = len(model.states), len(model.outputs)
        require_affordable(p**2 * (12 * p + n))
        L, spans = ca.reshape(now.memory[1 : 1 + n * p], n, p), sample.elapsed
        if self.slopes:
            H = ca.reshape(now.memory[1 + n * p : 1 + 2 * n * p], p, n)
        else:
            _, H = Slopes(model, self.anchor(model, now.x), now.z, now.u).along(ca.SX.eye(n))
        if self.period:
            period = now.memory[-1]
            spans = ca.if_else(ca.fabs(spans - period) <= float(JITTER) * period, period, spans)
        shares = ca.fmin(spans, now.memory[0]) / self.repeats
        x = now.x + injection(L @ ca.diag(shares), H, ca.SX.eye(p)) @ sample.innovation
        if self.opening:
            opened = possible(model, now.x + self._first_move(model, ca.diag(sample.fresh) @ H, sample))
            x = ca.if_else(sample.clock > 0, x, opened)
        return possible(model, x) if self.confined else x, now.memory

    def _first_move(self, model: Model, H: Expr, sample: Sample) -> Expr:
        spread = ca.diag(ca.DM(self.opening or [])) @ H.T
        S = H @ spread
        # Each pass counts the reading again. The floor keeps noise-free sensors that see the same thing solvable.
        R = self.repeats * noise_variances(model, sample) + 1e-6 * ca.diag(S) + 1e-100
        return spread @ ca.solve(S + ca.diag(R), sample.innovation)

    def variances(self, model: Model, now: Estimate, clock: Expr) -> Expr | None:
        return self.scatter and self._scattered(model, now.memory, clock)[: len(model.variables)]

    def innovation_variances(self, model: Model, now: Estimate, sample: Sample) -> Expr | None:
        if self.scatter is None:
            return None
        return self._scattered(model, now.memory, sample.clock)[len(model.variables) :] + noise_variances(model, sample)

    def leeway(self, model: Model, clock: Expr) -> Expr | None:
        return self.transient and self.transient.leeway(model, clock)

    def _scattered(self, model: Model, memory: Expr, clock: Expr) -> Expr:
        count, start = len(model.variables) + len(model.outputs), 1 + np.size(self.gain) + np.size(self.slopes or [])
        steady, first, fading = ca.vertsplit(memory[start : start + 3 * count], count)
        return steady + first * ca.exp(-fading * clock)

    def jump(self, spans: Array | float, C: Array) -> Array:
        """K in x̂ ← x̂ + K·(y − ŷ), for one pass of `correct` where the outputs' slopes are C, or a stack of them."""
        shares = np.minimum(spans, self.longest_span or np.inf) / self.repeats
        H = C if self.slopes is None else np.array(self.slopes)
        return injection(np.array(self.gain) * shares, H, np.eye(C.shape[-2]), np.linalg.solve)
