"""Method ``lmi``: a constant gain with a proof of its decay rate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....models.errors import CertificateError, InputError, NoDesignError, require_known
from ....models.operating import Linearisation
from ....models.schema import Array, Positive, memoised
from ...method import Design, Span
from ...proof.bounds.polytope import jacobian_bounds
from ...proof.exact import round_down
from ...proof.forms import FormName
from ...proof.linearised import across_box, near_operation, slowest_decay
from ...sensor_noise import noise_levels
from ...setup import Setup
from ...solvers.sdp import Solver
from ...solvers.search import norm
from ..gain import GainMethod
from ..partial import claimed_part, embedded, needed_part
from ..proving import certified
from .choice import Wishes, explorer, regions
from .diagnosis import Use, refuse_unlinked_states
from .local_gain import quiet_gain
from .rated import Request, boosted, solve_for

_IDLE = 1e-3  # of the rate: a gain that corrects more slowly than this changes nothing that one could see
_use = memoised(Use.of)  # each trial of a tuning study asks for it


class Lmi(GainMethod):
    """x̂' = f(x̂, u) + L (y − ŷ), with L chosen so that the error provably decays on the whole operating box.

    ``objective`` is "error" (the least expected error of the targets, and the default with no rate and no limit),
    "gain" (the smallest gain for ``decay_rate``), "rate" (the fastest rate within ``max_gain``) or "noise" (the least
    noise in the estimate at ``decay_rate``). ``gamma`` is the Lipschitz constant for the plain form, and is computed
    if left out. After ``time_limit`` seconds, a search ends with the best gain that it has.

    ``boost``, which tuning varies, multiplies the named states' rows of the gain (of the fastest gain, if there is
    a ``max_gain``), and takes the nearest gain that is still proved at ``decay_rate`` and within ``max_gain``.

    With ``mode`` "local", nothing is proved: L is checked on linearisations in a ``region`` around the operating
    point. That serves models of hundreds of states. With no ``mode`` and no rate, the objective "error" turns to it
    where no proof is found, or a proof would cost much accuracy.
    """

    name: ClassVar[str] = "lmi"

    decay_rate: Positive | None = None
    max_gain: Positive | None = None
    objective: Literal["error", "gain", "rate", "noise"] | None = None
    form: FormName | None = None
    gamma: Positive | None = None
    solver: Solver | None = None
    boost: dict[str, Positive] | None = None
    mode: Literal["proved", "local"] | None = None
    region: Annotated[Positive, Field(lt=1)] | None = None
    time_limit: Positive | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.objective == "rate" and self.max_gain is None:
            raise InputError('the objective "rate" needs a limit on the gain. Add one', "max_gain")
        if self.gamma is not None and self.form not in (None, "lipschitz"):
            raise InputError('it belongs to form = "lipschitz". Remove one of the two', "gamma")
        if self.gamma is not None and self.objective == "error":
            raise InputError('the objective "error" computes the constant itself. Remove one of the two', "gamma")
        unused = ["form", "gamma", "solver", *["boost"] * (not self._by_error)] if self.mode == "local" else ["region"]
        mode = self.mode or "proved"
        for key in unused:
            if getattr(self, key) is not None:
                raise InputError(f'it has no effect with mode = "{mode}". Remove it', key)
        if self.mode == "local" and self.objective not in (None, "error", "noise"):
            raise InputError('the local mode has the objectives "error" and "noise" only', "objective")
        if self.mode == "local" and self.objective == "error" and self.decay_rate:
            raise InputError(
                'in the local mode, a rate goes with the objective "noise". Remove one of the two', "decay_rate"
            )
        return self

    @property
    def _by_error(self) -> bool:
        return self.objective == "error" or not (self.objective or self.decay_rate or self.max_gain or self.gamma)

    @property
    def _wishes(self) -> Wishes:
        return Wishes(self.mode, self.max_gain or np.inf, self.form, self.solver, self.region, self.time_limit)

    def _request(self, setup: Setup) -> Request:
        objective = "gain" if self.objective == "error" else self.objective
        limits = self.decay_rate, self.max_gain
        return Request(*limits, objective, self.form, self.gamma, self.solver, self.time_limit, _use(setup))

    @property
    def peaks(self) -> bool:
        return self.mode == "local"

    def operating_points(self, setup: Setup) -> Sequence[Linearisation]:
        return (
            near_operation(setup.model, setup.start, self.region)
            if self.mode == "local"
            else super().operating_points(setup)
        )

    def _design_locally(self, setup: Setup) -> Design:
        """Without a region or a rate, the most ambitious ones that succeed are taken."""
        model, slow = setup.model, setup.dominant_frequency
        rates = [self.decay_rate] if self.decay_rate else [round_down(factor * slow, 2) for factor in (5, 2, 1.1)]
        failure = NoDesignError("the model has no finite slopes at its operating points")
        for region, rate in product(regions(setup, self.region), rates):
            settings = self.replace(decay_rate=rate, objective="noise", region=region)
            if not (points := settings.operating_points(setup)):
                continue
            try:
                L, worst = quiet_gain(points, model.widths, noise_levels(model), rate, self.max_gain or np.inf)
            except NoDesignError as error:
                failure = error
                continue
            warnings = []
            if region != self.region:
                warnings.append(f"No gain was found for the whole box. This one is checked with region = {region}.")
            if worst < rate:
                warnings.append(f"The rate {rate:g} holds at the operating point, and {worst:.3g} at worst around it.")
            return settings.assemble(setup, L, warnings=warnings)
        raise failure

    def design(self, setup: Setup) -> Design:
        setup.require_outputs()
        require_known("state", self.boost or {}, setup.model.states, "boost")
        part = self._part(setup)
        if self._by_error:
            design = self._design_by_error(part)
        else:
            design = self._design_locally(part) if self.mode == "local" else self._design_by_rate(part)
        return design if part is setup else embedded(design, setup)

    def _part(self, setup: Setup) -> Setup:
        return needed_part(setup, self.decay_rate or (1 / setup.plan.duration if self._by_error else 0))

    def _design_by_error(self, setup: Setup) -> Design:
        refuse_unlinked_states(setup.model)
        search = explorer(setup, self._wishes)
        if self.boost:
            choice = search.boosted(self.boost, self.decay_rate)
        else:
            choice = search.at_rate(self.decay_rate) if self.decay_rate else search.choice
        if choice is None:
            raise self._explain(setup)
        settings, proof = self.replace(objective="error"), choice.proof
        if proof is None:
            settings = settings.replace(mode="local", region=choice.region, form=None, solver=None)
        certificate, suits = proof and proof.certificate, partial(search.suits, choice)
        opening = search.opening(choice.setup.model)
        return settings.assemble(choice.setup, choice.L, certificate, choice.notes, choice.warnings, suits, opening)

    def _explain(self, setup: Setup) -> NoDesignError:
        """Why the objective "error" has no gain."""
        if self.mode != "local":
            solve_for(setup.model, self._request(setup), setup.progress)  # says what stands in the way of a proof
        return NoDesignError(
            "no gain was found that is stable, and whose estimate stays finite on the plants that were drawn from the "
            "ranges. Narrow them, or state the first error in [uncertainty]"
        )

    def forecast(self, design: Design, setup: Setup) -> Design:
        if not self._by_error:
            return design
        part = explorer(self._part(setup), self._wishes).forecast(claimed_part(design))
        return replace(design, forecast=part.forecast, notes=part.notes, warnings=part.warnings)

    def _design_by_rate(self, setup: Setup) -> Design:
        model = setup.model
        found = solve_for(model, self._request(setup), setup.progress)
        polytope, point = jacobian_bounds(model), found.point
        settings = self.replace(objective=found.objective, form=found.form, solver=found.search.solver)
        if self.boost:
            point = boosted(model, self._request(setup), found, self.boost)
        if found.understated:
            warning = f"γ = {self.gamma:g} is below the model's Lipschitz constant, {found.understated:.4g}."
            return settings.assemble_given(setup, point.L, self.solver, [warning])
        if (certificate := certified(polytope, found.form, point, found.rate, found.gamma)) is None:
            raise NoDesignError("the boosted gain failed the exact check of its certificate")
        return settings.assemble(setup, point.L, certificate, found.notes, _idle_warnings(setup, point.L, found.rate))

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A rate that tuning tries does not change the objective, as one that the user gives would."""
        pinned = self._by_error and not (self.mode == "local" and "decay_rate" in values)
        return super(Lmi, self.replace(objective="error") if pinned else self).with_values(values)

    def as_first_released(self) -> Self:
        if self._by_error and self.objective is None:
            return self.replace(objective="noise" if self.mode == "local" else "gain")
        return self

    def search_space(self, setup: Setup) -> dict[str, Span]:
        if self.mode == "local":
            return {"decay_rate": Span(1.1 * setup.dominant_frequency, 30 * setup.dominant_frequency)}
        part = self._part(setup)
        if self._by_error:
            if (choice := explorer(part, self._wishes).choice) is None:
                raise self._explain(part)
            L, rate, boost = choice.L, choice.proof and choice.proof.certificate.decay_rate, Span(0.3, 3)
        else:
            found = solve_for(part.model, self._request(part))
            L, rate, boost = found.point.L, found.rate, Span(0.3, 3) if self.max_gain else Span(0.5, 10)
        # At the fastest rate within a limit only slower ones are left, and they leave the gain more room.
        fastest = 1 if self.max_gain and not self.decay_rate and not self._by_error else 4
        rates = {"decay_rate": Span(rate * fastest / 16, rate * fastest, standard=not self.decay_rate)} if rate else {}
        limits = {"max_gain": Span(norm(L) or 1, 10 * (norm(L) or 1), standard=False)}
        return {f"boost.{name}": boost for name in part.model.states} | rates | limits

    def verify(self, design: Design) -> list[str]:
        findings = super().verify(design)
        if design.decay_rate and self.decay_rate and self.decay_rate > design.decay_rate and not self.gamma:
            raise CertificateError(f"the stated rate is {self.decay_rate:g}, and only {design.decay_rate:g} is proved")
        if self.mode == "local" and design.guarantee == "local":
            reached = slowest_decay(self._points_of(part := claimed_part(design))[:1], part.gain)
            if reached < (self.decay_rate or 0) * (1 - 1e-6):
                raise CertificateError(f"the stated rate is {self.decay_rate:g}, and the gain gives {reached:.4g}")
        if self.max_gain is not None and design.gain is not None:
            if (size := norm(design.gain)) > self.max_gain * (1 + 1e-12):
                raise CertificateError(f"the gain's norm, {size:.6g}, exceeds max_gain = {self.max_gain:g}")
            findings.append(f"The gain's norm, {size:.4g}, is within max_gain = {self.max_gain:g}.")
        return findings


def _idle_warnings(setup: Setup, L: Array, rate: float) -> list[str]:
    """A gain that hardly moves the estimate meets its rate by the plant's own stability."""
    w = setup.model.widths
    if any(norm(L @ local.C * w / w[:, None]) > _IDLE * rate for local in across_box(setup.model)[:3]):
        return []
    return [
        f"The model alone decays at the rate {rate:g}, so this gain is nearly zero and the sensors add nothing. For an "
        'accurate gain at this rate, set objective = "error".'
    ]
