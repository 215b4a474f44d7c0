"""Each expected value comes from the unit's definition."""

import sys
from math import pi

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.studies import unit_words
from gainsmith.studies.units import convert
from hypothesis import given
from hypothesis import strategies as st

POUND, GALLON, BARREL, PSI = 0.45359237, 3.785411784, 0.158987294928, 6.894757293168

RIGHT = {
    "spellings": [
        (0.5, "lpm", "L/h", 30),
        (1, "m3/h", "cm3/min", 1e6 / 60),
        (1, "M3/H", "l/min", 1000 / 60),
        (1, "m³·h⁻¹", "m**3/s", 1 / 3600),
        (3600, "KG/HR", "kg s^-1", 1),
        (1, "µS/cm", "mS/m", 0.1),
        (1, "kJ/kg K", "J/(g*K)", 1),
        (1, "W/m2K", "kW/m2/degC", 1e-3),
        (1, "g/L/h", "kg/(m3 d)", 24),
        (1, "g/100mL", "g/L", 10),
        (1, "10^3 m3/d", "m3/d", 1000),
        (1, "Litres per hour", "mL/min", 1000 / 60),
        (1, "inches", "millimetres", 25.4),
        (1, "mM", "mol/m3", 1),
        (1, "cP", "mPa.s", 1),
        (1, "Nm", "N m", 1),
        (1, "cfm", "L/min", 28.316846592),
        (1, "lb-mol/h", "kgmol/h", POUND),
        (1, "cells/mL", "cells/L", 1000),
    ],
    "times and rates": [
        (1, "d", "hours", 24),
        (90, "sec", "min", 1.5),
        (1, "µs", "ns", 1000),
        (24, "1/d", "1/h", 1),
        (60, "1/h", "min-1", 1),
        (1, "/h", "d⁻¹", 24),
        (1, "g/g/h", "1/d", 24),
        (1, "vvm", "1/h", 60),
    ],
    "tons": [
        (1, "mt/h", "kg/h", 1000),
        (24, "MT/D", "t/h", 1),
        (1, "tonnes/h", "kg/h", 1000),
        (1, "metric tons/h", "kg/h", 1000),
        (1, "short_ton", "kg", 2000 * POUND),
        (1, "long ton", "lb", 2240),
        (1, "tph", "tons/d", 24),
    ],
    "gallons and barrels": [
        (1, "bbl/d", "m3/d", BARREL),
        (24, "BPD", "barrels/h", 1),
        (1, "USgal/min", "L/min", GALLON),
        (1, "US gpm", "L/min", GALLON),
        (1, "impgal", "L", 4.54609),
        (1, "GPM", "gal/h", 60),
    ],
    "thousands and millions": [
        (1, "MMbbl", "kbbl", 1000),
        (1, "MMBtu/h", "MW", 0.293071),
        (1, "klb/h", "kg/h", 1000 * POUND),
        (24, "MMSCFD", "scfh", 1e6),
        (1, "MPa", "mPa", 1e9),
    ],
    "gas volumes": [(6, "Nm³/h", "NL/min", 100), (1, "slpm", "sccm", 1000), (24, "Sm3/d", "Sm³/h", 1)],
    "fractions": [
        (2, "Vol.%", "%", 2),
        (2, "%", "-", 0.02),
        (1, "%", "ppm", 1e4),
        (1, "wt%", "g/kg", 10),
        (1, "% (w/w)", "mass fraction", 0.01),
        (1, "mol %", "mol/mol", 0.01),
        (1, "mole fraction", "mmol/mol", 1000),
        (1, "% v/v", "ppmv", 1e4),
        (1, "ppm(v)", "mL/m3", 1),
        (1, "PPMW", "mg/kg", 1),
        (1, "ppb wt", "ppmw", 1e-3),
        (0.3, "-", "mol%", 30),
    ],
    "pressures": [
        (1, "barg", "kPa", 201.325),
        (1, "bar(g)", "bara", 2.01325),
        (1, "bar g", "bar (abs)", 2.01325),
        (100, "kPag", "kPa", 201.325),
        (100, "kPa(g)", "barg", 1),
        (1, "MPaG", "mbarg", 1e4),
        (10, "PSIG", "kPaa", 10 * PSI + 101.325),
        (0, "psig", "atm", 1),
        (201.325, "kPa", "barg", 1),
        (1, "psia", "kPa", PSI),
        (1, "psid", "kPag", PSI),
        (1, "kg/cm2g", "kPa", 98.0665 + 101.325),
        (1, "kgf/cm²", "kPa", 98.0665),
        (1, "mmH2O", "Pa", 9.80665),
        (760, "mm Hg", "atm", 1),
        (1, "barg/min", "kPa/min", 100),
    ],
    "temperatures": [
        (20, "°C", "K", 293.15),
        (212, "deg F", "℃", 100),
        (20, "DEGC", "F", 68),
        (20, "ºC", "degrees Celsius", 20),
        (200, "0.1 °C", "K", 293.15),
        (491.67, "°R", "K", 273.15),
        (9, "delta_degF", "K", 5),
        (5, "°C", "ΔK", 5),
        (5, "Δ°C", "°F", 9),
        (9, "°F/min", "K/h", 300),
    ],
    "rotation": [
        (300, "rpm", "min-1", 300),
        (300, "1/min", "RPM", 300),
        (300, "U/min", "Hz", 5),
        (60, "rpm", "rad/s", 2 * pi),
        (2 * pi, "rad/s", "Hz", 1),
        (1, "Hz", "1/s", 1),
        (180, "°", "rad", pi),
        (6, "deg/s", "rpm", 1),
    ],
}

REFUSED = {
    "different things": [("kg", "m"), ("ppm", "mg/L"), ("kg/h", "kmol/h"), ("kg/cm2", "bar"), ("M", "m")],
    "metric, short or long": [("ton/h", "kg/h"), ("tons", "t"), ("TPD", "t/h"), ("kg", "ton")],
    "megatonne": [("Mt/h", "t/h"), ("T/H", "kg/h")],
    "US or imperial": [("gal", "L"), ("gpm", "m3/h"), ("gallons/h", "USgal/h"), ("kgal", "m3")],
    "a thousand or a million": [("Mbbl/d", "bbl/d"), ("Mlb/h", "kg/h"), ("MSCFD", "scfh"), ("MBtu", "kJ")],
    "milli, a thousand or mega": [("ML/min", "L/min"), ("Mm3/d", "m3/d"), ("MG/L", "g/L"), ("MM", "m")],
    "same reference": [("Nm3/h", "m3/h"), ("Sm3/h", "Nm3/h"), ("slpm", "L/min"), ("scfm", "Sm3/h"), ("NL", "mol")],
    "depends on the mixture": [
        ("g/kg", "mol/mol"),
        ("wt%", "mol%"),
        ("vol%", "mol%"),
        ("ppmv", "ppmw"),
        ("mL/L", "mg/kg"),
        ("g/kg/h", "mmol/mol/h"),
    ],
    "by mass, moles or volume": [("ppm", "mg/kg"), ("%", "mol/mol"), ("%", "wt%")],
    "radians or turns": [("1/s", "rad/s"), ("rad/s", "min-1"), ("deg", "%")],
    "gauge and absolute": [("psi", "psig"), ("bar", "kPag")],
    "too far apart": [("1e99 1e99 m", "m")],
}


@pytest.mark.parametrize(("value", "stated", "wanted", "expected"), [row for rows in RIGHT.values() for row in rows])
def test_a_unit_is_converted(value, stated, wanted, expected):
    assert convert(np.array([value], float), stated, wanted) == pytest.approx([expected], rel=1e-6, abs=0)


@pytest.mark.parametrize(("stated", "wanted", "reason"), [(*two, why) for why, rows in REFUSED.items() for two in rows])
def test_a_guess_is_refused_with_its_reason(stated, wanted, reason):
    with pytest.raises(gs.InputError, match=f"cannot be converted.*{reason}"):
        convert(np.ones(1), stated, wanted)


@pytest.mark.parametrize(
    "stated", ["furlongz", "m**9**9**9", "pH", "dBm", "decibel", "nm3", "km3", "%RH", "0 m", "(m", "m)", "m/", "m" * 99]
)
def test_an_unknown_unit_is_not_guessed(stated):
    assert convert(np.ones(1), stated, "m") is None


def test_a_spelling_changes_no_digit():
    values = np.array([0.1, 1 / 3, np.nan])
    for stated, wanted in (("g/L", "kg/m3"), ("°C", "degC"), ("bar(g)", "barg"), ("rpm", "1/min")):
        np.testing.assert_array_equal(convert(values, stated, wanted), values)


PIECES = [*"()/*^-. %°Δ_0123²", "m", "kg", "bar", "g", "degC", "delta", "ppm", "rpm", "MM", "gal", "e9", "nan", "milli"]


@given(*[st.one_of(st.lists(st.sampled_from(PIECES), max_size=7).map("".join), st.text(max_size=8))] * 2)
def test_any_text_gives_a_number_or_a_refusal(stated, wanted):
    try:
        converted = convert(np.ones(1), stated, wanted)
    except gs.InputError as error:
        assert "cannot be converted" in str(error)
    else:
        assert converted is None or np.isfinite(converted).all()


def test_a_broken_library_is_not_taken_for_an_unknown_unit(monkeypatch):
    monkeypatch.setattr(unit_words, "_registry", unit_words._registry.__wrapped__)
    monkeypatch.setitem(sys.modules, "pint", None)
    with pytest.raises(ImportError):
        convert(np.ones(1), "cm", "m")
