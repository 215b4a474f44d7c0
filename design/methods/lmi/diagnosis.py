"""Why there is no gain. "Impossible" is said only with a witness; without one, the word is "not found"."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import expm, null_space, solve_discrete_lyapunov

from ....models.branches import branches
from ....models.errors import NoDesignError, listing
from ....models.model import Model
from ....models.observability import hidden_modes, observable_states
from ....models.operating import describe, linearisations
from ....models.parts import spare_states
from ....models.schema import Array
from ....observers.constant_gain import ConstantGain
from ...proof.bounds.polytope import Polytope, jacobian_bounds
from ...proof.exact import round_down, round_up
from ...proof.forms import FormName, build_form, lipschitz_constants
from ...proof.linearised import across_box
from ...proof.timing import Decay, Timing
from ...sensor_noise import noise_levels
from ...setup import Setup
from ...solvers.search import SMALLEST, Search, norm

SLOWEST = 1e-3  # of the plant's natural rate: the least that is tried where the user gives none
_NOISY = 0.1  # of a range: noise of this size in an estimate has peaks that span half of it


class Use(NamedTuple):
    """How an observer is to be used, which any advice must allow for.

    ``needed`` has the least and greatest value that some states and inputs are known to take.
    """

    needed: tuple[tuple[str, float, float], ...] = ()
    sample_time: float | None = None

    @classmethod
    def of(cls, setup: Setup) -> Self:
        model, inputs = setup.model, setup.plan.true_inputs(setup.model)
        states = (
            (name, value, value) for name, value in zip(model.states, setup.operating_point.x.tolist(), strict=True)
        )
        return cls(
            (*states, *zip(model.inputs, inputs.min(axis=0).tolist(), inputs.max(axis=0).tolist(), strict=True)),
            setup.sample_time,
        )


def refuse_hidden_modes(model: Model, rate: float) -> None:
    """No gain moves a mode that the outputs do not see. Raise if a point of the box has one slower than ``rate``."""
    pairs = linearisations(model, [point for point in model.points(33) if branches(model).in_range(point.z)])
    slow = [[m for m in hidden_modes(model, local) if m.rate >= -rate] for _, local in pairs]
    if not any(slow):
        return
    place = max((k for k, modes in enumerate(slow) if modes), key=lambda k: slow[k][0].rate)
    point, worst = pairs[place][0], slow[place][0].rate
    states = list(dict.fromkeys(name for mode in slow[place] for name in mode.states))
    motion = (
        f"is unstable (it grows at the rate {worst:.3g})"
        if worst > 0
        else f"decays only at the rate {-worst:.3g}, which is the most that any gain can give"
        if worst < 0
        else "does not decay"
    )
    observable, lower = observable_states(model), ", or lower decay_rate" * (worst < 0)
    if unseen := [name for name in states if not observable[name]]:
        message = (
            f"no output sees {listing(unseen)}, and that part of the error {motion}. Add a sensor that does{lower}"
        )
        if worst >= 0 and set(unseen) <= set(spare_states(model, ())):
            message += ", or name scenario.targets that do not depend on it"
    else:
        message = (
            f"the outputs show {listing(states)} in operation, but not while the plant rests at "
            f"{describe(model, point.x, point.u)}, which a proof must cover. There that part of the error {motion}. "
            f"Add a sensor{', or narrow the ranges to leave that point out' * (not all(slow))}{lower}"
        )
    raise NoDesignError(message, impossible=True)


def refuse_unlinked_states(model: Model) -> None:
    """Raise if the error of a state from which no path leads to an output does not decay. No gain can help it."""
    if spare := spare_states(model, ()):
        places = np.ix_(*[np.isin(list(model.states), spare)] * 2)
        if any(np.linalg.eigvals(local.A[places]).real.max() >= 0 for local in across_box(model)):
            refuse_hidden_modes(model, 0)


def natural_rate(polytope: Polytope) -> float:
    """A rate typical of the plant: the geometric mean of its central Jacobian's non-zero eigenvalues."""
    n = polytope.base.shape[1]
    sizes = np.abs(np.linalg.eigvals(polytope.centre[:n].astype(float)))
    sizes = sizes[sizes > 1e-9 * sizes.max()]
    return float(np.exp(np.log(sizes).mean())) if len(sizes) else 1.0


def explain_lipschitz(
    search: Search, polytope: Polytope, gamma: tuple[float, float], rate: float, chosen_by: str
) -> NoDesignError:
    """The plain form, ``chosen_by`` some settings, has no solution for ``gamma``: say which γ it does admit."""
    low, high = 0.0, 1.0
    for _ in range(10):
        share = (low + high) / 2
        form = build_form("lipschitz", polytope, (share * gamma[0], share * gamma[1])).as_floats()
        low, high = (share, high) if replace(search, form=form).feasible(rate) else (low, share)
    proved = _distance_to_hidden(polytope.centre.astype(float), rate) < gamma[0]
    admitted = f"γ up to {round_down(low * max(gamma), 3):g}" if low else f"no γ above {high * max(gamma):.2g}"
    return NoDesignError(
        f"the plain Lipschitz LMI {'is infeasible' if proved else 'was not solved'} for γ = {max(gamma):.4g}; at the "
        f"rate {rate:.3g} it admits {admitted}, and the model needs {max(lipschitz_constants(polytope)):.4g}. "
        f"Leave out {chosen_by}, to use a form that knows which slopes vary",
        impossible=proved,
    )


def _distance_to_hidden(centre: Array, rate: float) -> float:
    """The least ‖(sI − A)e‖ found over Re s = −rate and unit e with Ce = 0.

    A perturbation of that size hides a mode at s from every gain, so the plain form admits no larger γ.
    """
    n = centre.shape[1]
    A, unseen = centre[:n], null_space(centre[n:])
    if not unseen.shape[1]:
        return np.inf
    frequencies = np.concatenate([np.linalg.eigvals(A).imag, np.linalg.norm(A, 2) * np.geomspace(1e-6, 2, 600), [0]])
    shifted = (1j * frequencies - rate)[:, None, None] * np.eye(n) - A
    return float(np.linalg.svd(shifted @ unseen, compute_uv=False).min() * (1 + 1e-9))


def explain(
    model: Model, search: Search, form: FormName, stated: float | None, max_gain: float, use: Use
) -> NoDesignError:
    """No gain was found at the ``stated`` rate, or at any, within ``max_gain``: say what can be had, and how."""
    polytope = jacobian_bounds(model)
    rate = stated or SLOWEST * natural_rate(polytope)
    limit = f" within max_gain = {max_gain:g}" if np.isfinite(max_gain) else ""
    parts = [f"no gain{limit} could be proved{f' at the rate {rate:.3g}' * bool(stated)} with the {form} form"]
    if stated:
        parts.append(_slower_rate(model, search, rate, max_gain, use) or "No slower rate has a gain of any use either")
    free = search.within(rate, np.inf) if limit else None
    if free and _is_of_use(model, L := search.improve(free, rate, SMALLEST).L, rate, use):
        parts.append(f"{'This rate' if stated else 'A proof'} needs a gain of norm {round_up(norm(L), 4):g}")
    elif narrower := _narrower_range(model, search, form, rate, max_gain, use):
        parts.append(narrower)
    elif crossing := [slope for slope in polytope.slopes if slope.low <= 0 <= slope.high]:
        slope = crossing[0]
        parts.append(
            f"The slope {slope.label} reaches zero (it runs from {slope.low:.3g} to {slope.high:.3g}), where it "
            f"passes on no information. Narrow the range of {listing(slope.depends_on)}, or add a sensor"
        )
    if form == "structured" and len(polytope.slopes) <= 10:
        parts.append('form = "vertex" is slower, but may succeed')
    return NoDesignError(". ".join(parts))


def _is_of_use(model: Model, L: Array, rate: float, use: Use) -> bool:
    """Whether a gain keeps up with its samples, and their noise alone does not spread the estimate over its range."""
    if not (use.sample_time and (points := across_box(model))):
        return True
    span, observer = use.sample_time, ConstantGain(gain=L.tolist())
    if not Decay(rate, Timing(points, observer).together(span)).keeps_up(span):
        return False
    local = points[0]
    K = observer.jump(span, local.C)
    step = (np.eye(len(L)) - K @ local.C) @ expm(local.A * span)
    kick = K * noise_levels(model) / model.widths[:, None]
    spread = solve_discrete_lyapunov(step * model.widths / model.widths[:, None], kick @ kick.T)
    return bool(np.diagonal(spread).max() < _NOISY**2)


def _slower_rate(model: Model, search: Search, ceiling: float, max_gain: float, use: Use) -> str | None:
    """The best rate whose gain is of use, as advice."""
    if (best := search.fastest(min(ceiling, natural_rate(jacobian_bounds(model))), max_gain, ceiling)) is None:
        return None
    rate, point = best
    for _ in range(6):
        if _is_of_use(model, (point := search.improve(point, rate, SMALLEST)).L, rate, use):
            proviso = " with a gain that suits the samples" * (rate < best[0])
            return f"The best rate that could be proved{proviso} is {rate:g}"
        rate = round_down(rate / 2, 2)
    return None


def _narrower_range(model: Model, search: Search, form: FormName, rate: float, max_gain: float, use: Use) -> str | None:
    """One range whose narrowing makes the design possible and keeps the plant's operation inside, as advice."""
    needed = {name: ends for name, *ends in use.needed}
    names = list(dict.fromkeys(name for slope in jacobian_bounds(model).slopes for name in slope.depends_on))
    if len(model.states) > 10:
        return None
    for part in ((0.1, 1), (0, 0.5), (0.5, 1), (0.25, 0.75), (0.45, 0.55)):
        for name in names[:6]:
            table = "states" if name in model.states else "inputs"
            entries = getattr(model, table)
            low, high = entries[name].range
            narrow = tuple(float(f"{low + share * (high - low):.6g}") for share in part)
            least, most = needed.get(name, narrow)
            if not (narrow[0] < narrow[1] and narrow[0] <= max(least, low) and min(most, high) <= narrow[1]):
                continue
            declared = model.declared.replace(**{table: {**entries, name: entries[name].replace(range=narrow)}})
            try:
                smaller = build_form(form, jacobian_bounds(reduced := replace(model, declared=declared))).as_floats()
            except NoDesignError:
                continue
            narrowed = replace(search, form=smaller)
            point = narrowed.within(rate, max_gain)
            if point and _is_of_use(reduced, narrowed.improve(point, rate, SMALLEST).L, rate, use):
                return f"The range of {name}, [{low:g}, {high:g}], is too wide: [{narrow[0]:g}, {narrow[1]:g}] would do"
    return None
