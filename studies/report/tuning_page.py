"""The report's account of one tuning study."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ...design.tuning.result import Tuned
from ...design.tuning.scoring import Confidence
from ...models.errors import listing
from .figures import plot_estimates
from .page import Table, number
from .tuning_figures import plot_front, plot_history, plot_landscape


def with_interval(score: Confidence | None) -> str:
    if score is None:
        return "no result"
    return number(score.value) + (f" ({number(score.low)} to {number(score.high)})" if score.low < score.high else "")


def tuning_sentence(name: str, tuned: Tuned) -> str:
    """What tuning did to the first objective."""
    objective = tuned.tuning.objective[0]
    before, after = (with_interval(run.scores.get(objective)) for run in (tuned.before, tuned.winner))
    where = f" on {tuned.unseen}" * (tuned.on_log or _draws(tuned) > 1)
    if tuned.kept:
        return (
            f'Tuning did not improve "{name}", which keeps its starting settings: their {objective} score is '
            f"{before}{where}, and the best trial's {after}."
        )
    return f'Tuning took the {objective} score of "{name}" from {before} to {after}{where}.'


def _draws(tuned: Tuned) -> int:
    return max((score.draws for score in tuned.fresh.scores.values()), default=1)


def score_comparison(tuned: Tuned) -> Table:
    rows, draws = [], _draws(tuned)
    for name, own in zip(tuned.tuning.objective, tuned.best.score.values, strict=True):
        pair = [run.scores.get(name) for run in (tuned.before, tuned.winner)]
        rows.append([name, *map(with_interval, pair), own])
        others = [score and score.other_starts for score in pair]
        if any(score and other and other.value != score.value for score, other in zip(pair, others, strict=True)):
            rows.append([f"{name}, from other first errors", *map(with_interval, others), None])
    kind = "plants from the uncertainty" if tuned.drawn else "noise draws"
    caption = f"On {draws} fresh {kind}, with 95 % intervals" if draws > 1 else "In the noise-free scenario"
    caption = "On the held-out data, with a start-up from the first estimate" if tuned.on_log else caption
    caption += f"; averages count from t = {tuned.after:g}" * bool(tuned.after)
    return Table(["objective", "starting settings", "tuned", "tuned, on the data that it was tuned on"], rows, caption)


def tuning_blocks(tuned: Tuned, shown: Sequence[str]) -> list[str | Table | Figure]:
    objectives, failed = tuned.tuning.objective, sum(not trial.score.values for trial in tuned.trials)
    chosen = listing(f"{name} = {number(value)}" for name, value in tuned.best.settings.items())
    outcome = "Under other inputs, only the guarantee is known to carry over."
    if tuned.kept:
        outcome = f"That loses to the starting settings on {tuned.unseen}, so the saved design is the starting one."
    blocks: list[str | Table | Figure] = [
        f"Tuning chose {chosen} in {len(tuned.trials)} trials{f', of which {failed} failed' * bool(failed)}. {outcome}",
        *tuned.notes,
        score_comparison(tuned),
        plot_history(tuned),
        plot_landscape(tuned),
    ]
    if len(objectives) > 1:
        rows = [[t.number, *t.settings.values(), *t.score.values] for t in tuned.front]
        blocks += [plot_front(tuned), Table(["trial", *tuned.space, *objectives], rows, "The Pareto front", True)]
    runs = {"before tuning": tuned.before.simulation, "after tuning": tuned.winner.simulation}
    if simulations := {label: run for label, run in runs.items() if run}:
        blocks.append(plot_estimates(simulations, tuned.design.model, shown[:2]))
    return blocks
