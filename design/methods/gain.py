"""What the methods with a constant gain share: assembling the design, and rechecking it."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ...models.errors import CertificateError, NoDesignError
from ...models.model import Model
from ...models.operating import Linearisation
from ...models.schema import Array, Spec
from ...observers.constant_gain import ConstantGain
from ...observers.observer import Observer
from ..method import Design, Method, Setup
from ..proof.bounds.polytope import Polytope, jacobian_bounds
from ..proof.certificate import Certificate, check_certificate, find_fault
from ..proof.forms import FormName, build_form, strongest_form
from ..proof.linearised import across_box, confirm_stable, longest_sample_time, slowest_decay
from ..solvers.frame import Candidate
from ..solvers.sdp import Solver, solvers
from ..solvers.search import Search


class GainMethod(Method):
    """A method whose observer is x̂' = f(x̂, u) + L (y − ŷ)."""

    observer_type: ClassVar[type[Observer]] = ConstantGain
    certificate_type: ClassVar[type[Spec] | None] = Certificate

    @property
    def peaks(self) -> bool:
        """Whether a large first error can throw the estimate so far that it must be confined to its ranges."""
        return False

    def operating_points(self, setup: Setup) -> Sequence[Linearisation]:
        """Where the label "local" and the sample time are checked."""
        return across_box(setup.model)

    def assemble(
        self,
        setup: Setup,
        L: Array,
        certificate: Certificate | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> Design:
        """The design for a gain. ``certificate`` must have passed its exact check."""
        model, points = setup.model, self.operating_points(setup)
        rate, longest = slowest_decay(points, L), None
        if rate > 0:
            longest = longest_sample_time(points, L, certificate.decay_rate if certificate else rate)
        if longest and setup.sample_time and setup.sample_time > longest:
            warnings = [
                *warnings,
                f"The sample time {setup.sample_time:g} is too long for this gain, and the estimate may converge "
                f"slowly or diverge. The largest safe sample time is {longest:g} {model.time_unit}".rstrip()
                + ".",
            ]
        if certificate is None and rate > 0:
            notes = [*notes, confirm_stable(points, L)]
        observer = ConstantGain(
            gain=L.tolist(),
            continued=jacobian_bounds(model).continued if certificate else (),
            longest_span=longest,
            confined=certificate is None and (self.peaks or not model.kind.fills_box),
        )
        guarantee = "proved" if certificate else "local" if rate > 0 else "none"
        stepping = setup.rough_stepping if observer.confined else setup.stepping
        return Design(
            self, model, observer, setup.start, stepping, guarantee, certificate, tuple(notes), tuple(warnings)
        )

    def assemble_given(self, setup: Setup, L: Array, solver: Solver | None, warnings: Sequence[str] = ()) -> Design:
        """The design for a gain that comes without a proof, with the best one that can be found for it."""
        try:
            certificate = best_certificate(setup.model, L, solver)
        except NoDesignError as error:
            return self.assemble(setup, L, warnings=[*warnings, f"This gain has no proof: {error.message}."])
        return self.assemble(setup, L, certificate, warnings=warnings)

    def verify(self, design: Design) -> list[str]:
        observer, certificate = design.observer, design.certificate
        assert isinstance(observer, ConstantGain)
        if certificate is None:
            if design.guarantee == "proved":
                raise CertificateError('the design is labelled "proved", but holds no certificate')
            if design.guarantee != "local":
                return []
            return [confirm_stable(self.operating_points(Setup(design.model, design.start)), design.gain)]
        check_certificate(design.model, observer, certificate)
        return [
            f"The certificate holds: on the whole operating box, ‖e(t)‖ ≤ {certificate.overshoot:.4g}·"
            f"exp(−{certificate.decay_rate:.4g}·t)·‖e(0)‖."
        ]


def certified(
    polytope: Polytope, form: FormName, point: Candidate, rate: float, gamma: tuple[float, float] = (0, 0)
) -> Certificate | None:
    """A search's answer as a certificate, if it passes the exact check."""
    multipliers = () if point.multipliers is None else tuple(point.multipliers.tolist())
    certificate = Certificate(P=point.P.tolist(), decay_rate=rate, form=form, multipliers=multipliers, gamma=gamma)
    observer = ConstantGain(gain=point.L.tolist(), continued=polytope.continued)
    return None if find_fault(polytope, observer, certificate) else certificate


def best_certificate(model: Model, L: Array, solver: Solver | None) -> Certificate:
    """The fastest decay that can be proved for a gain. Raises `NoDesignError` if none can."""
    polytope, n = jacobian_bounds(model), len(L)
    name = strongest_form(polytope)
    form = build_form(name, polytope).as_floats()
    ceiling = -np.linalg.eigvals(form.corners[:, :n] - L @ form.corners[:, n:]).real.max()
    if ceiling <= 0:
        raise NoDesignError("the error does not decay for some slopes within the bounds on the operating box")
    for chosen in solvers(solver):
        found = Search(form, model.widths, chosen, L).fastest(ceiling, ceiling=ceiling)
        if found and (certificate := certified(polytope, name, found[1], found[0])):
            return certificate
    raise NoDesignError("no one P was found that serves all slopes on the operating box")
