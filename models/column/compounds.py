"""Which compound a name stands for, and where that compound is known to boil."""

from contextlib import suppress
from typing import NamedTuple

from ..errors import InputError, listing


class Compound(NamedTuple):
    name: str
    formula: str
    cas: str

    def __str__(self) -> str:
        return f"{self.name} ({self.formula}, CAS {self.cas})"


def identified(name: str | None) -> Compound:
    """The compound with this name, CAS number or formula. A formula that isomers share is refused."""
    from chemicals.identifiers import search_chemical

    if not (name := (name or "").strip()):
        raise InputError("constants are missing. Give them, or the compound's name or CAS number")
    try:
        found = search_chemical(name)
    except (ValueError, KeyError, IndexError):
        found = None
    if not found:
        raise InputError(f'no compound "{name:.60}" is known. Check the spelling, or give its CAS number or constants')
    if _as_formula(name) == found.formula and len(isomers := _isomers(found.formula)) > 1:
        raise InputError(
            f'"{name:.60}" is read as the formula {found.formula}, which {len(isomers)} compounds share: '
            f"{listing(isomers, 4)}. Give the compound's name or CAS number"
        )
    return Compound(found.common_name, found.formula, found.CASs)


def _as_formula(name: str) -> str | None:
    """The sum formula, which is all that `chemicals` keeps of a structure such as C2H5OH."""
    from chemicals.elements import serialize_formula

    with suppress(ValueError, KeyError, IndexError, TypeError):
        return serialize_formula(name)
    return None


def _isomers(formula: str) -> list[str]:
    from chemicals.identifiers import get_pubchem_db

    database = get_pubchem_db()
    database.autoload_main_db()  # at first it holds only the common compounds
    structures: dict[str, str] = {}
    for entry in database.CAS_index.values():
        if entry.formula == formula:
            structures.setdefault(entry.InChI, f"{entry.common_name} ({entry.CASs})")
    return list(structures.values())


def boiling_points(cas: str) -> list[float]:
    """Each table's normal boiling point in K, the best first. There is none for a solid that sublimes at 1 atm."""
    from chemicals.phase_change import Tb, Tb_methods, Tm, Tm_methods

    def measured(methods: list[str]) -> list[str]:
        return [method for method in methods if method != "JOBACK"]  # an estimate, often tens of kelvin off

    points = [point for method in measured(Tb_methods(cas)) if (point := Tb(cas, method))]
    melting = next((Tm(cas, method) for method in measured(Tm_methods(cas))), None)
    return [] if points and melting and melting >= points[0] else points
