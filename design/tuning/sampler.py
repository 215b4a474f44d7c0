"""Proposing trials with Optuna, in a way that does not depend on where a study was stopped."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..method import Span
from .scoring import Score
from .space import Tuning

_FAILED = 1e30  # what the sampler is told of a bad trial, so that it keeps away


@dataclass(frozen=True)
class Trial:
    number: int
    settings: dict[str, float]
    score: Score


def distributions(space: dict[str, Span]) -> dict[str, Any]:
    from optuna.distributions import FloatDistribution, IntDistribution

    return {
        name: IntDistribution(int(s.low), int(s.high), log=s.log)
        if s.whole
        else FloatDistribution(s.low, s.high, log=s.log)
        for name, s in space.items()
    }


def spans(stored: Mapping[str, Any]) -> dict[str, Span]:
    """The inverse of `distributions`."""
    from optuna.distributions import IntDistribution

    return {name: Span(d.low, d.high, d.log, isinstance(d, IntDistribution)) for name, d in stored.items()}


class Sampler:
    """Trial k is a function of the seed, of k, and of the trials in earlier batches.

    So a study that is resumed, extended or spread over more workers is the very study that ran in one go.
    """

    def __init__(self, space: dict[str, Span], tuning: Tuning) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._optuna, self._tuning, self._space, self._ranges = optuna, tuning, distributions(space), space
        self._study = optuna.create_study(directions=[optuna.study.StudyDirection.MINIMIZE] * len(tuning.objective))
        self._told = 0

    def _learn(self, trials: Sequence[Trial]) -> None:
        for trial in trials[self._told :]:
            values = list(trial.score.values or [_FAILED] * len(self._tuning.objective))
            inside = {k: min(max(v, self._ranges[k].low), self._ranges[k].high) for k, v in trial.settings.items()}
            self._study.add_trial(self._optuna.create_trial(params=inside, distributions=self._space, values=values))
            self._told += 1

    def propose(self, earlier: Sequence[Trial], numbers: range) -> list[dict[str, float]]:
        """Settings for a batch of trials, given all before it. A repeat is avoided where the space allows."""
        self._learn(earlier)
        seen = [trial.settings for trial in earlier]
        for number in numbers:
            for attempt in range(12):
                seed = int(np.random.SeedSequence([self._tuning.seed, number, attempt]).generate_state(1)[0])
                samplers = self._optuna.samplers
                self._study.sampler = samplers.TPESampler(seed=seed) if attempt < 2 else samplers.RandomSampler(seed)
                asked = self._study.ask(self._space)
                self._study.tell(asked, state=self._optuna.trial.TrialState.FAIL)  # which the sampler ignores
                if asked.params not in seen or attempt == 11:
                    seen.append(asked.params)
                    break
        return seen[len(earlier) :]

    def importance(self, trials: Sequence[Trial]) -> dict[str, float]:
        """Each setting's share in explaining the first objective, by PED-ANOVA. Empty with too few trials."""
        self._learn(trials)
        if len(self._space) < 2 or sum(bool(trial.score.values) for trial in trials) < 12:
            return {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            evaluator = self._optuna.importance.PedAnovaImportanceEvaluator()
            shares = self._optuna.importance.get_param_importances(
                self._study, evaluator=evaluator, target=lambda t: t.values[0]
            )
        return {name: float(share) for name, share in shares.items() if np.isfinite(share)}
