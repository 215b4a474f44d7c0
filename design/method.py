"""What a design method is, and what it produces."""

import hashlib
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from ..models.errors import CertificateError, InputError
from ..models.model import Model
from ..models.operating import Point, linearisations
from ..models.schema import Array, NonNegative, Positive, Spec
from ..observers.observer import Observer
from ..observers.runtime.backup import Backup
from ..observers.runtime.kernel import STIFF, Stepping, is_stiff
from ..observers.runtime.online import OnlineObserver
from ..observers.runtime.stepper import Stepper
from ..observers.simulation.scenario import Scenario, start_point
from .proof.running import check_running
from .proof.timing import Decay, confirm_sampled
from .rechecking import at_its_steady_state

Guarantee = Literal["proved", "local", "simulated", "none"]
# Told what is being done, how many of its steps are finished, and how many there are.
Progress = Callable[[str, int, int], None]


def silent(task: str, done: int, total: int) -> None:
    """Report no progress."""


@dataclass(frozen=True, eq=False)
class Setup:
    """What a method designs for: the model, the first estimate and inputs, and the time between samples."""

    model: Model
    start: Point
    sample_time: float | None = None
    at_rest: bool = False  # the first estimate is the model's steady state
    duration: float | None = None
    scored: tuple[str, ...] = ()
    brief: Scenario | None = None  # the scenario, less all that it says of the true plant
    progress: Progress = silent

    @classmethod
    def of(cls, model: Model, scenario: Scenario | None, progress: Progress = silent) -> Self:
        if scenario is None:
            start = start_point(model, {}, model.nominal_inputs)
            return cls(model, start, at_rest=not model.kind.fills_box, progress=progress)
        at_rest = scenario.estimate == "steady" or not (model.kind.fills_box or scenario.estimate)
        allowed = ("duration", "sample_time", "estimate", "inputs", "unmeasured", "targets")
        brief, start = Scenario(**{key: getattr(scenario, key) for key in allowed}), scenario.observer_start(model)
        return cls(model, start, brief.sample_time, at_rest, brief.duration, brief.targets, brief, progress)

    def estimating(self, names: Collection[str]) -> Self:
        """The same task for the model that has the named doubts as further states."""
        model = self.model.estimating(names)
        return self if model is self.model else replace(self, model=model, start=model.extended(self.start))

    @property
    def targets(self) -> tuple[str, ...]:
        """The variables whose error counts."""
        return self.scored or tuple(self.model.own.states)

    @cached_property
    def plan(self) -> Scenario:
        """The run to design for. With no scenario, the first inputs stay for ten of the slowest time constants."""
        if self.brief:
            return self.brief
        step = self.stepping.sample_time
        duration = self.duration or step * float(np.clip(10 / (self.dominant_frequency * step), 100, 100_000))
        inputs = dict(zip(self.model.inputs, self.start.u.tolist(), strict=True))
        return Scenario(duration=duration, sample_time=step, inputs=inputs)

    @cached_property
    def drift_time(self) -> float:
        """The time in which a state is taken to drift from the model: the slowest mode's, within 10 to 1000 samples."""
        step = self.stepping.sample_time
        return float(np.clip(1 / (self.dominant_frequency * step), 10, 1000)) * step

    @cached_property
    def stepping(self) -> Stepping:
        """Without a sample time, a tenth of the model's shortest time constant stands in for it."""
        sample_time = self.sample_time
        if sample_time is None:
            radii = [np.abs(np.linalg.eigvals(local.A)).max() for _, local in linearisations(self.model, [self.start])]
            sample_time = 0.1 / (max(radii, default=0) or 1)
        return Stepping(sample_time=sample_time, stiff=is_stiff(self.model, self.start, sample_time))

    @cached_property
    def operating_point(self) -> Point:
        return self.model.operating_point(self.start)

    @property
    def rough_stepping(self) -> Stepping:
        """For an observer whose corrections set off fast modes."""
        return self.stepping.replace(tolerance=self.model.kind.rough_tolerance)

    @cached_property
    def dominant_frequency(self) -> float:
        """The slowest non-zero mode at the operating point, or else one per hundred samples."""
        pairs = linearisations(self.model, [self.operating_point])
        sizes = np.abs(np.linalg.eigvals(pairs[0][1].A)) if pairs else np.zeros(1)
        sizes = sizes[sizes > 1e-12 * sizes.max()]
        return float(sizes.min()) if len(sizes) else 0.01 / self.stepping.sample_time

    def require_outputs(self) -> None:
        if not self.model.outputs:
            raise InputError("this method needs a measurement, and the model has no output. Declare one")


class Span(NamedTuple):
    """The range in which tuning tries a setting. One that is not ``standard`` is tuned only on request."""

    low: float
    high: float
    log: bool = True
    whole: bool = False
    standard: bool = True


class Forecast(Spec):
    """RMS errors on plants that were drawn from the uncertainty, and that the design was not fitted to.

    ``errors`` has one for each target, in its unit. The others are over all targets, each as a share of its range:
    this design's, that of the model alone, of the EKF, of the best gain found with no proof, and in ``front`` those of
    proved gains beside their rates. ``defaults`` says what was assumed where the study is silent.
    """

    errors: dict[str, NonNegative]
    share: NonNegative
    open_loop: NonNegative | None = None
    ekf: NonNegative | None = None
    unproved: NonNegative | None = None
    front: list[tuple[Positive, NonNegative]] = []
    defaults: tuple[str, ...] = ()


class Method(Spec):
    """A method's settings, with the procedure that turns them into a `Design`."""

    name: ClassVar[str]
    observer_type: ClassVar[type[Observer]] = Observer
    certificate_type: ClassVar[type[Spec] | None] = None
    # The share of a run that tuning leaves out of its averages, unless the scenario has its own `after`.
    transient: ClassVar[float] = 0

    constraint_rate: Positive | None = None  # Λ, for a model with algebraic variables

    def design(self, setup: Setup) -> "Design":
        """The method's own procedure."""
        raise NotImplementedError

    def build(self, setup: Setup) -> "Design":
        """`design`, with the check at the sample time and the settings that every method shares."""
        design = self.design(setup)
        if setup.sample_time and design.guarantee in ("proved", "local") and design.sampled is None:
            design = self.checked(design)
        if self.constraint_rate is None:
            return design
        if not design.model.algebraic:
            raise InputError("the model has no algebraic variable, so this has no effect. Remove it", "constraint_rate")
        stiff = design.stepping.stiff or self.constraint_rate * design.stepping.sample_time > STIFF
        return replace(design, stepping=design.stepping.replace(constraint_rate=self.constraint_rate, stiff=stiff))

    def checked(self, design: "Design") -> "Design":
        """The design with sampled = "checked", or else with no guarantee."""
        decay, span = design.settings.decay(design), design.stepping.sample_time
        if decay.keeps_up(span):
            return replace(design, sampled="checked")
        motion = f"decays at only {decay.sampled:.2g}" if decay.sampled > 0 else "does not decay"
        warning = (
            f"Under continuous measurements the error would decay at {decay.continuous:.3g}, but at the sample time "
            f"{span:g} it {motion}. So this design has no guarantee."
        )
        return replace(design, guarantee="none", warnings=(*design.warnings, warning))

    def decay(self, design: "Design") -> Decay:
        """How fast the linearised error decays. A method that claims "proved" or "local" must say."""
        raise CertificateError(f'the design is labelled "{design.guarantee}", which {self.name} cannot support')

    def prove(self, design: "Design", setup: Setup) -> "Design":
        """A design with the proofs that take too long for each trial of a search. Its observer stays the same."""
        return design

    def finish(self, setup: Setup) -> "Design":
        """The design for a user, with all that can be proved of it."""
        design = self.build(setup)
        return design.settings.prove(design, setup)

    def as_first_released(self) -> Self:
        """These settings, with each default that has changed since the first release spelt out as it was then."""
        return self

    def implied(self, values: Mapping[str, float]) -> dict[str, float]:
        """Settings that follow from a tuning trial's values, for its record."""
        return {}

    def variants(self) -> Mapping[float, "Method"]:
        """These settings at other values of the one that matters most, if a report is to show what it does."""
        return {}

    def search_space(self, setup: Setup) -> dict[str, Span]:
        """The settings that can be tuned. "a.b" is the entry b of the table a."""
        return {}

    def verify(self, design: "Design") -> list[str]:
        """Recheck what a design claims, without a solver, and say what held. Raises `CertificateError`."""
        if design.guarantee in ("proved", "local"):
            raise CertificateError(f'the design is labelled "{design.guarantee}", which {self.name} cannot support')
        return []

    def with_values(self, values: Mapping[str, float]) -> Self:
        """These settings with a tuning trial's values in place."""
        changes: dict[str, Any] = {}
        for name, value in values.items():
            table, _, entry = name.partition(".")
            changes[table] = {**(changes.get(table) or getattr(self, table) or {}), entry: value} if entry else value
        return self.replace(**changes)


@dataclass(frozen=True, eq=False)
class Design:
    """An observer that is ready to run, with what is known of it.

    ``guarantee`` is "proved" (on the whole operating box), "local" (the linearised error is stable), "simulated"
    (it converged in a simulation) or "none". ``sampled`` is "proved" if the proof covers the observer at its sample
    time, and "checked" if only its linearisations are known to be stable there. ``error_bound`` is the proved
    long-run RMS error of each target, and ``forecast`` the error that simulations lead one to expect.
    """

    settings: Method
    model: Model = field(repr=False)
    observer: Observer
    start: Point = field(repr=False)
    stepping: Stepping = field(repr=False)
    guarantee: Guarantee = "none"
    certificate: Any = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sampled: Literal["proved", "checked"] | None = None
    error_bound: dict[str, float] = field(default_factory=dict)
    backup: Backup | None = field(default=None, repr=False)
    forecast: Forecast | None = field(default=None, repr=False)

    @property
    def method(self) -> str:
        return self.settings.name

    @property
    def gain(self) -> Array | None:
        """L in x̂' = f + L (y − ŷ), a row per state and a column per output, if the observer has a constant one."""
        gain = getattr(self.observer, "gain", None)
        return None if gain is None else np.array(gain)

    @property
    def decay_rate(self) -> float | None:
        """The proved rate under continuous measurements, if there is one."""
        return getattr(self.certificate, "decay_rate", None) if self.guarantee == "proved" else None

    @property
    def sampled_rate(self) -> float | None:
        """The proved rate of the sampled observer, if there is one."""
        if self.sampled != "proved":
            return None
        return (getattr(self.certificate, "sampled", None) or self.certificate).decay_rate

    @cached_property
    def stepper(self) -> Stepper:
        return Stepper(self.model, self.observer, self.stepping, self.start, self.backup)

    def online(self, horizon: float = 0) -> OnlineObserver:
        """A new observer to feed sample by sample. A late value can reach back ``horizon`` units of time."""
        content = json.dumps([self.model.to_dict(), self.observer.to_dict()], sort_keys=True)
        return OnlineObserver(self.stepper, hashlib.sha256(content.encode()).hexdigest()[:16], horizon)

    def verify(self) -> list[str]:
        """Recheck the design's claims without a solver, and say what held. Raises `CertificateError`."""
        return at_its_steady_state(self, Design._verified)

    def _verified(self) -> list[str]:
        claims = self.guarantee in ("proved", "local")
        if (self.sampled and not claims) or (self.sampled == "proved" and self.guarantee != "proved"):
            raise CertificateError(f'a design labelled "{self.guarantee}" cannot have sampled = "{self.sampled}"')
        if self.error_bound and not (self.sampled == "proved" and getattr(self.certificate, "bounds", None)):
            raise CertificateError("the design states an error bound, but holds no proof of one")
        findings = self.settings.verify(self)
        if claims:
            findings += check_running(self.model, self.start, self.stepping)
        if self.sampled == "checked":
            findings.append(confirm_sampled(self.settings.decay(self), self.stepping.sample_time))
        return findings
