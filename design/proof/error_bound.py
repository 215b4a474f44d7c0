"""The proved long-run RMS error of each target."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

import numpy as np

from ...models.model import Model
from ...observers.constant_gain import ConstantGain
from .bounds.polytope import Exact, Polytope
from .exact import rational, round_up
from .exposure import exposure_of, target_reading
from .sampled import Course, proved_error, sampled_loop


def needed_rows(model: Model, observer: ConstantGain, target: str) -> list[tuple[str, Exact, Fraction]]:
    """(name, row, weight): the target's RMS error is at most the weighted sum of those of row·e."""
    reading, identity = target_reading(model, target, observer.continued), rational(np.eye(len(model.states)))
    rows = [
        (name, row, weight) for name, row, weight in zip(model.states, identity, reading.spread, strict=True) if weight
    ]
    return [*rows, *[(target, reading.row, Fraction(1))] * bool(reading.row.any())]


def error_bounds(
    model: Model, polytope: Polytope, observer: ConstantGain, courses: Mapping[str, Course], targets: Iterable[str]
) -> dict[str, float]:
    """The bounds that the courses prove, for the targets that they cover. Raises `CertificateError` if one fails."""
    loop, found, proved = sampled_loop(polytope, observer, exposure_of(model)), {}, {}
    for target in targets:
        rows = needed_rows(model, observer, target)
        if rows and all(name in courses for name, *_ in rows):
            proved |= {name: proved_error(loop, courses[name], row) for name, row, _ in rows if name not in proved}
            total = sum(weight * Fraction(proved[name]) for name, _, weight in rows)
            total += target_reading(model, target, observer.continued).direct
            found[target] = proved[target] if target in model.states else round_up(float(total))
    return found
