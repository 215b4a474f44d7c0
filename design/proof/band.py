"""The guaranteed band of the bounded-error estimator.

The plant is the model, with δ·X added to X' and δ·X/Y taken from S', for any δ(t) within ``growth_error``. The
estimator evaluates the model at (S̄, ẑ − kS̄), where S̄ is Ŝ moved into its range. Let G be the rate of z or of S, which
is linear in X, and e = z − ẑ. By the mean value theorem, for some ξ in the range of S,

    G(S, X) − G(S̄, ẑ − kS̄) = G_X(S̄)·e + (G_S(ξ, X) − k·G_X(S̄))·(S − S̄).

Both factors are bounded on the box by interval arithmetic, wherever ẑ lies. So is G_u, since an input that is not
held may differ from the estimator's by its change from row to row. Those bounds are the `Drift`.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...models.errors import NoDesignError
from ...models.model import Model
from ...models.schema import NonNegative, Positive, Spec, memoised
from ...observers.bounded_error import LARGEST_EXPONENT, Drift
from .bounds.algebra import Atom, Poly, add, constant_value, scaled
from .bounds.enclosure import Domain, Unbounded
from .bounds.exact_model import exact_model
from .exact import round_down
from .kinetics import Culture, ratio, same

NORMAL_REACH = 4  # standard deviations of normal noise that the band allows for; one reading in 16,000 lies beyond
SPARE = 1e-3  # the share by which a design understates its claims, so that a recheck on another machine agrees
_ACCURACY = 1e-4  # of the interval bounds, well inside SPARE
_ROUNDING = 1e-12  # covers the few floating-point operations after an interval bound


class SampledBand(Spec):
    """At samples ``sample_time`` apart, |X − X̂| ≤ ``band`` + |z − ẑ|(0)·exp(−``decay_rate``·t), under held inputs."""

    sample_time: Positive
    decay_rate: Positive
    band: NonNegative


class Band(Spec):
    """|e(t)| ≤ |e(0)|·exp(−λt) + ``band``·(1 − exp(−λt)), where λ is ``decay_rate`` and ``band`` is w/λ.

    That is for a continuous and exact measurement. ``sampled`` is for the estimator at its sample time, with noise.
    """

    decay_rate: Positive
    band: NonNegative
    sampled: SampledBand | None = None


class _Sensitivity(NamedTuple):
    """Bounds on how a rate answers S − S̄ (low, high) and each input, and on the part that no slope accounts for."""

    substrate: tuple[float, float]
    inputs: tuple[float, ...]
    rest: float


@dataclass(frozen=True)
class Chemostat:
    """X' = c + d·X and S' = a + b·X, where d holds μ and b holds −μ/Y. The error of ẑ decays at −(d + kb).

    ``domain`` has one variable more than the model, ``edge``, which stands for S̄.
    """

    model: Model
    X: int
    S: int
    Y: float
    largest: float
    domain: Domain
    edge: Poly
    biomass_rate: Poly
    substrate_rate: Poly
    noise: float  # the largest error of a reading that the band allows for, in units of S

    @property
    def usable(self) -> float:
        return min(self.largest, 20 * self.Y)

    def band(self, k: float, growth_error: float, spare: float = SPARE) -> Band | None:
        """The rate and the band under a continuous measurement, if the error decays."""
        try:
            rate = -self.domain.highest(self.domain.algebra.derivative(self._z_rate(k), self.X)) * (1 - spare)
        except Unbounded:
            return None
        if rate <= 0:
            return None
        rate = round_down(rate) if spare else rate
        return Band(decay_rate=rate, band=self._push(k, growth_error) / rate * (1 + _ROUNDING))

    def drift(self, k: float, growth_error: float, decay_rate: float, spare: float = SPARE) -> Drift:
        """The bounds for an estimator that draws Ŝ back into its range at ``decay_rate``."""

        def raised(value: float) -> float:
            return value + abs(value) * (spare + _ROUNDING)

        try:
            z, s = self._sensitivity(self._z_rate(k), k), self._sensitivity(self.substrate_rate, k)
            uptake = _size(self.domain, self.domain.algebra.derivative(self.substrate_rate, self.X))
        except Unbounded:
            raise NoDesignError("the rates have no bound on the operating box. Narrow the ranges") from None
        return Drift(
            z_from_s=raised(max(map(abs, z.substrate))),
            z_push=raised(self._push(k, growth_error) + z.rest),
            z_from_inputs=tuple(map(raised, z.inputs)),
            s_from_s=raised(max(s.substrate[1], -decay_rate)),
            s_from_z=raised(uptake),
            s_push=raised(growth_error * self._most_biomass / self.Y + s.rest),
            s_from_inputs=tuple(map(raised, s.inputs)),
            noise=raised(self.noise),
        )

    def sampled_bands(self, k: float, decay_rate: float, drift: Drift, sample_time: float) -> list[SampledBand]:
        """Where the estimator's own bound E settles, from a recursion E ← ρ·E + c that lies above it.

        One recursion knows only that S is in its range. The other follows Σ from the last sample, and needs ρ < 1.
        """

        def gathered(rate: float) -> float:
            return math.expm1(rate * sample_time) / rate if rate else sample_time

        def claim(rate: float, settled: float) -> SampledBand:
            return SampledBand(sample_time=sample_time, decay_rate=rate, band=settled + k * drift.noise)

        blind_push = drift.z_from_s * float(self.model.widths[self.S]) + drift.z_push
        bands = [claim(decay_rate, blind_push / decay_rate)]
        if drift.s_from_s * sample_time > LARGEST_EXPONENT:
            return bands
        z_span, s_span = gathered(-decay_rate), gathered(drift.s_from_s)
        net_rate = decay_rate - drift.z_from_s * drift.s_from_z * s_span
        if net_rate <= 0:
            return bands
        s_error = drift.noise * math.exp(max(drift.s_from_s, 0) * sample_time)
        s_error += (drift.s_from_z * blind_push * z_span + drift.s_push) * s_span
        settled = (drift.z_from_s * s_error + drift.z_push) / net_rate
        if settled < blind_push / decay_rate:
            bands.append(claim(-math.log1p(-min(net_rate * z_span, 1 - _ROUNDING)) / sample_time, settled))
        return bands

    @property
    def _most_biomass(self) -> float:
        return float(np.abs(self.model.box[self.X]).max())

    def _z_rate(self, k: float) -> Poly:
        return add(self.biomass_rate, scaled(self.substrate_rate, k))

    def _push(self, k: float, growth_error: float) -> float:
        """w, the most that the error of μ adds to z'."""
        return float(abs(Fraction(k) / Fraction(self.Y) - 1) * Fraction(growth_error) * Fraction(self._most_biomass))

    def _sensitivity(self, rate: Poly, k: float) -> _Sensitivity:
        algebra, inputs = self.domain.algebra, self.model.inputs.values()
        making_way = scaled(algebra.substitute(algebra.derivative(rate, self.X), self.S, self.edge), -k)
        try:
            per_input = tuple(
                0.0 if entry.held else _size(self.domain, algebra.derivative(rate, variable))
                for variable, entry in enumerate(inputs, start=len(self.model.states))
            )
            return _Sensitivity(self.domain.enclose(add(algebra.derivative(rate, self.S), making_way)), per_input, 0)
        except Unbounded:  # a jump or an infinite slope: the rate still changes by no more than its whole range
            low, high = self.domain.enclose(rate)
            return _Sensitivity(self.domain.enclose(making_way), (0.0,) * len(inputs), high - low)


def _size(domain: Domain, poly: Poly) -> float:
    return max(map(abs, domain.enclose(poly)))


@memoised
def read_chemostat(model: Model, biomass: str, substrate: str) -> Chemostat:
    culture = Culture(model, "bounded-error", biomass, substrate)
    culture.require(len(model.states) == 2, f"it has states other than {biomass} and {substrate}")
    X, S, exact = culture.X, culture.S, exact_model(model, _ACCURACY)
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

    (output,) = model.outputs.values()
    reach = 1 if output.noise.distribution == "uniform" else NORMAL_REACH
    noise = reach * output.noise.size(_size(exact.domain, exact.rows[2])) / abs(float(reads[1] or 1))
    edge = algebra.atom(Atom("variable", variable=len(algebra.names)))
    algebra.names.append(substrate)
    domain = replace(exact.domain, box=np.vstack([exact.domain.box, model.box[S]]))
    return Chemostat(model, X, S, Y, max(largest, Y), domain, edge, exact.rows[X], exact.rows[S], float(noise))
