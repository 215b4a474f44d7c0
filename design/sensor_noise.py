"""How large each sensor's signal and noise are in operation."""

import numpy as np

from ..models.model import Model
from ..models.operating import evaluator
from ..models.schema import Array


def output_samples(model: Model) -> Array:
    """The outputs at the centre of the box and at some other points, a row each."""
    first, count = len(model.states) + len(model.algebraic), len(model.outputs)
    rows = [evaluator(model).values(p.x, p.z, p.u)[first : first + count] for p in model.points(9)]
    return np.array([row for row in rows if np.isfinite(row).all()] or [np.zeros(count)])


def output_spans(model: Model) -> Array:
    """How much each output varies in operation."""
    spans = np.ptp(output_samples(model), axis=0)
    return np.where(spans > 0, spans, 1)


def noise_levels(model: Model) -> Array:
    """Each sensor's standard deviation in operation, as an RMS. One stated as noise-free counts as very quiet."""
    usual = zip(model.outputs.values(), output_samples(model).T, strict=True)
    levels = np.sqrt([np.mean(output.noise.variance(y)) for output, y in usual])
    return np.where(levels > 0, levels, 1e-4 * output_spans(model))
