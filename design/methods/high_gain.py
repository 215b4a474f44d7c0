"""Method ``high-gain``: the Lie-derivative observer for any observable model with one output."""

from dataclasses import replace
from typing import ClassVar

import casadi as ca
import numpy as np

from ...models.errors import InputError, NoDesignError, listing
from ...models.observability import observable_states
from ...models.operating import linearisations, linearise
from ...models.schema import Positive
from ...observers.constant_gain import ConstantGain
from ...observers.high_gain import MAX_STATES, HighGainObserver, observability_matrix
from ...observers.observer import Observer
from ..method import Design, Method, Span
from ..proof.exact import round_down
from ..proof.linearised import confirm_stable, slowest_decay
from ..proof.timing import Decay, Timing
from ..setup import Setup


class HighGain(Method):
    """x̂' = f + K(x̂)·(y − ŷ), whose error has all its poles near −``theta`` once θ outruns the plant."""

    name: ClassVar[str] = "high-gain"
    observer_type: ClassVar[type[Observer]] = HighGainObserver

    theta: Positive | None = None

    def design(self, setup: Setup) -> Design:
        model = setup.model
        if len(model.outputs) != 1:
            raise InputError(f"high-gain takes one output, found {len(model.outputs)}. Choose it with outputs = [...]")
        if len(model.states) > MAX_STATES:
            raise InputError(f"high-gain is limited to {MAX_STATES} states, for its gain grows as θⁿ. Use lmi or ekf")
        matrices = np.array([observability_matrix(model)(p.x, p.z, p.u).full() for p in model.points(81)][::2])
        matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))] * model.widths
        if not len(matrices):
            raise NoDesignError("the output's derivatives are not defined inside the ranges")
        sizes = np.median(np.linalg.norm(matrices, axis=2), axis=0)
        sizes = np.where(sizes > 0, sizes, 1)
        usual = float(np.median(np.linalg.svd(matrices / sizes[:, None], compute_uv=False)[:, -1]))
        if usual < 1e-12:
            hidden = [name for name, seen in observable_states(model).items() if not seen]
            raise NoDesignError(
                f"the output does not determine {listing(hidden) or 'the states well enough'}, and high-gain needs "
                "every state to be observable. Use lmi or ekf, which need less",
                impossible=bool(hidden),
            )
        dt = setup.stepping.sample_time
        theta = self.theta or round_down(min(3 * _fastest_mode(setup), 0.2 / dt), 2)
        observer = HighGainObserver(theta=theta, row_sizes=sizes.tolist(), weakest=max(1e-3 * usual, 1e-7))
        warnings, notes = [], []
        if setup.sample_time and theta * dt * len(model.states) > 1:
            safe = round_down(1 / (theta * len(model.states)), 2)
            warnings.append(f"The sample time {dt:g} is long for θ = {theta:g}. Keep it under {safe:g}, or lower θ.")
        if np.ptp(np.sign(np.linalg.det(matrices))) == 2:
            notes.append("Observability is lost on a surface inside the box. Near it the gain is damped.")
        design = Design(self.replace(theta=theta), model, observer, setup.start, setup.stepping)
        guarantee = "local" if slowest_decay(*_at_rest(design)) > 0 else "none"
        return replace(design, guarantee=guarantee, notes=tuple(notes), warnings=tuple(warnings))

    def search_space(self, setup: Setup) -> dict[str, Span]:
        highest = min(100 * _fastest_mode(setup), 1 / setup.stepping.sample_time)
        return {"theta": Span(min(setup.dominant_frequency / 3, highest / 10), highest)}

    def decay(self, design: Design) -> Decay:
        points, gain = _at_rest(design)
        if gain is None or not isinstance(design.observer, HighGainObserver):
            return super().decay(design)
        there = ConstantGain(gain=gain.tolist(), longest_span=1 / design.observer.theta)
        return Decay(slowest_decay(points, gain), Timing(points, there).together(design.stepping.sample_time))

    def verify(self, design: Design) -> list[str]:
        return [confirm_stable(*_at_rest(design))] if design.guarantee == "local" else super().verify(design)


def _fastest_mode(setup: Setup) -> float:
    pairs = linearisations(setup.model, [setup.operating_point])
    return max([setup.dominant_frequency, *(np.abs(np.linalg.eigvals(local.A)).max() for _, local in pairs)])


def _at_rest(design: Design) -> tuple[list, np.ndarray | None]:
    """The linearisation and the gain at the steady state. Elsewhere the gain moves, and eigenvalues say nothing."""
    model, observer = design.model, design.observer
    assert isinstance(observer, HighGainObserver)
    point = model.steady_point(design.start.u, design.start.x)
    if point is None or np.any(np.abs(point.x - model.box.mean(axis=1)) > model.widths / 2):
        return [], None
    gain = ca.evalf(observer.gain_at(model, *map(ca.SX, (point.x, point.z, point.u, observer.theta)))).full()
    local = linearise(model, point)
    return ([local], gain) if np.isfinite(local.A - gain @ local.C).all() else ([], None)
