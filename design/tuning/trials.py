"""The score of one trial, on a simulated plant or on each of several logged runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...models.errors import DivergedError, InputError, NoDesignError
from ...observers.simulation.plant import PlantRun
from ..method import Method
from ..setup import Setup
from .scoring import Sampled, Score, Scorer
from .space import Objective

Outcome = list[Sampled] | str  # a design's errors on each run, or why it has none

_AVERAGED = ("rmse", "final")


@dataclass(frozen=True)
class Examiner:
    """Every run has an equal say: ``rmse`` and ``final`` are an RMS over the runs, and the rest are the worst run's."""

    scorers: tuple[Scorer, ...]

    @classmethod
    def of(cls, runs: Sequence[PlantRun], objectives: tuple[Objective, ...]) -> "Examiner":
        return cls(tuple(Scorer(run, objectives) for run in runs))

    def trial(self, method: Method, setup: Setup, values: Mapping[str, float], draws: range) -> Outcome:
        """A design that cannot be made or diverges is a bad trial, not a fault."""
        try:
            design = method.with_values(values).build(setup)
            return [scorer.sample(design, draws) for scorer in self.scorers]
        except (NoDesignError, DivergedError, InputError) as error:
            return error.message

    def score(self, parts: Sequence[Outcome]) -> Score:
        """The objectives over the draws of all the parts together."""
        if failures := [part for part in parts if isinstance(part, str)]:
            return Score(failure=failures[0])
        sampled = [part for part in parts if not isinstance(part, str)]
        scores = [scorer.score([part[k] for part in sampled]) for k, scorer in enumerate(self.scorers)]
        if failed := [score for score in scores if score.failure]:
            return failed[0]
        by_objective = zip(self.scorers[0].objectives, *(score.values for score in scores), strict=True)
        return Score(tuple(_pooled(name, values) for name, *values in by_objective))


def _pooled(objective: str, values: Sequence[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values)) if objective in _AVERAGED else max(values)
