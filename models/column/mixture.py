"""A mixture as it is declared: its components, and the model of their phase equilibrium."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from ..errors import InputError, unknown
from ..schema import Count, Number, Positive, Range, Spec

PASCALS = {"Pa": 1, "hPa": 100, "kPa": 1e3, "MPa": 1e6, "mbar": 100, "bar": 1e5, "bara": 1e5, "atm": 101325}
PASCALS |= {"mmHg": 101325 / 760, "torr": 101325 / 760, "psi": 6894.757293168, "psia": 6894.757293168}
_GAUGE = {"barg": "bar", "psig": "psi", "kPag": "kPa"}


class _Pascals(float):
    """A pressure whose unit is settled."""


def pascals(value: Any) -> Any:
    """A pressure such as "8 bar" in Pa. A bare number is taken as Pa only if it is too large to be meant otherwise."""
    if not isinstance(value, str):
        if isinstance(value, int | float) and not isinstance(value, _Pascals) and 0 < value < 5000:
            raise ValueError(f'give the unit, as in "{value:g} bar" or "{value:g} kPa"')
        return value
    if not (match := re.fullmatch(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([A-Za-z]+)\s*", value)):
        raise ValueError(f'expected a number and a unit, as in "1.2 bar", found {value!r:.40}')
    unit = next((name for name in (*PASCALS, *_GAUGE) if name.lower() == match[2].lower()), None)
    if unit is None:
        raise ValueError(unknown("pressure unit", match[2], [*PASCALS, *_GAUGE]))
    return float(match[1]) * PASCALS[_GAUGE.get(unit, unit)] + 101325 * (unit in _GAUGE)


def _known_unit(unit: str) -> str:
    if unit not in PASCALS:
        raise ValueError(unknown("pressure unit", unit, PASCALS))
    return unit


def _not_negative(pressure: float) -> float:
    if pressure < 0:
        raise ValueError("a pressure cannot be negative")
    return _Pascals(pressure)


# Written back with its unit, so that a small pressure reads in again.
Pressure = Annotated[
    Number, BeforeValidator(pascals), AfterValidator(_not_negative), PlainSerializer(lambda value: f"{value!r} Pa")
]


class Antoine(Spec):
    """log P = A − B/(T + C). Tables differ in their units, so the pressure's must be stated."""

    A: Number
    B: Number
    C: Number
    pressure_unit: Annotated[str, AfterValidator(_known_unit)]
    temperature_unit: Literal["K", "C"] = "K"
    log: Literal["log10", "ln"] = "log10"
    valid: Range | None = None  # K


class Wagner(Spec):
    """ln(P/Pc) = (Aτ + Bτ^1.5 + Cτ^m + Dτ^n)·Tc/T, with τ = 1 − T/Tc and (m, n) = ``powers``."""

    A: Number
    B: Number
    C: Number
    D: Number
    Tc: Annotated[Number, Field(ge=1, le=1e5)]
    Pc: Pressure
    powers: tuple[Annotated[Positive, Field(le=20)], Annotated[Positive, Field(le=20)]] = (3, 6)
    valid: Range | None = None  # K


class Component(Spec):
    """A compound's name or CAS number, the user's own constants, or both. ``groups`` counts UNIFAC subgroups."""

    name: str | None = None
    antoine: Antoine | None = None
    wagner: Wagner | None = None
    groups: dict[int, Count] | None = None


class Pair(Spec):
    """Binary parameters, with T in K. NRTL: τ₁₂ = a12 + b12/T. Wilson: ln Λ₁₂ = a12 + b12/T."""

    components: tuple[str, str]
    a12: Number = 0
    b12: Number = 0
    a21: Number = 0
    b21: Number = 0
    alpha: Number = 0.3


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class Vle(Spec):
    """Either vapour pressures with a liquid model, or a constant ``relative_volatility`` for each component.

    In the second case, the temperature is the mean of the ``boiling_points`` (K), weighted by mole fraction.
    """

    vapor_pressure: Annotated[Literal["antoine", "wagner"], BeforeValidator(_lower)] = "antoine"
    activity: Annotated[Literal["ideal", "wilson", "nrtl", "unifac"], BeforeValidator(_lower)] = "ideal"
    pairs: tuple[Pair, ...] = ()
    relative_volatility: tuple[Positive, ...] | None = None
    boiling_points: tuple[Positive, ...] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.relative_volatility and self.activity != "ideal":
            raise InputError("it has no effect beside relative_volatility. Remove one of the two", "activity")
        if self.boiling_points and not self.relative_volatility:
            raise InputError("they belong with relative_volatility. Add it, or remove them", "boiling_points")
        if self.pairs and self.activity not in ("wilson", "nrtl"):
            raise InputError('they belong with activity = "wilson" or "nrtl"', "pairs")
        return self
