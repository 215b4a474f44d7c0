"""The report of a study: the answer, then plots, tables, guarantees and assumptions."""

import numpy as np
from matplotlib.figure import Figure

from ...design.method import Design
from ...design.methods.partial import claimed_part
from ...design.methods.triangular.method import ChainProofs
from ...design.proof.bounds.polytope import jacobian_bounds
from ...design.proof.certificate import Certificate
from ...models.errors import listing
from ...models.model import Model
from ...observers.simulation.montecarlo import Simulation
from ..findings import ObserverResult, StudyFindings, verdict
from .chain_page import chain_blocks
from .claims import bound_sentences, claim, exposure
from .column_page import column_variables, final_profiles, steady_profiles
from .figures import plot_errors, plot_estimates
from .forecast_page import forecast_blocks, uncertainty_table
from .page import Page, Section, Table, number
from .placement_page import placement_sections
from .summary import answer, comparison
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
        *(_failure(result, name) for name in result.failures),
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


def _failure(result: StudyFindings, name: str) -> Section:
    error = result.failures[name]
    return Section(
        f"{name} ({result.study.observers[name].method.name})", [f"No design ({verdict(error)}): {error.message}"]
    )


def _second_half_error(run: Simulation, name: str) -> float | None:
    if name not in run.metrics.rmse_by_variable:
        return None
    squared = (run.mean[name] - run.truth[name]) ** 2 + run.spread[name] ** 2
    known = squared[np.isfinite(squared)]
    return float(np.sqrt(known[len(known) // 2 :].mean()))


def _bounds(result: ObserverResult) -> list[str | Table]:
    """Each proved bound beside the simulated error of its target."""
    design, run = result.design, result.simulation
    if not design.error_bound:
        return []
    header = ["target", "unit", "proved bound"]
    rows = [[name, design.model.variables[name].unit, bound] for name, bound in design.error_bound.items()]
    if run is None:
        return [*bound_sentences(result), Table(header, rows, "The long-run RMS error", len(rows) > 8)]
    for row, name in zip(rows, design.error_bound, strict=True):
        row += [_second_half_error(run, name), run.metrics.rmse_by_variable.get(name)]
    return [
        *bound_sentences(result),
        Table(
            [*header, "simulated, second half", "simulated, as scored"], rows, "The long-run RMS error", len(rows) > 8
        ),
        f"A bound covers {exposure(design)}, once the first error has died away. A simulation also holds what is left "
        "of that error, and any other difference between the plant and the model. A short one scatters by chance, too.",
    ]


def _observer(name: str, result: ObserverResult, shown: list[str]) -> Section:
    design = result.design
    model, gain = design.model, design.gain
    settings = {key: value for key, value in design.settings.to_dict().items() if key != "gain"}
    blocks: list[str | Table | Figure] = [f'Guarantee "{design.guarantee}": {claim(result)}.']
    if isinstance(design.certificate, Certificate):
        blocks += _proof(name, design, design.certificate)
    blocks += _bounds(result)
    blocks += forecast_blocks(design)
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
    slopes = jacobian_bounds(claimed_part(design).model).slopes
    rows = [[slope.label, slope.low, slope.high, listing(slope.depends_on)] for slope in slopes]
    return [
        "With continuous, noise-free measurements, and while the plant and its inputs stay in their ranges, "
        f"‖e(t)‖ ≤ {number(certificate.overshoot)}·"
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
    if len(found := result.steady_states) > 1:
        rows = [[name, entry.unit, *(state.values[name] for state in found)] for name, entry in model.states.items()]
        header = ["state", "unit", *(state.label for state in found)]
        blocks.append(Table(header, rows, "The steady states in the box", folded=len(rows) > 12))
    equations = [[f"d{name}/dt", entry.rate] for name, entry in model.states.items() if entry.rate]
    equations += [["0", entry.residual] for entry in model.algebraic.values() if entry.residual]
    equations += [[name, entry.value] for name, entry in model.outputs.items() if entry.value]
    equations += [[name, text] for name, text in model.declared.terms.items()]
    equations += [[name, repr(value)] for name, value in model.parameters.items()]
    return [
        *blocks,
        *uncertainty_table(model),
        Table(["", "equals"], equations[:200], "Equations and parameters", folded=True),
    ]


def _assumptions(result: StudyFindings) -> list[str]:
    found = []
    proved = {name: entry.design for name, entry in result.observers.items() if entry.design.guarantee == "proved"}
    if sampled := [name for name, design in proved.items() if design.sampled == "proved"]:
        found.append(
            f"The proof for {listing(sampled)} covers the sampled observer. It holds for the model as written, while "
            "the plant and its inputs stay in the box, all sensors report together at the design's sample time "
            "(±2 %), and the inputs between samples are what the observer takes them to be: held, or a steady ramp. "
            "Model error is tested only by simulation."
        )
    if any(design.error_bound for design in proved.values()):
        found.append(
            "An error bound is a long-run RMS at the samples, under the noise that the sensors are said to have."
            + " It holds for a plant whose doubts are within one standard deviation, and as an RMS over all plants."
            * bool(result.study.model.doubts)
        )
    if continuous := [name for name in proved if name not in sampled]:
        found.append(
            f"The proof for {listing(continuous)} is the continuous one. It concerns the model as written, inside the "
            'box, with noise-free measurements that arrive continuously. Where sampling is "checked", the '
            "linearisations are stable at the sample time. Noise and model error are tested only by simulation."
        )
    if result.plant:
        scenario = result.plant.scenario
        noise = f"noise from seed {scenario.seed}" if result.plant.is_noisy else "no noise"
        changes = listing(f"{name} = {value:g}" for name, value in scenario.plant.items())
        plant = f"The plant differs from the model: {changes}. " if changes else "The plant obeys the model. "
        if scenario.draw:
            plant = (
                f"Each replicate has its own plant, drawn from the uncertainty with seed {scenario.seed}. The figures "
                "show the first, and the errors cover all. "
            ) + f"Where nothing is drawn, {changes}. " * bool(changes)
        found.append(
            f"The simulation runs for {scenario.duration:g} {result.study.model.time_unit} with a sample every "
            f"{scenario.sample_time:g}, and {noise}. "
            + plant
            + (f"Observers see only the nominal {listing(scenario.unmeasured)}. " if scenario.unmeasured else "")
            + (f"Averages count from t = {scenario.after:g}. " if scenario.after else "")
            + (f"The scored variables are {listing(scenario.targets)}. " if scenario.targets else "")
            + "Errors are in the model's units. An error has settled once it stays under 1 % of its start; a "
            "settling time that the noise decides is left out."
        )
    if result.observable is not None and result.study.model.outputs:
        found.append(
            "Observability is judged at a few points with constant inputs: up to 8 states by the outputs' time "
            "derivatives, up to 60 on linearisations, and beyond that only by which states reach an output."
        )
    return found
