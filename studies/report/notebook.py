"""Each result as a notebook shows it: its answer, a table and a figure."""

from collections.abc import Sequence
from functools import singledispatch

from matplotlib.figure import Figure

from ...design.method import Design
from ...design.placement.placement import Placement
from ...design.tuning.result import Tuned
from ...observers.simulation.montecarlo import Simulation
from ..calibration import Calibration
from ..findings import ObserverResult
from ..replay import Replay
from ..results import StudyResult
from .claims import bound_sentences, claim
from .figures import plot_estimates
from .fit_page import fit_answer, parameter_table
from .forecast_page import forecast_sentence, plot_trade_off
from .page import Page, Section, Table
from .placement_figures import plot_ranking
from .replay_page import replay_answer, score_table
from .summary import answer, comparison
from .tuning_figures import plot_history
from .tuning_page import score_comparison, tuning_sentence

_MOST_ROWS = 12


def fragment(result: object) -> str:
    """HTML with no style of its own, so that it takes the notebook's."""
    return _page(result).html(whole=False)


def _one(sentences: Sequence[str], warnings: Sequence[str], *blocks: Table | Figure) -> Page:
    return Page("", sentences, warnings, [Section("", blocks)])


@singledispatch
def _page(result: object) -> Page:
    raise TypeError(f"{type(result).__name__} has no page")


@_page.register
def _study(result: StudyResult) -> Page:
    if result.observers:
        table = comparison(result)
    elif result.placement:
        table = _ranking(result.placement)
    else:
        steady, seen = result.steady_state or {}, result.observable or {}
        rows = [[name, steady.get(name), "yes" if seen.get(name) else "no"] for name in result.study.model.states]
        table = Table(["state", "steady state", "observable"], rows, "The states", len(rows) > _MOST_ROWS)
    drawn = [result.plot()] if result.simulations or result.placement else []
    forecast = [entry.design for entry in result.observers.values() if entry.design.forecast][:1]
    return _one(answer(result), result.warnings, table, *(drawn or map(plot_trade_off, forecast)))


@_page.register
def _design(design: Design) -> Page:
    entry, model = ObserverResult(design), design.model
    sentences = [f'A design by {design.method}, labelled "{design.guarantee}": {claim(entry)}.']
    sentences += [*bound_sentences(entry), *forecast_sentence(design)]
    if (gain := design.gain) is None:
        table = Table(["setting", "value"], [[key, str(value)] for key, value in design.settings.to_dict().items()])
    else:
        rows = [[state, *row] for state, row in zip(model.states, gain.tolist(), strict=True)]
        table = Table(["state", *model.outputs], rows, "The gain L", len(rows) > _MOST_ROWS)
    return _one(sentences, design.warnings, table, *([plot_trade_off(design)] if design.forecast else []))


@_page.register
def _simulation(run: Simulation) -> Page:
    errors = run.metrics.rmse_by_variable
    rows = [
        [name, errors.get(name), run.coverage.get(name), "no" if name in run.unconverged else "yes"]
        for name in run.scored
    ]
    table = Table(
        ["variable", "RMS error", "share in the 95 % band", "converged"], rows, "Errors", len(rows) > _MOST_ROWS
    )
    figures = [plot_estimates({"estimate": run}, run.model, run.scored[:6])] if run.model else []
    return _one([], [], table, *figures)


@_page.register
def _replay(replay: Replay) -> Page:
    last = replay.estimate.to_pandas().tail(5).iloc[:, :_MOST_ROWS]
    tables = score_table(replay) or [Table(list(last.columns), last.to_numpy().tolist(), "The last estimates")]
    return _one(replay_answer(replay), replay.warnings, *tables, replay.plot())


@_page.register
def _calibration(result: Calibration) -> Page:
    warnings = (*result.absent, *result.fit.warnings)
    return _one(fit_answer(result.fit), warnings, parameter_table(result.fit), result.plot())


@_page.register
def _tuned(tuned: Tuned) -> Page:
    sentences = [tuning_sentence(tuned.design.method, tuned)] if tuned.fresh.scores else []
    return _one(sentences, tuned.warnings, score_comparison(tuned), plot_history(tuned))


@_page.register
def _placement(placement: Placement) -> Page:
    return _one(placement.advice(), placement.warnings, _ranking(placement), plot_ranking(placement))


def _ranking(placement: Placement) -> Table:
    rows = [[", ".join(entry.sensors), entry.error] for entry in placement.ranking.sets[:_MOST_ROWS]]
    return Table(["sensors", "linear error"], rows)
