"""The error bars of a constant gain, from the linearised error of its sampled observer.

The error e and the doubts w obey [e; w] ← F·[e; w] + noise from one sample to the next. Squaring F gives the
covariance after 1, 2, 4, … samples.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from ...models.errors import DivergedError, InputError
from ...models.events import on_fewer_rows
from ...models.model import Model
from ...models.operating import Point, consistent, evaluator, linearisations, linearise
from ...models.schema import LARGEST, Array
from ...observers.constant_gain import ConstantGain, Scatter
from ...observers.observer import Observer, Transient
from ...observers.runtime.stepper import Stepper
from ..expectation import assumed
from ..method import Design
from ..proof.certificate import Certificate
from ..proof.linearised import across_box
from ..sensor_noise import noise_levels
from ..setup import Setup
from .ekf import MOST_FILTERED

_POINTS = 5  # along the planned run, over which the variances are averaged
_UNIFORM = 12**-0.5  # the standard deviation, as a share of its range, of a state that may be anywhere in it
_NEGLIGIBLE = 0.2  # of the steady variance: what is left of the first error then hardly widens the band
_ROOM = 1.2  # by which the envelope of the first error starts above its peak, so that it can fall from the start


def with_scatter(design: Design, setup: Setup) -> Design:
    """The design with a standard deviation for each estimate, if its linearised error is stable along the run."""
    observer, model = design.observer, design.model
    assert isinstance(observer, ConstantGain)
    setup = setup.estimating([doubt.name for doubt in model.estimated])
    if len(model.states) > MOST_FILTERED:
        return design
    span, uncertainty = design.stepping.sample_time, assumed(setup)[0]
    doubtful = model.with_uncertainty(uncertainty).estimating([doubt.name for doubt in model.estimated])
    counts = 2 ** np.arange(1 + math.ceil(math.log2(max(2, setup.plan.duration / span))))
    with np.errstate(all="ignore"):
        courses = [_variances(doubtful, observer, point, span, len(counts)) for point in _typical_points(setup)]
    if not (courses := [course for course in courses if course is not None]):
        return design
    transient, lasting = np.mean(courses, axis=0)
    entries = [entry.range for entry in model.variables.values()] + [None] * len(model.outputs)
    most = np.array([(_UNIFORM * (ends[1] - ends[0])) ** 2 if ends else np.inf for ends in entries])
    steady, first = np.minimum(lasting[-1], most), _ROOM * transient.max(axis=0)
    rates = np.log((first + 1e-300) / (np.maximum(transient, _NEGLIGIBLE * steady) + 1e-300))[1:] / (
        span * counts[:, None]
    )
    # Each rate counts for as long as the first error mattered at the time before.
    matters = transient[:-1] >= np.minimum(_NEGLIGIBLE * steady, transient.max(axis=0))
    fading = np.maximum(np.where(matters, rates, np.inf).min(axis=0, initial=1 / span), 0)
    scatter = Scatter(steady=steady.tolist(), first=np.minimum(first, most).tolist(), fading=fading.tolist())
    backup = design.backup and design.backup.replace(filter=design.backup.filter.replace(deviations=True))
    return replace(design, observer=observer.replace(scatter=scatter), backup=backup)


def with_transient(design: Design) -> Design:
    """A proved design that takes no reading for a spike which a first error anywhere in the box could explain.

    An innovation changes by the difference between the plant's move and the estimate's, so by no more than the spread
    of the outputs' moves over the box.
    """
    model, proof, n = design.model, design.certificate, len(design.model.states)
    if design.guarantee != "proved" or not isinstance(proof, Certificate):
        return design
    rates = (
        evaluator(model).values(point.x, point.z, point.u)[:n] for point, _ in linearisations(model, model.points(33))
    )
    rates, slopes = np.array([*rates]), np.array([local.C for local in across_box(model)])
    moves = np.einsum("aij,bj->abi", slopes, rates) * design.stepping.sample_time
    reach = np.minimum(np.nan_to_num(np.ptp(moves, axis=(0, 1)), nan=LARGEST), LARGEST)
    w = model.widths if len(proof.P) == n else np.ones(len(proof.P))
    overshoot = min(math.sqrt(n * np.linalg.cond(np.array(proof.P) * np.outer(w, w))), LARGEST)
    transient = Transient(reach=reach.tolist(), overshoot=overshoot, rate=design.sampled_rate or proof.decay_rate)
    lasting = transient.replace(overshoot=LARGEST)  # no proof says how fast the backup filter's error fades
    backup = design.backup and design.backup.replace(filter=design.backup.filter.replace(transient=lasting))
    return replace(design, observer=design.observer.replace(transient=transient), backup=backup)


def _typical_points(setup: Setup) -> list[Point]:
    """Where the model goes under the planned inputs, from its operating point."""
    model, plan, centre = setup.model, setup.plan, setup.operating_point
    if not model.kind.fills_box or len(model.states) > 100:
        return [centre]
    rows = np.unique(np.linspace(0, len(plan.time) - 1, 20 * _POINTS).astype(int))
    inputs, inner = (
        on_fewer_rows(model, plan.true_inputs(model), rows),
        model.box + 1e-6 * model.widths[:, None] * [1, -1],
    )
    try:
        silent = np.full((len(rows), len(model.outputs)), np.nan)
        run = Stepper(model, Observer(), setup.stepping.replace(tolerance=1e-3), centre).run(
            plan.time[rows], inputs, silent
        )
        x, z = run.stack(list(model.states)), run.stack(list(model.algebraic))
        chosen = ((np.arange(_POINTS) + 0.5) / _POINTS * len(rows)).astype(int)
        return [consistent(model, np.clip(x[k], *inner.T), inputs[k], z[k]) for k in chosen]
    except (DivergedError, InputError):
        return [centre]


def _variances(model: Model, observer: ConstantGain, point: Point, span: float, doublings: int) -> Array | None:
    """What the first error leaves, and what noise and doubts cause: 2 × time × (variables, then outputs).

    The times are the start, and then 1, 2, 4, … samples. None if the error grows.
    """
    n, m, stated = len(model.states), len(model.inputs), model.uncertainty
    others = [doubt for doubt in model.doubts if doubt.name not in model.states]
    local = linearise(model.opened, replace(point, u=np.r_[point.u, [doubt.nominal for doubt in others]]))
    carried = [doubt for doubt in others if doubt.source != "drift"]
    columns = [m + k for k, doubt in enumerate(others) if doubt.source != "drift"]
    B, D, W = (matrix[:, columns] for matrix in (local.B, local.D, local.W))
    if not all(np.isfinite(matrix).all() for matrix in (local.A, local.C, local.V, B, D, W)):
        return None
    forgetting = np.diag([-1 / (doubt.time_constant or np.inf) for doubt in carried]).reshape(
        len(carried), len(carried)
    )
    flow = expm(span * np.block([[local.A, B], [np.zeros((len(carried), n)), forgetting]]))
    sources = {doubt.subject if doubt.source == "drift" else doubt.name: doubt.intensity for doubt in model.doubts}
    Q = span * np.diag([sources.get(name, 0) for name in [*model.states, *(doubt.name for doubt in carried)]])
    C, V = np.hstack([local.C, D]), np.hstack([local.V, W])
    K = np.vstack([observer.jump(span, local.C), np.zeros((len(carried), len(C)))])
    once, passes = np.eye(len(K)) - K @ C, np.eye(len(C))
    for _ in range(observer.repeats - 1):
        passes = np.eye(len(C)) + (np.eye(len(C)) - C @ K) @ passes
    K, jump = K @ passes, np.linalg.matrix_power(once, observer.repeats)
    noise, Q = (K * noise_levels(model.own) ** 2) @ K.T, (flow @ Q @ flow.T + Q) / 2
    F, gained = jump @ flow, jump @ Q @ jump.T + noise
    errors = stated.initial | {doubt.name: doubt.sd for doubt in model.estimated}
    first = np.r_[np.minimum([errors[name] for name in model.states], _UNIFORM * model.widths), np.zeros(len(carried))]
    sizes = np.r_[np.zeros(n), [doubt.sd for doubt in carried]]
    seen = np.vstack([V, C @ flow])  # an innovation shows the error that the next sample finds
    transient, lasting = [seen**2 @ first**2], [seen**2 @ sizes**2]
    fresh = np.r_[np.zeros(len(V)), np.diagonal(C @ Q @ C.T)]
    for _ in range(doublings):
        moved = (seen @ F) ** 2
        transient.append(moved @ first**2)
        lasting.append(moved @ sizes**2 + ((seen @ gained) * seen).sum(axis=1) + fresh)
        F, gained = F @ F, F @ gained @ F.T + gained
    course = np.maximum([transient, lasting], 0)
    return (
        course if (course < LARGEST).all() and (F[:n, :n] * model.widths / model.widths[:, None]).max() < 1e3 else None
    )
