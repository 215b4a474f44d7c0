"""What a placement has found, as data."""

from dataclasses import dataclass, field

from ...models.model import Model
from .confirmation import Recommendation
from .pctg import Diagram, Measures, SectionName
from .ranking import Ranking
from .sensors import Sensors
from .structures import Structure
from .trial import Contender


@dataclass(frozen=True)
class Findings:
    """The ``recommendation``, and what explains it.

    ``ranking`` is the linear one, at an operating point with these ``values``. The ``contenders`` were simulated on
    the same ``draws``, as was the model ``alone``; the ``chosen`` one is among them. ``diagram``, ``sections``,
    ``criteria`` and ``structures`` are a column's.
    """

    model: Model
    sensors: Sensors
    values: dict[str, float]
    ranking: Ranking
    notes: tuple[str, ...] = ()
    diagram: Diagram | None = None
    sections: dict[SectionName, Measures] = field(default_factory=dict)
    criteria: dict[str, dict[int, float]] = field(default_factory=dict)
    structures: tuple[Structure, ...] = ()
    recommendation: Recommendation | None = None
    contenders: tuple[Contender, ...] = ()
    chosen: Contender | None = None
    alone: float | None = None
    draws: int = 0
    warnings: tuple[str, ...] = ()

    @property
    def recommended(self) -> Structure | None:
        """The recommendation as a column's structure, if its sensors are temperatures."""
        return next((s for s in self.structures if s.chosen), None)

    @property
    def unit(self) -> str:
        """That of an error, with a space before it."""
        (name, *others), variables = self.sensors.targets, self.model.variables
        weighted = others or isinstance(self.sensors.target, dict)
        return "" if weighted or name not in variables else f" {variables[name].unit}".rstrip()
