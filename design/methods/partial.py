"""A design for the states that the sensors see or the targets need, within the whole model."""

from dataclasses import replace

import numpy as np

from ...models.errors import listing
from ...models.events import event_names
from ...models.parts import spare_states
from ...models.schema import memoised
from ...observers.constant_gain import ConstantGain
from ..method import Design
from ..proof.linearised import across_box
from ..proof.part import point_within, restricted
from ..setup import Setup
from .ekf import Ekf


def needed_part(setup: Setup, rate: float) -> Setup:
    """The task less the states that move no output and no target, if they would hold the error above this ``rate``."""
    model = setup.model
    if event_names(model):  # a jump may carry any state into another
        return setup
    if not (setup.scored and model.kind.fills_box and (spare := spare_states(model, setup.targets))):
        return setup
    places = np.ix_(*[np.isin(list(model.states), spare)] * 2)
    if all(np.linalg.eigvals(local.A[places]).real.max() < -rate for local in across_box(model)):
        return setup
    return _part_of(setup, tuple(spare))


@memoised  # a search is kept for each setup object
def _part_of(setup: Setup, spare: tuple[str, ...]) -> Setup:
    part = setup.model.without(spare)
    return replace(setup, model=part, start=point_within(part, setup.model, setup.start))


def embedded(part: Design, setup: Setup) -> Design:
    """The design of a `needed_part` for the whole model. The other states get no correction."""
    observer, whole = part.observer, setup.estimating([doubt.name for doubt in part.model.estimated])
    assert isinstance(observer, ConstantGain)
    spread = np.eye(len(whole.model.states))[:, np.isin(list(whole.model.states), list(part.model.states))]
    excluded = tuple(name for name in whole.model.states if name not in part.model.states)
    slopes = observer.slopes and np.array(observer.slopes) @ spread.T
    opening = observer.opening and spread @ observer.opening
    observer = observer.replace(gain=spread @ observer.gain, slopes=slopes, opening=opening, excluded=excluded)
    if backup := part.backup:
        standby = Ekf().filter(whole)
        settled = np.where(spread.any(axis=1), spread @ backup.settled, standby.variance)
        backup = backup.replace(filter=standby, settled=settled.tolist())
    note = f"No sensor sees {listing(excluded)}, and no target needs it. It follows the model alone, with no claim."
    stepping = part.stepping.replace(stiff=part.stepping.stiff or whole.stepping.stiff)
    return replace(
        part,
        model=whole.model,
        observer=observer,
        start=whole.start,
        stepping=stepping,
        backup=backup,
        notes=(note, *part.notes),
    )


def claimed_part(design: Design) -> Design:
    """The design for just the states that its claims are about. Raises `CertificateError` if they need the others."""
    if not (isinstance(design.observer, ConstantGain) and design.observer.excluded):
        return design
    model, observer, start = restricted(design.model, design.observer, design.start)
    return replace(design, model=model, observer=observer, start=start)
