"""Method ``bounded-error``: the biomass of a continuous culture whose growth rate is only roughly known."""

from typing import ClassVar

import numpy as np

from ...models.errors import CertificateError, InputError, NoDesignError
from ...models.schema import NonNegative, Positive, Spec
from ...observers.bounded_error import BoundedErrorEstimator
from ...observers.observer import Observer
from ..method import Design, Method, Setup, Span
from ..proof.band import Band, Chemostat, read_chemostat
from ..proof.exact import round_down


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
        plant = read_chemostat(model, self.biomass, self.substrate)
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

    def _choose(self, plant: Chemostat, setup: Setup) -> float:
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
        plant = read_chemostat(setup.model, self.biomass, self.substrate)
        return {"k": Span(plant.Y, plant.usable)}

    def verify(self, design: Design) -> list[str]:
        observer, claimed = design.observer, design.certificate
        assert isinstance(observer, BoundedErrorEstimator)
        try:
            found = read_chemostat(design.model, observer.biomass, observer.substrate).band(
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
