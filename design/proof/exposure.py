"""Bounds on all that keeps an observer's error from vanishing, and on how that error shows in a target."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...models.equations import Output
from ...models.errors import NoDesignError
from ...models.model import Model
from ...models.schema import memoised, memoised_up_to
from .bounds.algebra import Monomial, total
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
    drift = dict.fromkeys(model.states, Fraction(0))
    for doubt in model.doubts:
        if doubt.source == "drift":
            drift[doubt.subject] = Fraction(doubt.sd) ** 2
        elif doubt.name in model.states and doubt.time_constant:
            drift[doubt.name] = 2 * Fraction(doubt.sd) ** 2 / Fraction(doubt.time_constant)
    pushes = tuple(Push(np.array(direction, object), size**2) for direction, size in _model_errors(model).items())
    return Exposure(_noise_variances(model), np.array(list(drift.values()), object), pushes)


def _model_errors(model: Model) -> dict[tuple[Fraction, ...], Fraction]:
    """How far the doubts that are not estimated move the rates and outputs: an RMS size for each direction.

    By the mean value theorem, a doubt adds itself times a slope from somewhere in the box and its own span.
    """
    doubts = [doubt for doubt in model.doubts if doubt.source != "drift" and doubt.name not in model.states]
    if not doubts:
        return {}
    exact, sizes = exact_model(model.opened, 1e-2), defaultdict(Fraction)
    algebra = exact.domain.algebra
    for doubt in doubts:
        places: dict[Monomial, list[Fraction]] = defaultdict(lambda: [Fraction(0)] * len(exact.rows))
        for i, row in enumerate(exact.rows):
            for monomial, coefficient in algebra.derivative(row, algebra.names.index(doubt.name)):
                places[monomial][i] = coefficient
        together = defaultdict(list)
        for monomial, entries in places.items():
            lead = max(entries, key=abs)
            together[tuple(entry / lead for entry in entries)].append((monomial, lead))
        for direction, terms in together.items():
            try:
                ends = exact.domain.enclose(total(terms))
            except Unbounded:
                raise NoDesignError(f"the effect of {doubt.name} has no bound on the box") from None
            sizes[direction] += Fraction(max(map(abs, ends))) * Fraction(doubt.sd)
    return {direction: size for direction, size in sorted(sizes.items()) if size}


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
    """A target's error is at most |``row``·e| + Σ ``spread``ⱼ·|eⱼ|, plus ``direct``: the RMS of what doubts add."""

    row: Exact
    spread: Exact
    direct: Fraction = Fraction(0)


@memoised_up_to(64)
def target_reading(model: Model, target: str, continued: tuple[str, ...]) -> Reading:
    """How a variable's error follows from the states'. Raises `NoDesignError` if its slopes have no bound."""
    n = len(model.states)
    if target in model.states:
        return Reading(rational(np.eye(n)[list(model.states).index(target)]), rational(np.zeros(n)))
    polytope = jacobian_bounds(probed := model.with_sensors({"_target": Output(value=target)}))
    if not set(polytope.continued) <= set(continued):
        raise NoDesignError(f"the slopes of {target} have no bound once the estimate leaves the box")
    row = polytope.centre[n].copy()
    spread = sum((abs(slope.deviation[n]) for slope in polytope.slopes), rational(np.zeros(n)))
    clipped = np.isin(list(model.states), continued)  # beyond its range, such a state no longer moves the target
    spread[clipped], row[clipped] = (spread + abs(row) / 2)[clipped], row[clipped] / 2
    return Reading(row, spread, sum((abs(push[n]) * size for push, size in _model_errors(probed).items()), Fraction(0)))
