"""All that ``fit`` learns from logs: parameters, noise and uncertainty, with a check on data that was held back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ...models.errors import DivergedError, InputError, NoDesignError
from ...models.model import Model
from ...models.schema import LARGEST, Array
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.coverage import BAND
from ...observers.simulation.scenario import Scenario
from ..setup import Progress, Setup, silent
from .beliefs import first_beliefs, pruned, rounded, wandering
from .fit import Fit, Fitted, fit_model
from .innovations import Beliefs, Filtering, Misses
from .likelihood import Likelihood, Unknown, sizes_of, surprise, unexplained

HELD_OUT = 0.3  # of a single run
_MOST_STATES = 100
_FEWEST_SAMPLES = 30  # of the sensors, below which their noise cannot be told from the model's error
_UNEXPLAINED = 0.2  # a simulation that leaves this share of a signal's variance has missed what drives the plant
_SIGNIFICANT = 5  # log-likelihood per parameter that prediction errors must gain, to overrule the simulation's fit
_MOST_ROWS = 20_000  # that a search reads. They give a noise to 1 %, and the search takes hundreds of passes.
_ROUNDS = 12
_WARY_SAY, _STEADY = 0.15, -2.0  # the innovations' say in the second search, and ln of its share of the first wander
_LUCK = 0.1  # by which that search can lower ln(error) on a single run, merely by cancelling that run's own errors


@dataclass(frozen=True)
class Check:
    """A filter on one signal of the held-out part: its RMS error or innovation, and how often its 95 % band held."""

    rmse: float
    coverage: float
    alone: float | None  # the RMS error of the model alone


@dataclass(frozen=True)
class Learnt(Fit):
    """A `Fit` whose ``model`` also has its sensors' ``noise`` and its uncertainty, where those could be learnt.

    ``checks`` come from a fit that did not see the ``held_out`` part. The parameters were fitted
    ``by_prediction`` errors, or else by simulation.
    """

    noise: dict[str, float] = field(default_factory=dict)
    checks: dict[str, Check] = field(default_factory=dict)
    held_out: str = ""
    by_prediction: bool = False


def learn(
    model: Model,
    runs: Sequence[Trajectory],
    parameters: Sequence[str] = (),
    scenario: Scenario | None = None,
    known: Sequence[str] = (),
    signed: Sequence[str] = (),
    progress: Progress = silent,
) -> Learnt:
    """Fit the parameters, and then the noise and the uncertainty under which a filter best explains the runs."""
    fitter = partial(fit_model, model, parameters=parameters, scenario=scenario, known=known, signed=signed)
    fit = fitter(runs, progress=partial(progress, "Fitting the parameters"))
    samples = sum(int(np.isfinite(run[name]).sum()) for run in runs for name in model.outputs if name in run.values)
    if samples < _FEWEST_SAMPLES or len(model.states) > _MOST_STATES:
        limit = (
            f"over {_MOST_STATES} states"
            if samples >= _FEWEST_SAMPLES
            else f"under {_FEWEST_SAMPLES} readings of the sensors"
        )
        return _with_warning(Learnt(**vars(fit)), f"The noise and the uncertainty are not learnt with {limit}.")
    try:
        return _Learner(fit, model, scenario, known, signed, progress).result(fitter)
    except (NoDesignError, DivergedError) as error:
        return _with_warning(Learnt(**vars(fit)), f"The noise and the uncertainty were not learnt: {error.message}.")


def _with_warning(learnt: Learnt, warning: str) -> Learnt:
    return replace(learnt, warnings=(*learnt.warnings, warning))


class _Learner:
    def __init__(
        self,
        fit: Fit,
        model: Model,
        scenario: Scenario | None,
        known: Sequence[str],
        signed: Sequence[str],
        progress: Progress,
    ) -> None:
        self.fit, self.model, self.signed, self.progress = fit, model, signed, progress
        setup = Setup.of(fit.model, scenario)
        self.first = first_beliefs(fit, setup, known)
        self.wandering: tuple[str, ...] = ()
        if self._is_driven:  # a bias that nobody has stated could then pass for the plant's whole movement
            self.first = self.first._replace(uncertainty=self.first.uncertainty.replace(bias=model.uncertainty.bias))
        else:
            self.first, self.wandering = wandering(self.first, fit)
        self.filtering = Filtering(model, self.first, setup.start)
        truth = [name for name in fit.rmse if name not in model.outputs]
        self.targets = [name for name in truth if name in setup.targets] or truth

    def result(self, fitter: Callable[..., Fit]) -> Learnt:
        early, later, after, held_out = _split(self.fit.runs)
        try:
            part = fitter(early, start=self.first.parameters)
            trained, _ = self._learnt(early, self.first._replace(parameters=_values(part)), "on the first part")
            found = self.filtering(trained, [later], after)
            checks = self._checks(trained, found, unexplained(self.model, self.filtering(trained, early)), later, after)
        except (InputError, NoDesignError, DivergedError):  # the first part alone may hold too little
            found, checks, held_out = {}, {}, ""
        beliefs, intervals = self._learnt(self.fit.runs, self.first, "on all the logs")
        # The error on fitted data is too hopeful, and that of a fit to only a part of them too gloomy.
        fitted, unseen = (unexplained(self.model, part) for part in (self.filtering(beliefs, self.fit.runs), found))
        left = {name: max(sd, (sd + unseen.get(name, 0)) / 2) for name, sd in fitted.items()}
        beliefs = beliefs._replace(uncertainty=beliefs.uncertainty.replace(unexplained=left))
        beliefs = rounded(pruned(beliefs, self.model))
        fit = self.fit
        if intervals:
            fit = replace(fitter(fit.runs, start=beliefs.parameters, settled=True), parameters=intervals, warnings=())
        fit = replace(fit, model=beliefs.applied(self.model))
        return Learnt(
            **vars(fit),
            noise=beliefs.noise,
            checks=checks,
            held_out=held_out,
            by_prediction=bool(intervals),
        )

    def _learnt(self, runs: Sequence[Trajectory], first: Beliefs, task: str) -> tuple[Beliefs, dict[str, Fitted]]:
        """The best beliefs. If prediction errors gave the parameters, their intervals too."""

        runs = [_first_rows(run, _MOST_ROWS // len(runs)) for run in runs]

        def told(done: int) -> None:
            self.progress(f"Learning the noise {task}", done, _ROUNDS)

        sizes = sizes_of(first, self.wandering)
        likelihood = Likelihood(self.filtering, runs, self.targets, first, sizes)
        # A drift that is far too small has no slope to follow, and the noise would take the blame for it.
        drifts = np.array([size.table == "drift" for size in sizes])
        scan = [np.log(factor) * drifts for factor in (1, 10, 100, 1000)[: 4 if self._is_driven else 1]]
        v, _ = likelihood.maximise(min(scan, key=lambda v: likelihood.cost(likelihood.misses(v), v)), _ROUNDS, told)
        if self.targets:
            v = self._warier(likelihood, runs, v, told)
        if self.targets and not self._is_driven:
            return likelihood.beliefs(v), {}
        names, simulated = list(first.parameters), likelihood.misses(v)
        unknowns = [*sizes, *(Unknown("parameters", (name,)) for name in names)]
        # A simulation that is far off can have led the parameters astray, so the user's own are tried too.
        starts = [first, first._replace(parameters={name: self.model.parameters[name] for name in names})]
        v = np.r_[v, np.zeros(len(names))]
        joint = min(
            (Likelihood(self.filtering, runs, self.targets, start, unknowns, self.signed) for start in starts),
            key=lambda option: option.cost(option.misses(v), v),
        )
        w, covariance = joint.maximise(v, _ROUNDS, told)
        if (
            self._surprise(joint.misses(w)) > self._surprise(simulated) - _SIGNIFICANT * len(names)
            and not self._is_driven
        ):
            return likelihood.beliefs(v[: len(sizes)]), {}
        reach = BAND * np.sqrt(np.diagonal(covariance))
        beliefs, *ends = (joint.beliefs(w + side * reach * (np.arange(len(w)) >= len(sizes))) for side in (0, -1, 1))
        return beliefs, {
            name: Fitted(
                self.model.parameters[name], beliefs.parameters[name], *sorted(end.parameters[name] for end in ends)
            )
            for name in names
        }

    def _warier(self, usual: Likelihood, runs: Sequence[Trajectory], v: Array, told: Callable[[int], None]) -> Array:
        """``v``, or what a second search finds, which heeds the innovations less and starts from steady parameters.

        Innovations reward a filter that follows the sensor closely, whatever that does to the hidden states.
        """
        wary = Likelihood(self.filtering, runs, self.targets, usual.first, usual.unknowns, sensors_say=_WARY_SAY)
        steady = [size.table == "disturbances" and size.names == self.wandering for size in usual.unknowns]
        try:
            w, _ = wary.maximise(_STEADY * np.array(steady), _ROUNDS, told)
        except NoDesignError:
            return v
        return w if wary.on_targets(w) < usual.on_targets(v) - _LUCK * (len(runs) == 1) else v

    def _surprise(self, found: Mapping[str, Misses] | None) -> float:
        return sum(surprise(*found[name]).sum() for name in self.model.outputs if name in found) if found else np.inf

    @cached_property
    def _is_driven(self) -> bool:
        """Whether the plant moves for reasons that a simulation of the logged inputs cannot show."""
        runs, stated = self.fit.runs, self.model.uncertainty
        logged = {name: np.concatenate([run[name] for run in runs if name in run.values]) for name in self.fit.rmse}
        left = [
            (error**2 - self.first.noise.get(name, 0) ** 2) / (np.nanvar(logged[name]) or np.inf)
            for name, error in self.fit.rmse.items()
        ]
        return bool(stated.disturbances) or float(min(left)) > _UNEXPLAINED

    def _checks(
        self, beliefs: Beliefs, found: Mapping[str, Misses], left: Mapping[str, float], run: Trajectory, after: float
    ) -> dict[str, Check]:
        deaf = beliefs._replace(noise=dict.fromkeys(self.model.outputs, LARGEST**0.25))
        try:
            alone = {name: _rms(misses.errors) for name, misses in self.filtering(deaf, [run], after).items()}
        except DivergedError:
            alone = {}
        return {
            name: Check(
                _rms(errors),
                float(np.mean(np.abs(errors) <= BAND * np.hypot(deviations, left.get(name, 0)))),
                alone.get(name),
            )
            for name, (errors, deviations) in found.items()
        }


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _values(fit: Fit) -> dict[str, float]:
    return {name: entry.value for name, entry in fit.parameters.items()}


def _split(runs: Sequence[Trajectory]) -> tuple[Sequence[Trajectory], Trajectory, float, str]:
    """The runs to fit on; the run to check on, and the time from which it counts; and that part in words."""
    if len(runs) > 1:
        return runs[:-1], runs[-1], -np.inf, "the last run"
    (run,), cut = runs, round((1 - HELD_OUT) * len(runs[0].time))
    return [_first_rows(run, cut)], run, float(run.time[cut]), f"the last {100 * HELD_OUT:g} % of the run"


def _first_rows(run: Trajectory, count: int) -> Trajectory:
    return Trajectory(run.time[:count], {name: signal[:count] for name, signal in run.values.items()})
