"""Fitting a constant gain to its samples: the size of its jump, its backup filter, and its sampled proof."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ...models.errors import CertificateError, InputError, NoDesignError, listing
from ...models.model import Model
from ...models.observability import hidden_modes
from ...models.operating import Linearisation
from ...observers.constant_gain import MOST_PASSES, ConstantGain
from ...observers.runtime.backup import Backup
from ..method import Design
from ..proof.bounds.polytope import Polytope, jacobian_bounds
from ..proof.certificate import Certificate
from ..proof.error_bound import error_bounds, needed_rows
from ..proof.exposure import exposure_of
from ..proof.sampled import Course, Loop, SampledRate, Unknowns, check_rate, sampled_loop
from ..proof.timing import Decay, Timing, dwell_time, routine_span
from ..sensor_noise import noise_levels
from ..setup import Setup
from ..solvers.sampled import find_bound, find_rate
from ..solvers.sdp import Solver, solvers
from .ekf import MOST_FILTERED, Ekf

MOST_SAMPLED_STATES = 12  # the sampled proof has five times the unknowns of the continuous one, and one more per target
_MOST_ROOT_PASSES = 16  # each pass then solves the algebraic equations again
_RATE_SHARES = (0.9, 0.75, 0.55, 0.3, 0.1)  # of the continuous rate


def with_constant_jump(
    observer: ConstantGain,
    model: Model,
    points: Sequence[Linearisation],
    rate: float,
    suits: Callable[[ConstantGain], bool],
) -> ConstantGain:
    """The observer with a jump that a proof can cover, unless that leaves too little of the rate, or ``suits`` not.

    The jump is sized for the outputs' steepest slopes. Where they are flatter it then does less than the gain asks,
    so it is repeated, as often as that pays.
    """
    L, span = np.array(observer.gain), observer.period or 0
    outputs = jacobian_bounds(model).of_rows(slice(len(L), None))
    if not outputs.slopes:
        return observer.replace(reined=None)
    deviations = [slope.deviation[len(L) :].astype(float) for slope in outputs.slopes]
    steepest = outputs.centre[len(L) :].astype(float) + sum(np.sign(np.trace(D @ L)) * D for D in deviations)
    needed = span * np.abs(np.linalg.eigvals(steepest @ L)).max()
    most = _MOST_ROOT_PASSES if model.algebraic else MOST_PASSES
    counts = [count for count in 2 ** np.arange(9) if count <= most and count < max(2, 2 * needed)]
    options = [observer.replace(reined=None, slopes=steepest.tolist(), passes=int(count)) for count in counts]
    rates = [Timing(points, option).together(span) for option in options] if points else [-np.inf]
    if not Decay(rate, max(rates)).keeps_up(span):
        return observer
    brisk = (option for option, reached in zip(options, rates, strict=True) if reached >= 0.8 * min(rate, max(rates)))
    return next(filter(suits, brisk), observer)


def timing_warnings(model: Model, timing: Timing, rate: float) -> list[str]:
    """Why the sample time does not suit the gain, if it does not."""
    span, safe, unit = timing.observer.period, timing.observer.longest_span, f" {model.time_unit}".rstrip()
    if span is None or (span <= (safe or np.inf) and timing.together(span) > rate / 2):
        return []
    advice = f" The largest safe sample time is {safe:g}{unit}." if safe and safe < span else ""
    if period := timing.hidden_period(span):
        return [
            f"The sample time {span:g} hides a mode: it is a whole number of half periods of the plant's oscillation "
            f"(period {period:.4g}{unit}), so the samples always see the same phase.{advice}"
        ]
    return [
        f"The sample time {span:g} is too long for this gain, and the estimate may converge slowly or diverge.{advice}"
    ]


def backup_for(setup: Setup, points: Sequence[Linearisation], observer: ConstantGain, rate: float) -> Backup | None:
    """A Kalman filter for the times when samples are irregular. None for a model that is too large for one."""
    model, local = setup.model, points[0]
    if len(model.states) > MOST_FILTERED:
        return None
    standby, w = Ekf().filter(setup), model.widths
    L = np.array(observer.gain)
    shaken = np.diag(standby.diffusion) + (L * noise_levels(model) ** 2 * setup.stepping.sample_time) @ L.T
    spread = solve_continuous_lyapunov((local.A - L @ local.C) * w / w[:, None], -shaken / w / w[:, None])
    settled = np.clip(np.nan_to_num(np.diagonal(spread)) * w**2, 0, standby.variance)
    apart = Timing(points, observer.replace(longest_span=None)).safe_apart(rate, observer.longest_span)
    together = routine_span(observer)
    dwell = dwell_time(rate, together, apart)
    return Backup(filter=standby, settled=settled.tolist(), together=together, apart=apart, dwell=dwell)


def loss_notes(model: Model, points: Sequence[Linearisation]) -> list[str]:
    """What the loss of each sensor leaves, judged on a few linearisations."""
    vital = []
    for k, name in enumerate(model.outputs):
        rest = [replace(local, C=local.C * (np.arange(len(local.C)) != k)[:, None]) for local in points[:5]]
        modes = [mode for local in rest[: 1 if len(model.states) > 60 else 5] for mode in hidden_modes(model, local)]
        if lasting := [state for mode in modes if mode.rate >= 0 for state in mode.states]:
            vital.append(f"Without {name}, an error in {listing(dict.fromkeys(lasting), 4)} may not decay.")
    usual = "If samples come irregularly or a sensor is lost, a Kalman filter carries on with the rest, with no proof."
    return [" ".join([usual, *(vital or ["Its linearised error stays stable without any one sensor."])])]


def with_sampled_proof(design: Design, targets: Sequence[str], ceiling: float, solver: Solver | None) -> Design:
    """The design with a proof for its sampled observer, and bounds on its targets' errors, as far as those are found.

    ``ceiling`` is the rate of the linearised sampled error, which no proof can exceed.
    """
    model, observer, certificate = design.model, design.observer, design.certificate
    assert isinstance(observer, ConstantGain)
    if observer.reined or len(model.states) > MOST_SAMPLED_STATES:
        return design
    chosen, polytope = solvers(solver)[0], jacobian_bounds(model)
    if (proof := _sampled_rate(sampled_loop(polytope, observer), certificate, ceiling, chosen)) is None:
        return design
    courses, bounds = _error_bounds(model, polytope, observer, proof, targets, chosen)
    certificate = certificate.replace(sampled=proof, bounds=courses or None)
    return replace(design, certificate=certificate, sampled="proved", error_bound=bounds)


def _sampled_rate(loop: Loop, certificate: Certificate, ceiling: float, solver: Solver) -> SampledRate | None:
    floats, P = loop.as_floats(), np.array(certificate.P)
    rates = [float(f"{share * min(certificate.decay_rate, ceiling):.3g}") for share in _RATE_SHARES]

    def attempt(rate: float, pieces: int) -> SampledRate | None:
        if (found := find_rate(floats, P, rate, pieces, solver)) is None:
            return None
        try:
            check_rate(loop, proof := SampledRate(**_listed(found), decay_rate=rate))
        except (CertificateError, InputError):
            return None
        return proof

    # More pieces follow the error more closely between samples, and each costs as much as the continuous proof.
    pieces = 8 if len(loop.flow.corners) * len(P) ** 2 <= 100 else 4
    if proof := attempt(rates[0], 1) or attempt(rates[0], pieces):
        return proof
    slowest = attempt(rates[-1], pieces)
    return slowest and next(filter(None, (attempt(rate, pieces) for rate in rates[1:-1])), slowest)


def _error_bounds(
    model: Model, polytope: Polytope, observer: ConstantGain, proof: SampledRate, targets: Sequence[str], solver: Solver
) -> tuple[dict[str, Course], dict[str, float]]:
    courses: dict[str, Course] = {}
    bounds: dict[str, float] = {}
    for target in targets:
        with suppress(NoDesignError, CertificateError, InputError):  # that target then has no bound
            if (exposure := exposure_of(model)).is_quiet:
                break
            floats, more = sampled_loop(polytope, observer, exposure).as_floats(), {}
            for name, row, _ in needed_rows(model, observer, target):
                if name not in courses and (found := find_bound(floats, proof, row.astype(float), solver)):
                    more[name] = Course(**_listed(found))
            bounds |= error_bounds(model, polytope, observer, courses | more, [target])
            courses |= more
    return courses, bounds


def _listed(found: Unknowns) -> dict[str, Any]:
    return {name: part.tolist() for name, part in found._asdict().items()}
