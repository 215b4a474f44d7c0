"""The report of a study: the answer, then plots, tables, guarantees and assumptions."""

from matplotlib.figure import Figure

from ...design.method import Design
from ...design.methods.triangular.method import ChainProofs
from ...design.proof.bounds.polytope import jacobian_bounds
from ...design.proof.certificate import Certificate
from ...models.errors import listing
from ...models.model import Model
from ..findings import ObserverResult, StudyFindings
from .chain_page import chain_blocks
from .column_page import column_variables, final_profiles, steady_profiles
from .figures import plot_errors, plot_estimates
from .page import Page, Section, Table, number
from .placement_page import placement_sections
from .summary import answer, claim, comparison
from .tuning_page import tuning_blocks


def study_page(result: StudyFindings) -> Page:
    model, simulations = result.study.model, result.simulations
    compared: list[str | Table | Figure] = [comparison(result)] if result.observers else []
    if simulations:
        compared += [
            plot_estimates(simulations, model, _shown(result)),
            plot_errors(simulations, model),
            _errors_by_variable(result),
        ]
        compared += final_profiles(result)
    sections = [
        Section("The observers side by side", compared),
        *(placement_sections(result.placement) if result.placement else ()),
        *(_observer(name, entry, _shown(result)) for name, entry in result.observers.items()),
        Section("The model", _model(model, result)),
        Section("Assumptions", _assumptions(result)),
    ]
    return Page(result.study.title, answer(result), result.warnings, sections)


def _shown(result: StudyFindings) -> list[str]:
    """The targets, and a column's telling variables. Empty leaves the choice to the figure."""
    scenario = result.study.scenario
    return list(dict.fromkeys([*(scenario.targets if scenario else ()), *column_variables(result)]))[:6]


def _errors_by_variable(result: StudyFindings) -> Table:
    errors = {name: simulation.metrics.rmse_by_variable for name, simulation in result.simulations.items()}
    names = dict.fromkeys(name for table in errors.values() for name in table)
    rows = [[name, *(table.get(name) for table in errors.values())] for name in names]
    metrics = [simulation.metrics for simulation in result.simulations.values()]
    rows = [["peak of ‖e‖", *(m.peak for m in metrics)], ["index J", *(m.index for m in metrics)], *rows]
    return Table(["", *errors], rows, "Peak, J, and the RMS error of each variable", folded=True)


def _observer(name: str, result: ObserverResult, shown: list[str]) -> Section:
    design = result.design
    model, gain = design.model, design.gain
    settings = {key: value for key, value in design.settings.to_dict().items() if key != "gain"}
    blocks: list[str | Table | Figure] = [f'Guarantee "{design.guarantee}": {claim(result)}.']
    if isinstance(design.certificate, Certificate):
        blocks += _proof(name, design, design.certificate)
    blocks += design.notes
    if gain is not None:
        rows = [[state, *row] for state, row in zip(model.states, gain.tolist(), strict=True)]
        blocks.append(Table(["state", *model.outputs], rows, "The gain L", folded=len(rows) > 8))
    if settings:
        rows = [[key, value if isinstance(value, float) else _spelt(value)] for key, value in settings.items()]
        blocks.append(Table(["setting", "value"], rows, "Settings", folded=True))
    if isinstance(design.certificate, ChainProofs):
        blocks += chain_blocks(design, design.certificate, result.sweep)
    if result.tuned:
        blocks += tuning_blocks(result.tuned, shown)
    return Section(f"{name} ({design.method})", blocks)


def _spelt(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} = {_spelt(entry)}" for key, entry in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_spelt, value))}]"
    return number(value) if isinstance(value, float) else str(value)


def _proof(name: str, design: Design, certificate: Certificate) -> list[str | Table]:
    slopes = jacobian_bounds(design.model).slopes
    rows = [[slope.label, slope.low, slope.high, listing(slope.depends_on)] for slope in slopes]
    return [
        f"While the plant and its inputs stay in their ranges, ‖e(t)‖ ≤ {number(certificate.overshoot)}·"
        f"exp(−{certificate.decay_rate:.4g}·t)·‖e(0)‖ from any first estimate. The proof ({certificate.form} form) "
        f"was checked in exact arithmetic; to recheck it, run: gainsmith verify {name}.design.json",
        *[Table(["entries that move together", "from", "to", "depends on"], rows, "Slopes on the box", True)]
        * bool(rows),
    ]


def _model(model: Model, result: StudyFindings) -> list[str | Table | Figure]:
    steady, seen = result.steady_state or {}, result.observable or {}
    rows = [
        [name, entry.unit, *entry.range, steady.get(name), {True: "yes", False: "no", None: "–"}[seen.get(name)]]
        for name, entry in model.states.items()
    ]
    rows += [
        [f"{name} (input)", e.unit, *e.range, e.nominal if steady else None, ""] for name, e in model.inputs.items()
    ]
    header = ["variable", "unit", "range from", "to", "steady state", "observable"]
    blocks: list[str | Table | Figure] = [*steady_profiles(result)]
    blocks.append(Table(header, rows, "The operating box", folded=len(rows) > 12))
    equations = [[f"d{name}/dt", entry.rate] for name, entry in model.states.items() if entry.rate]
    equations += [["0", entry.residual] for entry in model.algebraic.values() if entry.residual]
    equations += [[name, entry.value] for name, entry in model.outputs.items() if entry.value]
    equations += [[name, text] for name, text in model.declared.terms.items()]
    equations += [[name, repr(value)] for name, value in model.parameters.items()]
    return [*blocks, Table(["", "equals"], equations[:200], "Equations and parameters", folded=True)]


def _assumptions(result: StudyFindings) -> list[str]:
    found = []
    if any(entry.design.guarantee == "proved" for entry in result.observers.values()):
        found.append(
            "A proof concerns the model as written, with noise-free measurements that arrive continuously. Sampling "
            "is checked on linearisations; noise and model error only by simulation."
        )
    if result.plant:
        scenario = result.plant.scenario
        noise = f"noise from seed {scenario.seed}" if result.plant.is_noisy else "no noise"
        changes = listing(f"{name} = {value:g}" for name, value in scenario.plant.items())
        found.append(
            f"The simulation runs for {scenario.duration:g} {result.study.model.time_unit} with a sample every "
            f"{scenario.sample_time:g}, and {noise}. "
            + (f"The plant differs from the model: {changes}. " if changes else "The plant obeys the model. ")
            + (f"Observers see only the nominal {listing(scenario.unmeasured)}. " if scenario.unmeasured else "")
            + (f"Averages count from t = {scenario.after:g}. " if scenario.after else "")
            + (f"The scored variables are {listing(scenario.targets)}. " if scenario.targets else "")
            + "Errors are in the model's units. An error has settled once it stays under 1 % of its start."
        )
    if result.observable is not None and result.study.model.outputs:
        found.append(
            "Observability is judged at a few points with constant inputs: up to 8 states by the outputs' time "
            "derivatives, up to 60 on linearisations, and beyond that only by which states reach an output."
        )
    return found
