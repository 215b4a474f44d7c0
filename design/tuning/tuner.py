"""A tuning study, from the first trial to the winner's score on fresh draws."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ...models.errors import NoDesignError
from ...models.model import Model
from ...observers.simulation.plant import simulate_plant
from ...observers.simulation.recording import Recording
from ...observers.simulation.scenario import Scenario
from ..method import Design, Method, Span
from ..setup import Setup
from .result import Tuned
from .sampler import Sampler, Trial
from .scoring import FRESH_DRAWS, TUNING_DRAWS, Scorer, Validation
from .space import Tuning
from .trials import Examiner
from .verdict import loses
from .workers import Job, open_pool

_RESUMED = (
    "The stored trials were begun by the first release, so the study goes on with that release's defaults and ranges. "
    "For today's, tune into another folder."
)


def tune(
    model: Model,
    method: Method,
    scenario: Scenario | tuple[Recording, ...],
    tuning: Tuning | None = None,
    *,
    storage: str | None = None,
    name: str = "observer",
    restart: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> Tuned:
    """Search a method's settings for the best score in simulation.

    If the model has an uncertainty, each replicate draws its plant from it, with or without the scenario's ``draw``.
    In place of a scenario, recordings give the runs to tune on, and last the one to score the winner on.

    With an Optuna ``storage`` URL, the study called ``name`` there is resumed up to ``tuning.trials`` in total; if
    the problem has changed, that is refused unless ``restart`` is set. Trials run on ``jobs`` local processes, or on
    the Dask ``scheduler`` at that address. ``progress`` is told how many are done.
    """
    tuning = tuning or Tuning()
    logs, held_out = [], None
    if isinstance(scenario, Scenario):
        scenario.check(model)
        after = scenario.after or method.transient * scenario.duration
        scenario = scenario.replace(after=after, draw=bool(model.uncertainty))
    else:
        (*logs, held_out), scenario = scenario, scenario[0].scenario
    setup, stored_space = method.paced(Setup.of(model, scenario)), None
    job = asked = Job(model.to_dict(), method, scenario, tuning, tuple((log.scenario, log.truth) for log in logs))
    if storage:
        from .store import first_release_space

        if stored_space := first_release_space(storage, name, asked):
            method = method.as_first_released()
            job = replace(asked, method=method)
    try:
        start = method.build(setup)  # a fault in the settings shows here, before any trial
    except NoDesignError:
        start = None
    space = stored_space or tuning.space(method, setup)
    examiner = Examiner.of(logs or [simulate_plant(model, scenario)], tuning.objective)
    judge = Scorer(held_out, tuning.objective) if held_out else examiner.scorers[0]
    sampler = Sampler(space, tuning)
    draws = range(TUNING_DRAWS, TUNING_DRAWS + (tuning.replicates if judge.plant.varies else 1))
    for number in (*draws, *range(FRESH_DRAWS, FRESH_DRAWS + tuning.fresh_draws)):
        judge.plant.replicate(number)  # a plant that cannot be simulated is no fault of a trial's
    with ExitStack() as stack:
        pool = stack.enter_context(open_pool(job, partial(examiner.trial, method, setup), jobs, scheduler))
        store = None
        if storage:
            from .store import Store

            store = Store(storage, name, asked, space, restart, first=bool(stored_space))
            stack.callback(store.close)
        trials = store.load() if store else []
        while (done := len(trials)) < tuning.trials:
            progress(done)
            first = done - done % tuning.batch
            proposed = sampler.propose(trials[:first], range(first, min(first + tuning.batch, tuning.trials)))
            if first == 0:
                proposed[0] = _own_values(start, space) or proposed[0]
            proposed = proposed[done - first :]
            size = math.ceil(len(draws) / max(1, pool.workers() // len(proposed)))
            parts = [draws[k : k + size] for k in range(0, len(draws), size)]
            results = iter(pool.map([(values, part) for values in proposed for part in parts]))
            for values in proposed:
                trials.append(Trial(len(trials), values, examiner.score(list(islice(results, len(parts))))))
                if store:
                    store.add(trials[-1])
                progress(len(trials))

    if not (front := pareto_front(trials)):
        raise NoDesignError(
            f"none of {len(trials)} trials gave a working observer. The last: {trials[-1].score.failure}"
        )
    best = _balanced(front)
    design = method.with_values(best.settings).finish(setup)
    before = judge.validate(start, tuning.fresh_draws) if start else Validation({})
    winner = judge.validate(design, tuning.fresh_draws)
    kept = loses(winner.scores, before.scores)
    return Tuned(
        design=method.finish(setup) if kept else design,
        best=best,
        front=tuple(front),
        trials=tuple(trials),
        winner=winner,
        before=before,
        importance=sampler.importance(trials),
        tuning=tuning,
        space=space,
        on_log=bool(logs),
        after=judge.plant.scenario.after,
        kept=kept,
        drawn=scenario.draw,
        notes=(_RESUMED,) if stored_space else (),
    )


def _own_values(start: Design | None, space: dict[str, Span]) -> dict[str, float] | None:
    """The starting settings as a first trial, if they lie in the space."""
    values = {name: getattr(start.settings, name, None) for name in space} if start else {}
    inside = {k: v for k, v in values.items() if v is not None and space[k].low <= v <= space[k].high}
    return inside if inside.keys() == space.keys() else None


def pareto_front(trials: Sequence[Trial]) -> list[Trial]:
    """The trials that no other beats or equals in every objective, ordered by the first."""
    front: list[Trial] = []
    for trial in sorted((trial for trial in trials if trial.score.values), key=lambda trial: trial.score.values):
        if not any(all(a <= b for a, b in zip(kept.score.values, trial.score.values, strict=True)) for kept in front):
            front.append(trial)
    return front


def _balanced(front: list[Trial]) -> Trial:
    """The point nearest to the ideal, on log scales that the front spans. The first objective counts double."""
    values = np.array([trial.score.values for trial in front])
    values = np.where(values.min(axis=0) > 0, np.log(np.maximum(values, 1e-300)), values)
    shares = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    shares[:, 0] *= 2
    return front[int(np.linalg.norm(shares, axis=1).argmin())]
