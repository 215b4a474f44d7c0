"""The proof for the observer that really runs: the model between samples, and a jump x̂ ← x̂ + K·(y − ŷ) at each.

V = eᵀP(τ)e, where P is piecewise linear in the time τ since the last sample. Two inequalities hold at every corner:

    between samples    P' + JᵀP + PJ + 2αP ≺ 0
    at a sample        (I − KC)ᵀ (P(0) + ccᵀ) (I − KC) ≺ P(τ),  for τ within `JITTER` of the sample time

With c = 0 they give the rate α. With α = 0, each sample takes (cᵀe)² out of V, so the long-run mean of (cᵀe)² is at
most what noise and disturbances put in per sample. A disturbance w enters as a slope does, and puts in λw², where λ is
its multiplier. A correction in N passes goes from P(τ) to P(0) + ccᵀ in N equal steps; the inequality is affine in the
step's number, so the first and the last decide.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ...models.errors import CertificateError
from ...models.schema import Matrix, Positive, Spec
from ...observers.constant_gain import JITTER, ConstantGain
from .bounds.polytope import Polytope
from .exact import is_positive_definite, rational, round_up, times
from .exposure import Exposure, Push
from .forms import Form, build_form, strongest_form

MOST_PIECES = 16  # the last piece must span the jitter


class Course(Spec):
    """P at equally spaced times from 0 to the longest interval, and the multipliers of each piece and of the jump."""

    P: Annotated[list[Matrix], Field(min_length=2, max_length=MOST_PIECES + 1)]
    between: list[list[Positive]]
    at_sample: list[Positive]


class SampledRate(Course):
    """√(eᵀP(0)e) falls at ``decay_rate`` from each sample to the next."""

    decay_rate: Positive


class Unknowns(NamedTuple):
    """A `Course` as arrays of fractions or floats, which may share leading axes."""

    P: np.ndarray
    between: np.ndarray
    at_sample: np.ndarray


@dataclass(frozen=True, eq=False)
class Loop:
    """The sampled error system, in fractions or floats.

    ``flow_costs`` and ``jump_costs`` hold, for each multiplier, the mean square of its disturbance (0 for a slope).
    ``noise`` has the variance of each sensor, and ``drift`` that which each state gains in unit time.
    """

    flow: Form
    jump: Form
    K: np.ndarray
    passes: int
    period: Any
    flow_costs: np.ndarray
    jump_costs: np.ndarray
    noise: np.ndarray
    drift: np.ndarray

    def as_floats(self) -> "Loop":
        arrays = {name: value.astype(float) for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(
            self, flow=self.flow.as_floats(), jump=self.jump.as_floats(), period=float(self.period), **arrays
        )

    def piece(self, count: int) -> Any:
        """The length of each of ``count`` pieces."""
        return self.period * (1 + JITTER) / count

    def between_samples(self, v: Unknowns, rate: float | Fraction) -> list[np.ndarray]:
        """The left side at both ends of each piece, at each corner."""
        (n, p), count, found = self.K.shape, v.P.shape[-3] - 1, []
        no_gain = np.zeros((*v.P.shape[:-3], n, p), v.P.dtype)
        for k in range(count):
            ends = v.P[..., k, :, :], v.P[..., k + 1, :, :]
            slope = (ends[1] - ends[0]) / self.piece(count)
            for P in ends:
                for matrix in self.flow.matrices(P, no_gain, v.between[..., k, :], rate):
                    matrix[..., :n, :n] += slope
                    found.append(matrix)
        return found

    def at_samples(self, v: Unknowns, output: np.ndarray) -> list[np.ndarray]:
        """The left side for the shortest and the longest interval, in the first and last pass, at each corner."""
        n, form, count, found = len(self.K), self.jump, v.P.shape[-3] - 1, []
        last, after = v.P[..., -1, :, :], v.P[..., 0, :, :] + output
        share = 2 * JITTER * self.period / self.piece(count)
        weights = v.at_sample[..., form.blocks]
        credit = times(form.H.T * weights[..., None, :], form.H)
        identity = np.eye(n, n + len(form.blocks), dtype=self.K.dtype)
        moves = [identity - times(self.K, np.hstack([corner[n:], form.G[n:]])) for corner in form.corners]
        for before in (last, last + (v.P[..., -2, :, :] - last) * share):
            step = (after - before) / self.passes
            for start in (before, after - step)[: self.passes]:
                for M in moves:
                    matrix = times(times(M.T, start + step), M)
                    matrix[..., :n, :n] += credit - start
                    matrix[..., n:, n:] -= weights[..., None] * np.eye(len(form.blocks), dtype=weights.dtype)
                    found.append(matrix)
        return found

    def intake(self, v: Unknowns, output: np.ndarray) -> Any:
        """The most that V gains in one interval and its sample, on average."""
        diagonals = np.diagonal(v.P, axis1=-2, axis2=-1)
        drifts = (diagonals[..., 1:, :] + diagonals[..., :-1, :]) @ self.drift / 2
        flows = (v.between * self.flow_costs).sum(axis=-1)
        noise = ((v.P[..., 0, :, :] + output) * ((self.K * self.noise) @ self.K.T)).sum(axis=(-2, -1))
        jumps = self.passes * (v.at_sample * self.jump_costs).sum(axis=-1)
        return self.piece(v.P.shape[-3] - 1) * (flows + drifts).sum(axis=-1) + noise + jumps


def sampled_loop(polytope: Polytope, observer: ConstantGain, exposure: Exposure | None = None) -> Loop:
    """The error system of an observer at its period. Raises `CertificateError` if its jump is no constant matrix."""
    rows, n = polytope.base.shape
    rates, outputs = polytope.of_rows(slice(n)), polytope.of_rows(slice(n, None))
    if observer.period is None or observer.reined or (outputs.slopes and observer.slopes is None):
        raise CertificateError("the certificate does not hold: the observer's correction is not a constant matrix")
    K = observer.jump(observer.period, polytope.base[n:].astype(float))
    if not np.isfinite(K).all():
        raise CertificateError("the certificate does not hold: the observer's correction is not finite")
    exposure = exposure or Exposure(rational(np.zeros(rows - n)), rational(np.zeros(n)), ())
    pushes, noise = list(exposure.pushes), exposure.noise
    if observer.repeats > 1:  # later passes meet slopes that depend on the noise, so it counts as a disturbance
        pushes += [Push(rational(np.eye(rows)[n + k]), size) for k, size in enumerate(noise) if size]
        noise = 0 * noise
    flow, flow_costs = _disturbed(rates, [push for push in pushes if push.direction[:n].any()])
    jump, jump_costs = _disturbed(outputs, [push for push in pushes if push.direction[n:].any()])
    period = Fraction(observer.period)
    return Loop(flow, jump, rational(K), observer.repeats, period, flow_costs, jump_costs, noise, exposure.drift)


def _disturbed(polytope: Polytope, pushes: list[Push]) -> tuple[Form, np.ndarray]:
    """The form with a channel for each push, and the cost of each multiplier."""
    form = build_form(strongest_form(polytope), polytope)
    G = np.column_stack([form.G, *(push.direction for push in pushes)])
    H = np.vstack([form.H, rational(np.zeros((len(pushes), form.H.shape[1])))])
    blocks = np.concatenate([form.blocks, form.multipliers + np.arange(len(pushes))])
    costs = [*[Fraction(0)] * form.multipliers, *(push.mean_square for push in pushes)]
    return Form(form.corners, G, H, blocks), np.array(costs, object)


def _unknowns(loop: Loop, course: Course) -> Unknowns:
    n, count = len(loop.K), len(course.P) - 1
    sizes = {np.shape(P) for P in course.P}, {len(row) for row in course.between}, len(course.at_sample)
    if sizes != ({(n, n)}, {loop.flow.multipliers}, loop.jump.multipliers) or len(course.between) != count:
        raise CertificateError("the certificate does not hold: the sampled proof's sizes do not fit the model")
    return Unknowns(rational(course.P), rational(course.between), rational(course.at_sample))


def _require(loop: Loop, v: Unknowns, rate: Fraction, output: np.ndarray, claim: str) -> None:
    if not all(map(is_positive_definite, v.P)):
        raise CertificateError(f"the certificate does not hold: a P of {claim} is not positive definite")
    for place, matrices in (
        ("at a sample", loop.at_samples(v, output)),
        ("between samples", loop.between_samples(v, rate)),
    ):
        if not all(is_positive_definite(-matrix) for matrix in matrices):
            raise CertificateError(f"the certificate does not hold: the inequality of {claim} fails {place}")


def check_rate(loop: Loop, proof: SampledRate) -> None:
    """Raise `CertificateError` unless the sampled error decays as claimed. No step rounds."""
    v = _unknowns(loop, proof)
    _require(loop, v, Fraction(proof.decay_rate), 0 * v.P[0], f"the sampled rate {proof.decay_rate:.4g}")


def proved_error(loop: Loop, course: Course, row: np.ndarray) -> float:
    """The bound on the long-run RMS of row·e that a course proves. Raises `CertificateError` if it proves none."""
    v, output = _unknowns(loop, course), np.outer(row, row)
    _require(loop, v, Fraction(0), output, "an error bound")
    return round_up(math.sqrt(max(loop.intake(v, output), 1e-300)))
