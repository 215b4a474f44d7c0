"""The stage balances of a column, as equations."""

from typing import Any

import casadi as ca
import numpy as np

from ..dae import Dae
from ..equations import Equations, Graph, Output, Table, column
from ..errors import located
from ..expressions import Expr
from ..operating import values_at
from ..schema import Number, Spec
from .databank import resolved
from .equilibrium import boiling_temperature
from .layout import Layout
from .spec import Column


class _Document(Spec):
    column: Column
    time_unit: str = ""
    outputs: dict[str, Output] = {}
    parameters: dict[str, Number] = {}


def built_column(data: Table) -> tuple[Dae, Layout]:
    """The column of a table with ``column``, and optionally ``time_unit``, ``outputs`` and ``parameters``."""
    document = _Document.parse(data)
    with located("column"):
        components, vle, sources = resolved(document.column.components, document.column.vle)
        spec = document.column.replace(components=components, vle=vle)
        if spec.control and spec.control.setpoint is None:
            free = Layout(spec.replace(control=None))
            setpoint = steady_values(balances(free, ""), free)[f"T_{spec.control.stage}"]
            spec = spec.replace(control=spec.control.replace(setpoint=setpoint))
        layout = Layout(spec, sources)
        model = balances(layout, document.time_unit)
    with located("parameters"):
        model = model.with_parameters(document.parameters)
    return model.with_sensors(document.outputs), layout


def steady_values(model: Dae, layout: Layout) -> dict[str, float]:
    """Every variable of a column at its nominal steady state."""
    return values_at(model, layout.steady_point(model, model.nominal_inputs))


def _declare(layout: Layout, time_unit: str) -> Equations:
    spec, numbers = layout.spec, range(1, layout.spec.stages + 1)
    *free, last = spec.groups
    flows = {
        k: {"range": [v / 2, 1.5 * v] if v else [0, spec.feed.flow], "value": v} for k, v in spec.nominal_flows.items()
    }
    total = sum(spec.feed.composition.values())
    feed = {f"z_{c}": {"range": [0, 1], "value": spec.feed.composition.get(c, 0) / total} for c in spec.components}
    tables: dict[str, Any] = {
        "states": {f"x_{c}_{k}": {"range": [0, 1]} for k in numbers for c in free},
        "derived": {f"x_{last}_{k}": {"range": [0, 1]} for k in numbers},
        "inputs": flows | feed,
        "parameters": {f"holdup_{part}": value for part, value in spec.holdup},
    }
    tables["parameters"] |= {f"efficiency_{part}": value for part, value in spec.efficiency if value < 1}
    if spec.vle.relative_volatility:
        volatilities = dict(zip(spec.components, spec.vle.relative_volatility, strict=True))
        tables["parameters"] |= {f"alpha_{c}": volatilities[c] for c in spec.groups}
        tables["derived"] |= {f"T_{k}": {"unit": "K"} for k in numbers if spec.has_temperatures}
    else:
        guess = boiling_temperature(layout.K, layout.feed, float(np.mean(layout.pressures)))
        tables["algebraic"] = {f"T_{k}": {"guess": guess, "unit": "K"} for k in numbers}
    if control := spec.control:
        assert control.setpoint is not None
        reach = spec.nominal_flows[control.manipulates] / 2
        tables["states"]["integral"] = {"range": [-reach, reach]}
        tables["derived"][control.manipulates] = {}
        del tables["inputs"][control.manipulates]
        span = [control.setpoint - 10, control.setpoint + 10]
        tables["inputs"]["setpoint"] = {"range": span, "value": control.setpoint, "unit": "K"}
    return Equations.parse({"time_unit": time_unit, **tables})


def balances(layout: Layout, time_unit: str) -> Dae:
    """The equations of a column with no sensor."""
    spec, declared = layout.spec, _declare(layout, time_unit)
    symbols = declared.symbols()
    v = dict(zip(declared.symbol_names(), ca.vertsplit(ca.vertcat(*symbols)), strict=True))
    *free, last = spec.groups
    x = []
    for k in spec.from_top:
        fractions = [v[f"x_{c}_{k}"] for c in free]
        v[f"x_{last}_{k}"] = 1 - sum(fractions, ca.SX(0))
        x.append(ca.vertcat(*fractions, v[f"x_{last}_{k}"]))
        if spec.vle.boiling_points:
            v[f"T_{k}"] = ca.dot(ca.SX(ca.DM(layout.boiling_points)), x[-1])
    y, residuals = _vapours(layout, x, v)

    rates: dict[str, Expr] = {}
    if control := spec.control:
        push = control.gain * (v["setpoint"] - v[f"T_{control.stage}"]) * (1 if control.manipulates == "boilup" else -1)
        v[control.manipulates] = spec.nominal_flows[control.manipulates] + push + v["integral"]
        rates["integral"] = push / control.integral_time
    z = ca.vertcat(*(sum(v[f"z_{member}"] for member in members) for members in spec.groups.values()))
    liquid, vapor = spec.traffic(v)
    for i, k in enumerate(spec.from_top):
        # Each stream counts by how it differs from the stage's own liquid, so those that leave as liquid drop out.
        drawn = v["side"] if spec.side and spec.side.stage == k and spec.side.phase == "vapor" else 0
        if i == 0:
            change = vapor[0] * (y[1] - x[0])
        else:
            rising, below = (vapor[i], y[i + 1]) if i < spec.stages - 1 else (0, y[i])
            lost = vapor[i - 1] + drawn - rising  # zero on most trays, where it then costs nothing
            change = liquid[i - 1] * (x[i - 1] - x[i]) + rising * (below - y[i]) - lost * (y[i] - x[i])
        if k == spec.feed.stage:
            change += v["feed"] * (z / ca.sum1(z) - x[i])
        holdup = v["holdup_condenser" if i == 0 else "holdup_reboiler" if i == spec.stages - 1 else "holdup_tray"]
        rates |= zip((f"x_{c}_{k}" for c in free), ca.vertsplit(change / holdup), strict=False)

    columns = [[rates[n] for n in declared.states], [residuals[n] for n in declared.algebraic], []]
    graph = Graph(*symbols, *map(column, [*columns, [v[name] for name in declared.derived]]))
    model = Dae(declared, graph)
    if spec.guess:
        with located("guess"):
            model.expand(spec.guess)
    return model


def _vapours(layout: Layout, x: list[Expr], v: dict[str, Expr]) -> tuple[list[Expr], dict[str, Expr]]:
    """Each stage's vapour from the top down, and the residual that fixes its temperature (Afri et al., equation 3)."""
    spec = layout.spec
    feed, y, residuals = spec.from_top.index(spec.feed.stage), [], {}
    for i, k in reversed(list(enumerate(spec.from_top))):
        liquid = x[i]
        if 0 < i < feed and "efficiency_rectifying" in v:
            liquid = x[i - 1] + (x[i] - x[i - 1]) / v["efficiency_rectifying"]
        if spec.vle.relative_volatility:
            weighted = ca.vertcat(*(v[f"alpha_{c}"] for c in spec.groups)) * liquid
            vapor = weighted / ca.sum1(weighted)
        else:
            vapor = layout.K(x[i], v[f"T_{k}"], layout.pressures[i]) * liquid
            residuals[f"T_{k}"] = ca.sum1(vapor) - 1
        if feed <= i < spec.stages - 1 and "efficiency_stripping" in v:
            vapor = y[-1] + v["efficiency_stripping"] * (vapor - y[-1])
        y.append(vapor)
    return y[::-1], residuals
