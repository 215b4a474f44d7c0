"""A proved gain for a stated rate, or for a stated limit on the gain."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ....models.errors import NoDesignError
from ....models.model import Model
from ....models.schema import memoised
from ...proof.bounds.polytope import jacobian_bounds
from ...proof.exact import round_down
from ...proof.forms import FormName, build_form, lipschitz_constants, strongest_form
from ...sensor_noise import noise_levels
from ...setup import Progress, silent
from ...solvers.frame import Candidate
from ...solvers.large import searches
from ...solvers.sdp import Solver
from ...solvers.search import SMALLEST, Search, nearest, norm, quietest
from ..proving import certified
from . import diagnosis

# Steps towards a boosted gain. At a rate _FAR times below the one that it starts from, P has much further to go.
_NEAR_STEPS, _FAR_STEPS, _FAR = 2, 8, 4


class Request(NamedTuple):
    """The settings of ``lmi`` that decide the search."""

    decay_rate: float | None
    max_gain: float | None
    objective: Literal["gain", "rate", "noise"] | None
    form: FormName | None
    gamma: float | None
    solver: Solver | None
    time_limit: float | None
    use: diagnosis.Use


@dataclass(frozen=True)
class Solution:
    """``understated`` is the model's Lipschitz constant where the user's γ is smaller, and otherwise 0."""

    search: Search
    form: FormName
    gamma: tuple[float, float]
    understated: float
    objective: Literal["gain", "rate", "noise"]
    rate: float
    point: Candidate
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Listener:
    """All listeners are equal, so that who is told of the progress does not decide what is remembered."""

    progress: Progress = field(compare=False)


def solve_for(model: Model, settings: Request, progress: Progress = silent) -> Solution:
    """Raises `NoDesignError`, with the reason, if no gain passes the exact check."""
    return _solve(model, settings, _Listener(progress))


@memoised  # tuning asks for the same solution in every trial
def _solve(model: Model, settings: Request, listener: _Listener) -> Solution:
    deadline = time.monotonic() + settings.time_limit if settings.time_limit else None
    diagnosis.refuse_hidden_modes(model, settings.decay_rate or 0)
    listener.progress("bounding the slopes", 0, 1)
    polytope = jacobian_bounds(model)
    name = settings.form or ("lipschitz" if settings.gamma else strongest_form(polytope))
    needed = lipschitz_constants(polytope) if name == "lipschitz" else (0.0, 0.0)
    gamma = (settings.gamma or needed[0], needed[1])
    understated = needed[0] if gamma[0] < needed[0] else 0
    form = build_form(name, polytope, gamma).as_floats()
    objective = settings.objective or ("rate" if settings.max_gain and not settings.decay_rate else "gain")
    limit, natural = settings.max_gain or np.inf, diagnosis.natural_rate(polytope)

    plain = searches(form, model.widths, settings.solver)
    timed = [replace(search, deadline=deadline, progress=listener.progress) for search in plain]
    for untimed, search in zip(plain, timed, strict=True):
        rate, notes = settings.decay_rate, ()
        if objective == "rate":
            rate, point = search.fastest(rate or natural, limit) or (0, None)
            point = point if rate >= (settings.decay_rate or 0) else None
        else:
            if rate is None:
                best = search.fastest(natural, limit, ceiling=4 * natural)
                rate = round_down((best[0] if best else natural) / 2, 2)
                notes = (f"No decay_rate was given. The rate {rate:g} suits the plant's own time scale.",)
            if (point := search.within(rate, limit)) is not None:
                point = search.improve(point, rate, SMALLEST)
                if objective == "noise":
                    goal = quietest(polytope.centre.astype(float), model.widths, noise_levels(model))
                    point = search.improve(point, rate, goal, limit)
        if late := search.is_late:
            notes += (f"The search reached time_limit = {settings.time_limit:g} s. This is the best gain that it had.",)
        if point is not None and (understated or certified(polytope, name, point, rate, gamma)):
            return Solution(untimed, name, gamma, understated, objective, rate, point, notes)
        if late:
            raise _out_of_time(settings)

    rate, search = settings.decay_rate or diagnosis.SLOWEST * natural, timed[0]
    if name == "lipschitz" and any(gamma) and search.feasible(rate) is None:
        chosen_by = " and ".join(key for key in ("form", "gamma") if getattr(settings, key))
        raise diagnosis.explain_lipschitz(search, polytope, gamma, rate, chosen_by)
    reason = diagnosis.explain(model, search, name, settings.decay_rate, limit, settings.use)
    raise _out_of_time(settings) if search.is_late else reason  # the figures of a search that was cut short mislead


def _out_of_time(settings: Request) -> NoDesignError:
    return NoDesignError(
        f"no gain was proved within time_limit = {settings.time_limit:g} s. Raise it, to find one or to learn why not"
    )


def boosted(model: Model, settings: Request, found: Solution, boost: Mapping[str, float]) -> Candidate:
    limit, base = settings.max_gain or np.inf, found
    if settings.max_gain:
        base = solve_for(model, settings._replace(objective="rate", decay_rate=None))
    target = base.point.L * np.array([[boost.get(name, 1)] for name in model.states])
    target = target * min(1, 0.998 * limit / (norm(target) or 1))
    weights = 1 / (np.linalg.norm(target, axis=1, keepdims=True) + 1e-9 * norm(target) + 1e-300)
    steps = _FAR_STEPS if base.rate > _FAR * found.rate else _NEAR_STEPS
    return found.search.improve(base.point, found.rate, nearest(target, weights), limit, enough=0.02, steps=steps)
