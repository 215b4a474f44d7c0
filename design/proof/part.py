"""A claim about some of the states. It needs only that the others move neither those states nor any output."""

import numpy as np

from ...models.errors import CertificateError, listing
from ...models.events import event_names
from ...models.model import Model
from ...models.operating import Point
from ...models.parts import spare_states
from ...observers.constant_gain import ConstantGain


def restricted(model: Model, observer: ConstantGain, start: Point) -> tuple[Model, ConstantGain, Point]:
    """The observer less its ``excluded`` states, which runs just as it does within the whole.

    Raises `CertificateError` if an excluded state could move the rest.
    """
    excluded = observer.excluded or ()
    if event_names(model):
        raise CertificateError("the claim leaves out some states, and an event could carry them into the others")
    if stray := [
        name for name in excluded if name not in spare_states(model, [k for k in model.states if k not in excluded])
    ]:
        raise CertificateError(f"the claim leaves out {listing(stray)}, on which the other states or an output depend")
    part = model.without(excluded)
    kept = np.isin(list(model.states), list(part.states))
    observer = observer.replace(
        gain=np.array(observer.gain)[kept],
        slopes=observer.slopes and np.array(observer.slopes)[:, kept],
        continued=tuple(name for name in observer.continued if name in part.states),
        opening=observer.opening and np.array(observer.opening)[kept],
        excluded=None,
        scatter=None,
    )
    return part, observer, point_within(part, model, start)


def point_within(part: Model, model: Model, point: Point) -> Point:
    """A point of ``model`` as one of its ``part``."""
    x, z = np.isin(list(model.states), list(part.states)), np.isin(list(model.algebraic), list(part.algebraic))
    return Point(point.x[x], point.z[z], point.u)
