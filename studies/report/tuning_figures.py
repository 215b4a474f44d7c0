"""Figures of a tuning study."""

import numpy as np
from matplotlib.figure import Figure

from ...design.tuning.tuner import Tuned
from .style import colour, legend, panels


def plot_history(tuned: Tuned) -> Figure:
    """Each trial's score, and the best so far."""
    objectives, scored = tuned.tuning.objective, [trial for trial in tuned.trials if trial.score.values]
    figure, axes = panels("How the score improved with each trial", len(objectives), 3)
    numbers = [trial.number for trial in scored]
    for k, (ax, objective) in enumerate(zip(axes, objectives, strict=True)):
        values = np.array([trial.score.values[k] for trial in scored])
        ax.plot(numbers, values, "o", color=colour(5), markersize=3.5, label="trial")
        ax.step(numbers, np.minimum.accumulate(values), where="post", color=colour(0), label="best so far")
        ax.set(xlabel="trial", ylabel=objective, yscale="log" if values.min() > 0 else "linear")
    return legend(figure, axes)
