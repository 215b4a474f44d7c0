"""Converting a log's units to the model's."""

import re
from functools import cache
from typing import Any

from ..models.errors import InputError
from ..models.schema import Array

_SPELLINGS = {
    "vol.%": "%",
    "vol%": "%",
    "vol-%": "%",
    "lpm": "L/min",
    "C": "degC",
    "°C": "degC",
    "F": "degF",
    "°F": "degF",
}
_SPELLINGS |= {"sec": "s", "hrs": "h", "d": "day", "-": "", "1": ""}


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    registry.define("barg = bar; offset: 1.01325")
    registry.define("psig = psi; offset: 14.6959488")
    return registry


def _parsed(unit: str) -> Any:
    """The unit as pint knows it, or None. A lone digit after a letter is a power, as in m3."""
    unit = _SPELLINGS.get(unit, _SPELLINGS.get(unit.lower(), unit))
    # pint evaluates what it is given, so a tower of powers must not reach it.
    if len(unit) > 40 or not re.fullmatch(r"(?:[^\W\d_]|[°%/*·. ()](?!\*)|(?<=[^\W\d_])\^?-?\d(?!\d))*", unit):
        return None
    try:
        return _registry().Unit(re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", unit))
    except Exception:  # pint raises many kinds for text that is no unit
        return None


def convert(values: Array, given: str, wanted: str) -> Array | None:
    """Values in another unit, or None if either is unknown. Raises `InputError` if they measure different things."""
    if given == wanted:
        return values
    source, target = _parsed(given), _parsed(wanted)
    if source is None or target is None:
        return None
    if source.dimensionality != target.dimensionality:
        raise InputError(f'it is in "{given}", which cannot be converted to the model\'s "{wanted}"')
    return _registry().Quantity(values, source).to(target).magnitude
