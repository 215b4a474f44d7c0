"""Observers of a batch culture from its gas alone (Dochain and Rapaport).

The plant is x' = μ(s)·x and s' = −μ(s)·x/Y. The gas flow is k·μ(s)·x, so its integral over k is the biomass grown, v.
"""

from typing import Literal

import casadi as ca
import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..models.errors import InputError, require_known
from ..models.expressions import Expr, unless_nan
from ..models.model import Model
from ..models.schema import Array, Count, NonNegative, Number, Positive
from .observer import Estimate, Observer, Sample

Rule = Literal["rectangle", "midpoint", "gauss"]

MAX_NODES = 2000


class BatchObserver(Observer):
    """The plant's structure. With a ``counter``, the sensor reads the cumulative gas, from any offset."""

    biomass: str
    substrate: str
    biomass_yield: Positive
    gas_factor: Number
    counter: bool = False

    def check(self, model: Model) -> None:
        for key in ("biomass", "substrate"):
            require_known("state", [getattr(self, key)], model.states, key)
        if len(model.outputs) != 1 or model.algebraic or not self.gas_factor:
            raise InputError("expected a model with one gas measurement and no algebraic variable", "observer")

    def growth(self, model: Model) -> ca.Function:
        """The function μ(s)."""
        s, names = ca.SX.sym("s"), list(model.states)
        x = ca.SX(ca.DM(model.box.mean(axis=1)))
        x[names.index(self.biomass)], x[names.index(self.substrate)] = 1, s
        return ca.Function("mu", [s], [model.at(x, np.empty(0), model.nominal_inputs).rates[names.index(self.biomass)]])

    def predict(self, model: Model, now: Estimate) -> tuple[Expr, Expr]:
        return ca.SX.zeros(now.x.numel()), ca.SX(np.nan)  # these observers predict no output

    def _grown(self, started: Expr, last: Expr, sample: Sample) -> tuple[Expr, Expr, Expr]:
        """The reading in units of biomass, and the time and the biomass grown since the reading before."""
        y, span = ca.if_else(sample.fresh, sample.y / self.gas_factor, last), started * sample.elapsed
        return y, span, started * (y - last) if self.counter else span * (y + last) / 2


class AsymptoticObserver(BatchObserver):
    """x̂ = (mean flow over the window + Σ wᵢ·vᵢ·μ(vᵢ/Y)) / Σ wᵢ·μ(vᵢ/Y), where vᵢ is grown since node i (equation 10).

    With no ``window`` this is x̂ = y(0)/μ(v/Y) + v (equation 6). A counter has no y(0), and then its first interval
    serves as the window.
    """

    window: NonNegative = 0
    nodes: Count = 1
    rule: Rule = "rectangle"

    def check(self, model: Model) -> None:
        super().check(model)
        if self.nodes > MAX_NODES:
            raise InputError(f"expected at most {MAX_NODES}", "observer.nodes")

    @property
    def delay(self) -> float:
        return self.window

    def size(self, model: Model) -> int:
        return self.nodes

    def quadrature(self) -> tuple[Array, Array]:
        """The nodes' times and weights."""
        if self.rule == "gauss":
            points, weights = np.polynomial.legendre.leggauss(self.nodes)
            return self.window * (points + 1) / 2, weights / 2
        shares = (np.arange(self.nodes) + 0.5 * (self.rule == "midpoint")) / self.nodes
        return self.window * shares, np.full(self.nodes, 1 / self.nodes)

    def initial_memory(self, model: Model, x: Array) -> Array:
        """Started; the last reading; the time since the first; the first flow; v; v at T; v at each node."""
        return np.zeros(6 + self.nodes)

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        started, last, age, first, v = ca.vertsplit(now.memory[:5])
        y, span, more = self._grown(started, last, sample)
        times = ca.DM([self.window, *self.quadrature()[0]])
        marks = now.memory[5:] + more * ca.fmin(1, ca.fmax(0, (times - age) / ca.fmax(span, 1e-300)))
        if self.counter:
            first = ca.if_else(ca.logic_and(age == 0, span > 0), more / span, first)
        else:
            first = ca.if_else(started, first, y)
        return now.x, ca.vertcat(ca.fmax(started, sample.fresh), y, age + span, first, v + more, marks)

    def last_memory(self, time: Array, readings: Array) -> Array:
        """The memory after each of many complete logs, in closed form. Tuning needs no more, and is far faster."""
        y, age = readings[..., 0] / self.gas_factor, time - time[0]
        v = y - y[:, :1] if self.counter else cumulative_trapezoid(y, age, initial=0)
        times = np.array([self.window, *self.quadrature()[0]])
        marks = np.array([np.interp(times, age, row) for row in v])
        first = v[:, 1] / age[1] if self.counter else y[:, 0]
        return np.column_stack([np.ones(len(y)), y[:, -1], np.full(len(y), age[-1]), first, v[:, -1], marks])

    def report(self, model: Model, now: Estimate) -> dict[str, Expr]:
        _, _, age, first, v, in_window = ca.vertsplit(now.memory[:6])
        since = v - now.memory[6:]
        rates = ca.DM(self.quadrature()[1]) * self.growth(model)(ca.fmax(since.T, 0) / self.biomass_yield).T
        x = ((in_window / self.window if self.window else first) + ca.dot(rates, since)) / ca.sum1(rates)
        ready = ca.logic_and(ca.logic_and(age > self.window * (1 + 1e-9), ca.sum1(rates) > 0), ca.fabs(x) < np.inf)
        estimates = {self.biomass: x, "final_biomass": x, "initial_substrate": v / self.biomass_yield}
        return {name: ca.if_else(ready, value, np.nan) for name, value in estimates.items()}


class LuenbergerObserver(BatchObserver):
    """x̂' = y + G1·(ŷ − y) and ŷ' = φ(x̂, y)·y + G2·(ŷ − y), with φ = y/x − μ'(μ⁻¹(y/x))·x/Y (equation 12).

    μ is inverted on its rising branch, which ends at the substrate ``peak``.
    """

    G1: Number
    G2: Number
    peak: Positive

    def size(self, model: Model) -> int:
        return 2

    def initial_memory(self, model: Model, x: Array) -> Array:
        """Started; the last reading; whether a flow is known; that flow; x̂; ŷ − y; v."""
        return np.array([0, 0, 0, 0, x[list(model.states).index(self.biomass)], 0, 0])

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        started, last, flowing, last_flow, x, miss, v = ca.vertsplit(now.memory)
        y, span, more = self._grown(started, last, sample)
        moving = span > 0
        flow = ca.if_else(moving, more / span, last_flow) if self.counter else y
        mu, s = self.growth(model), ca.SX.sym("s")
        floor = 1e-6 * float(model.widths[list(model.states).index(self.biomass)])
        least = flow / mu(self.peak)
        safe = unless_nan(x + least, ca.fmax(ca.fmax(x, floor), least))
        root = ca.SX(0)
        for k in range(1, 41):  # bisection, which needs no slope and cannot leave the branch
            root = root + self.peak / 2**k * (mu(root + self.peak / 2**k) < flow / safe)
        slope = ca.Function("slope", [s], [ca.jacobian(mu(s), s)])(root + self.peak / 2**41)
        # Over the interval the miss obeys e' = G2·e + push, which is solved exactly.
        push = (flow / safe - slope * safe / self.biomass_yield) * flow - (flow - last_flow) / span
        change = (miss + push / self.G2) * ca.expm1(self.G2 * span)
        active = ca.logic_and(moving, flowing)
        x = x + more + ca.if_else(active, self.G1 * (change - push * span) / self.G2, 0)
        flowing = ca.fmax(flowing, moving if self.counter else sample.fresh)
        miss = miss + ca.if_else(active, change, 0)
        return now.x, ca.vertcat(ca.fmax(started, sample.fresh), y, flowing, flow, x, miss, v + more)

    def report(self, model: Model, now: Estimate) -> dict[str, Expr]:
        x, v = now.memory[4], now.memory[6]
        return {self.biomass: x, "final_biomass": x, "initial_substrate": v / self.biomass_yield}
