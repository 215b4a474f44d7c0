"""What the words of a header say: names, units, and which of them mean time."""

import re
import unicodedata
from collections.abc import Iterable

_SUFFIX = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))|(.*\S)\s+(?:/|in)\s+(\S+)")
_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "ns nsec nanos nanosecond nanoseconds",
        "us": "us μs usec μsec micros microsecond microseconds",
        "ms": "ms msec millis millisecond milliseconds millitm",
        "s": "s sec secs sek second seconds sekunden",
        "min": "min mins minute minutes minuten",
        "h": "h hr hrs hour hours std stunden",
        "d": "d day days tage",
    }.items()
    for spelling in spellings.split()
}
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DATE = "date|datum|fecha|datetime|dateandtime|timestamp|zeitstempel|horodatage|日期|日付|дата"
_TIME = "time|zeit|uhrzeit|temps|heure|tiempo|hora|tempo|ora|tijd|tid|czas|时间|時間|時刻|время"
_STRICT = re.compile(
    rf"{_DATE}|{_TIME}|clock|epoch|elapsed|laufzeit|timeofday|xvalue|tstamp|timestring|unix|(?:unix|epoch)timestamp"
    r"|(?:elapsed|run|process|batch|rel|relative|sample|sampling|local|utc|unix|test|log)time|timeelapsed"
)
_LOOSE = re.compile(rf"(?:^|[\W_])(?:{_DATE}|{_TIME}|elapsed|age)(?:$|[\W_])")
_UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]|[°º%‰].{0,6}|deg ?[cfk]?|\S{1,8}/\S{1,10}|[yYmMdDhHsS]{1,4}(?:[-:./ ][yYmMdDhHsS]{1,4})+"
    r"|[nuµμmcdhkM]?(?:m[23²³]?|g|l|L|Pa|bar[ag]?|V|A|W|J|K|S|Hz|mol|M|N)|C|F|t|rpm|pp[mb]|psi[ag]?|atm|s?lpm|UTC|vol.?%"
    r"|(?i:(?:milli|centi|kilo)?(?:met(?:er|re)|lit(?:er|re)|gram|volt|amp(?:ere)?|watt|pascal)s?|inch(?:es)?|f(?:ee)?t"
    r"|lbs?|gal|[gc][pf]m|bbl|[km]?wh|m?ah|mm ?hg|(?:[cm]m|in) ?h2o|torr|[km]?pa[ag]"
    r"|kelvin|celsius|percent|deg ?[cf])"
)
_VALUE = re.compile(
    r"(?:var|tag|raw|num|numeric|float|double|real|int|measure|measured|iptrend|point)?(?:value|val)s?y?(?:double)?"
    r"|(?:mess|ist)?wert|valeur|valore?|waarde|reading|result|pv"
)
# What people put in brackets besides units: a statistic, the origin of a value, or an instrument's tag.
_REMARK = re.compile(
    r"avg|average|mean|median|max|last|smp|raw|meas(?:ured)?|filt(?:ered)?|calc(?:ulated)?|actual|true|lab|pv|sp|op"
    r"|o(?:n|ff)line|rel(?:ative)?|abs(?:olute)?|elapsed|local|utc|\d+|[a-z]{1,4}[-_ ]?\d{2,}\w?",
    re.IGNORECASE,
)


def tidy(name: str) -> str:
    """A header cell without line breaks, doubled spaces or invisible marks."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", name)).split())[:300]


def fold(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(name: str) -> tuple[str, str]:
    """``level [cm]`` as the name and the unit."""
    match = _SUFFIX.fullmatch(name)
    if not match or (match[4] and not is_unit(match[5])):
        return name, ""
    return match[1] or match[4], (match[2] or match[3] or match[5] or "").strip()


def is_unit(text: str) -> bool:
    return bool(time_unit(text) or _UNIT.fullmatch(text))


def is_remark(text: str) -> bool:
    """Whether a text that stands where a unit might is something else."""
    return bool(_REMARK.fullmatch(text))


def words(name: str) -> list[str]:
    """The words of a name without its unit, in lower case: ``levelTime.1`` has level, time and 1."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(name)[0])
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def names_a_value(name: str) -> bool:
    """Whether a name says no more than "value"."""
    return bool(_VALUE.fullmatch("".join(word for word in words(name) if not word.isdigit())))


def subject(name: str) -> str:
    """What ``level.Value`` is the value of. Other names are their own subject."""
    parts = words(name)
    for count in (2, 1):
        if len(parts) > count and _VALUE.fullmatch("".join(parts[-count:])):
            return "".join(parts[:-count])
    return "".join(parts)


def time_unit(text: str) -> str:
    """One of the units in `SECONDS`, or nothing."""
    return _TIME_UNITS.get(text.strip(" .[]()").casefold(), "")


def stated_time_unit(name: str) -> str:
    """The unit in ``time [h]``, ``time_h``, ``TimeMs``, ``t/h`` or ``Hours``."""
    (base, unit), parts = split_unit(name), words(name) or [""]
    return time_unit(unit) or (time_unit(parts[-1]) if len(parts) > 1 or len(base) > 2 else "")


def names_a_date(name: str) -> bool:
    return bool(re.search(_DATE, fold(name)))


def time_rank(name: str) -> int:
    """How surely a column of this name is the time: 3 for t, 2 for a usual name, 1 for a likely one, else 0."""
    if name == "t":
        return 3
    base, unit = split_unit(name)
    parts = words(name)
    if len(parts) > 1 and time_unit(parts[-1]):
        unit = parts.pop()
    stem = "".join(parts)
    # TS in capitals is total solids.
    if _STRICT.fullmatch(stem) or base == "ts" or (stem == "t" and time_unit(unit)):
        return 2
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", base).casefold()
    return int(bool(_LOOSE.search(spaced) or (len(stem) > 2 and time_unit(stem))))


def matches(name: str, columns: list[str]) -> list[int]:
    """The columns that carry a name, by the strictest rule that finds any."""
    name = tidy(name)
    bases = [split_unit(column)[0] for column in columns]
    for names in (columns, bases):
        if found := [k for k, candidate in enumerate(names) if candidate == name]:
            return found
    if found := [k for k, pair in enumerate(zip(columns, bases, strict=True)) if fold(name) in map(fold, pair)]:
        return found
    wanted = "".join(words(name))
    return [k for k, column in enumerate(columns) if wanted == subject(column) != "".join(words(column))]


def matching_any(names: Iterable[str], columns: list[str]) -> set[int]:
    """The columns that carry one of the names."""
    return {k for name in names for k in matches(name, columns)}
