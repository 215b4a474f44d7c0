"""A study's answer in a few sentences and one table, for the report and the terminal alike."""

from typing import TYPE_CHECKING

from ...models.errors import listing
from .page import Table, number

if TYPE_CHECKING:
    from ..results import ObserverResult, StudyResult

_CLAIMS = {
    "local": "its linearised error is stable, which is not a proof",
    "simulated": "only the simulation supports it",
    "none": "nothing shows that it converges",
}


def per(unit: str) -> str:
    return f" /{unit}" if unit else ""


def claim(result: "ObserverResult") -> str:
    """What is known of a design, as a clause."""
    if rate := result.decay_rate:
        return f"its error is proved to decay at {rate:.4g}{per(result.design.model.time_unit)} or faster"
    return _CLAIMS.get(result.design.guarantee, "its error bound is proved")


def answer(result: "StudyResult") -> list[str]:
    """The main findings, the most important first."""
    unit, sentences = result.study.model.time_unit, []
    errors = {name: s.metrics.rmse for name, s in result.simulations.items() if s.metrics.rmse is not None}
    rates = {name: entry.decay_rate for name, entry in result.observers.items() if entry.decay_rate}
    if errors and len(result.simulations) + sum(bool(e.failure) for e in result.observers.values()) == len(
        result.observers
    ):
        best = min(errors, key=errors.__getitem__)
        settling = result.simulations[best].metrics.settling
        scenario, relative = result.study.scenario, result.simulations[best].metrics.relative
        of = f" in {listing(scenario.targets)}" if scenario and scenario.targets else ""
        of += f" ({100 * relative:.2g} % on average)" if of and relative is not None else ""
        lead = f'"{best}" is the most accurate, with' if len(result.observers) > 1 else f'"{best}" has'
        settles = f", and settles in {number(settling)} {unit}".rstrip() if settling is not None else ""
        sentences.append(
            f"{lead} an RMS error of {number(errors[best])}{of}{settles}; {claim(result.observers[best])}."
        )
        if rates and (fastest := max(rates, key=rates.__getitem__)) != best:
            sentences.append(f'"{fastest}" has the strongest guarantee: {claim(result.observers[fastest])}.')
    else:
        sentences += [f'"{name}": {claim(entry)}.' for name, entry in result.observers.items()]
    if result.placement:
        return [*sentences, *result.placement.advice()]
    if not sentences:
        sentences.append("The study is valid.")
    if not result.observers and result.observable is not None and result.study.model.outputs:
        hidden = [name for name, seen in result.observable.items() if not seen]
        sentences.append(
            f"The outputs cannot determine {listing(hidden, 8)}." if hidden else "Every state is observable."
        )
    if not result.observers:
        steady = result.steady_state
        values = listing((f"{name} = {value:.6g}" for name, value in (steady or {}).items()), 6)
        sentences.append(f"Steady state: {values}." if steady else "No isolated steady state was found.")
    return sentences


def comparison(result: "StudyResult") -> Table:
    """The observers side by side, without the columns that are empty."""
    unit, table = result.study.model.time_unit, result.to_pandas().dropna(axis="columns", how="all")
    titles = {
        "decay_rate": f"proved rate{per(unit)}",
        "gain_norm": "gain norm",
        "rmse": "RMS error",
        "final": "final error",
        "settling": f"settling ({unit})" if unit else "settling",
        "peak": "peak error",
        "index": "J",
        "relative": "mean relative error",
    }
    header = ["observer", *(titles.get(column, column) for column in table.columns)]
    return Table(header, [list(row) for row in table.itertuples()])
