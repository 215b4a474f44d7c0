"""Values that a quality column or a sentinel marks as no measurement."""

import re

import numpy as np

from ...models.schema import Array
from .cells import Kind, counted, kind, quoted
from .labels import Labels, number
from .numerals import SWITCH

_GOOD = re.compile(r"good|gut\b|ok\b|valid|normal|g$", re.IGNORECASE)
_BAD = re.compile(
    r"bad|schlecht|uncertain|unsicher|questionable|suspect|stale|invalid|not ?(?:ok|good|valid)|nok|[bu]$",
    re.IGNORECASE,
)
_SAYS_GOOD, _SAYS_BAD = r"(?:is)?(?:good|valid|validity|ok)", r"(?:is)?(?:bad|invalid|questionable)"
_SAYS_QUALITY = (
    r"(?:opc|data|tag)?(?:quality|qual|qualität|qualité|calidad|integrity)(?:code|flag|detail)?|qc|statuscode"
)
QUALITY = re.compile(rf"{_SAYS_QUALITY}|{_SAYS_GOOD}|{_SAYS_BAD}|status|flags?|q")
_MOST_CODES = 16
_OPC_DA_GOOD = 0xC0  # both quality bits
_OPC_UA_DOUBTFUL = 0x40000000  # the lowest code that is not good

# Rows of nines, and the ends of the ranges of 16 and 32 bits, also with the decimal point that a scaling gives them.
_NINES = [10.0**digits - last for digits in range(4, 10) for last in (1, 0.1, 0.01)]
_SENTINELS = np.array([*_NINES, *(-nines for nines in _NINES), -99, -99.9, -99.99, -999, -999.25, -6999, -7999])
_SENTINELS = np.r_[_SENTINELS, 999.9, -999.9, 999.99, -999.99, 2**31 - 1, -(2**31), 2**32 - 1]
_SENTINELS = np.r_[_SENTINELS, np.outer([1, 0.1], [2**15 - 1, 1 - 2**15, -(2**15), 2**16 - 1]).ravel()]
_HUGE = 1e30


def bad_labels(column: Labels, word: str, paired: bool) -> list[bool] | None:
    """For each label of a column named ``word``, whether it condemns its value. None if it tells of no quality.

    A column is ``paired`` if it belongs to one signal. Only then are codes of no standard read.
    """
    texts, strict = column.texts, bool(re.fullmatch(_SAYS_QUALITY, word))
    codes = [SWITCH.get(text.lower(), number(text)) if text else None for text in texts]
    known = [code for code in codes if code is not None]
    if any(_GOOD.match(text) or _BAD.match(text) for text in texts):
        return [bool(_BAD.match(text)) or (kind(text) is Kind.MARKER and text[0].isalpha()) for text in texts]
    if (
        not known
        or len(known) > _MOST_CODES
        or not all(abs(code) < 2**32 and float(code).is_integer() for code in known)
    ):
        return None
    if re.fullmatch(_SAYS_BAD, word):
        return [bool(code) for code in codes]
    if re.fullmatch(_SAYS_GOOD, word):
        return [code is not None and code != 1 for code in codes] if 1 in known else None
    if (paired or strict) and any(code in (192, 216) for code in known):
        return [code is not None and int(code) & _OPC_DA_GOOD != _OPC_DA_GOOD for code in codes]
    if (paired or strict) and any(int(code) % 2**32 >= _OPC_UA_DOUBTFUL and int(code) % 2**16 == 0 for code in known):
        return [code is not None and int(code) % 2**32 >= _OPC_UA_DOUBTFUL for code in codes]
    if paired and strict:  # each historian has its own, and most values are good
        usual = codes[int(np.bincount(column.codes).argmax())]
        return [code is not None and code != usual for code in codes]
    return None


def sentinels(values: Array) -> Array:
    """Where a value is a usual stand-in for none, and lies far from all that was measured."""
    huge = np.abs(values) >= _HUGE
    # Compared in single precision, in which many loggers keep their values.
    suspect = huge | np.isin(np.where(huge, 0, values).astype(np.float32), _SENTINELS.astype(np.float32))
    if not len(rest := values[np.isfinite(values) & ~suspect]):
        return suspect & ((values < 0) | (values >= _HUGE))
    low, high = rest.min(), rest.max()
    margin = max(high - low, abs(low) / 2, abs(high) / 2)
    return suspect & ((values < low - margin) | (values > high + margin))


def skipped_note(name: str, dropped: Array, reason: str, cell: object, line: int) -> str:
    count = counted(int(dropped.sum()), "value")
    return f'Column "{name}": skipped {count} {reason}, first {quoted(cell)} at line {line}; --keep-flagged uses them.'
