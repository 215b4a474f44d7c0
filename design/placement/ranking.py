"""Ranking sets of sensors by the predicted error of the target."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .prediction import Reduction, predicted_error
from .problem import Stochastic

_EXACT_UP_TO = 24  # states
_KEPT = 20  # sets of each size above one

Chosen = tuple[int, ...]


@dataclass(frozen=True)
class SensorSet:
    """``error`` is the standard deviation of the best linear estimate; infinite if that grows without bound."""

    sensors: tuple[str, ...]
    error: float


@dataclass(frozen=True)
class Ranking:
    """``sets`` holds every single candidate and the best larger sets, best first. ``unaided`` is the error with none.

    ``tried`` sets were ranked on a model of ``order`` states.
    """

    sets: tuple[SensorSet, ...]
    unaided: float
    tried: int
    order: int

    def best(self, size: int) -> SensorSet:
        return next(entry for entry in self.sets if len(entry.sensors) == size)


def rank_sets(system: Stochastic, names: list[str], count: int, progress: Callable[[int, int], None]) -> Ranking:
    """Every single sensor and pair; beyond, the best set grown by one and then improved by exchanges."""
    coarse, fine = _models(system)
    known: dict[Chosen, float] = {}

    def error(chosen: Chosen) -> float:
        if chosen not in known:
            known[chosen] = predicted_error(coarse, chosen)
        return known[chosen]

    everyone = range(len(names))
    exhaustive = [chosen for size in range(1, min(count, 2) + 1) for chosen in combinations(everyone, size)]
    for done, chosen in enumerate(exhaustive, 1):
        error(chosen)
        progress(done, len(exhaustive))
    for size in range(3, count + 1):
        best, options = None, [min((chosen for chosen in known if len(chosen) == size - 1), key=error)]
        while best != (
            best := min((tuple(sorted({*rest, k})) for rest in options for k in everyone if k not in rest), key=error)
        ):
            options = list(combinations(best, size - 1))

    finalists = []
    for size in range(1, count + 1):
        ordered = sorted((chosen for chosen in known if len(chosen) == size), key=error)
        finalists += ordered if size == 1 else ordered[:_KEPT]
    sets = [
        SensorSet(tuple(names[k] for k in chosen), error(chosen) if fine is coarse else predicted_error(fine, chosen))
        for chosen in finalists
    ]
    ranked = tuple(sorted(sets, key=lambda entry: entry.error))
    return Ranking(ranked, predicted_error(fine, ()), len(known), len(coarse.A))


def _models(system: Stochastic) -> tuple[Stochastic, Stochastic]:
    """A model for the search, whose single-sensor errors are within 0.3 % of a finer one's, and that finer one."""
    poles = np.linalg.eigvals(system.A)
    if len(poles) <= _EXACT_UP_TO or np.real(poles).max() > -1e-13 * np.abs(poles).max():
        return system, system
    reduction, order = Reduction(system, poles), 12
    probes = np.unique(np.linspace(0, len(system.C) - 1, 12).round().astype(int)).tolist()
    sets = [*((k,) for k in probes), *zip(probes, probes[3:], strict=False)]
    errors = [predicted_error(reduction.to_order(order), chosen) for chosen in sets]
    while order < reduction.highest_order:
        finer = [predicted_error(reduction.to_order(order * 3 // 2), chosen) for chosen in sets]
        if np.isfinite(finer).all() and np.allclose(errors, finer, rtol=3e-3, atol=0):
            break
        order, errors = order * 3 // 2, finer
    return reduction.to_order(order), reduction.to_order(2 * order)
