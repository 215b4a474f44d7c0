"""The error to expect of a design, and what a faster proof would cost."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ...design.expectation import START_UP
from ...design.method import Design
from ...models.errors import listing
from ...models.model import Model
from .page import Table
from .style import colour, legend, panels, with_unit


def _percent(share: float) -> str:
    return f"{100 * share:.2g} %"


def forecast_sentence(design: Design) -> list[str]:
    """The expected error of each target, if the design has one."""
    if (forecast := design.forecast) is None:
        return []
    variables = design.model.variables
    errors = (f"{error:.2g} {variables[name].unit}".rstrip() + f" in {name}" for name, error in forecast.errors.items())
    doubts = (
        "the stated uncertainty"
        if design.model.uncertainty
        else "a default allowance for a wrong model and first estimate"
    )
    return [f"With {doubts}, expect an RMS error of {listing(errors, 4)}."]


def forecast_blocks(design: Design) -> list[str | Table | Figure]:
    if (forecast := design.forecast) is None:
        return []
    peers = {"the EKF": forecast.ekf, "the model alone": forecast.open_loop}
    compared = " and ".join(f"{_percent(share)} for {name}" for name, share in peers.items() if share is not None)
    text = f"That is {_percent(forecast.share)} of the range" + f", against {compared}" * bool(compared)
    text += f". It leaves out the first {_percent(START_UP)} of the run. The gain was not fitted to these plants."
    assumed = [f"Where the study is silent, [uncertainty] has its defaults: {'; '.join(forecast.defaults)}."]
    return [" ".join([*forecast_sentence(design), text]), *assumed * bool(forecast.defaults), plot_trade_off(design)]


def plot_trade_off(design: Design) -> Figure:
    """The expected error of proved gains against their rates, beside the chosen gain, the EKF and the model alone."""
    forecast = design.forecast
    assert forecast is not None
    figure, (ax,) = panels(
        "What a faster proof costs in accuracy" if forecast.front else "The error to expect", height=3.2
    )
    if forecast.front:
        rates, shares = np.array(forecast.front).T
        ax.plot(rates, 100 * shares, "o-", color=colour(0), label="the best gain proved at each rate")
        ax.set_xscale("log")
        ax.set_xlabel(with_unit("proved rate", f"1/{design.model.time_unit}" if design.model.time_unit else ""))
    else:
        ax.set_xticks([])
    if design.decay_rate:
        ax.plot(design.decay_rate, 100 * forecast.share, "*", color=colour(1), markersize=16, label="chosen")
    else:
        ax.axhline(100 * forecast.share, color=colour(1), linewidth=2.5, label="chosen, with no proof")
    levels = [("EKF", forecast.ekf, 2, "--"), ("the model alone", forecast.open_loop, 6, ":")]
    levels += [("the best gain with no proof", forecast.unproved, 3, "-.")] * bool(design.decay_rate)
    for label, share, shade, dashes in levels:
        if share:
            ax.axhline(100 * share, color=colour(shade), linestyle=dashes, label=label)
    ax.set_yscale("log")
    ax.set_ylabel("expected error (% of range)")
    for axis in [ax.yaxis, *[ax.xaxis] * bool(forecast.front)]:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    return legend(figure, [ax])


def uncertainty_table(model: Model) -> list[Table]:
    """What the study says is unknown."""
    kinds = {"parameters": "parameter", "disturbances": "disturbance", "bias": "bias", "drift": "drift, per √time"}
    rows = [[doubt.subject, kinds[doubt.source], doubt.sd, doubt.time_constant] for doubt in model.doubts]
    rows += [[name, "first error", sd, None] for name, sd in model.uncertainty.initial.items()]
    rows += [[name, "unexplained error", sd, None] for name, sd in model.uncertainty.unexplained.items()]
    header = ["of", "kind", "standard deviation", "time constant"]
    return [Table(header, rows, "What is unknown", folded=len(rows) > 12)] * bool(rows)
