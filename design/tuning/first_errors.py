"""Other first errors than a scenario's own, to test whether tuning has fitted that one."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ...models.errors import InputError
from ...models.operating import Point, consistent
from ...observers.simulation.draws import truncated
from ...observers.simulation.plant import PlantRun
from ..method import Design

_LEAST = 0.01  # of a range: the first error that is tried where the scenario has next to none
_STREAM = 2  # sets these draws apart from those of the noise and of the plants


def other_start(design: Design, plant: PlantRun, number: int) -> Point:
    """A first estimate that is about as far from the plant as the design's own, in a random direction.

    Distances are shares of the ranges. Where the states cannot vary freely, as in a column, each keeps its own size.
    """
    model, start, truth = design.model, design.start, plant.truth
    places = [k for k, name in enumerate(model.own.states) if name in truth.values]
    if not places:
        return start
    names = list(model.states)
    true, widths = truth.stack([names[k] for k in places])[0], model.widths[places]
    sizes = np.abs(start.x[places] - true) / widths
    if model.kind.fills_box or sizes.max() < _LEAST:
        sizes = max(float(np.sqrt(np.mean(sizes**2))), _LEAST)
    shares = np.random.default_rng([plant.scenario.seed, number, _STREAM]).random(len(places))
    x = start.x.copy()
    x[places] = truncated(shares, true, sizes * widths, *model.box[places].T)
    x = np.array(ca.evalf(model.kind.feasible(ca.SX(x)))).ravel()
    try:
        return consistent(model, x, start.u, start.z)
    except InputError:  # no root there, so the observer has to find one
        return replace(start, x=x)
