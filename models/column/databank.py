"""Filling in a mixture's constants from the data of `chemicals` and `thermo`. Nothing is ever assumed ideal."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from ..errors import InputError, located, require_known
from .compounds import Compound, boiling_points, identified
from .mixture import Antoine, Component, Pair, Vle, Wagner

_ATMOSPHERE = 101325  # Pa
# In K. Of Poling's Antoine fits, 97 % boil this near the best tabulated point; a misprinted one misses by tens.
_BOILING_TOLERANCE = 5


class Mixture(NamedTuple):
    """``sources`` has a sentence for each component that was looked up: which compound it is, and what was taken."""

    components: dict[str, Component]
    vle: Vle
    sources: tuple[str, ...] = ()


def resolved(components: dict[str, Component], vle: Vle) -> Mixture:
    """The mixture with every constant that its equilibrium needs. The user's own constants come first."""
    if vle.relative_volatility:
        return Mixture(components, vle)
    complete, taken = {}, {label: [] for label in components}
    for label, component in components.items():
        with located(f"components.{label}"):
            if not (component.antoine or component.wagner):
                fit, source = _vapor_pressure(identified(component.name), vle.vapor_pressure)
                component = component.replace(**{type(fit).__name__.lower(): fit})
                taken[label].append(source)
            if vle.activity == "unifac" and not component.groups:
                component = component.replace(groups=_groups(identified(component.name).cas))
                taken[label].append("UNIFAC groups")
            complete[label] = component
    if vle.activity in ("wilson", "nrtl"):
        with located("vle.pairs"):
            pairs = _pairs(components, vle)
        for label in {label for pair in pairs if pair not in vle.pairs for label in pair.components}:
            taken[label].append("binary parameters from ChemSep")
        vle = vle.replace(pairs=pairs)
    sources = (
        f"Component {label} is {identified(components[label].name)}, with {'; '.join(parts)}."
        for label, parts in taken.items()
        if parts
    )
    return Mixture(complete, vle, tuple(sources))


def _vapor_pressure(compound: Compound, family: str) -> tuple[Antoine | Wagner, str]:
    """The first fit that boils where the compound does, and its source. The other family is the last resort."""
    finders = {"antoine": _antoine, "wagner": _wagner}
    fits = list(finders.pop(family)(compound.cas))
    ((other, finder),) = finders.items()
    if not fits:
        raise InputError(
            f'no {family.title()} constants are known for {compound}. Try vapor_pressure = "{other}", or give your own'
        )
    if not (known := boiling_points(compound.cas)):
        return fits[0][0], f"{fits[0][1]}, unchecked since no boiling point at 1 atm is known"
    passed_over = ""
    for fit, source in (*fits, *finder(compound.cas)):
        boils = _boiling_point(fit)
        if near := [point for point in known if abs(point - boils) <= _BOILING_TOLERANCE]:
            return fit, f"{source} that boil at {boils:.1f} K (measured: {near[0]:.1f} K){passed_over}"
        miss = "never boil" if math.isnan(boils) else f"boil at {boils:.0f} K"
        passed_over = passed_over or f", since the {source} {miss}"
    raise InputError(
        f"no vapour pressure can be trusted for {compound}{passed_over}, and it boils at {known[0]:.0f} K. "
        "Give your own antoine or wagner constants"
    )


def _boiling_point(fit: Antoine | Wagner) -> float:
    """Where a fit from the tables, which is in Pa and K, reaches 1 atm. NaN if it never does."""
    if isinstance(fit, Antoine):
        room = fit.A - (math.log10(_ATMOSPHERE) if fit.log == "log10" else math.log(_ATMOSPHERE))
        return fit.B / room - fit.C if room > 0 else math.nan
    from scipy.optimize import root_scalar

    def excess(T: float) -> float:
        tau, (m, n) = 1 - T / fit.Tc, fit.powers
        series = fit.A * tau + fit.B * tau**1.5 + fit.C * tau**m + fit.D * tau**n
        return series * fit.Tc / T + math.log(fit.Pc / _ATMOSPHERE)

    low = 0.4 * fit.Tc  # liquids boil at 0.55 to 0.85 of their critical temperature
    return root_scalar(excess, bracket=(low, fit.Tc)).root if excess(low) < 0 < excess(fit.Tc) else math.nan


def _valid(low: float, high: float) -> tuple[float, float] | None:
    return (low, high) if low < high else None  # a table's missing limit is NaN


def _antoine(cas: str) -> Iterator[tuple[Antoine, str]]:
    from chemicals import vapor_pressure as data

    for source, table, log in (
        ("Poling", data.Psat_data_AntoinePoling, "log10"),
        ("Landolt-Börnstein", data.Psat_data_Landolt_Antoine, "ln"),
    ):
        if cas in table.index:
            row = table.loc[cas]
            constants = {key: float(row[key]) for key in "ABC"}
            fit = Antoine.parse({**constants, "pressure_unit": "Pa", "log": log, "valid": _valid(row.Tmin, row.Tmax)})
            yield fit, f"Antoine constants from {source}"


def _wagner(cas: str) -> Iterator[tuple[Wagner, str]]:
    from chemicals import vapor_pressure as data

    for source, table, powers, lowest in (
        ("McGarry", data.Psat_data_WagnerMcGarry, (3, 6), "Tmin"),
        ("Poling", data.Psat_data_WagnerPoling, (2.5, 5), "Tmin"),
        ("VDI", data.Psat_data_VDI_PPDS_3, (2.5, 5), "Tm"),
    ):
        if cas in table.index:
            row = table.loc[cas]
            constants = {key: float(row[key]) for key in (*"ABCD", "Tc", "Pc")}
            low = 1.0 if math.isnan(row[lowest]) else row[lowest]
            fit = Wagner.parse({**constants, "powers": powers, "valid": _valid(low, row.Tc)})
            yield fit, f"Wagner constants from {source}"


def _groups(cas: str) -> dict[int, int]:
    from thermo.unifac import UNIFAC_group_assignment_DDBST

    if not (groups := UNIFAC_group_assignment_DDBST(cas, "UNIFAC")):
        raise InputError(f"no UNIFAC groups are known for {cas}. Give them as groups = {{ subgroup = count }}")
    return groups


def _pairs(components: dict[str, Component], vle: Vle) -> list[Pair]:
    require_known("component", (label for pair in vle.pairs for label in pair.components), components)
    given = {frozenset(pair.components): pair for pair in vle.pairs}
    return [given.get(frozenset(two)) or _pair(two, components, vle.activity) for two in combinations(components, 2)]


def _pair(labels: tuple[str, str], components: dict[str, Component], activity: str) -> Pair:
    from thermo import interaction_parameters

    table = interaction_parameters.IPDB.tables["ChemSep NRTL" if activity == "nrtl" else "ChemSep Wilson"]
    first, second = (identified(components[label].name).cas if components[label].name else "" for label in labels)
    forward, back = table.get(f"{first} {second}"), table.get(f"{second} {first}")
    if not (forward and back):
        raise InputError(
            f"no {activity} parameters are known for {labels[0]} with {labels[1]}. Give them here "
            f'({{ components = ["{labels[0]}", "{labels[1]}"] }} alone declares the pair ideal), or use activity '
            '= "unifac"'
        )
    return Pair(
        components=labels,
        a12=forward.get("aij", 0),
        b12=forward["bij"],
        a21=back.get("aij", 0),
        b21=back["bij"],
        alpha=forward.get("alphaij", 0.3),
    )
