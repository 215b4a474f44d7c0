"""The stored numbers, other than an observer's own, on which any claim about it rests."""

import numpy as np

from ...models.errors import CertificateError, InputError
from ...models.model import Model
from ...models.operating import Point, consistent
from ...observers.runtime.kernel import Stepping

_FAR = 1e6  # ranges; a first estimate further out is taken for a runaway within a few steps


def check_running(model: Model, start: Point, stepping: Stepping) -> list[str]:
    """Raise `CertificateError` unless the observer starts and steps as its claim assumes. Returns any reservation."""
    if stepping.tolerance > model.kind.rough_tolerance:
        raise CertificateError(
            f"the step tolerance {stepping.tolerance:g} is too loose for the steps to follow the model"
        )
    for name, value, (low, high) in zip(model.states, start.x, model.box, strict=True):
        if max(low - value, value - high) > _FAR * (high - low):
            raise CertificateError(f"the first estimate of {name}, {value:g}, is too far from its range to run from")
    for (name, entry), value in zip(model.algebraic.items(), start.z, strict=True):
        if entry.range and not entry.range[0] <= value <= entry.range[1]:
            raise CertificateError(f"the first estimate of {name}, {value:g}, is not on the root that its range picks")
    try:
        settled = consistent(model, np.clip(start.x, *model.box.T), start.u, start.z).z
    except InputError as error:
        raise CertificateError(f"the observer cannot start: {error.message}") from None
    if np.allclose(settled, start.z, rtol=1e-6, atol=0):
        return []
    return ["The first estimate does not satisfy the algebraic equations. The claims hold from when it does."]
