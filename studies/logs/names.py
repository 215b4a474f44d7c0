"""What the words of a header say: names, units, and which of them mean time."""

import re
import unicodedata

_SUFFIX = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))|(.*\S)\s+(?:/|in)\s+(\S+)")
_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ms": "ms msec millis millisecond milliseconds",
        "s": "s sec secs sek second seconds sekunden",
        "min": "min mins minute minutes minuten",
        "h": "h hr hrs hour hours std stunden",
        "d": "d day days tage",
    }.items()
    for spelling in spellings.split()
}
_DATE = "date|datum|fecha|datetime|dateandtime|timestamp|zeitstempel|horodatage|日期|日付|дата"
_TIME = "time|zeit|uhrzeit|temps|heure|tiempo|hora|tempo|ora|tijd|tid|czas|时间|時間|時刻|время"
_STRICT = re.compile(
    rf"{_DATE}|{_TIME}|clock|epoch|elapsed|laufzeit|timeofday|xvalue"
    r"|(?:elapsed|run|process|batch|rel|relative|sample|sampling|local|utc|unix|test|log)time|timeelapsed"
)
_LOOSE = re.compile(rf"(?:^|[\W_])(?:{_DATE}|{_TIME}|elapsed|age)(?:$|[\W_])")
_UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]|[°º%‰].{0,6}|deg ?[cfk]?|\S{1,8}/\S{1,10}|[yYmMdDhHsS]{1,4}(?:[-:./ ][yYmMdDhHsS]{1,4})+"
    r"|[nuµμmcdhkM]?(?:m[23²³]?|g|l|L|Pa|bar[ag]?|V|A|W|J|K|S|Hz|mol|M|N)|C|F|t|rpm|pp[mb]|psi[ag]?|atm|s?lpm|UTC|vol.?%"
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


def time_unit(text: str) -> str:
    """One of ms, s, min, h and d, or nothing."""
    return _TIME_UNITS.get(text.strip(" .[]()").casefold(), "")


def stated_time_unit(name: str) -> str:
    """The unit in ``time [h]``, ``time_h``, ``t/h`` or ``Hours``."""
    base, unit = split_unit(name)
    words = re.split(r"[\s_/.,-]+", base)
    return time_unit(unit) or (time_unit(words[-1]) if len(words) > 1 or len(base) > 2 else "")


def names_a_date(name: str) -> bool:
    return bool(re.search(_DATE, fold(name)))


def time_rank(name: str) -> int:
    """How surely a column of this name is the time: 3 for t, 2 for a usual name, 1 for a likely one, else 0."""
    if name == "t":
        return 3
    base, unit = split_unit(name)
    words = re.split(r"[\s_/.,-]+", base.casefold())
    if len(words) > 1 and time_unit(words[-1]):
        unit = words.pop()
    stem = "".join(words).removesuffix(":")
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
    return [k for k, pair in enumerate(zip(columns, bases, strict=True)) if fold(name) in map(fold, pair)]
