"""The report of a design's run over measured data."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...models.model import Model
from ...observers.runtime.trajectory import Trajectory
from ..findings import ReplayFindings
from .figures import plot_replay
from .page import Page, Section, number
from .style import colour, literal, panels, thinned, time_label, zoom


def replay_answer(replay: ReplayFindings) -> list[str]:
    found = [
        f"Against the log, {name} has an RMS error of {number(error)}"
        + (f" and a mean relative error of {100 * replay.relative[name]:.3g} %." if name in replay.relative else ".")
        for name, error in list(replay.rmse.items())[:6]
    ]
    time, origin = replay.estimate.time, replay.signals.origin
    start = "" if origin is None else f", where t = 0 is {pd.Timestamp(origin, unit='s')}"
    return [*found, f"There are {len(time):,} estimates, from t = {time[0]:.6g} to {time[-1]:.6g}{start}."]


def _plot_differences(title: str, differences: Trajectory, model: Model, label: str) -> list[Figure]:
    names = [name for name, signal in differences.values.items() if np.isfinite(signal).any()][:6]
    if not names:
        return []
    figure, axes = panels(title, len(names), 1 if len(names) <= 2 else 2, height=2.1)
    for ax, name in zip(axes, names, strict=True):
        known = np.isfinite(differences[name])
        ax.axhline(0, color="black", linewidth=0.8)
        style = "o" if known.sum() < 200 else "-"
        ax.plot(
            *thinned(differences.time[known], differences[name][known]), style, color=colour(0), markersize=4, lw=0.8
        )
        zoom(ax, [0, *np.percentile(differences[name][known], [2, 98])])
        ax.set(xlabel=time_label(model), ylabel=literal(f"{name}: {label}"))
    return [figure]


def replay_page(replay: ReplayFindings) -> Page:
    design, log, estimate = replay.design, replay.signals.log, replay.estimate
    errors = Trajectory(estimate.time, {name: estimate[name] - log[name][replay.signals.shown] for name in replay.rmse})
    claim = f'The design file labels this {design.method} observer "{design.guarantee}".'
    claim += " gainsmith verify rechecks that." * (design.guarantee in ("proved", "local"))
    if design.guarantee == "proved" and not any("outside its range" in text for text in replay.warnings):
        claim += " As far as the logs and the estimates show, the plant stayed in the box on which the proof holds."
    title = "A good model leaves innovations that look like noise around zero"
    sections = [
        Section(
            "Estimates",
            [
                plot_replay(estimate, log, design.model),
                *_plot_differences("Error against the log's true values", errors, design.model, "error"),
            ],
        ),
        Section("Innovations", _plot_differences(title, replay.innovations, design.model, "y − ŷ")),
        Section("Guarantee", [claim]),
        Section("How the logs were read", replay.signals.notes),
    ]
    return Page("Estimates from measured data", replay_answer(replay), replay.warnings, sections)
