"""The report's account of a triangular high gain."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...design.method import Design
from ...design.methods.triangular.method import PAPERS_THETA, ChainProofs
from ...design.sweep import SweepPoint
from .page import Table, number
from .style import colour, panels, with_unit


def chain_blocks(design: Design, proofs: ChainProofs, sweep: Sequence[SweepPoint]) -> list[str | Table | Figure]:
    rows = [
        [
            proof.output,
            f"{proof.states[0]} … {proof.states[-1]}",
            len(proof.S),
            np.linalg.cond(proof.S),
            proof.rho,
            proof.nu,
            use,
        ]
        for use, group in (("in the gain", proofs.chains), ("whole chain", proofs.full_chains))
        for proof in group
    ]
    blocks: list[str | Table | Figure] = [
        Table(["output", "chain", "states", "cond(S)", "ρ", "ν", ""], rows, "The matrices S", True)
    ]
    for point in (point for point in sweep if point.theta == PAPERS_THETA):
        outcome = "the estimate diverges" if point.error is None else f"the late RMS error is {number(point.error)}"
        blocks.append(
            f"At the paper's θ = {PAPERS_THETA}, the gain's norm is {number(point.gain_norm)} and {outcome}. "
            "The scale of S is free, so a value of θ means nothing without it."
        )
    if any(point.error for point in sweep):
        blocks.append(_plot_sweep(sweep, getattr(design.settings, "theta"), design.model.time_unit))  # noqa: B009
    return blocks


def _plot_sweep(sweep: Sequence[SweepPoint], chosen: float, unit: str) -> Figure:
    figure, (speed, noise) = panels("A larger θ is faster until its noise takes over (dotted: this design)", 2)
    thetas = [point.theta for point in sweep]
    speed.plot(thetas, [point.time or np.nan for point in sweep], "o-", color=colour(0))
    noise.semilogy(thetas, [point.error or np.nan for point in sweep], "o-", color=colour(1))
    for ax, label in ((speed, with_unit("time to a tenth of the error", unit)), (noise, "RMS error, second half")):
        ax.axvline(chosen, color="#7F7F7F", linestyle=":")
        ax.set(xscale="log", xlabel="θ", ylabel=label, xlim=(0.8 * thetas[0], 1.25 * thetas[-1]))
    return figure
