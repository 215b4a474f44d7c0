"""Method ``bounded-error``: the biomass of a continuous culture whose growth rate is only roughly known."""

from typing import ClassVar

import numpy as np

from ...models.errors import CertificateError, InputError, NoDesignError
from ...models.model import Model
from ...models.schema import NonNegative, Positive, Spec
from ...observers.bounded_error import BoundedErrorEstimator, Drift
from ...observers.observer import Observer
from ...observers.runtime.kernel import Stepping
from ..method import Design, Method, Span
from ..proof.band import NORMAL_REACH, SPARE, Band, Chemostat, SampledBand, read_chemostat
from ..proof.exact import round_down
from ..setup import Setup


class BoundedError(Method):
    """X̂ = ẑ − kS, where ẑ follows the model of z = X + kS. ``growth_error`` bounds |μ − μ̂|, per unit of time.

    At k = Y the error of μ has no effect; a larger k can converge faster. By default, k is the one whose guaranteed
    error is least on average over the scenario.
    """

    name: ClassVar[str] = "bounded-error"
    observer_type: ClassVar[type[Observer]] = BoundedErrorEstimator
    takes_events: ClassVar[bool] = False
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
        drift = plant.drift(k, self.growth_error, proof.decay_rate)
        observer = BoundedErrorEstimator(
            biomass=self.biomass,
            substrate=self.substrate,
            k=k,
            decay_rate=proof.decay_rate,
            band=proof.band,
            drift=drift,
        )
        warnings = []
        if setup.sample_time:
            sampled = _narrowest(plant, k, proof, drift, setup.sample_time)
            proof = proof.replace(sampled=sampled)
            if sampled.band > model.widths[plant.X] / 2:
                warnings.append(
                    f"The guaranteed band, ±{sampled.band:.3g}, is wider than the range of {self.biomass}, and says "
                    f"little. Sample faster, or lower growth_error, or take k nearer to the yield, {plant.Y:.6g}."
                )
        notes = (*self._claims(model, proof, drift), f"The admissible range is {admissible}.")
        return Design(
            self.replace(k=k),
            model,
            observer,
            setup.start,
            setup.stepping,
            "proved",
            proof,
            notes,
            tuple(warnings),
            sampled="proved" if proof.sampled else None,
        )

    def _claims(self, model: Model, proof: Band, drift: Drift | None) -> list[str]:
        X, S, (output,) = self.biomass, self.substrate, model.outputs.values()
        rate, band, when = proof.decay_rate, proof.band, f"under a continuous and exact measurement of {S}"
        if sampled := proof.sampled:
            rate, band, when = sampled.decay_rate, sampled.band, f"at samples {sampled.sample_time:g} apart"
            when += " and under held inputs" if model.inputs else ""
        settling = (
            f"While the plant stays in its ranges and its growth rate within {self.growth_error:g} of the model's, the "
            f"error of {X} falls at the rate {rate:.4g} into a band of ±{band:.4g}, {when}."
        )
        if drift is None:
            return [
                settling,
                f"This proof is the continuous one: {X}_lower and {X}_upper leave out noise and the time between "
                f"samples, and can miss {X}. Design the observer again for a band that covers both.",
            ]
        rows = f"{X}_lower and {X}_upper then hold {X} in every row, between samples and through gaps too"
        if not drift.noise:
            rows += f", if the readings are exact. Give the sensor a noise to cover errors of {S}."
        elif output.noise.distribution == "uniform":
            rows += f". They cover the sensor's uniform noise, up to {drift.noise:.3g} in {S}."
        else:
            rows += (
                f", while no reading of {S} is off by more than {drift.noise:.3g}. That is {NORMAL_REACH} standard "
                "deviations: normal noise has no bound, and can pass it."
            )
        inputs = "From row to row, a held input must keep its value, and any other stay between its two values."
        return [settling, rows, *([inputs] if model.inputs else [])]

    def _choose(self, plant: Chemostat, setup: Setup) -> float:
        candidates = [round_down(k) for k in np.geomspace(1.002 * plant.Y, max(plant.usable, 1.002 * plant.Y), 25)]
        proofs = {k: proof for k in candidates if (proof := plant.band(k, self.growth_error))}
        horizon = setup.duration or 10 / min((proof.decay_rate for proof in proofs.values()), default=1)

        def mean_error(rate: float, band: float) -> float:
            start = -np.expm1(-rate * horizon) / (rate * horizon)
            return start * setup.model.widths[plant.X] / 2 + (1 - start) * band

        continuous = {k: mean_error(proof.decay_rate, proof.band + k * plant.noise) for k, proof in proofs.items()}
        chosen, least = plant.Y, np.inf
        for k in sorted(continuous, key=continuous.__getitem__):
            error = continuous[k]
            if setup.sample_time and error < least:  # sampling only adds to the error, so most k need no drift
                drift = plant.drift(k, self.growth_error, proofs[k].decay_rate)
                sampled = _narrowest(plant, k, proofs[k], drift, setup.sample_time)
                error = mean_error(sampled.decay_rate, sampled.band)
            if error < least:
                chosen, least = k, error
        return chosen

    def search_space(self, setup: Setup) -> dict[str, Span]:
        plant = read_chemostat(setup.model, self.biomass, self.substrate)
        return {"k": Span(plant.Y, plant.usable)}

    def verify(self, design: Design) -> list[str]:
        observer, claimed = design.observer, design.certificate
        assert isinstance(observer, BoundedErrorEstimator)
        try:
            fault = self._fault(design, observer)
        except (InputError, NoDesignError) as error:
            fault = error.message
        if fault:
            raise CertificateError(f"the certificate does not hold: {fault}")
        first, *rest = self._claims(design.model, claimed, observer.drift)
        return [f"The certificate holds. {first}", *rest]

    def _fault(self, design: Design, observer: BoundedErrorEstimator) -> str | None:
        """The first stored number that the model does not bear out. The band holds from any start."""
        claimed, k, drift = design.certificate, observer.k, observer.drift
        if claimed is None:
            return "it is missing"
        if (self.biomass, self.substrate, self.k) != (observer.biomass, observer.substrate, k):
            return "the observer's biomass, substrate or k is not that of the settings"
        plant = read_chemostat(design.model, self.biomass, self.substrate)
        if (found := plant.band(k, self.growth_error, 0)) is None:
            return "the error does not decay"
        if any(c.decay_rate > found.decay_rate or c.band < found.band for c in (claimed, observer)):
            return f"the model gives the rate {found.decay_rate:.4g} and the band {found.band:.4g}"
        if design.error_bound:
            return "this method proves a band, and no error_bound"
        if design.sampled != ("proved" if claimed.sampled else None) or (claimed.sampled and drift is None):
            return "its claim about the sampled observer does not match the bounds that it holds"
        if drift is None:
            return None
        if design.stepping.tolerance > (usual := Stepping(sample_time=1).tolerance):
            return f"the band needs the model integrated to a tolerance of {usual:g}"
        for name, needed in plant.drift(k, self.growth_error, observer.decay_rate, 0):
            if np.any(np.less(getattr(drift, name), needed)):
                return f"the model needs drift.{name} to be at least {needed}"
        if (sampled := claimed.sampled) is None:
            return None
        if sampled.sample_time != design.stepping.sample_time:
            return f"it is for the sample time {sampled.sample_time:g}, not {design.stepping.sample_time:g}"
        bands = plant.sampled_bands(k, observer.decay_rate, drift, sampled.sample_time)
        if not any(sampled.decay_rate <= band.decay_rate and sampled.band >= band.band for band in bands):
            best = bands[-1]
            return f"at this sample time the model gives the rate {best.decay_rate:.4g} and the band {best.band:.4g}"
        return None


def _narrowest(plant: Chemostat, k: float, proof: Band, drift: Drift, sample_time: float) -> SampledBand:
    found = min(plant.sampled_bands(k, proof.decay_rate, drift, sample_time), key=lambda claim: claim.band)
    return found.replace(decay_rate=round_down(found.decay_rate * (1 - SPARE)), band=found.band * (1 + SPARE))
