"""The search over settings, with Optuna."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...models.errors import NoDesignError
from ...models.model import Model
from ...observers.simulation.plant import simulate_plant
from ...observers.simulation.scenario import Scenario
from ..method import Design, Method, Setup, Span
from .scoring import Score, Scorer
from .space import Tuning

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Trial:
    number: int
    settings: dict[str, float]
    score: Score


@dataclass(frozen=True)
class Tuned:
    """The best ``design`` of a tuning study, and all its ``trials``."""

    design: Design
    best: Trial
    trials: tuple[Trial, ...]
    tuning: Tuning
    space: dict[str, Span]

    def to_pandas(self) -> "pd.DataFrame":
        """A row per trial: its settings, its scores, and why it failed if it did."""
        import pandas as pd

        objectives = self.tuning.objective
        rows = [
            {"trial": t.number, **t.settings, **dict(zip(objectives, t.score.values, strict=False))}
            | {"failure": t.score.failure}
            for t in self.trials
        ]
        return pd.DataFrame(rows, columns=["trial", *self.space, *objectives, "failure"])


def tune(
    model: Model, method: Method, scenario: Scenario, tuning: Tuning, progress: Callable[[int], None] | None = None
) -> Tuned:
    """Search a method's settings for the best score in simulation. ``progress`` is told how many trials are done."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    setup = Setup.of(model, scenario)
    space, scorer = tuning.space(method, setup), Scorer(method, setup, simulate_plant(model, scenario), tuning)
    distributions: dict[str, optuna.distributions.BaseDistribution] = {
        name: optuna.distributions.IntDistribution(int(span.low), int(span.high), log=span.log)
        if span.whole
        else optuna.distributions.FloatDistribution(span.low, span.high, log=span.log)
        for name, span in space.items()
    }
    sampler = optuna.samplers.TPESampler(seed=tuning.seed)
    study = optuna.create_study(
        directions=[optuna.study.StudyDirection.MINIMIZE] * len(tuning.objective), sampler=sampler
    )
    trials = []
    for number in range(tuning.trials):
        asked = study.ask(distributions)
        trials.append(Trial(number, asked.params, scorer(asked.params)))
        study.tell(asked, list(trials[-1].score.values or [float("inf")] * len(tuning.objective)))
        if progress:
            progress(number + 1)
    if not (scored := [trial for trial in trials if trial.score.values]):
        raise NoDesignError(
            f"none of {len(trials)} trials gave a working observer. The last: {trials[-1].score.failure}"
        )
    best = min(scored, key=lambda trial: trial.score.values)
    return Tuned(scorer.design(best.settings), best, tuple(trials), tuning, space)
