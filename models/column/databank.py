"""Filling in a mixture's constants from the data of `chemicals` and `thermo`. Nothing is ever assumed ideal."""

import math
from itertools import combinations

from ..errors import InputError, located, require_known
from .mixture import Antoine, Component, Pair, Vle, Wagner


def resolved(components: dict[str, Component], vle: Vle) -> tuple[dict[str, Component], Vle]:
    """The mixture with every constant that its equilibrium needs. The user's own constants come first."""
    if vle.relative_volatility:
        return components, vle
    complete = {}
    for label, component in components.items():
        with located(f"components.{label}"):
            if not (component.antoine or component.wagner):
                finder = _antoine if vle.vapor_pressure == "antoine" else _wagner
                component = component.replace(**{vle.vapor_pressure: finder(_cas(component))})
            if vle.activity == "unifac" and not component.groups:
                component = component.replace(groups=_groups(_cas(component)))
            complete[label] = component
    if vle.activity in ("wilson", "nrtl"):
        with located("vle.pairs"):
            vle = vle.replace(pairs=_pairs(components, vle))
    return complete, vle


def _cas(component: Component) -> str:
    from chemicals.identifiers import CAS_from_any

    if not (component.name or "").strip():
        raise InputError("constants are missing. Give them, or the compound's name or CAS number")
    try:
        return CAS_from_any(component.name)
    except (ValueError, KeyError, IndexError):
        raise InputError(
            f'no compound "{component.name!s:.60}" is known. Check the spelling, or give its CAS number or constants'
        ) from None


def _valid(low: float, high: float) -> tuple[float, float] | None:
    return (low, high) if low < high else None  # a table's missing limit is NaN


def _antoine(cas: str) -> Antoine:
    from chemicals import vapor_pressure as data

    for table, log in ((data.Psat_data_AntoinePoling, "log10"), (data.Psat_data_Landolt_Antoine, "ln")):
        if cas in table.index:
            row = table.loc[cas]
            constants = {key: float(row[key]) for key in "ABC"}
            return Antoine.parse({**constants, "pressure_unit": "Pa", "log": log, "valid": _valid(row.Tmin, row.Tmax)})
    raise InputError(f'no Antoine constants are known for {cas}. Try vapor_pressure = "wagner", or give your own')


def _wagner(cas: str) -> Wagner:
    from chemicals import vapor_pressure as data

    for table, powers, lowest in (
        (data.Psat_data_WagnerMcGarry, (3, 6), "Tmin"),
        (data.Psat_data_WagnerPoling, (2.5, 5), "Tmin"),
        (data.Psat_data_VDI_PPDS_3, (2.5, 5), "Tm"),
    ):
        if cas in table.index:
            row = table.loc[cas]
            constants = {key: float(row[key]) for key in (*"ABCD", "Tc", "Pc")}
            low = 1.0 if math.isnan(row[lowest]) else row[lowest]
            return Wagner.parse({**constants, "powers": powers, "valid": _valid(low, row.Tc)})
    raise InputError(f'no Wagner constants are known for {cas}. Try vapor_pressure = "antoine", or give your own')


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
    first, second = (_cas(components[label]) if components[label].name else "" for label in labels)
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
