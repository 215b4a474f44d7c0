"""The errors that gainsmith raises on purpose."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class GainsmithError(Exception):
    """A failure with a known cause. ``where`` is the path of keys that leads to it, ``file`` the file."""

    def __init__(self, message: str, where: str = "", file: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.where = where
        self.file = file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.where, self.message) if part)


class InputError(GainsmithError, ValueError):
    """A model, study, design or log cannot be used as it is given."""


class NoDesignError(GainsmithError):
    """No design was produced. ``impossible`` is true if none exists, and false if none was found."""

    def __init__(self, message: str, impossible: bool = False) -> None:
        super().__init__(message)
        self.impossible = impossible

    def __str__(self) -> str:
        verdict = "impossible" if self.impossible else "not found"
        return ": ".join(part for part in (self.file, self.where, verdict, self.message) if part)


class CertificateError(GainsmithError):
    """A design does not have the property that it claims."""


class DivergedError(GainsmithError):
    """An estimate grew without bound, or left the domain of the model's equations."""


@contextmanager
def located(where: str = "", file: str = "") -> Iterator[None]:
    """Put ``where`` in front of the key path of any error raised inside, and name its file."""
    try:
        yield
    except GainsmithError as error:
        if not error.file:
            error.where = ".".join(part for part in (where, error.where) if part)
            error.file = file
        raise


def within_limit(count: float, limit: int, what: str, remedy: str = "", where: str = "") -> None:
    """Refuse a size that would exhaust the time or the memory, before the work starts."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what} exceed the limit of {limit:,}. {remedy}".rstrip(), where)


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names separated by commas, cut short if there are many."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def require_known(kind: str, names: Iterable[str], known: Collection[str], where: str = "") -> None:
    """Refuse the first of ``names`` that is not ``known``."""
    for name in names:
        if name not in known:
            raise InputError(unknown(kind, name, known), where)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a misspelt name: it suggests the nearest known one, or lists them."""
    known = list(known)
    folded = {candidate.casefold(): candidate for candidate in known}
    shown = name[:80]
    if nearest := difflib.get_close_matches(shown.casefold(), folded, n=1):
        return f'unknown {kind} "{shown}". Did you mean "{folded[nearest[0]]}"?'
    return f'unknown {kind} "{shown}". ' + (f"Expected one of: {listing(known)}." if known else "None is defined.")
