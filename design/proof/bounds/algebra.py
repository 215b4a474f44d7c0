"""Exact algebra on sums of products, which shows where one term recurs in several entries of a Jacobian.

A `Poly` is a sorted tuple of (monomial, rational coefficient), and a monomial a sorted tuple of (atom, rational
power). An atom is a variable, or a function of a `Poly`. Equal expressions are therefore equal tuples, and no
rounding enters a derivative.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from ....models.errors import NoDesignError
from .piecewise import Piecewise

Monomial = tuple[tuple[int, Fraction], ...]
Poly = tuple[tuple[Monomial, Fraction], ...]

_MOST_TERMS = 48  # a larger product keeps its factors in brackets
_DEEPEST = 60
_MOST_BITS = 4096
_HALF = Fraction(1, 2)


class Atom(NamedTuple):
    """``kind`` is "variable" (number ``variable``), a function of ``argument``, "root" or "table".

    A root is the value of ``variable`` that makes ``argument`` zero. A table is the derivative of ``table`` of that
    ``order``, at ``argument``.
    """

    kind: str
    argument: Poly = ()
    variable: int = -1
    table: Piecewise | None = None
    order: int = 0


def number(value: float | Fraction) -> Poly:
    return (((), Fraction(value)),) if value else ()


def total(terms: Iterable[tuple[Monomial, Fraction]]) -> Poly:
    sums: dict[Monomial, Fraction] = defaultdict(Fraction)
    for monomial, coefficient in terms:
        sums[monomial] += coefficient
    return tuple(sorted(term for term in sums.items() if term[1]))


def add(*polys: Poly) -> Poly:
    return total(term for poly in polys for term in poly)


def scaled(poly: Poly, factor: float | Fraction) -> Poly:
    return total((monomial, coefficient * Fraction(factor)) for monomial, coefficient in poly)


def subtract(a: Poly, b: Poly) -> Poly:
    return add(a, scaled(b, -1))


def constant_value(poly: Poly) -> Fraction | None:
    return None if any(monomial for monomial, _ in poly) else sum((c for _, c in poly), Fraction(0))


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


ONE = number(1)


class Algebra:
    """The atoms of one model. Variable k is atom k."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.atoms: list[Atom] = []
        self.depends: list[frozenset[int]] = []
        self._numbers: dict[Atom, int] = {}
        self._depths: list[int] = []
        self._derivatives: dict[tuple[int, int], Poly] = {}
        self.variables = [self.atom(Atom("variable", variable=k)) for k in range(len(names))]

    def atom(self, atom: Atom) -> Poly:
        if atom not in self._numbers:
            depth = 1 + max((self._depths[k] for monomial, _ in atom.argument for k, _ in monomial), default=0)
            if depth > _DEEPEST:
                raise NoDesignError(f"the equations nest functions more than {_DEEPEST} deep, too deep to bound")
            self._numbers[atom] = len(self.atoms)
            self.atoms.append(atom)
            self._depths.append(depth)
            inner = self.support(atom.argument) - {atom.variable}
            self.depends.append(frozenset({atom.variable}) if atom.kind == "variable" else inner)
        return ((((self._numbers[atom], Fraction(1)),), Fraction(1)),)

    def apply(self, kind: str, argument: Poly) -> Poly:
        return self.atom(Atom(kind, argument))

    def table(self, function: Piecewise, argument: Poly, order: int = 0) -> Poly:
        if function.knots:
            return self.atom(Atom("table", argument, table=function, order=order))
        offset, slope = function.lines[0]
        return number(slope if order == 1 else 0) if order else add(number(offset), scaled(argument, slope))

    def support(self, poly: Poly) -> frozenset[int]:
        """The variables on which an expression depends."""
        return frozenset().union(*(self.depends[k] for monomial, _ in poly for k, _ in monomial))

    def multiply(self, a: Poly, b: Poly) -> Poly:
        def compact(poly: Poly) -> Poly:
            wide = len(a) * len(b) > _MOST_TERMS and min(len(a), len(b)) > 1
            return self.apply("group", poly) if wide or any(_bits(c) > _MOST_BITS for _, c in poly) else poly

        def merged(first: Monomial, second: Monomial) -> Monomial:
            powers = dict(first)
            for k, exponent in second:
                powers[k] = powers.get(k, 0) + exponent
            return tuple(sorted(factor for factor in powers.items() if factor[1]))

        left, right = compact(a), compact(b)
        return total((merged(m, n), c * d) for m, c in left for n, d in right)

    def power(self, base: Poly, exponent: Fraction) -> Poly:
        if exponent in (0, 1):
            return base if exponent else ONE
        lead = Fraction(1)
        whole = exponent.denominator == 1
        if whole and base and abs(exponent) * _bits(base[-1][1]) <= _MOST_BITS:
            lead = base[-1][1]  # 2x + 2 and x + 1 then share an atom
            base = scaled(base, 1 / lead)
        single = len(base) == 1 and base[0][1] == 1
        # (x²)^½ is not x, so a fractional power goes only onto a bare atom.
        if not (single and (whole or [power for _, power in base[0][0]] == [1])):
            base = self.apply("group", base)
        return ((tuple((k, power * exponent) for k, power in base[0][0]), lead ** int(exponent)),)

    def inverse(self, poly: Poly) -> Poly:
        return self.power(poly, Fraction(-1))

    def derivative(self, poly: Poly, variable: int) -> Poly:
        parts = []
        for monomial, coefficient in poly:
            for k, exponent in monomial:
                if variable in self.depends[k]:
                    lowered = tuple((j, e - (j == k)) for j, e in monomial if e != (j == k))
                    parts.append(self.multiply(((lowered, coefficient * exponent),), self._slope(k, variable)))
        return add(*parts)

    def _slope(self, k: int, variable: int) -> Poly:
        if (k, variable) not in self._derivatives:
            atom = self.atoms[k]
            inner = self.derivative(atom.argument, variable)
            if atom.kind == "variable":
                slope = ONE
            elif atom.table:
                slope = self.multiply(self.table(atom.table, atom.argument, atom.order + 1), inner)
            elif atom.kind == "root":
                ratio = self.multiply(inner, self.inverse(self.derivative(atom.argument, atom.variable)))
                slope = self.substitute(scaled(ratio, -1), atom.variable, self.atom(atom))
            else:
                slope = self.multiply(self._outer_slope(atom.kind, atom.argument), inner)
            self._derivatives[k, variable] = slope
        return self._derivatives[k, variable]

    def _outer_slope(self, kind: str, a: Poly) -> Poly:
        def of(name: str) -> Poly:
            return self.apply(name, a)

        def quadric(offset: int, sign: int, inner: Poly, exponent: Fraction | int = 1) -> Poly:
            return self.power(add(number(offset), scaled(self.power(inner, Fraction(2)), sign)), Fraction(exponent))

        rules: dict[str, Callable[[], Poly]] = {
            "group": lambda: ONE,
            "log": lambda: self.inverse(a),
            "cos": lambda: scaled(of("sin"), -1),
            "tan": lambda: quadric(1, 1, of("tan")),
            "tanh": lambda: quadric(1, -1, of("tanh")),
            "asin": lambda: quadric(1, -1, a, -_HALF),
            "acos": lambda: scaled(quadric(1, -1, a, -_HALF), -1),
            "atan": lambda: quadric(1, 1, a, -1),
            "asinh": lambda: quadric(1, 1, a, -_HALF),
            "acosh": lambda: quadric(-1, 1, a, -_HALF),
            "atanh": lambda: quadric(1, -1, a, -1),
            "gauss": lambda: self.multiply(scaled(a, -2), of("gauss")),
            "abs": lambda: add(scaled(of("step"), 2), number(-1)),
        }
        plain = {"exp": "exp", "sin": "cos", "sinh": "cosh", "cosh": "sinh", "erf": "gauss", "ramp": "step"}
        plain |= {"step": "jump", "sign": "jump", "jump": "jump", "floor": "jumps", "jumps": "jumps"}
        return rules[kind]() if kind in rules else of(plain[kind])

    def substitute(self, poly: Poly, variable: int, value: Poly) -> Poly:
        """``poly`` with ``value`` in place of a variable."""
        replaced: dict[int, Poly] = {variable: value}

        def of_atom(k: int) -> Poly:
            if k not in replaced:
                atom = self.atoms[k]
                inner = of_poly(atom.argument) if variable in self.depends[k] else atom.argument
                replaced[k] = self.atom(atom._replace(argument=inner))
            return replaced[k]

        def of_poly(poly: Poly) -> Poly:
            parts = []
            for monomial, coefficient in poly:
                product = number(coefficient)
                for k, exponent in monomial:
                    product = self.multiply(product, self.power(of_atom(k), exponent))
                parts.append(product)
            return add(*parts)

        return of_poly(poly)

    def text(self, poly: Poly, depth: int = 4) -> str:
        """An expression for a message, with its deepest parts left out."""
        if depth == 0:
            return "…"
        terms = []
        for monomial, c in poly[::-1][:6]:
            factors = [self._factor_text(k, exponent, depth) for k, exponent in monomial]
            size = f"{float(min(abs(c), Fraction(10**308))):.4g}"
            terms.append(("- " if c < 0 else "+ ") + "*".join(factors if size == "1" and factors else [size, *factors]))
        return " ".join([*terms, *["+ …"] * (len(poly) > 6)]).removeprefix("+ ") or "0"

    def _factor_text(self, k: int, exponent: Fraction, depth: int) -> str:
        kind, argument, index, _, order = self.atoms[k]
        inner = self.text(argument, depth - 1)
        spelt = {"group": f"({inner})", "ramp": f"max({inner}, 0)", "step": f"({inner} > 0)"}
        base = self.names[index] if index >= 0 else spelt.get(kind, kind + "'" * order + f"({inner})")
        if abs(exponent) == _HALF:
            return ("1/" if exponent < 0 else "") + f"sqrt({inner if kind == 'group' else base})"
        return base if exponent == 1 else f"1/{base}" if exponent == -1 else f"{base}^{float(exponent):.4g}"
