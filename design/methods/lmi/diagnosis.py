"""Why there is no gain. "Impossible" is said only with a witness; without one, the word is "not found"."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ....models.branches import branches
from ....models.errors import NoDesignError, listing
from ....models.model import Model
from ....models.observability import hidden_modes
from ....models.operating import describe, linearisations
from ....models.parts import spare_states
from ....models.schema import Array
from ...proof.bounds.polytope import Polytope, jacobian_bounds
from ...proof.exact import round_down
from ...proof.forms import FormName, build_form, lipschitz_constants
from ...proof.linearised import across_box
from ...solvers.search import SMALLEST, Search, norm


def refuse_hidden_modes(model: Model, rate: float) -> None:
    """No gain moves a mode that the outputs do not see. Raise if a point of the box has one slower than ``rate``."""
    pairs = linearisations(model, [point for point in model.points(33) if branches(model).in_range(point.z)])
    slow = [[m for m in hidden_modes(model, local) if m.rate >= -rate] for _, local in pairs]
    if not any(slow):
        return
    place = next(k for k, modes in enumerate(slow) if modes)
    point, worst = pairs[place][0], slow[place][0].rate
    states = listing(dict.fromkeys(name for mode in slow[place] for name in mode.states))
    everywhere = all(slow)
    motion = (
        f"is unstable (it grows at the rate {worst:.3g})"
        if worst > 0
        else f"decays only at the rate {-worst:.3g}, which is the most that any gain can give"
        if worst < 0
        else "does not decay"
    )
    raise NoDesignError(
        f"no output sees {states}{'' if everywhere else f' at {describe(model, point.x, point.u)}'}, and that part "
        f"of the error {motion}. Add a sensor that does"
        + ("" if everywhere else ", or narrow the ranges to leave that point out")
        + (", or lower decay_rate" if worst < 0 else ""),
        impossible=True,
    )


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


def explain_lipschitz(search: Search, polytope: Polytope, gamma: tuple[float, float], rate: float) -> NoDesignError:
    """The plain form has no solution for ``gamma``: say which γ it does admit."""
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
        "Leave out form and gamma, to use a form that knows which slopes vary",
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


def explain(model: Model, search: Search, form: FormName, rate: float, max_gain: float) -> NoDesignError:
    """No gain was found at ``rate`` within ``max_gain``: say what can be had, and which range stands in the way."""
    polytope = jacobian_bounds(model)
    limit = f" within max_gain = {max_gain:g}" if np.isfinite(max_gain) else ""
    parts = [f"no gain{limit} could be proved at the rate {rate:.3g} with the {form} form"]
    if best := search.fastest(min(rate, natural_rate(polytope)), max_gain, ceiling=rate):
        parts.append(f"The best rate that could be proved{limit} is {best[0]:g}")
    else:
        parts.append("No slower rate could be proved either")
    if limit and (free := search.within(rate, np.inf)):
        parts.append(f"This rate needs a gain of norm {norm(search.improve(free, rate, SMALLEST).L):.4g}")
    elif narrower := _narrower_range(model, search, form, rate, max_gain):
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


def _narrower_range(model: Model, search: Search, form: FormName, rate: float, max_gain: float) -> str | None:
    """One range whose narrowing makes the design possible, as advice."""
    names = list(dict.fromkeys(name for slope in jacobian_bounds(model).slopes for name in slope.depends_on))
    if len(model.states) > 10:
        return None
    for part in ((0.1, 1), (0, 0.5), (0.5, 1), (0.25, 0.75), (0.45, 0.55)):
        for name in names[:6]:
            table = "states" if name in model.states else "inputs"
            entries = getattr(model, table)
            low, high = entries[name].range
            narrow = tuple(float(f"{low + share * (high - low):.6g}") for share in part)
            if narrow[0] >= narrow[1]:
                continue
            declared = model.declared.replace(**{table: {**entries, name: entries[name].replace(range=narrow)}})
            try:
                smaller = build_form(form, jacobian_bounds(replace(model, declared=declared))).as_floats()
            except NoDesignError:
                continue
            if replace(search, form=smaller).within(rate, max_gain):
                return f"The range of {name}, [{low:g}, {high:g}], is too wide: [{narrow[0]:g}, {narrow[1]:g}] would do"
    return None
