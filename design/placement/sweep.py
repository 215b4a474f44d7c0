"""Simulating a column's most promising structures as geometric estimators, each at a frequency that suits it."""

from collections.abc import Callable, Sequence

from ..methods.geometric import Geometric
from .confirmation import improved, size
from .structures import Structure
from .trial import Contender, Trial

SWEEP = 8  # stages
_FACTORS = (0.5, 2, 4)  # of the suggested frequency
_RETUNED = 2  # of the best structures, which get a frequency of their own


def swept(
    trial: Trial, structures: Sequence[Structure], favourites: Sequence[int], tick: Callable[[], None]
) -> dict[int, Contender]:
    """By their place among the ``structures``: each model on its best stage, and then the best model on the stages
    around it, on the ``favourites`` of the linear ranking, and with several sensors."""
    found: dict[int, Contender] = {}

    def simulate(k: int, frequency: float | None = None) -> None:
        tick()
        structure = structures[k]
        innovated = tuple(entry.component for entry in structure.measures)
        method = Geometric(innovated=innovated, lumps=structure.lumps, frequency=frequency)
        found[k] = trial.contender(structure.sensors, method)

    def tune(k: int) -> float | None:
        if found[k].error is not None:
            tick()
            method = trial.design(found[k]).settings
            assert isinstance(method, Geometric) and method.frequency
            found[k] = improved(trial, found[k], [method.replace(frequency=f * method.frequency) for f in _FACTORS])
        return found[k].method.to_dict().get("frequency")

    def promise(k: int) -> tuple[int, float]:
        return len(structures[k].measures[0].faults), -structures[k].measures[0].S

    singles = [k for k, structure in enumerate(structures) if len(structure.stages) == 1]
    for count in sorted({len(structure.lumps) for structure in structures}):
        simulate(min((k for k in singles if len(structures[k].lumps) == count), key=promise))
    best = min(found, key=lambda k: size(found[k]))
    lead, frequency = structures[best], tune(best)
    same = [k for k, structure in enumerate(structures) if structure.lumps == lead.lumps]
    section = [k for k in same if k in singles and structures[k].measures[0].section == lead.measures[0].section]
    # From the most sensitive stage's neighbours towards the product, which is where I is smaller.
    span = sorted(section, key=lambda k: -structures[k].measures[0].I)
    start = max(0, span.index(best) - 2)
    others = [k for k in same if k not in singles or structures[k].stages[0] in favourites]
    for k in [k for k in dict.fromkeys([*span[start : start + SWEEP], *others]) if k not in found]:
        simulate(k, frequency)
    for k in sorted(found.keys() - {best}, key=lambda k: size(found[k]))[:_RETUNED]:
        tune(k)
    return found
