"""Method ``lmi``: a constant gain with a proof of its decay rate."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....models.errors import CertificateError, InputError, NoDesignError, require_known
from ....models.operating import Linearisation
from ....models.schema import Positive
from ...method import Design, Setup, Span
from ...proof.bounds.polytope import jacobian_bounds
from ...proof.exact import round_down
from ...proof.forms import FormName
from ...proof.linearised import near_operation, slowest_decay
from ...sensor_noise import noise_levels
from ...solvers.sdp import Solver
from ...solvers.search import norm
from ..gain import GainMethod
from ..proving import certified
from .local_gain import quiet_gain
from .rated import Request, boosted, solve_for


class Lmi(GainMethod):
    """x̂' = f(x̂, u) + L (y − ŷ), with L chosen so that the error provably decays on the whole operating box.

    ``objective`` is "gain" (the smallest gain for ``decay_rate``), "rate" (the fastest rate within ``max_gain``)
    or "noise" (the least noise in the estimate at ``decay_rate``). ``gamma`` is the Lipschitz constant for the plain
    form, and is computed if left out.

    ``boost``, which tuning varies, multiplies the named states' rows of the gain (of the fastest gain, if there is
    a ``max_gain``), and takes the nearest gain that is still proved at ``decay_rate`` and within ``max_gain``.

    With ``mode`` "local", nothing is proved: L is the least noisy gain at ``decay_rate``, checked on linearisations
    in a ``region`` around the operating point. That serves models of hundreds of states.
    """

    name: ClassVar[str] = "lmi"

    decay_rate: Positive | None = None
    max_gain: Positive | None = None
    objective: Literal["gain", "rate", "noise"] | None = None
    form: FormName | None = None
    gamma: Positive | None = None
    solver: Solver | None = None
    boost: dict[str, Positive] | None = None
    mode: Literal["proved", "local"] = "proved"
    region: Annotated[Positive, Field(lt=1)] | None = None
    time_limit: Positive | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.objective == "rate" and self.max_gain is None:
            raise InputError('the objective "rate" needs a limit on the gain. Add one', "max_gain")
        if self.gamma is not None and self.form not in (None, "lipschitz"):
            raise InputError('it belongs to form = "lipschitz". Remove one of the two', "gamma")
        for key in ("form", "gamma", "solver", "boost") if self.mode == "local" else ("region",):
            if getattr(self, key) is not None:
                raise InputError(f'it has no effect with mode = "{self.mode}". Remove it', key)
        if self.mode == "local" and self.objective not in (None, "noise"):
            raise InputError('the local mode has the objective "noise" only', "objective")
        return self

    @property
    def _request(self) -> Request:
        return Request(
            self.decay_rate, self.max_gain, self.objective, self.form, self.gamma, self.solver, self.time_limit
        )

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
        regions = [self.region] if self.region or model.kind.region else [None, 0.1, 0.02]
        rates = [self.decay_rate] if self.decay_rate else [round_down(factor * slow, 2) for factor in (5, 2, 1.1)]
        failure = NoDesignError("the model has no finite slopes at its operating points")
        for region, rate in product(regions, rates):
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
        if self.mode == "local":
            return self._design_locally(setup)
        model = setup.model
        require_known("state", self.boost or {}, model.states, "boost")
        found = solve_for(model, self._request)
        polytope, point = jacobian_bounds(model), found.point
        settings = self.replace(objective=found.objective, form=found.form, solver=found.search.solver)
        if self.boost:
            point = boosted(model, self._request, found, self.boost)
        if found.understated:
            warning = f"γ = {self.gamma:g} is below the model's Lipschitz constant, {found.understated:.4g}."
            return settings.assemble_given(setup, point.L, self.solver, [warning])
        if (certificate := certified(polytope, found.form, point, found.rate, found.gamma)) is None:
            raise NoDesignError("the boosted gain failed the exact check of its certificate")
        return settings.assemble(setup, point.L, certificate, found.notes)

    def search_space(self, setup: Setup) -> dict[str, Span]:
        if self.mode == "local":
            return {"decay_rate": Span(1.1 * setup.dominant_frequency, 30 * setup.dominant_frequency)}
        found = solve_for(setup.model, self._request)
        size = norm(found.point.L) or 1
        return {
            **{f"boost.{name}": Span(0.3, 3) if self.max_gain else Span(0.5, 10) for name in setup.model.states},
            "decay_rate": Span(found.rate / 4, found.rate * 4, standard=False),
            "max_gain": Span(size, size * 10, standard=False),
        }

    def verify(self, design: Design) -> list[str]:
        findings = super().verify(design)
        if design.decay_rate and self.decay_rate and self.decay_rate > design.decay_rate and not self.gamma:
            raise CertificateError(f"the stated rate is {self.decay_rate:g}, and only {design.decay_rate:g} is proved")
        if self.mode == "local" and design.guarantee == "local":
            reached = slowest_decay(self._points_of(design)[:1], design.gain)
            if reached < (self.decay_rate or 0) * (1 - 1e-6):
                raise CertificateError(f"the stated rate is {self.decay_rate:g}, and the gain gives {reached:.4g}")
        if self.max_gain is not None and design.gain is not None:
            if (size := norm(design.gain)) > self.max_gain * (1 + 1e-12):
                raise CertificateError(f"the gain's norm, {size:.6g}, exceeds max_gain = {self.max_gain:g}")
            findings.append(f"The gain's norm, {size:.4g}, is within max_gain = {self.max_gain:g}.")
        return findings
