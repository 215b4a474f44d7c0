"""Every Jacobian that an observer can meet, as [J; C] = base + Σ θₖ·directionₖ with each slope θₖ in a range."""

from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np

from ....models.errors import NoDesignError, listing
from ....models.model import Model
from .algebra import Monomial, Poly, total
from .enclosure import Domain, Unbounded, Values
from .exact_model import ExactModel, exact_model
from .interval import constant

MAX_SLOPES = 200
_EVERYWHERE = 1e30
_ZERO: Any = Fraction(0)  # NumPy's stubs do not take a fraction for a scalar

# An array of fractions.Fraction.
Exact = np.ndarray


@dataclass(frozen=True, eq=False)
class Slope:
    """One varying quantity, and the entries of [J; C] that move with it."""

    low: float
    high: float
    direction: Exact
    label: str
    depends_on: tuple[str, ...]

    @property
    def deviation(self) -> Exact:
        return _scaled(self.direction, (Fraction(self.high) - Fraction(self.low)) / 2)


def _scaled(matrix: Exact, factor: Fraction) -> Exact:
    """The product, entry by entry. Most entries are zero, and a product of fractions is slow."""
    return np.multiply(matrix, np.array(factor), out=np.full(matrix.shape, _ZERO), where=matrix.astype(bool))


@dataclass(frozen=True, eq=False)
class Polytope:
    """Covers the observer whose model goes on along its tangent beyond the ranges of the ``continued`` states."""

    base: Exact
    slopes: tuple[Slope, ...]
    continued: tuple[str, ...]

    @cached_property
    def centre(self) -> Exact:
        centre = self.base.copy()
        for slope in self.slopes:
            moving = slope.direction.nonzero()
            centre[moving] += slope.direction[moving] * ((Fraction(slope.low) + Fraction(slope.high)) / 2)
        return centre

    def of_rows(self, rows: slice) -> "Polytope":
        """The same bounds with all other rows at zero. Slopes that then move the same entries become one."""
        mask = np.zeros((len(self.base), 1), bool)
        mask[rows] = True
        merged: dict[tuple, Slope] = {}
        for slope in self.slopes:
            direction = np.where(mask, slope.direction, _ZERO)
            if lead := max(direction[direction.nonzero()], key=abs, default=0):
                direction = _scaled(direction, 1 / Fraction(lead))
                low, high = sorted(Fraction(end) * lead for end in (slope.low, slope.high))
                if known := merged.get(key := tuple(direction.ravel())):
                    low, high = low + Fraction(known.low), high + Fraction(known.high)
                ends = {"low": float(constant(low).low[0]), "high": float(constant(high).high[0])}
                merged[key] = replace(slope, direction=direction, **ends)
        return Polytope(np.where(mask, self.base, _ZERO), tuple(merged.values()), self.continued)

    def corners(self) -> Exact:
        choices = product(*((-slope.deviation, slope.deviation) for slope in self.slopes))
        return np.array([sum(choice, self.centre) for choice in choices])


@lru_cache(maxsize=16)
def jacobian_bounds(model: Model, accuracy: float = 1e-4) -> Polytope:
    """Bound the Jacobians of the rates and outputs on the operating box, by interval arithmetic and subdivision.

    Raises `NoDesignError`, naming the term and the range, if a slope has no bound.
    """
    n = len(model.states)
    limit = model.kind.most_proved
    if n + len(model.algebraic) > limit:
        raise NoDesignError(
            f'a proof for such a model is limited to {limit} variables. The method lmi has mode = "local"'
        )
    exact = exact_model(model, accuracy)
    algebra = exact.domain.algebra
    base, moving = _decompose(exact, n)
    if len(moving) > MAX_SLOPES:
        raise NoDesignError(f"{len(moving)} slopes vary independently; proofs are limited to {MAX_SLOPES}")
    rows = [*(f"{name}'" for name in model.states), *model.outputs]
    slopes = []
    for direction, poly in moving:
        entries = [f"∂{rows[i]}/∂{algebra.names[j]}" for i, j in np.argwhere(direction)]
        label = listing(entries, 4)
        names = tuple(algebra.names[k] for k in sorted(algebra.support(poly)))
        try:
            slopes.append(Slope(*exact.domain.enclose(poly), direction, label, names))
        except Unbounded as fault:
            raise _explain(exact.domain, fault, f"the slope {entries[0]} has no bound") from None
    for guard in exact.guards:
        try:
            exact.domain.highest(guard, enough=np.inf)
        except Unbounded as fault:
            raise _explain(exact.domain, fault, "the model is not defined on the whole box") from None
    continued = _continued(exact, n, [poly for _, poly in moving], slopes)
    pieces = [piece for slope in slopes for piece in _split(slope, continued, list(model.states))]
    return Polytope(base, tuple(pieces), tuple(algebra.names[j] for j in continued))


def _decompose(exact: ExactModel, n: int) -> tuple[Exact, list[tuple[Exact, Poly]]]:
    """The constant part, and a (direction, expression) for each set of terms that enter in the same proportions."""
    places: dict[Monomial, dict[tuple[int, int], Fraction]] = defaultdict(dict)
    for i, row in enumerate(exact.rows):
        for j in range(n):
            for monomial, coefficient in exact.domain.algebra.derivative(row, j):
                places[monomial][i, j] = coefficient

    def matrix(entries: dict[tuple[int, int], Fraction]) -> Exact:
        return np.array([[entries.get((i, j), _ZERO) for j in range(n)] for i in range(len(exact.rows))])

    base, together = matrix(places.pop((), {})), defaultdict(list)
    for monomial, entries in places.items():
        lead = max(reversed(entries.values()), key=abs)
        together[tuple((place, value / lead) for place, value in entries.items())].append((monomial, lead))
    return base, [(matrix(dict(direction)), total(terms)) for direction, terms in sorted(together.items())]


def _explain(domain: Domain, fault: Unbounded, problem: str) -> NoDesignError:
    algebra = domain.algebra
    causes = sorted(algebra.support(fault.factor))
    point = [
        0.0 if abs(v) < 1e-6 * width else v for v, width in zip(fault.point, np.ptp(domain.box, axis=1), strict=True)
    ]
    where = listing(f"{algebra.names[k]} = {point[k]:.4g}" for k in causes)
    ranges = listing(f"{algebra.names[k]} [{domain.box[k, 0]:g}, {domain.box[k, 1]:g}]" for k in causes)
    atom = algebra.atoms[fault.factor[0][0][0][0]] if fault.factor[0][0] else None
    if atom and (atom.kind in ("jump", "jumps") or atom.order):
        return NoDesignError(
            f"{problem}: the equations switch on {algebra.text(atom.argument)} near {where}. "
            f"Write the switch with min, max, abs or tanh, or leave that point out of the range of {ranges}"
        )
    return NoDesignError(
        f"{problem}: the term {algebra.text(fault.factor)} is infinite or undefined near {where}. "
        f"Leave that point out of the range of {ranges}"
    )


@np.errstate(all="ignore")
def _continued(exact: ExactModel, n: int, polys: list[Poly], slopes: list[Slope]) -> list[int]:
    """The states beyond whose range a slope might leave its bounds. Others, as in sin(x), need no continuation."""
    algebra, box = exact.domain.algebra, exact.domain.box
    rooted = {j for k in exact.domain.brackets for j in algebra.depends[k]}
    continued = []
    for j in range(n):
        wider = box.copy()
        wider[j] = -_EVERYWHERE, _EVERYWHERE
        values = Values(exact.domain, wider[None, :, 0], wider[None, :, 1])
        affected = [(values.of(poly), s) for poly, s in zip(polys, slopes, strict=True) if j in algebra.support(poly)]
        within = all(slope.low <= value.low[0] and value.high[0] <= slope.high for value, slope in affected)
        defined = all(np.isfinite(values.of(guard).low[0]) for guard in exact.guards if j in algebra.support(guard))
        if within and defined and j not in rooted:
            box = wider
        else:
            continued.append(j)
    return continued


def _split(slope: Slope, continued: list[int], states: list[str]) -> list[Slope]:
    """Give each continued column its own copy of a slope that depends on the state.

    Outside the box, such a column mixes the slope at the edge with the mean slope inside, in shares of its own.
    """
    if not set(slope.depends_on) & set(states):
        return [slope]
    moving = np.flatnonzero(slope.direction.astype(bool).any(axis=0)).tolist()
    groups = [[j for j in moving if j not in continued], *([j] for j in continued if j in moving)]
    columns = np.arange(len(states))
    parts = [np.where(np.isin(columns, group), slope.direction, _ZERO) for group in groups if group]
    return [replace(slope, direction=part) for part in parts]
