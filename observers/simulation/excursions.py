"""When a plant is outside the operating box, where no proof reaches."""

import numpy as np

from ...models.model import Model
from ..runtime.trajectory import Trajectory


def excursions(model: Model, signals: Trajectory) -> list[str]:
    """A sentence for each state or input among ``signals`` that leaves its range."""
    found = []
    for name, entry in {**model.states, **model.inputs}.items():
        if name in signals.values:
            (low, high), values = entry.range, signals[name]
            doubt = 1e-7 * (high - low)  # integration error, where a state rests on its limit
            outside = np.flatnonzero((values < low - doubt) | (values > high + doubt))
            if len(outside):
                found.append(
                    f"{name} is outside its range [{low:g}, {high:g}] in {len(outside):,} of {len(values):,} samples, "
                    f"from t = {signals.time[outside[0]]:.6g} to {signals.time[outside[-1]]:.6g}. No proof holds there."
                )
    return found
