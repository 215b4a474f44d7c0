"""What the methods with a constant gain share: assembling the design, and rechecking it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...models.errors import CertificateError, NoDesignError, listing
from ...models.events import only_shifts
from ...models.operating import Linearisation
from ...models.schema import Array, Spec
from ...observers.constant_gain import ConstantGain
from ...observers.observer import Observer
from ...observers.simulation.schedule import is_late
from ..method import Design, Method
from ..proof.bounds.polytope import jacobian_bounds
from ..proof.certificate import Certificate, certificate_findings, check_certificate
from ..proof.linearised import across_box, confirm_stable, slowest_decay
from ..proof.timing import Decay, Timing, confirm_spans
from ..setup import Setup
from ..solvers.sdp import Solver
from .partial import claimed_part
from .proving import best_certificate
from .sampling import backup_for, loss_notes, timing_warnings, with_constant_jump, with_sampled_proof
from .scatter import with_scatter, with_transient


class GainMethod(Method):
    """A method whose observer is x̂' = f(x̂, u) + L (y − ŷ)."""

    observer_type: ClassVar[type[Observer]] = ConstantGain
    certificate_type: ClassVar[type[Spec] | None] = Certificate

    reject_spikes: bool | None = None  # by default they are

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
        suits: Callable[[ConstantGain], bool] = lambda _: True,
        opening: list[float] | None = None,
    ) -> Design:
        """The design for a gain. ``certificate`` must have passed its exact check.

        ``suits`` may turn down a constant jump, which the sampled proof needs.
        """
        model, points = setup.model, self.operating_points(setup)
        rate = certificate.decay_rate if certificate else slowest_decay(points, L)
        observer = ConstantGain(
            gain=L.tolist(),
            continued=jacobian_bounds(model).continued if certificate else (),
            confined=certificate is None and (self.peaks or not model.kind.fills_box),
            period=setup.sample_time,
            reined=True,
            opening=opening,
        )
        backup = None
        if certificate and setup.sample_time:
            observer = with_constant_jump(observer, model, points, rate, suits)
        if rate > 0 and points:
            timing = Timing(points, observer)
            observer = observer.replace(longest_span=timing.safe(rate))
            warnings = [*warnings, *timing_warnings(model, Timing(points, observer), rate)]
            backup = backup_for(setup, points, observer, rate)
        if certificate is None and rate > 0:
            notes = [*notes, confirm_stable(points, L)]
        guarantee = "proved" if certificate else "local" if rate > 0 else "none"
        stepping = setup.rough_stepping if observer.confined else setup.stepping
        return Design(
            self,
            model,
            observer,
            setup.start,
            stepping,
            guarantee,
            certificate,
            tuple(notes),
            tuple(warnings),
            backup=backup,
        )

    def _claimed_rate(self, design: Design, points: Sequence[Linearisation]) -> float:
        proof = design.certificate
        return proof.decay_rate if isinstance(proof, Certificate) else slowest_decay(points, design.gain)

    def _points_of(self, design: Design) -> Sequence[Linearisation]:
        return self.operating_points(Setup(design.model, design.start))

    def decay(self, design: Design) -> Decay:
        design = claimed_part(design)
        assert isinstance(design.observer, ConstantGain)
        points, span = self._points_of(design), design.stepping.sample_time
        rate = self._claimed_rate(design, points)
        return Decay(rate, Timing(points, design.observer).together(span) if points else -np.inf)

    def prove(self, design: Design, setup: Setup) -> Design:
        if (part := claimed_part(design)) is not design:
            proved = self.prove(part, setup)
            claims = ("certificate", "sampled", "error_bound", "notes")
            return replace(design, **{key: getattr(proved, key) for key in claims})
        if design.backup:
            design = replace(design, notes=(*design.notes, *loss_notes(design.model, self._points_of(design))))
        if design.guarantee != "proved" or not design.sampled or setup.slow_sensors:
            return design
        targets = setup.targets if only_shifts(design.model) and not is_late(design.model) else ()
        return with_sampled_proof(design, targets, self.decay(design).sampled, getattr(self, "solver", None))

    def finish(self, setup: Setup) -> Design:
        design = self.forecast(super().finish(setup), setup)
        if design.guarantee == "none":
            return design
        design = with_scatter(design, setup)
        gated = (
            isinstance(design.observer, ConstantGain)
            and bool(design.observer.scatter)
            and self.reject_spikes is not False
        )
        return replace(with_transient(design) if gated else design, stepping=design.stepping.replace(gated=gated))

    def forecast(self, design: Design, setup: Setup) -> Design:
        """The design with the error to expect of it, if the method has found that out."""
        return design

    def assemble_given(self, setup: Setup, L: Array, solver: Solver | None, warnings: Sequence[str] = ()) -> Design:
        """The design for a gain that comes without a proof, with the best one that can be found for it."""
        try:
            certificate = best_certificate(setup.model, L, solver)
        except NoDesignError as error:
            return self.assemble(setup, L, warnings=[*warnings, f"This gain has no proof: {error.message}."])
        return self.assemble(setup, L, certificate, warnings=warnings)

    def verify(self, design: Design) -> list[str]:
        if (part := claimed_part(design)) is not design:
            left = listing(name for name in design.model.states if name not in part.model.states)
            return [*GainMethod.verify(self, part), f"Nothing is claimed of {left}, which moves none of the others."]
        observer, certificate = design.observer, design.certificate
        assert isinstance(observer, ConstantGain)
        if design.guarantee == "proved" and certificate is None:
            raise CertificateError('the design is labelled "proved", but holds no certificate')
        if design.sampled == "proved" and not certificate.sampled:
            raise CertificateError('the design says sampled = "proved", but holds no such certificate')
        if certificate is not None:
            check_certificate(design.model, observer, certificate, design.error_bound)
            findings = certificate_findings(certificate, design.stepping.sample_time, design.error_bound)
        elif design.guarantee == "local":
            findings = [confirm_stable(self._points_of(design), design.gain)]
        else:
            return []
        return [*findings, *self.check_timing(design)]

    def check_timing(self, design: Design) -> list[str]:
        """Recompute the spans that decide how a sample counts, and when the backup filter runs."""
        assert isinstance(design.observer, ConstantGain)
        if design.guarantee not in ("proved", "local") or not (points := self._points_of(design)):
            return []
        rate = self._claimed_rate(design, points)
        return confirm_spans(points, design.observer, design.backup, design.stepping, rate)
