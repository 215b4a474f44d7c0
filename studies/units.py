"""Converting a log's units to the model's: rightly, or not at all."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from ..models.errors import InputError
from ..models.schema import Array
from .unit_words import ANGLE, TURN, Measure, doubt, meaning

_LONGEST = 40  # characters, which bounds the work and keeps every factor within a float
_SHARES = {"%": "0.01", "‰": "0.001", "ppm": "1e-6", "ppb": "1e-9"}
_BASES = {"g/g": "w/w|m/m|wt|weight|mass|gew|ma|w", "mol/mol": "mol/mol|molar|mole|mol", "L/L": "v/v|volume|vol|v"}
_AMOUNTS = {"mass": {"[mass]": 1}, "moles": {"[substance]": 1}, "volume": {"[length]": 3}}
_SHARE = "|".join(_SHARES)
_PERIODS = {"s": "s", "m": "min", "h": "h", "d": "d"}
_FLOWS = {"lp": "L", "gp": "gal", "usgp": "usgal", "igp": "impgal", "tp": "ton", "mtp": "t", "rp": "rev"}
_FLOWS |= {"cf": "cf", "acf": "cf", "scf": "scf", "kscf": "kscf", "mscf": "mscf", "mmscf": "mmscf", "scc": "scc"}
_FLOWS |= {"slp": "sl", "sl": "sl", "nlp": "NL", "bp": "bbl", "bop": "bbl", "kbp": "kbbl", "mbp": "mbbl"}

# Spellings of several words or signs, each rewritten so that one word has one meaning. The order matters.
_REWRITES = [
    (r"(?i)per ?cent\b|\bpct\b", "%"),
    (r"(?i)\bper ?mille\b", "‰"),
    (r"(?i)\bpp[mb]", lambda found: found[0].lower()),
    *(
        (
            rf"(?i)\b(?:{words})[-. _]*({_SHARE})|({_SHARE})[-_ ]*(?:by )?(?:\((?:{words})\)|(?:{words})\b\.?)",
            lambda found, ratio=ratio: f"({found[1] or found[2]} {ratio})",
        )
        for ratio, words in _BASES.items()
    ),
    *(
        (rf"(?i)^(?:{words})[-. _]*frac(?:tion)?$|^(?:{words.split('|')[0]})$", ratio)
        for ratio, words in (_BASES | {"mol/mol": "mol/mol|mole|mol"}).items()
    ),
    (r"(?i)^(?:-|frac(?:tion)?|dimensionless|unitless)?$", "1"),
    (r"(?i)(?:Δ|∆|\bdelta)[_ ]*", "delta"),
    (r"(?i)(?:°|deg(?:rees?)?|\bgrad)[._ ]*(?:([cfkr])\b|(c)elsius|(f)ahrenheit)", r"deg\1\2\3"),
    (r"°", "deg"),
    (r"(?i)(m|in)[_ ]?(?:H2O|w\.?c\b\.?)", r"\1wc"),
    (r"(?i)\b(mm|in) Hg", r"\1Hg"),
    (r"(?i)\bkgf/cm\^?2|\bkg/cm\^?2(?=[_ ]?[(\[]?[ga])", "kgfcm"),
    (
        r"(?i)(bar|pa|psi|kgfcm|wc|hg)[-_ ]?[(\[]?(?:(g)(?:auge)?|(a)(?:bs(?:olute)?)?|(d)(?:iff)?)\b[)\]]?$",
        r"\1\2\3\4",
    ),
    (r"(?i)bar ?\(?ü\)?$", "barg"),
    (r"\bN ?[mM]\^?3|\bm\^?3 ?(?:\([nN]\)|n\b)", "normalcbm"),
    (r"\b[Ss][mM]\^?3|\b[Ss]td ?m\^?3", "standardcbm"),
    (r"\bM\^?([23])", r"m\1"),
    (r"\b([nk])m\^?3", r"\1cbm"),  # a normal m³ or a thousand m³ more often than a cubic nanometre or kilometre
    (r"(?i)\b(us|uk|imp|imperial|short|long|metric)[._ ]+(gal|gallon|ton)s?\b", r"\1\2"),
    (r"(?i)\b(us|i) (gp[mhd])\b", r"\1\2"),
    (r"(?i)\b(kg|lb|g)[-_](mole?)\b", r"\1\2"),
    (r"(?i)\bvvm\b", "(L/L/min)"),
    (
        rf"(?i)\b({'|'.join(_FLOWS)})([smhd])\b",
        lambda found: f"({_FLOWS[found[1].lower()]}/{_PERIODS[found[2].lower()]})",
    ),
    (r"(?i)(?:^| )per ", "/"),
    (r"\b[Ur]/min\b", lambda found: "rev/min" if found.string == found[0] else found[0]),
    (r"/ ?([HSD])\b", lambda found: f"/{found[1].lower()}"),  # nobody logs anything per henry or per siemens
]
_TOKEN = re.compile(
    r"(?P<open>\()|(?P<over>/)|[ *·⋅×.]"
    r"|(?:(?P<close>\))|(?P<word>[^\W\d]+|[%‰]))(?:(?:\^|\*\*)?(?P<power>-?[1-4])(?!\d))?"
    r"|(?<![\w)%*.])(?:10\^(?P<decade>-?\d\d?)|(?P<number>\d+(?:\.\d+)?(?:[eE][-+]?\d\d?)?))(?![\d^])"
)


class _Unit(NamedTuple):
    """``basis`` is what a ratio such as g/kg is of. A ``share`` is written with a sign such as %."""

    measure: Measure
    basis: frozenset[str]
    share: bool


def _spelt(unit: str) -> str:
    # NFKC turns ³ into 3 and ℃ into °C, but the ordinal sign that people type for a degree into an o.
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit)).replace("−", "-").replace("–", "-")
    text = re.sub(r"^\[(.*)\]$", r"\1", " ".join(text.split()))
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text


def _factors(text: str) -> list[tuple[str | Fraction, int]] | None:
    """Words and numbers with their powers. All that follows a slash divides, as in J/kg K."""
    factors: list[tuple[str | Fraction, int]] = []
    groups: list[tuple[int, int]] = []  # for each open bracket, its first factor and the sign outside it
    sign, position = 1, 0
    while position < len(text):
        if not (token := _TOKEN.match(text, position)) or (token["close"] and not groups):
            return None
        position, power = token.end(), int(token["power"] or 1)
        if token["open"]:
            groups.append((len(factors), sign))
            sign = 1
        elif token["close"]:
            first, sign = groups.pop()
            factors[first:] = [(factor, own * power * sign) for factor, own in factors[first:]]
        elif token["over"]:
            sign = -1
        elif token["word"]:
            factors.append((token["word"], sign * power))
        elif token["decade"] or token["number"]:
            factors.append((Fraction(token["number"] or f"1e{token['decade']}"), sign))
    sound = factors and not groups and not text.endswith("/") and all(f != 0 and abs(p) <= 4 for f, p in factors)
    return factors if sound else None


def _parsed(unit: str) -> _Unit | None:
    if len(unit) > _LONGEST or not (factors := _factors(_spelt(unit))):
        return None
    scale, powers, named, sides = Fraction(1), Counter[str](), [], (set[str](), set[str]())
    for factor, power in factors:
        if isinstance(factor, Fraction) or factor in _SHARES:
            scale *= Fraction(_SHARES.get(str(factor), factor)) ** power
            continue
        named.append((measure := meaning(factor), power))
        scale *= measure.scale**power
        powers.update({key: own * power for key, own in measure.powers.items()})
        size = {key: own * abs(power) for key, own in measure.powers.items()}
        sides[power < 0].update(name for name, amount in _AMOUNTS.items() if amount == size)
    # Inside a product, as in °C/min or barg/h, a unit measures a change and its zero plays no part.
    alone = named[0][0] if [power for _, power in named] == [1] else Measure(difference=True)
    measure = replace(alone, scale=scale, powers={key: power for key, power in powers.items() if power})
    return _Unit(measure, frozenset(sides[0] & sides[1]), any(factor in _SHARES for factor, _ in factors))


def _obstacle(source: _Unit, target: _Unit) -> str | None:
    """Why two units of the same dimensions still have no one factor between them."""
    ours, theirs = source.measure.powers, target.measure.powers
    angles, turns = (ours.get(key, 0) - theirs.get(key, 0) for key in (ANGLE, TURN))
    if angles and angles + turns:
        return "One counts an angle, and the other does not say whether it counts radians or turns: write rad/s or Hz"
    if source.basis and target.basis and source.basis != target.basis:
        by = [" and ".join(sorted(unit.basis)) for unit in (source, target)]
        return f"One is a ratio by {by[0]} and the other by {by[1]}, and the factor depends on the mixture"
    if source.share and target.basis and not source.basis:
        return "It does not say whether it is by mass, moles or volume: write wt%, mol%, vol%, ppmw or ppmv"
    return None


def convert(values: Array, given: str, wanted: str) -> Array | None:
    """Values in another unit, or None if either is unknown.

    Raises `InputError` if the two measure different things, or if the factor between them would be a guess.
    """
    if given == wanted:
        return values
    source, target = _parsed(given), _parsed(wanted)
    if source is None or target is None:
        return None
    ours, theirs = source.measure, target.measure
    keys = (ours.powers.keys() | theirs.powers.keys()) - {ANGLE, TURN}
    unequal = sorted(key for key in keys if ours.powers.get(key) != theirs.powers.get(key))
    doubts = [doubt(key) for key in unequal if not key.startswith("[")]
    if None in doubts:
        return None
    reason = doubts[0] if doubts else "They measure different things" if unequal else _obstacle(source, target)
    if not reason and theirs.zero and given.strip().lower() in ("bar", "psi"):
        reason = f"Plants write {given} for gauge and absolute pressures alike: write {given}g or {given}a"
    factor = ours.scale / theirs.scale
    if reason or not 1e-100 < factor < 1e100:
        reason = reason or "Their sizes are too far apart"
        raise InputError(f'it is in "{given}", which cannot be converted to the model\'s "{wanted}". {reason}')
    radians = math.tau ** (theirs.powers.get(ANGLE, 0) - ours.powers.get(ANGLE, 0))
    shift = 0 if ours.difference or theirs.difference else (ours.zero - theirs.zero) / theirs.scale
    return values * (float(factor) * radians) + float(shift)
