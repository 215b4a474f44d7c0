"""What all figures share."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.model import Model
from ...models.schema import Array

# Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
_MOST_POINTS = 4000


def colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def literal(text: str) -> str:
    """Text that matplotlib will show as it is, and not read as a formula or a hidden label."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def with_unit(name: str, unit: str) -> str:
    return literal(f"{name} ({unit})" if unit else name)


def time_label(model: Model) -> str:
    return with_unit("time", model.time_unit)


def panels(title: str, count: int = 1, columns: int = 2, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """A titled figure with ``count`` empty plots."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(9, 0.8 + height * rows), layout="constrained")
    figure.suptitle(literal(title), x=0.01, ha="left", fontsize=12, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.grid(color="#e3e7ec", linewidth=0.7)
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(figure: Figure, axes: Sequence[Axes]) -> Figure:
    """One legend under all the plots."""
    entries = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        columns = min(len(entries), max(1, 100 // (8 + max(map(len, entries)))))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def zoom(ax: Axes, usual: Sequence[float]) -> None:
    """Let a brief peak far from the ``usual`` values leave the plot, so that the rest stays legible."""
    if (room := np.ptp(usual or [0])) > 0:
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, min(usual) - room), min(high, max(usual) + room))


def thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """Few enough points to draw quickly. Each stretch keeps its extremes, so no spike is lost."""
    stride = 2 * len(time) // _MOST_POINTS
    if stride < 4:
        return time, values
    whole = len(time) // stride * stride
    blocks, starts = values[:whole].reshape(-1, stride), np.arange(0, whole, stride)
    lowest, highest = (
        np.nan_to_num(blocks, nan=np.inf).argmin(axis=1),
        np.nan_to_num(blocks, nan=-np.inf).argmax(axis=1),
    )
    kept = np.unique([0, *(starts + lowest), *(starts + highest), *range(whole, len(time)), len(time) - 1])
    return time[kept], values[kept]
