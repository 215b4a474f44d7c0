"""What a design method is, and what it produces."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from ..models.display import Shown
from ..models.errors import CertificateError, InputError, NoDesignError, listing
from ..models.events import event_names, only_shifts
from ..models.model import Model
from ..models.operating import Point
from ..models.schema import Array, NonNegative, Positive, Spec
from ..observers.observer import Observer
from ..observers.runtime.backup import Backup
from ..observers.runtime.kernel import STIFF, Stepping
from ..observers.runtime.online import OnlineObserver
from ..observers.runtime.stepper import Stepper
from .proof.rechecking import at_its_steady_state
from .proof.running import check_running
from .proof.timing import Decay, confirm_sampled
from .setup import Setup

Guarantee = Literal["proved", "local", "simulated", "none"]
# Told what is being done, how many of its steps are finished, and how many there are.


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
    takes_events: ClassVar[bool] = True  # whether its memory stays true when the states jump

    constraint_rate: Positive | None = None  # Λ, for a model with algebraic variables

    def design(self, setup: Setup) -> "Design":
        """The method's own procedure."""
        raise NotImplementedError

    def build(self, setup: Setup) -> "Design":
        """`design`, with the check at the sample time and the settings that every method shares."""
        if (events := event_names(setup.model)) and not self.takes_events:
            raise InputError(f"{self.name} cannot follow the jumps of {listing(events)}. Use ekf or lmi", "method")
        design = self.design(setup)
        if setup.sample_time and design.guarantee in ("proved", "local") and design.sampled is None:
            design = self.checked(design)
        if design.guarantee in ("proved", "local"):
            design = _with_caveats(design, setup)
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

    def paced(self, setup: Setup) -> Setup:
        """The task without its slow sensors, if this method's claim is lost with them and holds without."""
        if not (slow := setup.slow_sensors):
            return setup
        quick = setup.with_outputs([name for name in setup.model.outputs if name not in slow])
        for option in (setup, quick):
            with suppress(NoDesignError, InputError):
                if self.build(option).guarantee in ("proved", "local"):
                    return option
        return setup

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
class Design(Shown):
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
        """A new observer to feed sample by sample. A late value can reach back ``horizon`` units of time, and
        in any case as far as the sensors' own delays need."""
        delay = max((output.delay for output in self.model.outputs.values()), default=0)
        horizon = max(horizon, delay and delay + 2 * self.stepping.sample_time)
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


def _with_caveats(design: Design, setup: Setup) -> Design:
    """A claim is about sensors that read together and at once, and states that do not jump."""
    model, slow, notes = design.model, setup.slow_sensors, list(design.notes)
    if slow and max(slow.values()) > (design.backup.apart if design.backup else 0):
        carrier = " A Kalman filter runs in the gain's place." * bool(design.backup)
        warning = f"No check covers the slow readings of {listing(slow)}, so this design has no guarantee.{carrier}"
        return replace(design, guarantee="none", sampled=None, warnings=(*design.warnings, warning))
    if late := [name for name, output in model.outputs.items() if output.delay]:
        notes.append(f"The claim is about the estimate up to the last sample of {listing(late)} that has arrived.")
    if not only_shifts(model):
        notes.append("The claim holds between events. Each jump changes the error too, which nothing here bounds.")
    return replace(design, notes=tuple(notes))
