"""A study's answer in a few sentences and one table, for the report and the terminal alike."""

from ...design.methods.open_loop import OpenLoop
from ...models.errors import listing
from ...observers.simulation.coverage import coverage_text
from ...observers.simulation.metrics import Metrics, squared_errors, summarise
from ...observers.simulation.montecarlo import Simulation
from ..findings import StudyFindings, verdict
from ..recommended import RECOMMENDED
from .claims import bound_sentences, claim, excess_remarks, per
from .forecast_page import forecast_sentence
from .page import Table, number
from .tuning_page import tuning_sentence, with_interval

BETTER = 0.95  # of the open loop's error: a smaller gain is within what another noise draw would change
_MOST_BOUNDS = 3  # columns of bounds that fit beside the others; the report has a table of them all


def _error(metrics: Metrics, late: bool) -> float | None:
    """Estimates that come late are judged at the end."""
    return metrics.final if late else metrics.rmse


def _open_loop_error(result: StudyFindings, run: Simulation) -> float | None:
    """The error of the model alone, over the variables on which ``run`` is scored."""
    alone, scenario = result.open_loop, result.study.scenario
    if alone is None or scenario is None:
        return None
    squared = squared_errors(alone.truth, alone.mean, run.scored) + alone.spread.stack(run.scored) ** 2
    return _error(summarise(alone.truth, squared, run.scored, run.scored, scenario.after), run.is_late)


def _shortfall(result: StudyFindings, name: str) -> str:
    """Why an observer's simulation earns it no praise, as a predicate. Empty if there is no such reason."""
    entry = result.observers[name]
    if entry.failure:
        return "diverged in the simulation"
    if (run := entry.simulation) is None:
        return ""
    if not run.scored:
        return "estimates none of the targets"
    if not run.converged:
        return f"did not converge for {listing(run.unconverged, 6)} in the simulation"
    own, alone = _error(run.metrics, run.is_late), _open_loop_error(result, run)
    if own is None or alone is None or own < BETTER * alone:
        return ""
    error = f"{'a final' if run.is_late else 'an RMS'} error of {number(own)}"
    if entry.design.method == OpenLoop.name:
        return f"is the model alone, with {error}"
    return f"does no better than open loop, the model alone, with {error} against {number(alone)}"


def _comparison_sentences(result: StudyFindings, shortfalls: dict[str, str]) -> list[str]:
    """The best observer in simulation and the best proof, among those with no shortfall. Empty if there is none."""
    runs, scenario = result.simulations, result.study.scenario
    late = any(run.is_late for run in runs.values())
    errors = {name: _error(run.metrics, late) for name, run in runs.items()}
    if late and all("final" in result.observers[name].fresh for name in runs):
        errors = {name: result.observers[name].fresh["final"].value for name in runs}
    known = {name: error for name, error in errors.items() if error is not None}
    sound = [name for name in known if not shortfalls[name]]
    if not sound or scenario is None:
        return []
    best = min(sound, key=known.__getitem__)
    metrics, among = runs[best].metrics, " of those that work" * (known[best] > min(known.values()))
    text = f'"{best}" is the most accurate{among}, with' if len(runs) > 1 else f'"{best}" has'
    text += f" {'a final' if late else 'an RMS'} error of {number(known[best])}"
    if scenario.targets:
        text += f" in {listing(runs[best].scored)}"
        text += f" ({100 * metrics.relative:.2g} % on average)" if metrics.relative is not None and not late else ""
    if metrics.settling is not None and not late:
        text += f", and settles in {number(metrics.settling)} {result.study.model.time_unit}".rstrip()
    sentences = [_with_claims(f"{text};", result, best)]
    designs = {name: result.observers[name].design for name in sound}
    # A proof of the observer that runs outranks any rate of the continuous one.
    proofs = {name: (d.sampled_rate or 0, d.decay_rate) for name, d in designs.items() if d.decay_rate}
    if proofs and (strongest := max(proofs, key=proofs.__getitem__)) != best:
        among = " of those that work" * any(
            result.observers[name].decay_rate for name in shortfalls if shortfalls[name]
        )
        sentences.append(_with_claims(f'"{strongest}" has the strongest guarantee{among}:', result, strongest))
    return sentences


def _with_claims(opening: str, result: StudyFindings, name: str) -> str:
    entry = result.observers[name]
    return " ".join(
        [
            f"{opening} {claim(entry)}.",
            *bound_sentences(entry),
            *excess_remarks(entry),
            *forecast_sentence(entry.design),
        ]
    )


def _observer_sentences(result: StudyFindings) -> list[str]:
    observers = result.observers
    shortfalls = {name: _shortfall(result, name) for name in observers}
    all_tried = all(entry.simulation or entry.failure for entry in observers.values())
    sentences = _comparison_sentences(result, shortfalls) if all_tried else []
    if sentences:  # that the yardstick falls short is no news beside an observer that works
        shortfalls = {name: text for name, text in shortfalls.items() if observers[name].design.method != OpenLoop.name}
    else:
        sentences = [_with_claims(f'"{name}":', result, name) for name in observers if not shortfalls[name]]
    sentences += [f'"{name}" {text}.' for name, text in shortfalls.items() if text]
    return sentences + [f'"{name}" has no design ({verdict(error)}).' for name, error in result.failures.items()]


def _coverage_sentences(result: StudyFindings) -> list[str]:
    shares = {
        name: run.scored_coverage for name, run in result.simulations.items() if run.scored_coverage and run.converged
    }
    if sum(map(len, shares.values())) <= _MOST_BOUNDS:
        return [
            f'The 95 % band of "{name}" holds the truth this often: {coverage_text(own)}.'
            for name, own in shares.items()
        ]
    least = {f'"{name}"': min(own.values()) for name, own in shares.items()}
    return [f"For every scored variable, the 95 % band holds the truth at least this often: {coverage_text(least)}."]


def answer(result: StudyFindings) -> list[str]:
    """The main findings, the most important first."""
    sentences = _observer_sentences(result)
    sentences += [tuning_sentence(name, e.tuned) for name, e in result.observers.items() if e.tuned and e.fresh]
    sentences += _coverage_sentences(result)
    if result.placement:
        written = [f"The study {RECOMMENDED} has these sensors and this observer, ready for gainsmith run."]
        written *= bool(result.placement.recommendation)
        if result.simulations and result.placement.sensors.disturbances:
            sentences.append(
                "The ranking below adds the disturbances of [sensors], so its errors differ from those above."
            )
        return [*sentences, *result.placement.advice(), *result.steady_notes, *written]
    if not sentences:
        sentences.append("The study is valid.")
    if not result.observers and result.observable is not None and result.study.model.outputs:
        hidden = [name for name, seen in result.observable.items() if not seen]
        sentences.append(
            f"With constant inputs, the outputs do not determine {listing(hidden, 8)}."
            if hidden
            else "Every state is observable."
        )
    if not (result.observers or result.failures):
        sentences += _steady_sentences(result)
    return [*sentences, *result.steady_notes]


def _steady_sentences(result: StudyFindings) -> list[str]:
    if not result.steady_state:
        return ["No isolated steady state was found."]
    several = {f" {k} ({state.label})": state.values for k, state in enumerate(result.steady_states, 1)}
    return [
        f"Steady state{title}: {listing((f'{name} = {value:.6g}' for name, value in values.items()), 6)}."
        for title, values in (several if len(several) > 1 else {"": result.steady_state}).items()
    ]


def comparison(result: StudyFindings) -> Table:
    """The observers side by side, without the columns that are empty."""
    unit, scenario = result.study.model.time_unit, result.study.scenario
    minor = ["peak", "index", *["relative"] * (scenario is None or not scenario.targets)]
    table = result.to_pandas().drop(columns=minor, errors="ignore").dropna(axis="columns", how="all")
    bounds = [column for column in table.columns if column.startswith("error_bound.")]
    table = table.drop(columns=bounds[_MOST_BOUNDS:])
    titles = {
        "decay_rate": f"proved rate{per(unit)}",
        "sampled_rate": f"sampled rate{per(unit)}",
        **{column: f"bound on {column.partition('.')[2]}" for column in bounds},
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
        header.append(f"{key} on fresh {'plants' if result.study.model.uncertainty else 'noise'}")
        for row, entry in zip(rows, result.observers.values(), strict=True):
            row.append(with_interval(entry.fresh[key]) if key in entry.fresh else None)
    return Table(header, rows)
