"""What a tuning study found."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ...models.display import Shown
from ..method import Design, Span
from .sampler import Trial
from .scoring import Validation
from .space import Tuning
from .verdict import overfit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Tuned(Shown):
    """The ``design`` of the ``best`` trial; with several objectives, the recommended one on the Pareto ``front``.

    ``winner`` scores that trial on draws that tuning never saw, and ``before`` the starting settings on the same. If
    the winner loses there, the start is ``kept``: ``design`` is then the starting one. ``fresh`` scores ``design``.
    """

    design: Design
    best: Trial
    front: tuple[Trial, ...]
    trials: tuple[Trial, ...]
    winner: Validation
    before: Validation
    importance: dict[str, float]
    tuning: Tuning
    space: dict[str, Span]
    on_log: bool
    after: float  # the time from which averages were scored
    kept: bool = False
    drawn: bool = False  # each draw had its own plant, from the model's uncertainty
    notes: tuple[str, ...] = ()

    @property
    def fresh(self) -> Validation:
        return self.before if self.kept else self.winner

    @property
    def unseen(self) -> str:
        """What the winner and the starting settings were scored on."""
        if self.on_log:
            return "held-out data"
        return "fresh plants" if self.drawn else "fresh noise"

    @property
    def warnings(self) -> list[str]:
        objective = self.tuning.objective[0]
        own, start = self.winner.scores.get(objective), self.before.scores.get(objective)
        if self.kept:
            how = (
                f"its {objective} score is {own.value:.3g} against {start.value:.3g}" if own and start else "it failed"
            )
            return [f"Tuning's winner loses to the starting settings on {self.unseen} ({how}), so those are kept."]
        if own is None or self.on_log or not (reason := overfit(objective, own, start)):
            return []
        advice = "To tune for any first error, state its size under initial in [uncertainty]."
        return [f"The tuned settings fit only the scenario's own first error: {reason}. {advice}"]

    def to_pandas(self) -> "pd.DataFrame":
        """A row per trial: its settings, its scores, and why it failed if it did."""
        import pandas as pd

        objectives, front = self.tuning.objective, {trial.number for trial in self.front}
        implied = self.design.settings.implied
        rows = [
            {
                "trial": t.number,
                **t.settings,
                **implied(t.settings),
                **dict(zip(objectives, t.score.values, strict=False)),
            }
            | {"on_front": t.number in front, "failure": t.score.failure}
            for t in self.trials
        ]
        return pd.DataFrame(
            rows, columns=["trial", *self.space, *implied(self.best.settings), *objectives, "on_front", "failure"]
        )

    def to_dict(self) -> dict[str, Any]:
        def row(trial: Trial) -> dict[str, Any]:
            scores = dict(zip(self.tuning.objective, trial.score.values, strict=True))
            return {"trial": trial.number, "settings": trial.settings, "scores": scores}

        return {
            "trials": len(self.trials),
            "best": row(self.best),
            "front": list(map(row, self.front)),
            "before": {name: asdict(score) for name, score in self.before.scores.items()},
            "importance": self.importance,
            "winner": {name: asdict(score) for name, score in self.winner.scores.items()},
            "saved": "start" if self.kept else "winner",
            "notes": list(self.notes),
        }
