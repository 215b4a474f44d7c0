"""The per-component temperature gradient of a column, and the measures S, Q and I of Porru et al."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import casadi as ca
import numpy as np

from ...models.model import Model
from ...models.operating import Point, linearise, values_at
from ...models.schema import Array
from .sensors import Thresholds

SectionName = Literal["rectifying", "stripping"]


@dataclass(frozen=True)
class Measures:
    """A sensor on ``stage`` that innovates ``component``, with only the ``modelled`` components.

    S is that component's gradient (K a stage), Q the modelled components' share of all gradients, I the distance
    to the section's product as a share of the section, and ``detectability`` |∂T/∂x| (K). ``faults`` lists the
    conditions that fail.
    """

    section: SectionName
    stage: int
    component: str
    modelled: tuple[str, ...]
    S: float
    Q: float
    I: float  # noqa: E741
    detectability: float
    faults: tuple[str, ...]

    @property
    def admissible(self) -> bool:
        return not self.faults

    @property
    def reason(self) -> str:
        return "; ".join(self.faults) or "it meets every condition"


class Diagram:
    """ΔTᵢʲ = ∂β/∂cⱼ·(cⱼ on the stage above − cⱼ on stage i), at a steady state. The condenser has no stage above.

    ``gradients`` and ``slopes`` (∂β/∂cⱼ) have a row for each of ``stages``, and a column for each of ``labels``.
    """

    def __init__(self, model: Model, point: Point) -> None:
        assert model.column is not None
        layout, values = model.column, values_at(model, point)
        self.spec, self.labels, self.stages = layout.spec, list(layout.spec.groups), layout.spec.from_top[1:]
        x, T = layout.profile(values), np.array([values[f"T_{k}"] for k in layout.spec.from_top])
        if self.spec.vle.relative_volatility:
            self.volatility = np.log([model.parameters[f"alpha_{label}"] for label in self.labels])
            # A common term changes no total. This one makes the sizes those of a real mixture: −K/(∂ln K/∂T) at K = 1.
            common = np.polyfit(self.volatility, layout.boiling_points, 1)[0] if np.ptp(self.volatility) else 0
            slopes = layout.boiling_points - T[:, None] + common
        else:
            c, t, pressure = ca.SX.sym("c", len(self.labels)), ca.SX.sym("T"), ca.SX.sym("P")
            K = layout.K(c, t, pressure)
            total = ca.dot(K, c)
            bubble = ca.Function("bubble", [c, t, pressure], [-ca.gradient(total, c) / ca.gradient(total, t), K])
            slopes, k_values = (result.full().T for result in bubble.call([x.T, T[None], ca.DM(layout.pressures).T]))
            self.volatility = np.log(k_values[self.spec.from_top.index(self.spec.feed.stage)])
        self.slopes: Array = slopes[1:]
        self.gradients: Array = self.slopes * (x[:-1] - x[1:])
        self.steps: Array = T[:-1] - T[1:]

    def section(self, stage: int) -> tuple[SectionName, float]:
        """A stage's section, and its I. The feed stage belongs to the stripping section."""
        order = self.spec.from_top
        depth, feed = order.index(stage), order.index(self.spec.feed.stage)
        return (
            ("rectifying", depth / feed) if depth < feed else ("stripping", (len(order) - depth) / (len(order) - feed))
        )

    def preferred(self, options: Iterable[Measures], target: str) -> Measures:
        """The guideline's choice: in the section of a target such as x_water_12, then admissible, then by S."""
        stage = target.rpartition("_")[2]
        side = self.section(int(stage))[0] if stage.isdigit() and int(stage) in self.spec.from_top else None
        return max(options, key=lambda m: (m.section == side, m.admissible, m.S))

    def by_weight(self, stage: int, among: Sequence[str] = ()) -> list[str]:
        """Components by the size of their gradient on a stage, largest first."""
        sizes = np.abs(self.gradients[self.stages.index(stage)])
        return sorted(among or self.labels, key=lambda label: -sizes[self.labels.index(label)])

    def measures(self, stage: int, limits: Thresholds, modelled: Sequence[str] = ()) -> Measures:
        """The measures on a stage. By default the two components that weigh most there are modelled."""
        modelled = tuple(modelled or self.by_weight(stage)[:2])
        row, (innovated, partner, *_) = self.stages.index(stage), self.by_weight(stage, modelled)
        sizes = dict(zip(self.labels, np.abs(self.gradients[row]).tolist(), strict=True))
        slopes = dict(zip(self.labels, self.slopes[row].tolist(), strict=True))
        S, Q = sizes[innovated], sum(sizes[label] for label in modelled) / (sum(sizes.values()) or 1)
        (section, distance), detectability = self.section(stage), abs(slopes[innovated] - slopes[partner])
        faults = {
            f"S = {S:.3g} K is below {limits.sensitivity:g}: too little signal": limits.sensitivity > S,
            f"Q = {Q:.3g} is below {limits.share:g}: unmodelled components move this temperature": limits.share > Q,
            f"I = {distance:.3g} is above {limits.distance:g}: too far from the product": distance > limits.distance,
            f"|∂T/∂x| = {detectability:.3g} K is below {limits.detectability:g}: not detectable": detectability
            < limits.detectability,
        }
        failed = tuple(text for text, fails in faults.items() if fails)
        return Measures(section, stage, innovated, modelled, S, Q, distance, detectability, failed)

    def sections(self, limits: Thresholds) -> dict[SectionName, Measures]:
        """The most sensitive stage of each section that has a tray."""
        rising = sorted((self.measures(stage, limits) for stage in self.stages), key=lambda measures: measures.S)
        return {name: m for name in get_args(SectionName) for m in rising if m.section == name}


def classic_criteria(model: Model, point: Point, diagram: Diagram) -> dict[str, dict[int, float]]:
    """Luyben's criteria by stage: the temperature's slope, its steady gain to the reflux or the boil-up (whichever
    is larger, per relative change), and the main left singular vector of those two gains."""
    local, names = linearise(model, point), list(model.variables)
    flows = [list(model.inputs).index(name) for name in ("reflux", "boilup")]
    rows = [names.index(f"T_{stage}") for stage in diagram.stages]
    gains = (local.W[rows][:, flows] - local.V[rows] @ np.linalg.solve(local.A, local.B[:, flows])) * point.u[flows]
    columns = {"slope": diagram.steps, "sensitivity": np.abs(gains).max(axis=1), "svd": np.linalg.svd(gains)[0][:, 0]}
    return {name: dict(zip(diagram.stages, np.abs(values).tolist(), strict=True)) for name, values in columns.items()}
