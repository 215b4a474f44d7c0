"""Method ``bounded-error``: the biomass of a continuous culture whose growth rate is only roughly known."""

from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from ..models.errors import CertificateError, InputError, NoDesignError
from ..models.model import Model
from ..models.schema import NonNegative, Positive, Spec, memoised
from ..observers.bounded_error import BoundedErrorEstimator
from ..observers.observer import Observer
from .bounds.algebra import Poly, add, constant_value, scaled
from .bounds.enclosure import Domain, Unbounded
from .bounds.exact_model import exact_model
from .kinetics import Culture, ratio, same
from .lmi.search import round_down
from .method import Design, Method, Setup, Span


class Band(Spec):
    """|e(t)| ≤ |e(0)|·exp(−λt) + ``band``·(1 − exp(−λt)), where λ is ``decay_rate`` and ``band`` is w/λ."""

    decay_rate: Positive
    band: NonNegative


class BoundedError(Method):
    """X̂ = ẑ − kS, where ẑ follows the model of z = X + kS. ``growth_error`` bounds |μ − μ̂|, per unit of time.

    At k = Y the error of μ has no effect; a larger k can converge faster. By default, k is the one whose guaranteed
    error is least on average over the scenario.
    """

    name: ClassVar[str] = "bounded-error"
    observer_type: ClassVar[type[Observer]] = BoundedErrorEstimator
    certificate_type: ClassVar[type[Spec] | None] = Band

    biomass: str
    substrate: str
    k: Positive | None = None
    growth_error: NonNegative = 0

    def design(self, setup: Setup) -> Design:
        model = setup.model
        plant = _read_chemostat(model, self.biomass, self.substrate)
        admissible = f"{plant.Y:.6g} ≤ k" + (f" ≤ {plant.largest:.6g}" if np.isfinite(plant.largest) else "")
        k = self.k or self._choose(plant, setup)
        if not plant.Y * (1 - 1e-9) <= k <= plant.largest * (1 + 1e-9):
            raise InputError(f"the admissible range for this model is {admissible}, found {k:g}", "k")
        if (proof := plant.band(k, self.growth_error)) is None:
            raise NoDesignError(f"at k = {k:g} the error does not decay on the whole box. Keep the dilution above 0")
        observer = BoundedErrorEstimator(biomass=self.biomass, substrate=self.substrate, k=k, **dict(proof))
        notes = (self._claim(proof), f"The admissible range is {admissible}.")
        return Design(self.replace(k=k), model, observer, setup.start, setup.stepping, "proved", proof, notes)

    def _claim(self, proof: Band) -> str:
        return (
            f"While the plant stays in its ranges and its growth rate within {self.growth_error:g} of the model's, the "
            f"error of {self.biomass} falls at the rate {proof.decay_rate:.4g} into a band of ±{proof.band:.4g}. "
            f"Noise on {self.substrate} adds to that, about k times its size."
        )

    def _choose(self, plant: "_Chemostat", setup: Setup) -> float:
        (output,), model = setup.model.outputs.values(), setup.model
        noise = float(np.sqrt(output.noise.variance(sum(model.states[self.substrate].range) / 2)))
        candidates = [round_down(k) for k in np.geomspace(1.002 * plant.Y, max(plant.usable, 1.002 * plant.Y), 25)]
        proofs = {k: proof for k in candidates if (proof := plant.band(k, self.growth_error))}
        horizon = setup.duration or 10 / min((proof.decay_rate for proof in proofs.values()), default=1)

        def mean_error(k: float) -> float:
            turns = proofs[k].decay_rate * horizon
            start = -np.expm1(-turns) / turns
            return start * np.ptp(model.states[self.biomass].range) / 2 + (1 - start) * proofs[k].band + k * noise

        return min(proofs, key=mean_error, default=plant.Y)

    def search_space(self, setup: Setup) -> dict[str, Span]:
        plant = _read_chemostat(setup.model, self.biomass, self.substrate)
        return {"k": Span(plant.Y, plant.usable)}

    def verify(self, design: Design) -> list[str]:
        observer, claimed = design.observer, design.certificate
        assert isinstance(observer, BoundedErrorEstimator)
        try:
            found = _read_chemostat(design.model, observer.biomass, observer.substrate).band(
                observer.k, self.growth_error, 0
            )
        except (InputError, NoDesignError) as error:
            raise CertificateError(f"the certificate does not hold: {error.message}") from None
        if found is None or claimed is None or self.k != observer.k:
            raise CertificateError(
                "the certificate does not hold: it is missing, k was changed, or the error does not decay"
            )
        if any(c.decay_rate > found.decay_rate or c.band < found.band for c in (claimed, observer)):
            raise CertificateError(
                f"the certificate does not hold: the model gives the rate {found.decay_rate:.4g} and the band "
                f"{found.band:.4g}"
            )
        return [f"The certificate holds. {self._claim(claimed)}"]


@dataclass(frozen=True)
class _Chemostat:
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
def _read_chemostat(model: Model, biomass: str, substrate: str) -> _Chemostat:
    culture = Culture(model, BoundedError.name, biomass, substrate)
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
    return _Chemostat(Y, max(largest, Y), float(np.abs(model.box[X]).max()), exact.domain, d, b)
