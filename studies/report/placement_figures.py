"""Figures of a column and of a sensor ranking."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...design.placement.placement import Placement
from ...models.model import Model
from ...observers.simulation.montecarlo import Simulation
from .style import colour, legend, literal, panels, with_unit

_DASHES = ("-", "--", ":")


def _stage_axis(ax: Axes, model: Model, label: str) -> None:
    assert model.column is not None
    spec = model.column.spec
    ax.axvline(spec.feed.stage, color="#7F7F7F", linewidth=0.8, linestyle=":", label="feed stage")
    ax.set(
        xlabel=f"stage (1 is the {'condenser' if spec.numbering == 'top-down' else 'reboiler'})", ylabel=literal(label)
    )
    ax.xaxis.get_major_locator().set_params(integer=True)  # pyright: ignore[reportCallIssue]


def plot_profiles(
    model: Model, values: Mapping[str, float], estimates: Mapping[str, Simulation] | None = None
) -> Figure:
    """A column's composition and temperature on each stage, with the last estimates of any simulations as markers."""
    assert model.column is not None
    spec, stages = model.column.spec, model.column.spec.from_top
    title = "True (lines) and estimated (markers) profiles at the end" if estimates else "The column's steady profiles"
    figure, axes = panels(title, 1 + spec.has_temperatures, height=3.2)
    curves = [(axes[0], f"x_{label}", colour(k), _DASHES[k // 7 % 3], label) for k, label in enumerate(spec.groups)]
    for ax, family, shade, dash, label in [*curves, *[(axes[-1], "T", "black", "-", "")] * spec.has_temperatures]:
        ax.plot(stages, [values[f"{family}_{k}"] for k in stages], dash, color=shade, label=literal(label))
        for marker, (name, simulation) in zip("ox+s^v", (estimates or {}).items(), strict=False):
            if f"{family}_1" in simulation.estimate.values:
                last = [simulation.estimate[f"{family}_{k}"][-1] for k in stages]
                ax.plot(stages, last, marker, color=shade, fillstyle="none", markersize=5)
                ax.plot([], [], marker, color="black", fillstyle="none", label=literal(name))
    for ax, label in zip(axes, ("liquid mole fraction", "temperature (K)"), strict=False):
        _stage_axis(ax, model, label)
    return legend(figure, axes)


def plot_pctg(placement: Placement) -> Figure:
    """Each component's share of the temperature step from a stage to the one above."""
    diagram = placement.diagram
    if diagram is None:
        raise ValueError("only a column with temperatures has a PCTG diagram")
    figure, (ax,) = panels("A good sensor stage is where one component moves the temperature most", height=3.4)
    for k, label in enumerate(diagram.labels):
        ax.plot(diagram.stages, diagram.gradients[:, k], _DASHES[k // 7 % 3], color=colour(k), label=literal(label))
    ax.plot(diagram.stages, diagram.steps, color="black", linewidth=2, label="whole step")
    _stage_axis(ax, placement.model, "temperature step to the stage above (K)")
    return legend(figure, [ax])


def plot_ranking(placement: Placement) -> Figure:
    """The ideal linear error with each single sensor."""
    ranking, diagram = placement.ranking, placement.diagram
    singles = {e.sensors[0]: e.error for e in ranking.sets if len(e.sensors) == 1 and 0 < e.error < np.inf}
    figure, (each,) = panels("Where one sensor helps most", height=3.2)
    label = literal(f"ideal linear error of {placement.sensors.subject}")
    stages = [k for k in sorted(diagram.spec.from_top) if f"T_{k}" in singles] if diagram else []
    if len(stages) == len(singles) > 0:
        each.semilogy(stages, [singles[f"T_{k}"] for k in stages], "o-", color=colour(0), markersize=3)
        _stage_axis(each, placement.model, label)
    else:
        names = list(singles)[:12][::-1]
        each.barh([literal(name) for name in names], [singles[name] for name in names], color=colour(0))
        each.set(xlabel=label)
    return figure


def plot_costs(placement: Placement) -> Figure:
    """The error against the cost: of the best linear sets, of all that were simulated, and of the recommendation."""
    ranking, sensors = placement.ranking, placement.sensors
    figure, (ax,) = panels("What each further sensor buys", height=3.4)
    ideal = [(0, ranking.unaided), *((entry.cost, entry.error) for entry in ranking.front)]
    # The contenders met other plants than those behind the recommendation's figure, so only their ratios carry over.
    best, chosen = placement.recommendation, placement.chosen
    scale = best.error / chosen.error if best and chosen and chosen.error else 1
    tried = [(entry.cost, scale * entry.error) for entry in placement.contenders if entry.error]
    ideal = [(cost, error) for cost, error in ideal if 0 < error < np.inf]
    if ideal:
        ax.step(*np.transpose(ideal), "s-", where="post", color=colour(0), markersize=4, label="ideal linear")
    if tried:
        ax.plot(*np.transpose(tried), "o", color=colour(2), fillstyle="none", label="simulated, in proportion")
    if best:
        reach = np.abs(np.array(best.interval)[:, None] - best.error)
        label = "recommended"
        ax.errorbar(best.cost, best.error, reach, fmt="*", color=colour(1), markersize=14, capsize=4, label=label)
    if sensors.max_error:
        ax.axhline(sensors.max_error, color="black", linestyle=":", label="max_error")
    if sensors.budget is not None:
        ax.axvline(sensors.budget, color="black", linestyle="--", linewidth=0.8, label="budget")
    if sensors.cost == 1:
        ax.xaxis.get_major_locator().set_params(integer=True)  # pyright: ignore[reportCallIssue]
    ax.set(xlabel="number of sensors" if sensors.cost == 1 else "cost", yscale="log" if ideal or tried else "linear")
    ax.set_ylabel(literal(with_unit(f"RMS error of {sensors.subject}", placement.unit.strip())))
    return legend(figure, [ax])


def plot_structures(placement: Placement) -> Figure:
    """The simulated error against the sensor's stage, beside the classic criteria."""
    figure, (simulated, classic) = panels(
        "Simulated error by stage, and where the classic criteria point", 2, height=3.2
    )
    tried = [s for s in placement.structures if s.error is not None and len(s.stages) == 1]
    labels = [f"{s.method}, {s.model_name}" for s in tried]
    for k, name in enumerate(dict.fromkeys(labels)):
        own = [s for s, label in zip(tried, labels, strict=True) if label == name]
        stages, errors = [s.stages[0] for s in own], [100 * (s.error or 0) for s in own]
        simulated.plot(stages, errors, "o", color=colour(k), label=literal(name))
    simulated.set(xlabel="sensor stage", ylabel=literal(f"error of {placement.sensors.subject} (%)"), ylim=(0, None))
    for k, (name, values) in enumerate(placement.criteria.items()):
        shares = np.array(list(values.values())) / (max(values.values()) or 1)
        classic.plot(list(values), shares, _DASHES[k], color=colour(k + 3), label=name)
    _stage_axis(classic, placement.model, "share of the largest value")
    return legend(figure, [simulated, classic])
