"""The report's account of one tuning study."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ...design.tuning.scoring import Confidence
from ...design.tuning.tuner import Tuned
from ...models.errors import listing
from .figures import plot_estimates
from .page import Table, number
from .tuning_figures import plot_front, plot_history, plot_landscape


def with_interval(score: Confidence | None) -> str:
    if score is None:
        return "no result"
    return number(score.value) + (f" ({number(score.low)} to {number(score.high)})" if score.low < score.high else "")


def tuning_blocks(tuned: Tuned, shown: Sequence[str]) -> list[str | Table | Figure]:
    objectives, failed = tuned.tuning.objective, sum(not trial.score.values for trial in tuned.trials)
    chosen = listing(f"{name} = {number(value)}" for name, value in tuned.best.settings.items())
    draws = max((score.draws for score in tuned.fresh.scores.values()), default=1)
    rows = [
        [name, with_interval(tuned.before.scores.get(name)), with_interval(tuned.fresh.scores.get(name)), own]
        for name, own in zip(objectives, tuned.best.score.values, strict=True)
    ]
    caption = f"On {draws} fresh noise draws, with 95 % intervals" if draws > 1 else "In the noise-free scenario"
    caption = "On the held-out end of the log" if tuned.on_log else caption
    caption += f"; averages count from t = {tuned.after:g}" * bool(tuned.after)
    blocks: list[str | Table | Figure] = [
        f"Tuning chose {chosen} in {len(tuned.trials)} trials{f', of which {failed} failed' * bool(failed)}. It fits "
        "the scenario's own first error and inputs; under others, only the guarantee carries over.",
        Table(["objective", "starting settings", "tuned", "tuned, on the data that it was tuned on"], rows, caption),
        plot_history(tuned),
        plot_landscape(tuned),
    ]
    if len(objectives) > 1:
        rows = [[t.number, *t.settings.values(), *t.score.values] for t in tuned.front]
        blocks += [plot_front(tuned), Table(["trial", *tuned.space, *objectives], rows, "The Pareto front", True)]
    runs = {"before tuning": tuned.before.simulation, "after tuning": tuned.fresh.simulation}
    if simulations := {label: run for label, run in runs.items() if run}:
        blocks.append(plot_estimates(simulations, tuned.design.model, shown[:2]))
    return blocks
