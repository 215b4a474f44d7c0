"""A study's answer in a few sentences and one table, for the report and the terminal alike."""

from ...models.errors import listing
from ..findings import ObserverResult, StudyFindings
from .page import Table, number
from .tuning_page import with_interval

_CLAIMS = {
    "local": "its linearised error is stable, which is not a proof",
    "simulated": "only the simulation supports it",
    "none": "nothing shows that it converges",
}


def per(unit: str) -> str:
    return f" /{unit}" if unit else ""


def claim(result: ObserverResult) -> str:
    """What is known of a design, as a clause."""
    if rate := result.decay_rate:
        band = getattr(result.design.certificate, "band", 0)
        into = f", into a band of ±{band:.3g}" if band else ""
        return f"its error is proved to decay at {rate:.4g}{per(result.design.model.time_unit)} or faster{into}"
    return _CLAIMS[result.design.guarantee]


def _most_accurate(result: StudyFindings) -> tuple[str, str] | None:
    """The best observer in simulation, and a sentence on it. Estimates that come late are judged at the end."""
    runs, scenario = result.simulations, result.study.scenario
    late = any(run.is_late for run in runs.values())
    errors = {name: run.metrics.final if late else run.metrics.rmse for name, run in runs.items()}
    if late and all("final" in result.observers[name].fresh for name in runs):
        errors = {name: result.observers[name].fresh["final"].value for name in runs}
    known = {name: error for name, error in errors.items() if error is not None}
    if not known or scenario is None:
        return None
    best = min(known, key=known.__getitem__)
    metrics, text = runs[best].metrics, f'"{best}" is the most accurate, with' if len(runs) > 1 else f'"{best}" has'
    text += f" {'a final' if late else 'an RMS'} error of {number(known[best])}"
    if scenario.targets:
        text += f" in {listing(scenario.targets)}"
        text += f" ({100 * metrics.relative:.2g} % on average)" if metrics.relative is not None and not late else ""
    if metrics.settling is not None and not late:
        text += f", and settles in {number(metrics.settling)} {result.study.model.time_unit}".rstrip()
    return best, f"{text}; {claim(result.observers[best])}."


def answer(result: StudyFindings) -> list[str]:
    """The main findings, the most important first."""
    sentences = []
    tried = [name for name, entry in result.observers.items() if entry.simulation or entry.failure]
    if (leader := _most_accurate(result)) and len(tried) == len(result.observers):
        sentences.append(leader[1])
        rates = {name: entry.decay_rate for name, entry in result.observers.items() if entry.decay_rate}
        if rates and (fastest := max(rates, key=rates.__getitem__)) != leader[0]:
            sentences.append(f'"{fastest}" has the strongest guarantee: {claim(result.observers[fastest])}.')
    else:
        sentences += [f'"{name}": {claim(entry)}.' for name, entry in result.observers.items()]
    for name, entry in result.observers.items():
        if entry.tuned and entry.fresh:
            objective = entry.tuned.tuning.objective[0]
            before, after = (
                with_interval(scores.get(objective)) for scores in (entry.tuned.before.scores, entry.fresh)
            )
            noise = (
                " on held-out data" if entry.tuned.on_log else " on fresh noise" * (entry.fresh[objective].draws > 1)
            )
            sentences.append(f'Tuning took the {objective} score of "{name}" from {before} to {after}{noise}.')
    if result.placement:
        return [*sentences, *result.placement.advice()]
    if not sentences:
        sentences.append("The study is valid.")
    if not result.observers and result.observable is not None and result.study.model.outputs:
        hidden = [name for name, seen in result.observable.items() if not seen]
        sentences.append(
            f"With constant inputs, the outputs do not determine {listing(hidden, 8)}."
            if hidden
            else "Every state is observable."
        )
    if not result.observers:
        steady = result.steady_state
        values = listing((f"{name} = {value:.6g}" for name, value in (steady or {}).items()), 6)
        sentences.append(f"Steady state: {values}." if steady else "No isolated steady state was found.")
    return sentences


def comparison(result: StudyFindings) -> Table:
    """The observers side by side, without the columns that are empty."""
    unit, scenario = result.study.model.time_unit, result.study.scenario
    minor = ["peak", "index", *["relative"] * (scenario is None or not scenario.targets)]
    table = result.to_pandas().drop(columns=minor, errors="ignore").dropna(axis="columns", how="all")
    titles = {
        "decay_rate": f"proved rate{per(unit)}",
        "gain_norm": "gain norm",
        "rmse": "RMS error",
        "final": "final error",
        "settling": f"settling ({unit})" if unit else "settling",
        "relative": "mean relative error",
    }
    header = ["observer", *(titles.get(column, column) for column in table.columns)]
    rows = [list(row) for row in table.itertuples()]
    noisy = [key for entry in result.observers.values() for key, score in entry.fresh.items() if score.low < score.high]
    for key in noisy[:1]:
        header.append(f"{key} on fresh noise")
        for row, entry in zip(rows, result.observers.values(), strict=True):
            row.append(with_interval(entry.fresh[key]) if key in entry.fresh else None)
    return Table(header, rows)
