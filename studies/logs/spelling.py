"""Where the fields of a date or a time lie in a cell, in any usual spelling."""

import re
from dataclasses import dataclass
from functools import lru_cache

Span = tuple[int, int]

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar jän janv janvier ene enero gen",
            "feb february februar fév févr février febrero fev",
            "mar march mär märz mrz mars marzo mrt",
            "apr april avr avril abr abril",
            "may mai mayo mag mei",
            "jun june juni juin junio giu",
            "jul july juli juil juillet julio lug",
            "aug august août ago agosto",
            "sep sept september septembre septiembre set",
            "oct october okt oktober octobre octubre ott out",
            "nov november novembre noviembre",
            "dec december dez dezember déc décembre dic diciembre",
        ),
        1,
    )
    for name in names.split()
}
# Hours east of UTC. Abbreviations that several zones share (CST, IST, BST) are left to --timezone.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
_ZONES |= {"eest": 3, "jst": 9, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_TAIL = (
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?(?: ?uhr)?"
    rf"(?: ?(?P<zone>{'|'.join(_ZONES)}|cst|cdt|ist|bst)(?![a-z]))?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?!0))?(?:\[[\w/]+\])?"
    r"(?(sign)(?: (?:[a-z]{3,5}|[-+]0+|[a-z]+/[\w/]+|\([^()]*\))(?= m=|$))?)(?: m=[-+][0.]+)?"  # a name for that offset
)
_SECOND = r"(?P<second>00?)(?:[.,:](?P<fraction>0+))?"
_CLOCKS = [
    re.compile(pattern + _TAIL)
    for pattern in (
        r"^(?P<minute>0+):(?P<second>00)[.,](?P<fraction>0+)$",
        rf"(?:(?<=^.{{9}}:)|(?<=^.{{10}}:)|(?<![0:]))(?P<hour>0{{1,6}}):(?P<minute>00?)(?::{_SECOND})?",
        rf"(?:(?<=0[ t_])|(?<=^0000-00-00-))(?P<hour>00?)[-.h](?P<minute>00)(?:[-.]{_SECOND})?(?![-.0])",
        rf"(?:(?<=^0{{8}})|(?<=00[ t_])|(?<=^0{{8}}-))(?P<hour>00)(?P<minute>00)(?:{_SECOND})?(?!0)",
        r"(?<= )(?P<hour>00?)(?= ?[ap]m)",
    )
]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|^(?:mo|di|mi|do|fr|sa|so)\b|(?<=0)(?:st|nd|rd|th)\b")
_FILLER = re.compile(r"[-/.,_ 年月日]|\bat\b|\bde\b|(?<=0)t\b")
# What a PLC, a database or a programming language writes around a time.
_WRAPPING = re.compile(
    r"^(?:(?:l?dt|dtl|l?tod|l?d|l?date\w*|l?time_of_day)#|[\w. {]*\(?['\"]|[#\[])|['\"].*$|#$|(?<=0)\]$"
)
_DAYS = re.compile(r"(0{1,5})(?: ?days?,?|d|\.) *")


@dataclass(frozen=True)
class Spelling:
    """The date's numbers are ``a``, ``b`` and ``c``, in the ``order`` given, or in an unknown one if that is empty."""

    spans: dict[str, Span]
    order: str = ""
    month: int = 0  # if it is written as a word
    half: str = ""  # "a" or "p" on a 12-hour clock
    zone: int | None = None  # hours east of UTC
    sign: int = 0  # of the offset
    divider: str = ""

    @property
    def dated(self) -> bool:
        return "a" in self.spans

    @property
    def clocked(self) -> bool:
        return "hour" in self.spans or "minute" in self.spans


def _blank(text: str, span: Span) -> str:
    return text[: span[0]] + " " * (span[1] - span[0]) + text[span[1] :]


def _date(text: str) -> tuple[dict[str, Span], str, int] | None:
    for pattern in (_WEEKDAY, _FILLER):
        text = pattern.sub(lambda match: " " * len(match[0]), text)
    numbers = [match.span() for match in re.finditer("0+", text)]
    words = text.replace("0", " ").split()
    sizes = [stop - start for start, stop in numbers]
    if len(words) == 1 and words[0] in _MONTHS and len(sizes) == 2:
        day, year = numbers[::-1] if sizes[0] == 4 else numbers
        fits = day[1] - day[0] <= 2 and year[1] - year[0] in (2, 4)
        return ({"a": day, "c": year}, "dmy", _MONTHS[words[0]]) if fits else None
    if words:
        return None
    if sizes == [8]:
        k = numbers[0][0]
        return {"a": (k, k + 4), "b": (k + 4, k + 6), "c": (k + 6, k + 8)}, "ymd", 0
    if len(sizes) == 3 and sizes[1] <= 2:
        spans = dict(zip("abc", numbers, strict=True))
        if sizes[0] == 4 and sizes[2] <= 2:
            return spans, "ymd", 0
        if sizes[0] <= 2 and sizes[2] in (2, 4):
            return spans, "", 0
    return None


@lru_cache(maxsize=4096)
def spelling(form: str) -> Spelling | None:
    """The spelling of a cell whose digits are all 0, or None if it is neither a date nor a time."""
    text = form.lower()
    if len(text) != len(form):
        return None
    text = _WRAPPING.sub(lambda match: " " * len(match[0]), text).rstrip()
    text = re.sub(r"([a-z]{3}/?(?:00){1,2}):(?=00:00:00)", r"\1 ", text)  # 14MAR2024:10:00:00
    divider = match[1] if (match := re.search(r"0([-/.])", text)) else ""
    if date := _date(text):
        return Spelling(*date, divider=divider)
    for pattern in _CLOCKS:
        if not (clock := pattern.search(text)):
            continue
        fields = {name: value for name, value in clock.groupdict().items() if value}
        spans = {name: clock.span(name) for name, value in fields.items() if value[0] == "0"}
        rest, order, month = _blank(text, clock.span()), "", 0
        if days := _DAYS.fullmatch(rest):
            spans["days"] = days.span(1)
        elif date := _date(rest.rstrip().removesuffix(":")):
            spans, order, month = spans | date[0], date[1], date[2]
        elif rest.strip():
            continue
        if "a" not in spans and ":" not in text:
            continue
        sign = {"+": 1, "-": -1}.get(fields.get("sign", ""), 0)
        zone = 0 if sign else _ZONES.get(fields.get("zone", ""))
        return Spelling(spans, order, month, fields.get("half", ""), zone, sign, divider)
    return None
