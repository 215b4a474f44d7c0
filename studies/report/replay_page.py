"""The report of a design's run over measured data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...models.schema import Array
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.coverage import BAND, half_width
from ..findings import ReplayFindings
from .figures import plot_doubts, plot_replay
from .page import Page, Section, Table, number
from .style import colour, legend, literal, panels, thinned, time_label, zoom

_MOST_LISTED = 500  # times of rejected samples for each sensor; `Replay.rejected` has them all


def replay_answer(replay: ReplayFindings) -> list[str]:
    time, origin = replay.estimate.time, replay.signals.origin
    start, zone = "", replay.signals.zone
    if origin is not None:
        moments = pd.to_datetime([round(1e3 * origin)], unit="ms")
        start = f", where t = 0 is {(zone.local(moments) if zone else moments)[0]}"
    return [
        *(_score_sentence(replay, name) for name in list(replay.rmse)[:6]),
        f"There are {len(time):,} estimates, from t = {time[0]:.6g} to {time[-1]:.6g}{start}.",
        *replay.notes,
    ]


def _score_sentence(replay: ReplayFindings, name: str) -> str:
    text = f"Against the log, {name} has an RMS error of {number(replay.rmse[name])}"
    text += f" and a mean relative error of {100 * replay.relative[name]:.3g} %." if name in replay.relative else "."
    if name in replay.alone_rmse:
        text += f" The model alone is off by {number(replay.alone_rmse[name])}."
    if name in replay.coverage:
        text += f" The 95 % band holds {100 * replay.coverage[name]:.0f} % of the true values."
    return text


def _plot_differences(
    title: str, differences: Trajectory, reaches: Mapping[str, Array | None], replay: ReplayFindings, label: str
) -> list[Figure]:
    """Signals that should lie within their ``reaches`` of zero. A sensor's spikes and faults are marked."""
    names = [name for name, signal in differences.values.items() if np.isfinite(signal).any()][:6]
    if not names:
        return []
    figure, axes = panels(title, len(names), 1 if len(names) <= 2 else 2, height=2.1)
    for ax, name in zip(axes, names, strict=True):
        known = np.isfinite(differences[name])
        time, values = differences.time[known], differences[name][known]
        ax.axhline(0, color="black", linewidth=0.8)
        ax.plot(*thinned(time, values), "o" if len(time) < 200 else "-", color=colour(0), markersize=4, lw=0.8)
        usual = [0, *np.percentile(values, [2, 98])]
        if (reach := reaches.get(name)) is not None and np.isfinite(reach[known]).all():
            times, edge = thinned(time, reach[known])
            ax.fill_between(times, -edge, edge, color=colour(1), alpha=0.25, lw=0, label="95 % band")
            usual += [-np.median(edge), np.median(edge)]
        zoom(ax, usual)
        if name in replay.rejected:
            top = np.full(len(spikes := replay.rejected[name]), 0.97)
            ax.plot(spikes, top, "v", color="black", markersize=4, transform=ax.get_xaxis_transform(), label="rejected")
        for fault in (fault for fault in replay.faults if fault.sensor == name):
            ax.axvspan(fault.start, fault.end, color=colour(6), alpha=0.25, lw=0, label="sensor fault")
        ax.set(xlabel=time_label(replay.design.model), ylabel=literal(f"{name}: {label}"))
    return [legend(figure, axes)]


def score_table(replay: ReplayFindings) -> list[Table]:
    rows = [
        [name, error, replay.alone_rmse.get(name), 100 * replay.coverage[name] if name in replay.coverage else None]
        for name, error in replay.rmse.items()
    ]
    header = ["variable", "RMS error", "of the model alone", "within the 95 % band (%)"]
    return [Table(header, rows, "Against the log's true values", folded=len(rows) > 8)] * bool(rows)


def _doubts(replay: ReplayFindings) -> list[Table | Figure]:
    model, estimate, rows = replay.design.model, replay.estimate, []
    for doubt in model.estimated:
        reach = half_width(model, estimate, doubt.name)
        last = [float(estimate[doubt.name][-1]), None if reach is None else float(reach[-1] / BAND)]
        rows.append([doubt.name, doubt.nominal, doubt.sd, *last])
    header = ["doubt", "nominal", "stated deviation", "last estimate", "its deviation"]
    return [plot_doubts(estimate, model), Table(header, rows, "At the end of the log", len(rows) > 8)] if rows else []


def _sensor_tables(replay: ReplayFindings) -> list[Table]:
    faults = [[fault.sensor, fault.kind, f"{fault.start:.6g}", f"{fault.end:.6g}"] for fault in replay.faults]
    spikes = [
        [name, len(times), ", ".join(f"{t:.6g}" for t in times[:_MOST_LISTED]) + ", …" * (len(times) > _MOST_LISTED)]
        for name, times in replay.rejected.items()
    ]
    return [
        *[Table(["sensor", "seems", "from t", "to"], faults, "Sensor faults")] * bool(faults),
        *[Table(["sensor", "count", "at t"], spikes, "Samples rejected as spikes", folded=True)] * bool(spikes),
    ]


def replay_page(replay: ReplayFindings) -> Page:
    design, log, estimate = replay.design, replay.signals.log, replay.estimate
    errors = Trajectory(estimate.time, {name: estimate[name] - log[name][replay.signals.shown] for name in replay.rmse})
    bands = {name: half_width(design.model, estimate, name) for name in replay.rmse}
    expected = {name: BAND * deviation for name, deviation in replay.expected.items()}
    claim = f'The design file labels this {design.method} observer "{design.guarantee}".'
    claim += " gainsmith verify rechecks that." * (design.guarantee in ("proved", "local"))
    if design.guarantee == "proved" and not any("outside its range" in text for text in replay.warnings):
        claim += " As far as the logs and the estimates show, the plant stayed in the box on which the proof holds."
    title = "A good model leaves innovations that look like noise around zero"
    sections = [
        Section(
            "Estimates",
            [
                plot_replay(estimate, log, design.model, alone=replay.alone),
                *_plot_differences("Error against the log's true values", errors, bands, replay, "error"),
                *score_table(replay),
            ],
        ),
        Section("Estimated doubts", _doubts(replay)),
        Section(
            "Innovations",
            [*_plot_differences(title, replay.innovations, expected, replay, "y − ŷ"), *_sensor_tables(replay)],
        ),
        Section("Guarantee", ["No guarantee covers smoothed estimates." if replay.smoothed else claim]),
        Section("How the logs were read", replay.signals.notes),
    ]
    return Page("Estimates from measured data", replay_answer(replay), replay.warnings, sections)
