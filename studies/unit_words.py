"""What each word of a unit means on a plant.

Only listed words and unabridged names reach pint, which alone would read mt as a millitonne and cfm as a centifermi.
"""

import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache
from typing import Any

# Entries of `Measure.powers` beside pint's dimensions. Any other key is a word that converts only to itself.
ANGLE, TURN = "<angle>", "<turn>"
ATMOSPHERE = Fraction(101325)  # Pa


@dataclass(frozen=True)
class Measure:
    """A value v in this unit is ``scale``·v + ``zero`` in SI. A ``difference`` is measured from no fixed zero."""

    scale: Fraction = Fraction(1)
    powers: dict[str, int] = field(default_factory=dict)
    zero: Fraction = Fraction(0)
    difference: bool = False


_PREFIXED = {"m": "n μ u m c d k", "g": "n μ u m k", "L": "n μ u m c d h k", "l": "μ u m c d h k", "s": "n μ u m"}
_PREFIXED |= {"mol": "n μ u m k", "M": "n μ u m", "Pa": "m h k M G", "bar": "μ m", "N": "m k M", "S": "μ u m"}
_PREFIXED |= dict.fromkeys(["J", "W", "Wh", "V", "A", "Ω", "cal"], "μ u m k M G") | {"P": "c", "St": "c", "t": "k"}
_SYMBOLS = {prefix + unit for unit, prefixes in _PREFIXED.items() for prefix in ["", *prefixes.split()]}
_SYMBOLS |= {"K", "h", "d", "in", "Ah", "mAh"}


def _table(spellings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


# Words whose case tells nothing, and what pint calls them.
_PINT = _table(
    {
        "second": "sec secs sek",
        "millisecond": "msec",
        "minute": "min mins",
        "hour": "hr hrs std",
        "day": "day",
        "week": "wk",
        "year": "y yr",
        "kilogram": "kg kgs",
        "microgram": "mcg",
        "metric_ton": "tonne tonnes te metricton",
        "short_ton": "shortton uston",
        "long_ton": "longton ukton",
        "pound": "lb lbs lbm",
        "mole": "mol gmol gmole",
        "kilomole": "kmol kgmol kgmole",
        "centimeter": "cm",
        "foot": "ft feet",
        "liter": "lt ltr",
        "cubic_centimeter": "cc ccm",
        "cubic_foot": "cf cuft acf",
        "gallon": "usgal usgallon",
        "imperial_gallon": "impgal ukgal impgallon ukgallon imperialgallon",
        "oil_barrel": "bbl bbls barrel barrels",
        "bar": "bar",
        "millibar": "mbar",
        "pascal": "pa",
        "hectopascal": "hpa",
        "kilopascal": "kpa",
        "psi": "psi",
        "atm": "atm",
        "torr": "torr",
        "mmHg": "mmhg",
        "inHg": "inhg",
        "meter_H2O": "mwc mws",
        "centimeter_H2O": "cmwc",
        "millimeter_H2O": "mmwc mmws",
        "inch_H2O_39F": "inwc",
        "force_kilogram": "kgf",
        "force_pound": "lbf",
        "kilowatt": "kw",
        "kilowatt_hour": "kwh",
        "kilojoule": "kj",
        "kilocalorie": "kcal",
        "Btu": "btu",
        "kelvin": "degk kelvin",
        "degree_Rankine": "degr rankine",
    }
)
_FAHRENHEIT = Fraction(5, 9)
_TEMPERATURE = {"[temperature]": 1}
_PRESSURE = {"[mass]": 1, "[length]": -1, "[time]": -2}
_OWN = {
    **dict.fromkeys(["degc", "celsius"], Measure(Fraction(1), _TEMPERATURE, Fraction("273.15"))),
    **dict.fromkeys(["degf", "fahrenheit"], Measure(_FAHRENHEIT, _TEMPERATURE, _FAHRENHEIT * Fraction("459.67"))),
    **dict.fromkeys(["rad", "radian", "radians"], Measure(powers={ANGLE: 1})),
    **dict.fromkeys(["deg", "degree", "degrees"], Measure(Fraction("0.017453292519943296"), {ANGLE: 1})),
    **dict.fromkeys(
        ["rev", "revolution", "revolutions", "turn", "turns", "cycle", "cycles"], Measure(powers={TURN: 1})
    ),
    **dict.fromkeys(["hz", "hertz"], Measure(powers={TURN: 1, "[time]": -1})),
    "khz": Measure(Fraction(1000), {TURN: 1, "[time]": -1}),
    "kgfcm": Measure(Fraction("98066.5"), _PRESSURE),
    **dict.fromkeys(["lbmol", "lbmole"], Measure(Fraction("453.59237"), {"[substance]": 1})),
}
_EXACT_CASE = {"C": "degc", "F": "degf", "mt": "tonne", "MT": "tonne", "Nm": "joule"}

# A gas volume at reference conditions is an amount. Each family has its own conditions, and its sizes are in m³.
_CUBIC_FOOT = Fraction("0.3048") ** 3
_REFERRED = {
    "normal volume": {"normalcbm": 1, "Nl": "1e-3", "NL": "1e-3", "ln": "1e-3", "Nml": "1e-6", "NmL": "1e-6"},
    "standard cubic metre": {"standardcbm": 1},
    "standard litre": {"sl": "1e-3", "sL": "1e-3", "SL": "1e-3", "scc": "1e-6"},
    "standard cubic foot": {"scf": _CUBIC_FOOT},
}
_GAS = {
    word: Measure(Fraction(size), {family: 1}) for family, sizes in _REFERRED.items() for word, size in sizes.items()
}
_TRADE_PREFIX = re.compile(r"(mm|k|m)(bbl|scf|cf|btu|lbs?|gal|usgal|impgal)")  # where MM is a million

_SAME = _table({"ton": "ton tons", "gal": "gal gals gallon gallons", "oz": "oz ounce ounces", "hp": "hp horsepower"})
_SAME |= _table({"month": "month months", "pint": "pint pints", "quart": "quart quarts"})
_DOUBTS = {
    "ton": "A ton may be metric, short or long: write t, short_ton or long_ton",
    "gal": "A gallon may be US or imperial: write USgal or impgal",
    "oz": "An ounce may be a mass or a volume: write g or mL",
    "hp": "A horsepower may be metric or mechanical: write kW",
    "month": "A month has no fixed length: write d",
    "ppt": "ppt may be parts per thousand or per trillion: write ppm with a factor, as in 1000 ppm",
    "nl": "nl may be a nanolitre or a normal litre: write nL or NL",
    **dict.fromkeys(["pint", "quart"], "It may be US or imperial: write L"),
    **dict.fromkeys(["Mt", "T"], "It may be a tonne, a ton or a megatonne: write t, short_ton or 1e6 t"),
    **dict.fromkeys(["ML", "Mg", "MG", "Mm", "MM", "Mmol"], "Its M may be milli, a thousand or mega: write the factor"),
    **dict.fromkeys(
        _REFERRED, "A normal or standard volume converts only to one of the same reference temperature and pressure"
    ),
}


def doubt(word: str) -> str | None:
    """Why a word that converts only to itself does so, or None if it is merely unknown."""
    if _TRADE_PREFIX.fullmatch(word):
        return f"Its M may be a thousand or a million: write k{word[1:]} or MM{word[1:]}"
    return _DOUBTS.get(word)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _from_pint(name: str) -> Measure:
    quantity = _registry().Quantity(1.0, name).to_base_units()
    # Rounded, since pint's products leave a litre at 0.0010000000000000002 m³.
    return Measure(Fraction(f"{quantity.magnitude:.15g}"), dict(quantity.dimensionality))


def _unabridged(word: str) -> Measure | None:
    """A name such as "kilometres". Those that are offset, logarithmic or mere numbers follow no plain factor."""
    name = word.replace("metre", "meter").replace("litre", "liter")
    for prefix, unit, _ in _registry().parse_unit_name(name):
        if name in (prefix + unit, f"{prefix}{unit}s", f"{prefix}{unit}es"):
            nothing = _registry().Quantity(0.0, unit).to_base_units()
            if nothing.magnitude == 0 and not nothing.dimensionless and not re.search("ton$|barrel|gallon", unit):
                return _from_pint(prefix + unit)
    return None


def _known(word: str) -> Measure | None:
    if word in _SYMBOLS:
        return _from_pint(word)
    folded = _EXACT_CASE.get(word, word.lower())
    if found := _GAS.get(word) or _OWN.get(folded) or (folded in ("scf", "scc") and _GAS[folded]):
        return found
    if folded in _PINT:
        return _from_pint(_PINT[folded])
    if folded in _SAME:
        return Measure(powers={_SAME[folded]: 1})
    if trade := _TRADE_PREFIX.fullmatch(folded):
        if trade[1] == "m":
            return Measure(powers={folded: 1})
        base = meaning(trade[2])
        return replace(base, scale=base.scale * (1000 if trade[1] == "k" else 10**6))
    return _unabridged(folded) if len(folded) > 3 else None


def meaning(word: str) -> Measure:
    """A word's measure. One that is unknown or ambiguous is a dimension of its own, so it converts only to itself."""
    if word.startswith("delta") and (base := _known(word.removeprefix("delta"))):
        return replace(base, zero=Fraction(0), difference=True)
    if found := _known(word):
        return found
    mark = word[-1].lower()
    if mark in "gad" and (base := _known(word[:-1])) and base.powers == _PRESSURE:  # gauge, absolute or differential
        return replace(base, zero=ATMOSPHERE * (mark == "g"), difference=mark == "d")
    return Measure(powers={word: 1})
