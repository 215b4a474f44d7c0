"""From the linear ranking to one recommendation: which sets to simulate, with which settings, and which one wins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.special import stdtrit

from ...models.model import Model
from ...observers.simulation.scenario import Scenario
from ..method import Method
from ..methods.ekf import Ekf
from ..methods.mhe import Mhe
from .ranking import Ranking, SensorSet
from .sensors import Sensors
from .trial import Contender, Trial

ALIKE = 1.05  # errors within this factor are not told apart by a few draws, and the cheaper contender then wins
_MOST_SETS, _MOST_COSTLY_SETS = 16, 6
_NONLINEAR = 1.5  # an error so many times the linear one shows that the filter's linearisation is in doubt
_MOST_IN_WINDOW = 12  # states, for which a moving horizon is tried
_INSIDE = 0.9  # the share of runs in the interval


@dataclass(frozen=True)
class Recommendation:
    """The ``sensors`` and the ``method`` to use, and the RMS ``error`` on ``draws`` plants that did not choose them.

    Nine runs in ten have an error within the ``interval``. ``errors`` has each target's own, in its unit. ``model``
    has just these sensors, and with ``scenario`` it makes the study that the figures are about.
    """

    sensors: tuple[str, ...]
    method: Method
    cost: float
    error: float
    interval: tuple[float, float]
    errors: dict[str, float]
    draws: int
    model: Model
    scenario: Scenario


def is_allowed(names: Sequence[str], cost: float, sensors: Sensors) -> bool:
    return sensors.spare < len(names) <= sensors.count and cost <= (
        np.inf if sensors.budget is None else sensors.budget * (1 + 1e-12)
    )


def shortlist(ranking: Ranking, sensors: Sensors, costly: bool) -> list[SensorSet]:
    """The linear optimum and its neighbours in cost, then the runners-up at rest and along the run in turn."""
    choice, allowed = ranking.choice, [s for s in ranking.sets if is_allowed(s.sensors, s.cost, sensors)]
    front = sorted((s for s in ranking.front if s in allowed), key=lambda s: abs(s.cost - choice.cost))
    rivals = [s for s in allowed if s.cost <= choice.cost]
    moving = sorted((s for s in rivals if s.along is not None), key=lambda s: s.along or 0)
    singles = [s for s in allowed if len(s.sensors) == 1]
    lists = (front, rivals, moving, singles)
    in_turn = chain.from_iterable(entries[k : k + 1] for k in range(_MOST_SETS) for entries in lists)
    return list(dict.fromkeys([choice, *in_turn]))[: _MOST_COSTLY_SETS if costly else _MOST_SETS]


def filtered(trial: Trial, sets: Sequence[SensorSet], tick: Callable[[], None]) -> list[Contender]:
    """Each set under a Kalman filter. Where that falls well short of the linear error, other estimators are tried."""
    found, model = [], trial.task.plant
    others: list[Method] = [Ekf(process_noise=model.kind.usual_drift * share) for share in (0.2, 1)]
    others += [Mhe()] * (len(model.states) <= _MOST_IN_WINDOW)
    for entry in sets:
        tick()
        best, ideal = trial.contender(entry.sensors, Ekf()), max(entry.error, entry.along or 0)
        could_win = ideal < min((size(other) for other in found), default=np.inf)
        if could_win and size(best) > _NONLINEAR * ideal and not (trial.is_costly and best.error):
            best = improved(trial, best, others)
        found.append(best)
    return found


def improved(trial: Trial, entry: Contender, methods: Sequence[Method]) -> Contender:
    """The contender, or its sensors under whichever of the ``methods`` is clearly better."""
    best = min((trial.contender(entry.sensors, method) for method in methods), key=size)
    return best if ALIKE * size(best) < size(entry) else entry


def size(entry: Contender) -> float:
    return np.inf if entry.error is None else entry.error


def winner(contenders: Sequence[Contender], sensors: Sensors) -> Contender | None:
    """The cheapest that meets ``max_error``, or else of those with about the least error the cheapest and smallest."""
    working = [
        entry for entry in contenders if entry.error is not None and is_allowed(entry.sensors, entry.cost, sensors)
    ]
    if enough := [entry for entry in working if size(entry) <= (sensors.max_error or 0)]:
        working = [entry for entry in enough if entry.cost == min(other.cost for other in enough)]
    good = [entry for entry in working if size(entry) <= ALIKE * min(map(size, working))]
    return min(good, key=lambda entry: (entry.cost, len(entry.sensors), entry.odes, size(entry)), default=None)


def recommendation(trial: Trial, entry: Contender) -> Recommendation:
    """The winner on new plants, with all its sensors working. Raises `DivergedError` if it fails on one."""
    design, task = trial.design(entry), trial.task
    count = trial.affordable(design, entry.worst)
    scores = trial.scores(design, entry.worst, range(trial.draws, trial.draws + count))
    error, logs = trial.error(scores), np.log(scores.squares @ trial.weights**2 + 1e-300) / 2
    # Student's interval for one more run, if the runs' errors are log-normal.
    reach = stdtrit(count - 1, (1 + _INSIDE) / 2) * logs.std(ddof=1) * np.sqrt(1 + 1 / count)
    interval = min(float(np.exp(logs.mean() - reach)), error), max(float(np.exp(logs.mean() + reach)), error)
    return Recommendation(
        entry.sensors,
        entry.method,
        entry.cost,
        error,
        interval,
        dict(zip(task.weights, np.sqrt(scores.squares.mean(axis=0)).tolist(), strict=True)),
        count,
        task.plant.with_outputs([task.outputs[name] for name in entry.sensors]),
        trial.scenarios[entry.worst].replace(replicates=count),
    )
