"""Finding the tables in a model: what is piecewise linear in one argument becomes one atom, however it is written.

Bounded term by term, a sum of clips seems to lose all slope where one clip hands over to the next, and a ``where``
seems to jump. Every step here is an identity in exact arithmetic.
"""

from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction

from .algebra import Algebra, Monomial, Poly, add, constant_value, scaled, subtract, total
from .piecewise import Piecewise, straight, weighted_sum

_MOST_KNOTS = 2048  # a table with more is not opened again, since each nested abs can double them
_CLIP_KNOTS = 2
_UNIT = Fraction(1)
_TESTS: dict[str, Callable[[int], int]] = {
    "lt": lambda sign: sign < 0,
    "le": lambda sign: sign <= 0,
    "eq": lambda sign: sign == 0,
    "ne": lambda sign: sign != 0,
    "sign": lambda sign: sign,
}
_SHARES: dict[str, Callable[[int], int]] = {
    "fmax": lambda sign: sign > 0,
    "fmin": lambda sign: sign < 0,
    "fabs": lambda sign: sign,
}
PIECEWISE = (*_TESTS, *_SHARES)


def merged(algebra: Algebra, poly: Poly, apart: Callable[[int], bool]) -> Poly:
    """``poly`` with like terms in tables of one argument added up, other than the atoms that stay ``apart``."""
    groups: dict[tuple[Monomial, Poly, int], list[tuple[Monomial, Fraction, Piecewise]]] = defaultdict(list)
    rest = []
    for monomial, coefficient in poly:
        tables = [(k, f) for k, power in monomial if power == 1 and (f := algebra.atoms[k].table) and not apart(k)]
        if not tables:
            rest.append((monomial, coefficient))
            continue
        k, function = max(tables, key=lambda pair: algebra.atoms[pair[0]].order)
        atom = algebra.atoms[k]
        groups[_without(monomial, k), atom.argument, atom.order].append((monomial, coefficient, function))
    if all(len(terms) == 1 for terms in groups.values()):
        return poly
    for (cofactor, argument, order), terms in groups.items():
        if len(terms) == 1:
            rest.append(terms[0][:2])
        else:
            function = weighted_sum(term[1:] for term in terms)
            rest += algebra.multiply(((cofactor, _UNIT),), algebra.table(function, argument, order))
    return total(rest)


class Tables:
    """The piecewise operations of one model."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self._shared: set[int] = set()
        self._switched_slope = False

    def found(self, rows: list[Poly]) -> bool:
        """Whether the model holds more than lone kinks, such as max(x, 0), and switches between levels."""
        for row in rows:
            merged(self.algebra, row, lambda _: False)
        return self._switched_slope or any(
            len(function.knots) > _CLIP_KNOTS or len({abs(line.slope) for line in function.lines} - {0}) > 1
            for atom in self.algebra.atoms
            if (function := atom.table)
        )

    def operation(self, name: str, a: Poly, b: Poly) -> Poly | None:
        """The result of an operation, or None if it has nothing to do with tables."""
        if name in ("mul", "and", "if_else_zero"):
            return self._product(a, b)
        if name not in PIECEWISE:
            return None
        argument, difference = self._function(subtract(a, b))
        if name in _TESTS:
            return self.algebra.table(difference.by_sign(_TESTS[name]), argument)
        excess = difference.times(difference.by_sign(_SHARES[name]))  # max(a, b) = b + (a − b)·(a > b)
        if argument and (base := self._in_terms_of(argument, b)):
            return self.algebra.table(weighted_sum([(_UNIT, base), (_UNIT, excess)]), argument)
        return add(b, self.algebra.table(excess, argument))

    def settled(self, poly: Poly, shared: bool) -> Poly:
        """A finished sum. A table that is ``shared`` stays an atom, so that all its uses move with one slope."""
        poly = merged(self.algebra, poly, self._shared.__contains__)
        if shared:
            self._shared |= {k for k, function in self._tables(poly) if not function.jumps}
        return poly

    def _tables(self, poly: Poly) -> list[tuple[int, Piecewise]]:
        atoms = self.algebra.atoms
        return [(k, f) for monomial, _ in poly for k, power in monomial if power == 1 and (f := atoms[k].table)]

    def _function(self, poly: Poly) -> tuple[Poly, Piecewise]:
        """An argument with no constant term and a leading coefficient of 1, and ``poly`` as a function of it."""
        if (value := constant_value(poly)) is not None:
            return (), straight(value)
        for argument in dict.fromkeys(self.algebra.atoms[k].argument for k, _ in self._tables(poly)):
            if function := self._in_terms_of(argument, poly):
                return argument, function
        moving, lead = tuple(term for term in poly if term[0]), poly[-1][1]
        return scaled(moving, 1 / lead), straight(dict(poly).get((), 0), lead)

    def _in_terms_of(self, argument: Poly, poly: Poly) -> Piecewise | None:
        parts = self._split(poly, argument)
        return parts.get((), straight(0)) if parts.keys() <= {()} else None

    def _split(self, poly: Poly, argument: Poly) -> dict[Monomial, Piecewise]:
        """``poly`` as a sum of monomials, each times a function of ``argument``."""
        algebra, lead = self.algebra, set(argument[-1][0])
        parts: dict[Monomial, list[tuple[Fraction, Piecewise]]] = defaultdict(list)
        plain = []
        for term in poly:
            monomial, coefficient = term
            tables = [
                (k, function)
                for k, function in self._tables((term,))
                if algebra.atoms[k].argument == argument and len(function.knots) <= _MOST_KNOTS
            ]
            if tables:
                parts[_without(monomial, tables[0][0])].append((coefficient, tables[0][1]))
            elif lead <= set(monomial):
                cofactor = tuple(factor for factor in monomial if factor not in lead)
                parts[cofactor].append((coefficient, straight(0, 1)))
                plain += algebra.multiply(((cofactor, -coefficient),), argument[:-1])
            else:
                plain.append(term)
        for monomial, coefficient in total(plain):
            parts[monomial].append((coefficient, straight(1)))
        return {cofactor: weighted_sum(terms) for cofactor, terms in parts.items()}

    def _product(self, a: Poly, b: Poly) -> Poly | None:
        """A switch takes in the pieces that it multiplies, so that their jumps can cancel in a sum."""
        algebra = self.algebra
        switch = next((k for k, f in self._tables((*a, *b)) if not f.slopes or f.jumps), None)
        if switch is None or constant_value(a) is not None or constant_value(b) is not None:
            return None
        argument, terms = algebra.atoms[switch].argument, []
        left, right = self._split(a, argument), self._split(b, argument)
        if min(len(left), len(right)) > 1:
            return None
        for first, f in left.items():
            for second, g in right.items():
                if f.slopes and g.slopes:
                    product = algebra.multiply(algebra.table(f, argument), algebra.table(g, argument))
                else:
                    self._switched_slope |= f.slopes or g.slopes
                    product = algebra.table(f.times(g), argument)
                terms.append(algebra.multiply(algebra.multiply(((first, _UNIT),), ((second, _UNIT),)), product))
        return add(*terms)


def _without(monomial: Monomial, atom: int) -> Monomial:
    return tuple(factor for factor in monomial if factor[0] != atom)
