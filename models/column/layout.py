"""What a column's model knows beyond its equations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from ..dae import Dae, whatever_sensors
from ..errors import InputError
from ..expressions import Expr, unless_nan
from ..kind import Kind
from ..operating import Point
from ..schema import Array
from .equilibrium import k_values
from .spec import Column
from .steady import column_steady_state

_REGION = 0.02


@dataclass(frozen=True, eq=False)
class Layout(Kind):
    """A column with all its constants. Its states are the stages in order, each without its last component."""

    spec: Column
    sources: tuple[str, ...] = ()  # which compound each component was taken for, if it was looked up

    fills_box: ClassVar[bool] = False  # in most of it, fractions sum past 1
    region: ClassVar[float | None] = _REGION
    most_proved: ClassVar[int] = 12  # every stage adds slopes that vary tenfold over the box
    rough_tolerance: ClassVar[float] = 1e-3  # following a stage's fast modes exactly would take a hundred steps
    # The stages err together, and independent errors of a few percent on each would be far too many.
    usual_drift: ClassVar[float] = 0.002

    @cached_property
    def K(self) -> ca.Function:
        """(x, T, P) → the K-values of the modelled components."""
        return k_values({label: self.spec.components[label] for label in self.spec.groups}, self.spec.vle)

    @cached_property
    def pressures(self) -> list[float]:
        """From the top down, in Pa."""
        return ((self.spec.pressure or 0) + np.linspace(0, self.spec.pressure_drop or 0, self.spec.stages)).tolist()

    @cached_property
    def feed(self) -> Array:
        """The nominal feed, in the modelled components."""
        amounts = np.array([sum(self.spec.feed.composition.get(c, 0) for c in g) for g in self.spec.groups.values()])
        return amounts / amounts.sum()

    @cached_property
    def boiling_points(self) -> Array:
        points = dict(zip(self.spec.components, self.spec.vle.boiling_points or (), strict=True))
        return np.array([points[label] for label in self.spec.groups])

    @property
    def fraction_inputs(self) -> list[str]:
        return [f"z_{label}" for label in self.spec.components]

    @property
    def usual_sensors(self) -> list[str]:
        return [f"T_{k}" for k in range(1, self.spec.stages + 1) if self.spec.has_temperatures]

    def profile(self, values: Mapping[str, float]) -> Array:
        """Mole fractions from named values: a row per stage from the top down, a column per modelled component."""
        return np.array([[values[f"x_{label}_{k}"] for label in self.spec.groups] for k in self.spec.from_top])

    def feasible(self, x: Expr) -> Expr:
        """States whose fractions are not negative, and sum to no more than 1 on each stage."""
        count = self.spec.stages * (len(self.spec.groups) - 1)
        stages = ca.vertsplit(unless_nan(x[:count], ca.fmax(x[:count], 0)), len(self.spec.groups) - 1)
        return ca.vertcat(*(stage / ca.fmax(1, ca.sum1(stage)) for stage in stages), x[count:, 0])

    def check_inputs(self, inputs: Mapping[str, Array], time: Array) -> None:
        """Raise `InputError` if at some time a flow is impossible, or the feed's fractions are."""
        z = np.array([inputs[name] for name in self.fraction_inputs])
        for k in np.flatnonzero((z.min(axis=0) < -1e-9) | (np.abs(z.sum(axis=0) - 1) > 1e-3))[:1]:
            raise InputError(f"the feed's fractions are negative, or do not sum to 1, at t = {time[k]:.6g}")
        flows = {name: inputs[name] for name in self.spec.nominal_flows if name in inputs}
        if len(flows) == len(self.spec.nominal_flows):  # a controller's flow is not known beforehand
            liquid, vapor = self.spec.traffic(flows)
            for stream in (*flows.values(), *liquid, *vapor, vapor[0] - liquid[0], liquid[-1] - vapor[-1]):
                k = int(np.argmin(stream))
                if stream[k] <= 0:
                    self.spec.check_flows({name: flow[k] for name, flow in flows.items()}, f" at t = {time[k]:.6g}")

    def steady_point(self, model: Dae, u: Array, start: Array | None = None) -> Point:
        """Raises `InputError` if the flows are impossible, or no steady state is found."""
        return column_steady_state(
            whatever_sensors(model),
            self.spec,
            tuple(self.feed.tolist()),
            tuple(u.tolist()),
            None if start is None else tuple(start.tolist()),
        )

    def points(self, model: Dae, count: int, region: float = 0.1) -> Iterator[Point]:
        """Steady states around the nominal one.

        The feed's fractions move by the share ``region``, and the flows by half that share of the smaller product.
        """
        nominal, names = model.nominal_inputs, list(model.inputs)
        yield (centre := self.steady_point(model, nominal))
        liquid, vapor = self.spec.traffic(self.spec.nominal_flows)
        product = min(vapor[0] - liquid[0], liquid[-1] - vapor[-1])
        fractions, flows = np.isin(names, self.fraction_inputs), np.isin(names, list(self.spec.nominal_flows))
        for signs in np.random.default_rng(0).choice([-1, 1], (count - 1, len(names))):
            u = np.maximum(nominal * (1 + region * signs * fractions) + region / 2 * product * signs * flows, 0)
            u[fractions] /= u[fractions].sum()
            try:
                yield self.steady_point(model, u, centre.x)
            except InputError:
                continue

    def points_near(self, model: Dae, centre: Point, region: float | None) -> list[Point]:
        return list(self.points(model, 9, region or _REGION))[1:]

    def recipe(self) -> dict[str, Any]:
        return {"column": self.spec.to_dict()}

    def warnings(self, values: Mapping[str, float]) -> list[str]:
        """Each vapour-pressure correlation that these temperatures take outside its range."""
        if self.spec.vle.relative_volatility:
            return []
        T, found = np.array([values[f"T_{k}"] for k in self.spec.from_top]), []
        for label, x in zip(self.spec.groups, self.profile(values).T, strict=True):
            component = self.spec.components[label]
            fit = getattr(component, self.spec.vle.vapor_pressure) or component.antoine or component.wagner
            if fit and (valid := fit.valid or (getattr(fit, "Tc", None) and (0, getattr(fit, "Tc", 0)))):
                outside = (valid[0] > T) | (valid[1] < T)
                if outside.any():
                    found.append(
                        f"The {type(fit).__name__} constants of {label} hold from {valid[0]:.0f} to {valid[1]:.0f} K. "
                        f"They are extrapolated on {outside.sum()} of the stages, at {T[outside].min():.0f} to "
                        f"{T[outside].max():.0f} K, where its fraction reaches {x[outside].max():.2g}."
                    )
        return found
