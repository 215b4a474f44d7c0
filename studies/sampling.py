"""What a log's timing meant for the observer that ran on it."""

import numpy as np

from ..design.method import Design
from ..observers.runtime.trajectory import Trajectory


def sampling_warnings(design: Design, log: Trajectory) -> list[str]:
    longest, found = getattr(design.observer, "longest_span", None), []
    for name in design.model.outputs:
        gaps = np.diff(log.time[np.isfinite(log[name])])
        if len(gaps) and longest and np.median(gaps) > longest:
            found.append(
                f"The sample time of {name}, {np.median(gaps):.4g}, is too long for this gain. The largest safe "
                f"one is {longest:g}."
            )
        if len(gaps) and gaps.max() > 50 * np.median(gaps):
            found.append(
                f"{name} is silent for up to {gaps.max():.4g}. In such a gap the estimate rests on the model alone."
            )
    return found
