"""Figures of a tuning study."""

from itertools import combinations

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...design.tuning.result import Tuned
from .style import colour, legend, literal, panels


def _scale(values: np.ndarray) -> str:
    return "log" if values.min() > 0 else "linear"


def plot_history(tuned: Tuned) -> Figure:
    """Each trial's first objective with the best so far, and how much each setting mattered."""
    scored = [trial for trial in tuned.trials if trial.score.values]
    title = "How the score improved" + ", and which settings mattered" * bool(tuned.importance)
    figure, (history, *rest) = panels(title, 1 + bool(tuned.importance))
    numbers, values = [trial.number for trial in scored], np.array([trial.score.values[0] for trial in scored])
    history.plot(numbers, values, "o", color=colour(5), markersize=3.5, label="trial")
    history.step(numbers, np.minimum.accumulate(values), where="post", color=colour(0), label="best so far")
    history.set(xlabel="trial", ylabel=tuned.tuning.objective[0], yscale=_scale(values))
    for ax in rest:
        names = sorted(tuned.importance, key=tuned.importance.__getitem__)[-8:]
        ax.barh([literal(name) for name in names], [tuned.importance[name] for name in names], color=colour(0))
        ax.set(xlabel="importance")
    return legend(figure, [history])


def plot_landscape(tuned: Tuned) -> Figure:
    """The first objective over the two settings that matter most, or along the only one."""
    scored = [trial for trial in tuned.trials if trial.score.values]
    chosen = sorted(tuned.space, key=lambda name: -tuned.importance.get(name, 0))[:2]
    names = [name for name in tuned.space if name in chosen]
    objective, values = tuned.tuning.objective[0], np.array([trial.score.values[0] for trial in scored])
    figure, (ax,) = panels(f"Where the good settings lie: {objective} over {' and '.join(names)}", height=3.4)
    x, *other = ([trial.settings[name] for trial in scored] for name in names)
    best = [*(tuned.best.settings[name] for name in names), tuned.best.score.values[0]]
    if other:
        norm = LogNorm(values.min(), min(values.max(), 100 * values.min()) * 1.001) if values.min() > 0 else None
        figure.colorbar(ax.scatter(x, other[0], c=values, norm=norm, cmap="viridis", s=36), label=objective)
        ax.set(ylabel=literal(names[1]), yscale="log" if tuned.space[names[1]].log else "linear")
    else:
        ax.plot(x, values, "o", color=colour(0), markersize=4)
        ax.set(ylabel=objective, yscale=_scale(values))
    ax.plot(*best[:2], "*", color=colour(1), markersize=15, fillstyle="none", label="chosen")
    ax.set(xlabel=literal(names[0]), xscale="log" if tuned.space[names[0]].log else "linear")
    return legend(figure, [ax])


def plot_front(tuned: Tuned) -> Figure:
    """The trade-off between each pair of objectives."""
    objectives = tuned.tuning.objective
    if len(objectives) < 2:
        raise ValueError("a Pareto front needs a list of objectives")
    pairs = list(combinations(range(len(objectives)), 2))[:6]
    figure, axes = panels("What each objective costs in the others", len(pairs), 3, height=3)
    every, front = (
        np.array([t.score.values for t in group if t.score.values]) for group in (tuned.trials, tuned.front)
    )
    for ax, (i, j) in zip(axes, pairs, strict=True):
        ax.plot(every[:, j], every[:, i], "o", color="#b8c0cc", markersize=3.5, label="trial")
        ax.plot(front[:, j], front[:, i], "o", color=colour(0), markersize=5, label="Pareto front")
        ax.plot(
            tuned.best.score.values[j], tuned.best.score.values[i], "*", color=colour(1), ms=15, label="recommended"
        )
        ax.set(xlabel=objectives[j], ylabel=objectives[i], xscale=_scale(every[:, j]), yscale=_scale(every[:, i]))
    return legend(figure, axes)
