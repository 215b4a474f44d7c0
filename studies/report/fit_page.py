"""The report of a parameter fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...design.fitting.fit import Fit
from ...design.fitting.learning import Learnt
from ...models.errors import listing
from .forecast_page import uncertainty_table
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


def fit_answer(fit: Learnt) -> list[str]:
    changes = listing(
        f"{name} from {number(fit.rmse_before[name])} to {number(error)}" for name, error in fit.rmse.items()
    )
    values = listing((f"{name} = {number(entry.value, 4)}" for name, entry in fit.parameters.items()), 6)
    runs = f"{len(fit.runs)} run{'s' * (len(fit.runs) > 1)}"
    sentences = [f"Fitting on {runs} gives {values}.", f"That takes the RMS error of {changes}."]
    if fit.noise:
        noise = listing(f"{number(sd)} in {name}" for name, sd in fit.noise.items())
        sentences.append(f"The noise is {noise}. The fitted study has that, and what is unknown of the model.")
    truth = {name: check for name, check in fit.checks.items() if name not in fit.model.outputs}
    for name, check in list((truth or fit.checks).items())[:3]:
        alone = "" if check.alone is None else f" (the model alone: {number(check.alone)})"
        sentences.append(
            f"On {fit.held_out}, held out from a first fit, a filter {'estimates' if truth else 'predicts'} {name} "
            f"with an RMS error of {number(check.rmse)}{alone}. Its 95 % band holds {100 * check.coverage:.0f} % of "
            "the values."
        )
    if any(check.coverage < 0.85 for check in truth.values()):
        sentences.append("Where that band was too narrow, that of the fitted study has been widened.")
    if fit.checks and not truth:
        sentences.append(
            "No log holds a true value of a hidden variable, so the error of those estimates is unchecked."
        )
    return sentences


def _uncertainty_blocks(fit: Learnt) -> list[str | Table]:
    rows = [[name, check.rmse, check.alone, f"{100 * check.coverage:.0f} %"] for name, check in fit.checks.items()]
    header = ["signal", "filter's RMS error", "model alone", "inside the 95 % band"]
    method = (
        "These sizes make a Kalman filter's innovations, and its errors against any true values, most likely. For a "
        "sensor, the error is that of its prediction one sample ahead."
    )
    blocks = [*uncertainty_table(fit.model), *[Table(header, rows, f"On {fit.held_out}")] * bool(rows)]
    return [*blocks, method] if blocks else []


def fit_page(title: str, fit: Learnt, notes: Sequence[str]) -> Page:
    method = (
        "The model is simulated from a fitted first state, with no observer. Each signal has an equal say. The "
        "intervals count residuals that follow one another as fewer; they rest on a linearisation, and on the "
        "model having the right form."
    )
    if fit.by_prediction:
        method = (
            "Something that is not logged moves this plant, so the parameters are those under which a filter predicts "
            "the next sample best. The model alone, as drawn here, need not follow the data."
        )
    sections = [
        Section("Parameters", [parameter_table(fit), plot_fit(fit), method]),
        Section("What is unknown", _uncertainty_blocks(fit)),
        Section("The logs", notes),
    ]
    return Page(f"{title}: fit", fit_answer(fit), fit.warnings, sections)
