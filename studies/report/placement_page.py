"""The report's sections on sensor placement."""

from collections.abc import Iterable

import numpy as np

from ...design.placement.placement import Placement
from ...design.placement.ranking import SensorSet
from ...design.placement.structures import Structure
from ...models.errors import listing
from .page import Section, Table
from .placement_figures import plot_pctg, plot_ranking, plot_structures


def placement_sections(placement: Placement) -> list[Section]:
    ranking, sensors = placement.ranking, placement.sensors
    doubts = [f"a sensor bias of {sensors.bias.sd:g}"] * bool(sensors.bias.sd)
    doubts += [f"a model error of {sensors.model_error:g}"] * bool(sensors.model_error)
    method = (
        f"{ranking.tried:,} sets were ranked by the standard deviation of the best linear estimate of "
        f"{sensors.target}, on a model of {ranking.order} states. "
        + (
            f"The ranking allows for {' and '.join(doubts)}."
            if doubts
            else "That trusts the model and the sensors fully: set bias or model_error to see what survives doubt."
        )
    )
    leaders = [
        entry
        for size in range(1, sensors.count + 1)
        for entry in [e for e in ranking.sets if len(e.sensors) == size][:3]
    ]
    blocks = [plot_ranking(placement), _sets(leaders, "The best sets of each size", False)]
    blocks += [_sets(ranking.sets, "The whole ranking", True), method, *placement.notes]
    sections = [Section("Sensors by predicted error", blocks)]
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
        blocks += ["Each structure ran with its suggested frequency and damping, so tuning can lower these errors."]
        blocks += [Table(["model", "lumps"], rows), _structures(placement.structures, "Every structure, and why", True)]
        sections.append(Section("Estimator structures", blocks))
    return sections


def _sets(sets: Iterable[SensorSet], caption: str, folded: bool) -> Table:
    rows = [[listing(entry.sensors), entry.error if np.isfinite(entry.error) else "unbounded"] for entry in sets]
    return Table(["sensors", "predicted error"], rows, caption, folded)


def _structures(structures: Iterable[Structure], caption: str, folded: bool) -> Table:
    rows = [
        [
            listing(map(str, s.stages)),
            listing(s.lumps),
            listing(m.component for m in s.measures),
            f"{s.odes:,} ({s.odes * (s.odes + 1) // 2:,})",
            s.failure or (None if s.error is None else 100 * s.error),
            s.reason,
        ]
        for s in structures
    ]
    header = ["stage", "modelled", "innovated", "ODEs (EKF)", "mean error (%)", "conditions"]
    return Table(header, rows, caption, folded)
