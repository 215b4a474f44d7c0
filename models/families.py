"""Families of entries, such as ``states."C[1..n]"``, written out as their members C_1, C_2, ..."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from typing import Annotated, Any, NamedTuple

import casadi as ca
from pydantic import Field

from .equations import EQUATION_KEYS, SYMBOL_TABLES, Table
from .errors import InputError, located, unknown, within_limit
from .expressions import MAX_CHARACTERS, MAX_DEPTH, NAME, NUMBER, Scope, canonical, is_name
from .schema import Count, Spec

MAX_MEMBERS = 50_000  # ten for each state of the largest model
MAX_WRITTEN = 4_000_000  # characters, about what the largest study file holds
MAX_SIZES = 100
INDEX = "i"
_LONGEST_INDEX = 1000

_TABLES = (*SYMBOL_TABLES, "terms", "derived", "outputs")
_INDEXED = re.compile(rf"\s*({NAME})\s*\[([^\[\]]*)\]\s*")
_HAS_INDEX = re.compile(r"\w\s*\[")
_PART = re.compile(rf"{NUMBER}|(?P<name>{NAME})(?:\s*\[(?P<index>[^\[\]]*)\]|\s*(?P<call>\())?|.", re.DOTALL)
_COMMA = re.compile(r",(?![^()]*\))")  # but not one between the arguments of a function
_REDUCTIONS = ("sum", "min", "max")

_Part = str | list[str]  # a piece of an expression, or that piece for each member of a range


class _Sizes(Spec):
    sizes: dict[str, Annotated[Count, Field(le=MAX_MEMBERS)]] = {}


class Source(NamedTuple):
    """The key of an entry that says something of a member, the member's ``number``, and its ``place`` of ``size``."""

    key: str
    number: int | None = None
    place: int = 0
    size: int = 1
    family: bool = False


class Families:
    """The members of one model's tables. An entry for one member wins, key by key, over that of its family."""

    def __init__(self, data: Table) -> None:
        self._data = data
        self._sizes = _Sizes(sizes=data.get("sizes", {})).sizes
        within_limit(len(self._sizes), MAX_SIZES, "entries", "Use fewer", "sizes")
        self._indices: dict[str, ca.Function] = {}
        self._members = self._written = 0
        self.sources = {
            table: self._sources(table, entries) for table in _TABLES if isinstance(entries := data.get(table), Mapping)
        }
        owners = {canonical(str(name)): table for table, members in self.sources.items() for name in members}
        for name in self._sizes:
            if not is_name(name) or canonical(name) in (INDEX, *owners):
                raise InputError(f'a size needs a name of its own, and not "{INDEX}". Rename it', f"sizes.{name[:80]}")
        self._declared = owners.keys()

    def written_out(self) -> dict[str, Any]:
        """The model with plain entries only. Each size becomes a term."""
        plain = {key: value for key, value in self._data.items() if key != "sizes"}
        for table, members in self.sources.items():
            plain[table] = {name: self._entry(table, name, sources) for name, sources in members.items()}
        if self._sizes and isinstance(terms := plain.get("terms", {}), Mapping):
            plain["terms"] = {**self._sizes, **terms}
        return plain

    def names(self, text: str) -> list[str]:
        """The members that a text such as "T[1..n]" stands for. Any other text stands for itself."""
        match = _INDEXED.fullmatch(text)
        return [f"{match[1]}_{k}" for k in self._numbers(match[2], None)] if match else [text]

    def blame(self, error: InputError) -> None:
        """Make an error in a member point to the entry that the user wrote."""
        table, _, rest = error.where.partition(".")
        name, _, rest = rest.partition(".")
        if sources := self.sources.get(table, {}).get(name):
            field = re.split(r"[.\[]", rest)[0]
            giving = (s for s in sources[::-1] if not field or _has(self._data[table][s.key], field))
            if (key := next(giving, sources[0]).key) != name:
                error.where = ".".join(filter(None, (table, key[:80], rest)))
                error.message = f"in {name}, {error.message}"

    def _sources(self, table: str, entries: Table) -> dict[str, list[Source]]:
        """Each member's entries, its family's first. Neighbouring families over one range take turns."""
        found: dict[str, list[Source]] = {}
        singles: list[tuple[str, Source]] = []
        order: list[tuple[str, str]] = []  # a member, and a key that gives it
        keys = [(key, _INDEXED.fullmatch(key) if isinstance(key, str) else None) for key in entries]
        for index, group in groupby(keys, lambda pair: pair[1] and "".join(pair[1][2].split())):
            rows = []
            for key, match in group:
                if not match:
                    if isinstance(key, str) and "[" in key:
                        raise InputError('expected a family, as in "C[1..n]"', f"{table}.{key[:80]}")
                    singles.append((key, Source(key)))
                    order.append((key, key))
                    continue
                with located(f"{table}.{key[:80]}"):
                    numbers = self._numbers(match[2], None)
                    self._members += len(numbers)
                    within_limit(self._members, MAX_MEMBERS, "members of families", "Use fewer")
                    self._spend(len(numbers) * len(self._text(table, entries[key]) or ""))
                    rows.append([(f"{match[1]}_{k}", key) for k in numbers])
                    for place, ((name, _), k) in enumerate(zip(rows[-1], numbers, strict=True)):
                        source = Source(key, k, place, len(numbers), _is_range(index or ""))
                        if source.family:
                            _claim(found, name, source)
                        else:
                            singles.append((name, source))
            order += [member for turn in zip(*rows, strict=True) for member in turn]
        for name, source in singles:
            with located(f"{table}.{str(source.key)[:80]}"):
                _claim(found, name, source)
        return {name: found[name] for name, key in order if found[name][0].key == key}

    def _numbers(self, text: str, own: int | None) -> list[int]:
        """The numbers in a text such as "1, 5..n". A range that ends just before its start has none."""
        within_limit(len(text), _LONGEST_INDEX, "characters of an index", "Use a range, as in [1..n]")
        numbers: list[int] = []
        for part in _COMMA.split(text):
            start, dots, end = part.partition("..")
            if end.startswith("."):
                raise InputError(f'expected two dots in the range "{part[:60]}"')
            low = self._number(start, own)
            high = self._number(end, own) if dots else low
            if high < low - 1:
                raise InputError(f"the range {part[:60]} runs backwards, from {low} to {high}. Swap its ends")
            within_limit(len(numbers) + high - low + 1, MAX_MEMBERS, "members of families", "Use fewer")
            numbers += range(low, high + 1)
        return numbers

    def _number(self, text: str, own: int | None) -> int:
        if text not in self._indices:
            index = ca.SX.sym(INDEX)
            try:
                value = Scope([*self._sizes.items(), (INDEX, index)]).parse(text)
            except InputError as error:
                advice = f"An index is made of whole numbers, {INDEX}, and the names in sizes, as in [1..n] or [i - 1]"
                raise InputError(f"{error.message.rstrip('.')}. {advice}".replace("?.", "?")) from None
            self._indices[text] = ca.Function("index", [index], [value])
        function = self._indices[text]
        if own is None and not function.call([ca.SX.sym(INDEX)])[0].is_constant():
            raise InputError(f"{INDEX} is a member's number, known only inside a family. Write a range, as in [1..n]")
        number = float(function.call([own or 0])[0])
        if not (number.is_integer() and 0 <= number <= 1e9):
            advice = "Round it with floor()" if 0 < number < 1e9 else "Members are numbered from 0 to 10⁹"
            raise InputError(f"the index {text.strip()[:60]} is {number:g}, and no member has that number. {advice}")
        return int(number)

    @staticmethod
    def _text(table: str, entry: Any) -> str | None:
        text = entry.get(EQUATION_KEYS.get(table, "")) if isinstance(entry, Mapping) else table == "terms" and entry
        return text if isinstance(text, str) else None

    def _entry(self, table: str, name: str, sources: list[Source]) -> Any:
        entry: Any = None
        for source in sources:
            given = self._data[table][source.key]
            if table == "parameters" and source.family and isinstance(given, list | tuple):
                if len(given) != source.size:
                    found = f"expected one number, or {source.size} of them, found {len(given)}"
                    raise InputError(found, f"{table}.{source.key[:80]}")
                given = given[source.place]
            entry = {**entry, **given} if isinstance(entry, Mapping) and isinstance(given, Mapping) else given
        text, key = self._text(table, entry), EQUATION_KEYS.get(table)
        own = sources[0].number
        if text is None or not (own is not None or _HAS_INDEX.search(text)):
            return entry
        with located(".".join(filter(None, (table, name, key)))):
            within_limit(len(text), MAX_CHARACTERS, "characters", "Split the expression into terms")
            text = self._expression(text, own)
        return {**entry, key: text} if isinstance(entry, Mapping) else text

    def _expression(self, text: str, own: int | None) -> str:
        """The text with each member by its name, and each sum, min or max over a range written out."""
        parts: list[_Part] = []
        opened: list[tuple[int, str | None]] = []  # where each open bracket starts, and its function if it may reduce
        for match in _PART.finditer(text):
            token, name = match[0], match["name"]
            if match["index"] is not None:
                apart = " " * bool(re.match(r"[\w(]", text[match.end() : match.end() + 1]))
                members = [self._member(name, k, match[0]) + apart for k in self._numbers(match["index"], own)]
                self._spend(len(members) - 1)
                parts.append(members if _is_range(match["index"]) else members[0])
            elif token == INDEX and own is not None:
                if INDEX in self._declared:
                    raise InputError(f'"{INDEX}" is both this member\'s number and a name in the model. Rename that')
                parts.append(f"({own})")
            else:
                parts.append(token)
                if token.endswith("("):
                    opened.append((len(parts) - 1, name if name in _REDUCTIONS else None))
                    within_limit(len(opened), MAX_DEPTH, "nested brackets", "Split the expression into terms")
                elif token == "," and opened:
                    opened[-1] = opened[-1][0], None
                elif token == ")" and opened:
                    start, function = opened.pop()
                    if function and any(isinstance(part, list) for part in parts[start:]):
                        parts[start:] = [self._reduced(function, parts[start + 1 : -1])]
        plain = [part for part in parts if isinstance(part, str)]
        if len(plain) < len(parts):
            raise InputError("a range of members needs a sum, min or max around it, as in sum(C[1..n])")
        return "".join(plain)

    def _member(self, family: str, number: int, written: str) -> str:
        if canonical(name := f"{family}_{number}") in self._declared:
            return name
        families = {known.rpartition("_")[0] for known in self._declared if known.rpartition("_")[2].isdigit()}
        if canonical(family) not in families:
            raise InputError(unknown("family", family, sorted(families)))
        raise InputError(
            f'{written[:80]} is {name}, which is not defined. Give that boundary value as terms."{family}[{number}]"'
        )

    def _reduced(self, function: str, parts: list[_Part]) -> str:
        lengths = {len(part) for part in parts if isinstance(part, list)}
        if len(lengths) > 1:
            raise InputError(
                f"the ranges in this {function} have {min(lengths)} and {max(lengths)} members. Match them"
            )
        (count,) = lengths
        size = sum(count * len(part) if isinstance(part, str) else sum(map(len, part)) for part in parts)
        within_limit(size, MAX_CHARACTERS, f"characters of a written-out {function}", "Sum a family of terms")
        self._spend(size)
        terms = ["".join(part if isinstance(part, str) else part[k] for part in parts) for k in range(count)]
        if function == "sum":
            return f"({' + '.join(f'({term})' for term in terms) or 0})"
        if not terms:
            raise InputError(f"the range in this {function} has no member. Widen it")
        return f"{function if count > 1 else ''}({', '.join(terms)})"

    def _spend(self, characters: int) -> None:
        self._written += characters
        within_limit(self._written, MAX_WRITTEN, "characters of written-out families", "Share work through terms")


def _is_range(index: str) -> bool:
    return ".." in index or _COMMA.search(index) is not None


def _has(entry: Any, field: str) -> bool:
    return isinstance(entry, Mapping) and field in entry


def _claim(found: dict[str, list[Source]], name: str, source: Source) -> None:
    known = found.setdefault(name, [])
    if known and known[-1].family == source.family:
        raise InputError(f'{name} is already given by "{known[-1].key[:80]}". Give each member once')
    known.append(source)


@contextmanager
def written_out(data: Table) -> Iterator[Table]:
    """A model's tables with their families written out. An error raised inside names the family and the member."""
    families = Families(data)
    try:
        yield families.written_out()
    except InputError as error:
        families.blame(error)
        raise
