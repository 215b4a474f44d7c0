"""The report's sections on sensor placement."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...design.placement.confirmation import ALIKE, size
from ...design.placement.placement import Placement
from ...design.placement.ranking import SensorSet
from ...design.placement.structures import Structure
from ...models.errors import listing
from .forecast_page import uncertainty_table
from .page import Section, Table
from .placement_figures import plot_costs, plot_pctg, plot_ranking, plot_structures


def placement_sections(placement: Placement) -> list[Section]:
    sections = [*_simulated(placement), _predicted(placement)]
    if placement.diagram:
        rows = [[name, m.stage, m.component, m.S, m.Q, m.I, m.reason] for name, m in placement.sections.items()]
        header = ["section", "stage", "component", "S (K)", "Q", "I", "verdict"]
        choices = "; ".join(f"{name}: stage {max(v, key=v.__getitem__)}" for name, v in placement.criteria.items())
        guide = [
            plot_pctg(placement),
            Table(header, rows, "The most sensitive stage of each section"),
            "S is the largest temperature step that one component makes, Q the modelled components' share of all "
            "steps, and I the distance to the product as a share of the section. The classic criteria choose: "
            f"{choices}.",
        ]
        sections.append(Section("The PCTG guideline", guide))
    if placement.structures:
        tried = [structure for structure in placement.structures if structure.error is not None or structure.failure]
        lumps = {s.model_name: s.lumps for s in placement.structures}
        rows = [
            [name, "; ".join(f"{k} = {' + '.join(v)}" for k, v in groups.items())] for name, groups in lumps.items()
        ]
        blocks = [plot_structures(placement), _structures(tried, "Simulated against the full plant", False)]
        blocks += [Table(["model", "lumps"], rows), _structures(placement.structures, "Every structure, and why", True)]
        sections.append(Section("Estimator structures", blocks))
    return sections


def _simulated(placement: Placement) -> list[Section]:
    if not placement.contenders:
        return []
    least = size(placement.chosen) if placement.chosen else 1
    rows = [
        [
            listing(entry.sensors),
            entry.cost,
            entry.method.name + ", recommended" * (entry is placement.chosen),
            entry.failure or size(entry) / (least or 1),
        ]
        for entry in sorted(placement.contenders, key=size)
    ]
    method = (
        f"Each ran on the same {placement.draws} nonlinear plants, drawn from what is unknown. Errors within "
        f"{100 * (ALIKE - 1):.0f} % count as equal, and the cheaper set then wins."
    )
    if best := placement.recommendation:
        method += f" The error to expect comes from {best.draws} further plants, which had no part in the choice."
    table = Table(["sensors", "cost", "estimator", "error, beside the recommended one's"], rows, "What was simulated")
    return [Section("The recommendation", [plot_costs(placement), table, method, *uncertainty_table(placement.model)])]


def _predicted(placement: Placement) -> Section:
    ranking = placement.ranking
    where = "at the steady state" if ranking.basis == "steady" else "along the run, from the first error on"
    gap = f"within {100 * ranking.gap:.2g} % of " * bool(ranking.gap)
    method = (
        f"{ranking.tried:,} sets were ranked by the standard deviation of the best linear estimate of "
        f"{placement.sensors.subject} {where}, on a model of {ranking.order} states. The leading set is {gap}the "
        "optimum of that model."
    )
    sizes = sorted({len(entry.sensors) for entry in ranking.sets})
    leaders = [entry for count in sizes for entry in [e for e in ranking.sets if len(e.sensors) == count][:3]]
    tables = [_sets(leaders, "The best sets of each size", False), _sets(ranking.sets, "The whole ranking", True)]
    return Section("The linear ranking", [plot_ranking(placement), *tables, method, *placement.notes])


def _sets(sets: Sequence[SensorSet], caption: str, folded: bool) -> Table:
    def shown(error: float | None) -> float | str | None:
        return "unbounded" if error == np.inf else error

    columns = 3 + any(entry.along is not None for entry in sets)
    rows = [[listing(entry.sensors), entry.cost, shown(entry.error), shown(entry.along)][:columns] for entry in sets]
    return Table(["sensors", "cost", "ideal linear error", "along the scenario"][:columns], rows, caption, folded)


def _structures(structures: Iterable[Structure], caption: str, folded: bool) -> Table:
    rows = [
        [
            listing(map(str, s.stages)),
            listing(s.lumps),
            listing(m.component for m in s.measures),
            s.method,
            f"{s.odes:,}",
            s.failure or (None if s.error is None else 100 * s.error),
            s.reason,
        ]
        for s in structures
    ]
    header = ["stage", "modelled", "innovated", "estimator", "ODEs", "RMS error (% of the mean)", "conditions"]
    return Table(header, rows, caption, folded)
