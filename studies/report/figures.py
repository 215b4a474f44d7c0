"""Figures of estimates and their errors. Each is a matplotlib `Figure`, which `savefig` writes as PNG, SVG or PDF."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...models.model import Model
from ...observers.observer import deviation_name
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.coverage import half_width
from ...observers.simulation.metrics import running_index
from ...observers.simulation.montecarlo import Simulation
from .style import colour, legend, literal, panels, thinned, time_label, with_unit, zoom

_MOST_PANELS = 6


def _some(names: Sequence[str]) -> list[str]:
    """Names spread evenly over a list that is too long to draw."""
    return [names[int(k)] for k in np.unique(np.linspace(0, len(names) - 1, _MOST_PANELS).round().astype(int))]


def _label(model: Model, name: str) -> str:
    return with_unit(name, model.variables[name].unit if name in model.variables else "")


def _draw_truth(ax: Axes, truth: Trajectory, name: str, label: str) -> list[float]:
    """A line, or dots for a few laboratory values. Returns the extremes."""
    known = np.isfinite(values := truth.values.get(name, truth.time * np.nan))
    if not known.any():
        return []
    style = "o" if known.sum() < min(200, len(known)) else "-"
    ax.plot(*thinned(truth.time[known], values[known]), style, color="black", linewidth=2, markersize=4, label=label)
    return [values[known].min(), values[known].max()]


def _draw_band(ax: Axes, model: Model, estimate: Trajectory, name: str, shade: str, label: str) -> list[float]:
    """The 95 % band within the variable's range, if there is one. Returns where its edges usually lie."""
    if (reach := half_width(model, estimate, name)) is None or not np.isfinite(reach + estimate[name]).any():
        return []
    values = estimate[name]
    low, high = model.variables[name].range or (-np.inf, np.inf)
    lower, upper = (
        np.minimum(np.maximum(values - reach, low), values),
        np.maximum(np.minimum(values + reach, high), values),
    )
    (forth, below), (back, above) = thinned(estimate.time, lower), thinned(estimate.time, upper)
    outline = np.array([np.r_[forth, back[::-1]], np.r_[below, above[::-1]]])
    corners = outline.T[np.isfinite(outline[1])]
    ax.add_collection(PolyCollection([corners], color=shade, alpha=0.25, linewidth=0, label=literal(label)))
    ax.autoscale_view()
    return [float(np.nanpercentile(lower, 10)), float(np.nanpercentile(upper, 90))]


def plot_estimates(simulations: Mapping[str, Simulation], model: Model, names: Sequence[str] = ()) -> Figure:
    """True and estimated values against time, with each observer's 95 % band.

    For one that has none, the band is of two standard deviations over any replicates.
    """
    truth = next(iter(simulations.values())).truth
    estimated = [name for name in model.variables if any(name in s.estimate.values for s in simulations.values())]
    names = [name for name in names if name in estimated] or _some(estimated)
    figure, axes = panels("How closely each estimate follows the plant", len(names), 3 if len(names) == 3 else 2)
    for ax, name in zip(axes, names, strict=True):
        usual = _draw_truth(ax, truth, name, "true")
        for k, (label, simulation) in enumerate(simulations.items()):
            if name in simulation.estimate.values and np.isfinite(values := simulation.estimate[name]).any():
                ax.plot(*thinned(truth.time, values), color=colour(k), linewidth=1.1, label=literal(label))
                usual += list(np.nanpercentile(values, [10, 90]))
                for edge in (f"{name}_lower", f"{name}_upper"):
                    if edge in simulation.estimate.values:
                        band = thinned(truth.time, simulation.estimate[edge])
                        ax.plot(*band, "--", color=colour(k), linewidth=0.9, label=literal(f"{label}: guaranteed band"))
                edges = _draw_band(ax, model, simulation.estimate, name, colour(k), f"{label}: 95 % band")
                usual += edges
                if simulation.replicates > 1 and not edges:
                    every = slice(None, None, 1 + len(truth.time) // 600)
                    mean, spread = simulation.mean[name][every], 2 * simulation.spread[name][every]
                    ax.fill_between(truth.time[every], mean - spread, mean + spread, color=colour(k), alpha=0.2, lw=0)
        zoom(ax, usual)
        ax.set(xlabel=time_label(model), ylabel=_label(model, name))
    return legend(figure, axes)


def plot_errors(simulations: Mapping[str, Simulation], model: Model) -> Figure:
    """The error norm and the running index J against time, on a log scale."""
    figure, (norm, index) = panels("How fast the error falls, and where it levels off", 2, height=3)
    for k, (label, simulation) in enumerate(simulations.items()):
        known = simulation.error_norm > 0
        if known.sum() > 1:
            time, error = simulation.truth.time[known], simulation.error_norm[known]
            norm.semilogy(*thinned(time, error), color=colour(k), linewidth=1.1, label=literal(label))
            index.semilogy(*thinned(time[1:], running_index(time, error**2)[1:]), color=colour(k), linewidth=1.4)
    low, high = norm.get_ylim()
    norm.set(xlabel=time_label(model), ylabel="error norm ‖e‖", ylim=(max(low, 1e-9 * high), high))
    index.set(xlabel=time_label(model), ylabel="J, the mean of ‖e‖² so far")
    return legend(figure, [norm])


def plot_replay(
    estimate: Trajectory, log: Trajectory, model: Model, names: Sequence[str] = (), alone: Trajectory | None = None
) -> Figure:
    """Estimates from a log against time, with their bands, the log's own values, and the model ``alone``."""
    extras = {deviation_name(model, name) for name in model.variables} | {doubt.name for doubt in model.estimated}
    own = [name for name in estimate.values if name not in extras]
    scored = [name for name in estimate.values if name in log.values]
    names = names or list(dict.fromkeys([*scored, *_some(own)]))[:_MOST_PANELS]
    figure, axes = panels("The estimates over the log", len(names), 1 if len(names) <= 3 else 2, height=2.3)
    for ax, name in zip(axes, names, strict=True):
        usual = _draw_truth(ax, log, name, "logged")
        ax.plot(*thinned(estimate.time, estimate[name]), color=colour(1), linewidth=1.1, label="estimate", zorder=3)
        usual += _draw_band(ax, model, estimate, name, colour(1), "95 % band")
        if alone and name in alone.values:
            ax.plot(*thinned(alone.time, alone[name]), "--", color=colour(0), linewidth=1, label="model alone")
        if len(known := estimate[name][np.isfinite(estimate[name])]):
            zoom(ax, [*usual, known.min(), known.max()])
        ax.set(xlabel=time_label(model), ylabel=_label(model, name))
    return legend(figure, axes)


def plot_doubts(estimate: Trajectory, model: Model) -> Figure:
    """The estimated parameters, disturbances and biases against time, with their bands."""
    nominal = {doubt.name: doubt.nominal for doubt in model.estimated}
    names = _some(list(nominal))
    figure, axes = panels("What the observer learnt of the model's doubts", len(names), height=2.3)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(*thinned(estimate.time, estimate[name]), color=colour(1), linewidth=1.1, label="estimate")
        _draw_band(ax, model, estimate, name, colour(1), "95 % band")
        ax.axhline(nominal[name], linestyle="--", color=colour(0), linewidth=1, label="nominal")
        ax.set(xlabel=time_label(model), ylabel=_label(model, name))
    return legend(figure, axes)
