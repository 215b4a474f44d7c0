"""The questions that ``[sensors]`` can ask, each answered by a few searches with a fixed allowance of work."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from ...models.errors import InputError
from ...models.schema import Array
from .objective import Chosen, Objective
from .search import TIE, Search
from .sensors import Sensors

KEPT = 20  # sets of each size above one
# Allowances of work, in the units of `Predictor.work`.
_FOR_CHOICE = 15_000
_FOR_SIZES = 6000
_FOR_FRONT = 3000
_SATURATED = 1.005  # sets stop growing when their error is this near to that with every candidate
_TIGHTENINGS = 3  # each corrects the limit by the ratio of the two models, so one is nearly always enough
_MOST_LOSSES = 250  # ways in which one set can lose its spare sensors


class Optimum:
    """Finds the ``choice``, its ``gap`` to a bound on the optimum, and the `finalists`: the sets worth listing."""

    def __init__(
        self, objective: Objective, sensors: Sensors, costs: Array, progress: Callable[[int, int], None]
    ) -> None:
        self.objective, self.sensors, self.costs = objective, sensors, costs
        self.budget = np.inf if sensors.budget is None else sensors.budget
        self.notes: list[str] = []
        self._open = sensors.budget is not None or sensors.max_error is not None
        self.most = self._largest_size()
        total = len(costs) + self.most
        for k in range(len(costs)):
            objective.error((k,))
            progress(k + 1, total)
        self._grow(lambda size: progress(len(costs) + size - 1, total))
        self.choice, self.gap = self._cheapest(sensors.max_error) or self._best()
        self._fill_front()
        progress(total, total)

    def cost(self, chosen: Chosen) -> float:
        return math.fsum(self.costs[list(chosen)])

    def allowed(self, chosen: Chosen) -> bool:
        return self.sensors.spare < len(chosen) <= self.most and self.cost(chosen) <= self.budget * (1 + TIE)

    def front(self, errors: Mapping[Chosen, float]) -> list[Chosen]:
        """The allowed sets that no other beats at the same cost or less, by rising cost."""
        found: list[Chosen] = []
        for chosen in sorted(filter(self.allowed, errors), key=lambda chosen: (self.cost(chosen), len(chosen))):
            if not found or errors[chosen] < errors[found[-1]] * (1 - TIE):
                same_cost = bool(found) and self.cost(chosen) <= self.cost(found[-1]) * (1 + TIE)
                found[len(found) - same_cost :] = [chosen]
        return found

    def tighten(self, finer: Objective) -> None:
        """Search on if the choice meets ``max_error`` here, but not on a finer model."""
        limit = self.sensors.max_error or 0
        for _ in range(_TIGHTENINGS):
            error, truer = self.objective.error(self.choice), finer.error(self.choice)
            if not error <= limit < truer:
                return
            self.choice, self.gap = self._cheapest(error * limit / truer) or self._best()

    def finalists(self) -> list[Chosen]:
        known = self.objective.known
        found = [(k,) for k in range(len(self.costs))]
        for size in range(2, self._grown + 1):
            sets = (s for s in known if len(s) == size and self.cost(s) <= self.budget * (1 + TIE))
            found += sorted(sets, key=known.__getitem__)[:KEPT]
        front = [s for s in self.front(known) if len(s) <= self._grown or self.cost(s) <= self.cost(self.choice)]
        return list(dict.fromkeys([*found, *front, self.choice]))

    def _largest_size(self) -> int:
        spare = self.sensors.spare
        most = min(self.sensors.count, int((np.sort(self.costs).cumsum() <= self.budget * (1 + TIE)).sum()))
        checkable = max(size for size in range(most + 1) if math.comb(size, spare) <= _MOST_LOSSES)
        if checkable < most:
            reason = f"a set of more than {checkable} can lose {spare} sensors in over {_MOST_LOSSES} ways"
            if not self._open:
                raise InputError(f"{reason}. Lower count or spare", "spare")
            self.notes.append(f"Larger sets were not searched: {reason}.")
        return checkable

    def _within(self, budget: float, cutoff: float | None = None) -> Search:
        """A sensor more never hurts, so a size needs no search if every set of the next is affordable."""
        always = int((np.sort(self.costs)[::-1].cumsum() <= budget).sum())
        least = max(min(always, self.most), self.sensors.spare + 1)
        return Search(self.objective, self.costs, range(least, self.most + 1), budget, cutoff=cutoff)

    def _grow(self, progress: Callable[[int], None]) -> None:
        """The best sets of each size. Under a budget or an error to meet, only until more sensors cannot matter."""
        objective, self._grown = self.objective, 1
        utmost = objective.intact(tuple(range(len(self.costs)))) if self.most > 1 else np.inf
        enough = max(self.sensors.max_error or 0, _SATURATED * utmost if np.isfinite(utmost) else 0)
        for size in range(2, self.most + 1):
            if self._open and any(error <= enough and self.allowed(s) for s, error in objective.known.items()):
                break
            self._extend(size)
            Search(objective, self.costs, [size], self.budget, KEPT).run(_FOR_SIZES / max(self.most - 1, 3))
            self._grown = size
            progress(size)

    def _extend(self, size: int) -> None:
        """Start a size from the best set of the size before, so that its best can be no worse."""
        known, smaller = self.objective.known, Search(self.objective, self.costs, [size - 1], self.budget).best or ()
        larger = [tuple(sorted((*smaller, k))) for k in sorted(range(len(self.costs)), key=lambda k: known[(k,)])]
        for chosen in larger:
            if len(set(chosen)) == size and self.cost(chosen) <= self.budget * (1 + TIE):
                self.objective.error(chosen)
                return

    def _best(self) -> tuple[Chosen, float]:
        """The set of least error, and the share of that error which a better set might yet save."""
        floor = self._within(self.budget).run(_FOR_CHOICE)
        chosen = self._trimmed(self.front(self.objective.known)[-1])
        error = self.objective.error(chosen)
        return chosen, 0.0 if floor >= error * (1 - 100 * TIE) else 1 - floor / error

    def _trimmed(self, chosen: Chosen) -> Chosen:
        """The set less any sensor that adds nothing."""
        limit = self.objective.error(chosen) * (1 + TIE)
        for k in sorted(chosen, key=lambda k: -self.costs[k]):
            rest = tuple(other for other in chosen if other != k)
            if self.allowed(rest) and self.objective.error(rest) <= limit:
                chosen = rest
        return chosen

    def _meeting(self, limit: float) -> Chosen | None:
        known = self.objective.known
        return next((chosen for chosen in self.front(known) if known[chosen] <= limit), None)

    def _cheapest(self, limit: float | None) -> tuple[Chosen, float] | None:
        """The cheapest set that meets the limit, and the share of its cost which another might yet save."""
        if limit is None:
            return None
        objective, end = self.objective, self.objective.spent + _FOR_CHOICE
        if self._meeting(limit) is None:
            self._within(self.budget, limit).run(_FOR_CHOICE / 2)
        while (chosen := self._meeting(limit)) is not None:
            cost = self.cost(chosen)
            floor = self._within(_below(cost), limit).run((end - objective.spent) / 2)
            if self.cost(self._meeting(limit) or chosen) > _below(cost):
                self._within(cost).run(end - objective.spent)  # the best of those that cost as much
                chosen = self._meeting(limit) or chosen
                return chosen, 0.0 if floor >= limit else 1 - self._least_cost(limit, cost) / cost
        return None

    def _least_cost(self, limit: float, high: float) -> float:
        """A cost below which the planes let no set meet the limit."""
        low = float(np.sort(self.costs)[: self.sensors.spare + 1].sum())
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if self._within(middle).bound() > limit else (low, middle)
        return low

    def _fill_front(self) -> None:
        """From the choice downwards, the best set that costs less. With one price for all, the sizes gave those."""
        objective, cost, end = self.objective, self.cost(self.choice), self.objective.spent + _FOR_FRONT
        while np.ptp(self.costs) and objective.spent < end and (search := self._within(_below(cost))).sizes:
            search.run(_FOR_FRONT / 10)
            objective.spent += len(objective.known) / 100  # looking through the known sets is work too
            cheaper = [chosen for chosen in self.front(objective.known) if self.cost(chosen) < cost]
            cost = self.cost(self._trimmed(cheaper[-1]))


def _below(cost: float) -> float:
    """A budget that just fails to pay this cost."""
    return cost * (1 - 10 * TIE) if cost else -1
