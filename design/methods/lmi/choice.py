"""The objective "error": which states to estimate, and whether the proof is worth what it costs."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from ....models.errors import InputError, NoDesignError, listing
from ....models.model import Model
from ....models.observability import observable_states
from ....models.parts import spare_states
from ....models.schema import Array, Matrix, memoised
from ....observers.constant_gain import ConstantGain
from ....observers.observer import Observer
from ...expectation import CONFIRMING, FITTING, Expectation
from ...method import Design, Forecast
from ...proof.bounds.polytope import jacobian_bounds
from ...proof.forms import FormName
from ...proof.linearised import near_operation, slowest_decay
from ...proof.timing import Decay, Timing
from ...setup import Setup
from ...solvers.sdp import Solver
from ...solvers.search import norm
from ..ekf import Ekf
from .accurate import Allowance, Judge, Tried
from .diagnosis import refuse_hidden_modes
from .frontier import Frontier, Proved, favourite

# Operations that the simulations of each stage may take, at about 2e8 a second.
_SCANNING, _REFINING, _PROVING = 5e8, 8e8, 1.2e9
# A proof is given up if it multiplies the error by this factor, and adds this share of the targets' ranges to it.
_DEAR_FACTOR, _DEAR_SHARE = 2, 0.01
_CHEAP = 0.003  # of the targets' ranges: what the sampled proof may add to the error
_BETTER = 0.9  # a further state must leave no more than this share of the error
_NO_USE = 0.97  # of the model's own error
_NEAR = 1.05  # errors within this factor are not told apart by a dozen draws


class Wishes(NamedTuple):
    """The settings of ``lmi`` that bind the search, apart from the rate."""

    mode: Literal["proved", "local"] | None
    max_gain: float
    form: FormName | None
    solver: Solver | None
    region: float | None
    time_limit: float | None


class Choice(NamedTuple):
    """A gain for the model of ``setup``, with its proof, or else the ``region`` in which it is stable."""

    setup: Setup
    L: Array
    proof: Proved | None = None
    region: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Explorer:
    """The searches for one task. Each runs when it is first needed, and once only."""

    def __init__(self, setup: Setup, wishes: Wishes) -> None:
        self.setup, self.wishes = setup, wishes
        deadline = wishes.time_limit and time.monotonic() + wishes.time_limit
        setup.progress("drawing plants", 0, 1)
        self.fitting = Expectation(setup, FITTING)
        self.allowance = Allowance(self.fitting, deadline)
        self._frontiers: dict[Model, Frontier] = {}
        self.obstacle = ""  # why there is no proof

    @cached_property
    def confirming(self) -> Expectation:
        return Expectation(self.setup, CONFIRMING)

    def opening(self, model: Model) -> list[float]:
        return (self.fitting.first_errors(model) ** 2).tolist()

    def _ideal(self, model: Model, L: Array | Matrix, **shape: Any) -> ConstantGain:
        """The observer for a gain, before it is fitted to its samples."""
        return ConstantGain(gain=np.array(L).tolist(), reined=True, opening=self.opening(model), **shape)

    def _scanned(self, model: Model, **shape: Any) -> Judge:
        zero = np.zeros((len(model.states), len(model.outputs)))
        judge = Judge(self.fitting, self.allowance, model, self._ideal(model, zero, **shape))
        self.allowance.grant(_SCANNING)
        judge.scan()
        return judge

    def _refined(self, judge: Judge) -> Judge:
        self.allowance.grant(_REFINING)
        judge.refine(judge.best)
        return judge

    @cached_property
    def _unproved(self) -> list[Judge]:
        """Kalman gains for the plant's own model, and then with each further state that lowers the error."""
        self.setup.progress("trying Kalman gains", 0, 1)
        judges = [plain := self._scanned(self.setup.model, confined=True)]
        best, names = plain.best, []
        for name in (
            plain.linears[0].worth_estimating(best.L, best.cost) if plain.linears and best.cost < np.inf else []
        ):
            if self.allowance.is_late:
                break
            judge = self._scanned(self.setup.model.estimating([*names, name]), confined=True)
            if judge.best.cost < _BETTER * judges[-1].best.cost:
                judges, names = [*judges, judge], [*names, name]
        return judges

    def frontier(self, model: Model) -> Frontier:
        """Raises `NoDesignError` if the model's slopes have no bounds, or rule a proof out."""
        if model not in self._frontiers:
            self.setup.progress("bounding the slopes", 0, 1)
            continued = jacobian_bounds(model).continued
            refuse_hidden_modes(model, 0)
            self.setup.progress("fitting the gain", 0, 1)
            judge = self._refined(self._scanned(model, continued=continued))
            self._frontiers[model] = Frontier(
                judge, self.wishes.form, self.wishes.solver, self.wishes.max_gain, self.setup.sample_time
            )
        self.allowance.grant(_PROVING)
        return self._frontiers[model]

    def _proofs(self, search: Callable[[Frontier], list[Proved]]) -> tuple[Model, list[Proved]]:
        """The proved gains of the model, with or without further states, that has the best one."""
        found = self.setup.model, []
        for judge in reversed(self._unproved) if self.setup.model.doubts else [None]:
            model = judge.model if judge else self.setup.model
            try:
                frontier = self.frontier(model)
            except NoDesignError as error:
                self.obstacle = error.message
                continue
            self.setup.progress("proving", 0, 1)
            self.obstacle = "no gain was found that one P proves on the whole box"
            if (ladder := search(frontier)) and (not found[1] or _least(ladder) < _least(found[1]) / _BETTER):
                found = model, ladder
            if found[1] and (
                self.allowance.is_late or not judge or _least(found[1]) < _BETTER * self._unproved[0].best.cost
            ):
                break
        return found

    @cached_property
    def ladder(self) -> tuple[Model, list[Proved]]:
        return (self.setup.model, []) if self.wishes.mode == "local" else self._proofs(Frontier.ladder)

    def _setup_of(self, model: Model) -> Setup:
        return self.setup.estimating([doubt.name for doubt in model.estimated])

    def at_rate(self, rate: float) -> Choice | None:
        """The best gain that is proved at this rate."""
        model, found = self._proofs(lambda frontier: list(filter(None, [frontier.at(rate)])))
        return Choice(self._setup_of(model), found[0].tried.L, found[0]) if found else None

    @cached_property
    def local(self) -> tuple[Choice, Tried] | None:
        """The best gain whose linearised error is stable, in the widest region where it is."""
        judges = self._unproved
        self.setup.progress("fitting a gain with no proof", 0, 1)
        for judge in [self._refined(judges[-1]), *reversed(judges[:-1])]:
            setup = self._setup_of(judge.model)
            allowed = [tried for tried in judge.tried if tried.cost < np.inf and norm(tried.L) <= self.wishes.max_gain]
            for tried, region in product(
                sorted(allowed, key=lambda tried: tried.cost), regions(setup, self.wishes.region)
            ):
                if _is_stable(setup, tried.L, region):
                    return Choice(setup, tried.L, region=region), tried
        return None

    @cached_property
    def choice(self) -> Choice | None:
        """The proved gain, unless there is none or it costs too much and the user has left the mode open."""
        (model, ladder), mode = self.ladder, self.wishes.mode
        if not ladder:
            if mode == "proved" or self.local is None:
                return self._unlabelled() if mode is None else None
            warning = f"This gain has no proof: {self.obstacle}."
            return self.local[0]._replace(warnings=(warning,) if mode is None else ())
        best = favourite(ladder)
        proved, share = Choice(self._setup_of(model), best.tried.L, best), best.tried.share
        harmful = share > _NEAR * self.fitting.share(self.fitting.errors(self.setup.model, Observer()))
        if mode == "proved" or not (harmful or share > _DEAR_SHARE) or self.local is None:
            return proved
        local, tried = self.local
        if share < (_NEAR * tried.share if harmful else max(_DEAR_FACTOR * tried.share, tried.share + _DEAR_SHARE)):
            return proved
        note = (
            f"A proof would cost accuracy: the best proved gain has {share / tried.share:.2g} times this one's "
            'expected error. To have it all the same, set mode = "proved".'
        )
        return local._replace(notes=(note,))

    def _unlabelled(self) -> Choice | None:
        """The best gain in simulation, for a plant such as a batch that shows its states only while it moves."""
        model, judge = self.setup.model, self._unproved[-1]
        allowed = [tried for tried in judge.tried if norm(tried.L) <= self.wishes.max_gain]
        best = min(allowed, key=lambda tried: tried.cost, default=None)
        alone = self.fitting.share(self.fitting.errors(model, Observer()))
        if best is None or not best.share < _BETTER * alone or not all(observable_states(model).values()):
            return None
        warning = f"This gain did best on drawn plants, and carries no claim. There is no proof: {self.obstacle}."
        if not model.uncertainty.initial:
            warning += " The gain depends much on the first error, so state that under initial in [uncertainty]."
        return Choice(self._setup_of(judge.model), best.L, warnings=(warning,))

    def boosted(self, boost: Mapping[str, float], rate: float | None) -> Choice | None:
        """The `choice` with some rows of its gain multiplied, or the nearest gain to that which is proved."""
        if (choice := self.choice) is None or (choice.proof is None and rate):
            return None
        model = choice.setup.model
        target = choice.L * np.array([[boost.get(name, 1)] for name in model.states])
        target *= min(1, 0.998 * self.wishes.max_gain / (norm(target) or 1))
        if choice.proof is None:
            return choice._replace(L=target)
        proof = self.frontier(model).nearest(target, rate or choice.proof.certificate.decay_rate, choice.proof)
        return proof and choice._replace(L=proof.point.L, proof=proof)

    def suits(self, choice: Choice, observer: ConstantGain) -> bool:
        """Whether an observer that is fitted to its samples does as well as the gain was found to."""
        model = choice.setup.model
        ideal = self._share(model, self._ideal(model, observer.gain, continued=observer.continued))
        return self._share(model, observer) <= max(_NEAR * ideal, ideal + _CHEAP)

    def _share(self, model: Model, observer: Observer) -> float:
        return self.confirming.share(self._errors(model, observer))

    @cached_property
    def _errors(self) -> Callable[[Model, Observer], Array | None]:
        return memoised(self.confirming.errors)

    def forecast(self, design: Design) -> Design:
        """The design with the error to expect of it, on plants that no search has seen."""
        self.setup.progress("confirming", 0, 1)
        own, (model, ladder) = self.setup.model, self.__dict__.get("ladder", (None, []))
        observer = design.observer.replace(longest_span=None)
        if (errors := self._errors(design.model, observer)) is None:
            warning = "On some plants drawn from the uncertainty, the estimate diverged. Narrow the ranges."
            return replace(design, warnings=(*design.warnings, warning))

        def finite(model: Model, observer: Observer) -> float | None:
            return share if (share := self._share(model, observer)) < np.inf else None

        front = [
            (proved.certificate.decay_rate, share)
            for proved in ladder
            if (share := finite(model, self._frontiers[model].judge.shape.replace(gain=proved.tried.L))) is not None
        ]
        local, filtered = self.__dict__.get("local"), len(own.states) <= 100 and Ekf().design(self.setup)
        forecast = Forecast(
            errors=self.confirming.by_target(errors),
            share=self.confirming.share(errors),
            open_loop=finite(own, Observer()),
            ekf=finite(filtered.model, filtered.observer) if filtered else None,
            unproved=local
            and finite(local[0].setup.model, self._ideal(local[0].setup.model, local[0].L, confined=True)),
            front=front,
            defaults=self.confirming.defaults,
        )
        notes, warnings = list(design.notes), list(design.warnings)
        if estimated := [doubt.name for doubt in design.model.estimated]:
            notes.append(f"The observer also estimates {listing(estimated)}, which lowers the expected error.")
        if hidden := spare_states(design.model, ()):
            notes.append(f"No sensor sees {listing(hidden)}. That part of the error dies away by itself.")
        if forecast.open_loop is not None and forecast.share > _NO_USE * forecast.open_loop:
            warnings.append(
                "The sensors add nothing: no gain was found that does better on the targets than the model alone."
            )
        if self.allowance.is_late:
            notes.append(
                f"The search stopped at its time_limit, {self.wishes.time_limit:g} s, with the best gain so far."
            )
        return replace(design, forecast=forecast, notes=tuple(notes), warnings=tuple(warnings))


@memoised  # tuning starts from the same gain in every trial
def explorer(setup: Setup, wishes: Wishes) -> Explorer:
    return Explorer(setup, wishes)


def _least(ladder: Sequence[Proved]) -> float:
    return min(proved.tried.cost for proved in ladder)


def regions(setup: Setup, stated: float | None) -> list[float | None]:
    """The regions in which to check a local gain, widest first."""
    return [stated] if stated or setup.model.kind.region else [None, 0.1, 0.02]


def _is_stable(setup: Setup, L: Array, region: float | None) -> bool:
    try:
        points = near_operation(setup.model, setup.start, region)
    except InputError:
        return False
    if (rate := slowest_decay(points[:1], L)) <= 0 or (rate := slowest_decay(points, L)) <= 0:
        return False
    span = setup.sample_time
    return not span or Decay(rate, Timing(points, ConstantGain(gain=L.tolist())).together(span)).keeps_up(span)
