"""The report of a parameter fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...design.fitting.fit import Fit
from ...models.errors import listing
from .page import Page, Section, Table, number
from .style import colour, legend, literal, panels, thinned, time_label


def plot_fit(fit: Fit) -> Figure:
    """The fitted model's response (lines) against the logged values (dots), a colour per run."""
    names = list(fit.rmse)[:8]
    figure, axes = panels("The fitted model (lines) against the data (dots)", len(names))
    for ax, name in zip(axes, names, strict=True):
        for k, (run, response) in enumerate(zip(fit.runs, fit.responses, strict=True)):
            known = np.isfinite(values := run.values.get(name, run.time * np.nan))
            size = 4 if known.sum() < 200 else 1
            ax.plot(*thinned(run.time[known], values[known]), "o", color=colour(k), markersize=size, alpha=0.5)
            ax.plot(*thinned(run.time, response[name]), color=colour(k), linewidth=1.2, label=f"run {k + 1}")
        ax.set(xlabel=time_label(fit.model), ylabel=literal(name))
    return legend(figure, axes)


def parameter_table(fit: Fit) -> Table:
    rows = [[name, *(number(v, 4) for v in (e.start, e.value, e.low, e.high))] for name, e in fit.parameters.items()]
    return Table(["parameter", "start", "fitted", "95 % from", "to"], rows)


def fit_answer(fit: Fit) -> list[str]:
    changes = listing(
        f"{name} from {number(fit.rmse_before[name])} to {number(error)}" for name, error in fit.rmse.items()
    )
    values = listing((f"{name} = {number(entry.value, 4)}" for name, entry in fit.parameters.items()), 6)
    runs = f"{len(fit.runs)} run{'s' * (len(fit.runs) > 1)}"
    return [f"Fitting on {runs} gives {values}.", f"That takes the RMS error of {changes}."]


def fit_page(title: str, fit: Fit, notes: Sequence[str]) -> Page:
    method = (
        "The model is simulated from a fitted first state, with no observer. Each signal has an equal say. The "
        "intervals count residuals that follow one another as fewer; they rest on a linearisation, and on the "
        "model having the right form."
    )
    sections = [
        Section("Parameters", [parameter_table(fit), plot_fit(fit), method]),
        Section("The logs", notes),
    ]
    return Page(f"{title}: fit", fit_answer(fit), fit.warnings, sections)
