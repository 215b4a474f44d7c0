"""The guaranteed band of the bounded-error estimator."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...models.errors import NoDesignError
from ...models.model import Model
from ...models.schema import NonNegative, Positive, Spec, memoised
from .bounds.algebra import Poly, add, constant_value, scaled
from .bounds.enclosure import Domain, Unbounded
from .bounds.exact_model import exact_model
from .exact import round_down
from .kinetics import Culture, ratio, same


class Band(Spec):
    """|e(t)| ≤ |e(0)|·exp(−λt) + ``band``·(1 − exp(−λt)), where λ is ``decay_rate`` and ``band`` is w/λ."""

    decay_rate: Positive
    band: NonNegative


@dataclass(frozen=True)
class Chemostat:
    """X' = c + d·X and S' = a + b·X, where d holds μ and b holds −μ/Y. The error of ẑ decays at −(d + kb)."""

    Y: float
    largest: float
    most_biomass: float
    domain: Domain
    d: Poly
    b: Poly

    @property
    def usable(self) -> float:
        return min(self.largest, 20 * self.Y)

    def band(self, k: float, growth_error: float, spare: float = 1e-3) -> Band | None:
        """The rate by interval arithmetic, less a ``spare`` share so that a recheck elsewhere agrees."""
        try:
            rate = -self.domain.highest(add(self.d, scaled(self.b, k))) * (1 - spare)
        except Unbounded:
            return None
        if rate <= 0:
            return None
        push = float(abs(Fraction(k) / Fraction(self.Y) - 1) * Fraction(growth_error) * Fraction(self.most_biomass))
        rate = round_down(rate) if spare else rate
        return Band(decay_rate=rate, band=push / rate * (1 + 1e-12))


@memoised
def read_chemostat(model: Model, biomass: str, substrate: str) -> Chemostat:
    culture = Culture(model, "bounded-error", biomass, substrate)
    culture.require(len(model.states) == 2, f"it has states other than {biomass} and {substrate}")
    X, S, exact = culture.X, culture.S, exact_model(model, 1e-4)
    algebra = exact.domain.algebra
    reads = [constant_value(algebra.derivative(exact.rows[2], j)) for j in (X, S)]
    culture.require(reads[0] == 0 and bool(reads[1]), f"the output is not a linear measurement of {substrate}")
    d, b = (algebra.derivative(exact.rows[i], X) for i in (X, S))
    culture.require(X not in algebra.support(d) | algebra.support(b), f"the rates are not linear in {biomass}")

    def per_biomass(level: np.ndarray | float) -> np.ndarray:
        rates = [culture.at(culture.moved({X: amount, S: level}), culture.u)[0] for amount in (0, 1)]
        return rates[1] - rates[0]

    starved = per_biomass(0)
    growth = per_biomass(culture.x[:, S]) - starved
    uptake = ratio(growth[:, S], growth[:, X]) if np.isfinite(growth).all() else None
    culture.require(
        uptake is not None and uptake < 0 and same(growth[:, S], uptake * growth[:, X]),
        f"growth does not use {substrate} at a constant yield",
    )
    # The paper's k ≤ 1 + D/kd: the error must decay even with no growth, at the least favourable inputs.
    idle = [algebra.substitute(part, S, ()) for part in (d, b)]
    try:
        loss, release = -exact.domain.highest(idle[0]), exact.domain.highest(idle[1])
    except Unbounded:
        raise NoDesignError(f"the rates have no bound at {substrate} = 0") from None
    largest = loss / release if release > 0 else np.inf
    Y = float(f"{-1 / (uptake or -1):.11g}")
    return Chemostat(Y, max(largest, Y), float(np.abs(model.box[X]).max()), exact.domain, d, b)
