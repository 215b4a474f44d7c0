"""Checks of a constant gain on linearisations of the model. They are evidence, and never a proof."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...models.errors import CertificateError
from ...models.model import Model
from ...models.operating import Linearisation, Point, linearisations
from ...models.schema import Array


@lru_cache(maxsize=4)
def across_box(model: Model) -> list[Linearisation]:
    """Linearisations at the centre of the box, and at some of its corners and inner points."""
    count = 33 if len(model.states) <= 12 else 9 if len(model.states) <= 400 else 1
    return [local for _, local in linearisations(model, model.points(count))]


def near_operation(model: Model, start: Point, region: float | None) -> list[Linearisation]:
    """The operating point's linearisation, then others within the share ``region`` of it, or the kind's own."""
    return _near_operation(model, tuple(start.x), tuple(start.z), tuple(start.u), region)


@lru_cache(maxsize=4)
def _near_operation(model: Model, x: tuple, z: tuple, u: tuple, region: float | None) -> list[Linearisation]:
    centre = model.operating_point(Point(np.array(x), np.array(z), np.array(u)))
    return [local for _, local in linearisations(model, [centre, *model.points_near(centre, region)])]


def slowest_decay(points: Sequence[Linearisation], L: Array | None) -> float:
    """The least decay rate of the linearised error over the points. It is 0 or less if one is not stable."""
    rates = []
    for local in points:
        poles = np.linalg.eigvals(local.A if L is None else local.A - L @ local.C)
        rate = -poles.real.max()
        rates.append(0.0 if abs(rate) <= 1e-13 * np.abs(poles).max() else float(rate))
    return min(rates, default=0.0)


def confirm_stable(points: Sequence[Linearisation], L: Array | None) -> str:
    """The finding behind the label "local". Raises `CertificateError` if it does not hold."""
    if (rate := slowest_decay(points, L)) <= 0:
        raise CertificateError('the design is labelled "local", but its linearised error is not stable')
    where = f"{len(points)} operating points" if len(points) > 1 else "the operating point"
    return f"The linearised error decays at {rate:.3g} or faster at {where}."
