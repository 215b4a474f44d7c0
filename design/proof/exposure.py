"""Bounds on all that keeps an observer's error from vanishing, and on how that error shows in a target."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...models.equations import Output
from ...models.errors import NoDesignError
from ...models.model import Model
from ...models.schema import memoised, memoised_up_to
from .bounds.enclosure import Unbounded
from .bounds.exact_model import exact_model
from .bounds.polytope import Exact, jacobian_bounds
from .exact import rational


class Push(NamedTuple):
    """An unknown signal that adds ``direction`` times itself to the rates and the outputs."""

    direction: Exact
    mean_square: Fraction


class Exposure(NamedTuple):
    """The largest variance of each sensor's noise, the variance that each state gains in unit time, and the rest."""

    noise: Exact
    drift: Exact
    pushes: tuple[Push, ...]

    @property
    def is_quiet(self) -> bool:
        return not (self.noise.any() or self.drift.any() or self.pushes)


@memoised
def exposure_of(model: Model) -> Exposure:
    """Raises `NoDesignError` if some part has no bound on the box."""
    return Exposure(_noise_variances(model), rational(np.zeros(len(model.states))), ())


def _noise_variances(model: Model) -> Exact:
    variances = []
    for k, output in enumerate(model.outputs.values()):
        noise, size = output.noise, Fraction(output.noise.absolute)
        if noise.relative:
            exact = exact_model(model, 1e-2)
            try:
                ends = exact.domain.enclose(exact.rows[len(model.states) + k])
            except Unbounded:
                raise NoDesignError("an output with a relative noise has no bound on the box") from None
            size += Fraction(noise.relative) * Fraction(max(map(abs, ends)))
        variances.append(size**2 / (3 if noise.distribution == "uniform" else 1))
    return np.array(variances, object)


class Reading(NamedTuple):
    """A target's error is at most |``row``·e| + Σ ``spread``ⱼ·|eⱼ|."""

    row: Exact
    spread: Exact


@memoised_up_to(64)
def target_reading(model: Model, target: str, continued: tuple[str, ...]) -> Reading:
    """How a variable's error follows from the states'. Raises `NoDesignError` if its slopes have no bound."""
    n = len(model.states)
    if target in model.states:
        return Reading(rational(np.eye(n)[list(model.states).index(target)]), rational(np.zeros(n)))
    polytope = jacobian_bounds(model.with_sensors({"_target": Output(value=target)}))
    if not set(polytope.continued) <= set(continued):
        raise NoDesignError(f"the slopes of {target} have no bound once the estimate leaves the box")
    row = polytope.centre[n].copy()
    spread = sum((abs(slope.deviation[n]) for slope in polytope.slopes), rational(np.zeros(n)))
    clipped = np.isin(list(model.states), continued)  # beyond its range, such a state no longer moves the target
    spread[clipped], row[clipped] = (spread + abs(row) / 2)[clipped], row[clipped] / 2
    return Reading(row, spread)
