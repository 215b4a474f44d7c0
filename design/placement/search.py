"""The best sets of sensors within a budget: exchanges, and then branch and bound over the objective's planes."""

import heapq
import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, count
from typing import NamedTuple

import numpy as np

from ...models.schema import Array
from .objective import Chosen, Objective, precision
from .prediction import fitted

TIE = 1e-7  # errors or costs that differ by less than this share are equal, to the solvers' accuracy
_LISTED = 5000  # a branch with no more sets than this is written out
_RELAXING = 25  # steps of Frank and Wolfe's method, which bring the first bound near the convex relaxation's
_CHUNK = 16  # planes that sift a list at once


class Branch(NamedTuple):
    """The sets that add ``slots`` of the ``free`` candidates to those ``inside``."""

    inside: Chosen
    free: Array
    slots: int


class Search:
    """Seeks the ``keep`` best sets of the given ``sizes`` within the ``budget``, among those that beat ``cutoff``.

    The sets that it finds are left in the objective's `known`.
    """

    def __init__(
        self,
        objective: Objective,
        costs: Array,
        sizes: Sequence[int],
        budget: float,
        keep: int = 1,
        cutoff: float | None = None,
    ) -> None:
        self.objective, self.costs, self.budget, self.keep = objective, costs, budget * (1 + TIE), keep
        self.sizes = [size for size in sizes if np.sort(costs)[:size].sum() <= self.budget]
        self._floor = -1.0 if cutoff is None else precision(cutoff) * (1 - 4 * TIE)
        self._roots = [Branch((), np.arange(len(costs)), size) for size in self.sizes]
        self._best: list[tuple[float, Chosen]] = []
        self._limit = 0.0
        for chosen in objective.known:
            if len(chosen) in self.sizes and self._affordable(chosen):
                self._try(chosen)

    @property
    def best(self) -> Chosen | None:
        return self._best[0][1] if self._best else None

    def run(self, work: float) -> float:
        """Search with at most about this much work. Returns an error that no set within the limits is below."""
        self._limit = self.objective.spent + work / 2
        for root in self._roots:
            if math.comb(len(root.free), root.slots) > _LISTED and self._ceiling(root)[0] > self._bar:
                self._relax(root)
        if self._roots and not self._best:
            self._try(self._greedy(self._roots[-1], self._ceiling(self._roots[-1])[1]))
        self._exchange()
        self._limit += work / 2
        return self._least_error(self._branch_and_bound())

    def bound(self) -> float:
        """As `run`, from the present planes alone."""
        return self._least_error(max((self._ceiling(root)[0] for root in self._roots), default=0))

    def _least_error(self, unexplored: float) -> float:
        reached = max(unexplored, self._floor)
        return min(reached**-0.5 if reached > 0 else np.inf, self._best[0][0] if self._best else np.inf)

    @property
    def _bar(self) -> float:
        """The precision that a set must exceed to be of interest."""
        held = precision(self._best[-1][0]) if len(self._best) == self.keep else -1
        return max(held, self._floor) * (1 + 2 * TIE)

    @property
    def _tired(self) -> bool:
        return self.objective.spent >= self._limit

    def _affordable(self, chosen: Sequence[int]) -> bool:
        return bool(self.costs[list(chosen)].sum() <= self.budget)

    def _try(self, chosen: Chosen) -> None:
        if (entry := (self.objective.error(chosen), chosen)) not in self._best:
            self._best = sorted([*self._best, entry])[: self.keep]

    def _greedy(self, root: Branch, merits: Array) -> Chosen:
        """The candidates of most merit, as long as the cheapest others can still fill the set."""
        chosen, rest = [], np.argsort(self.costs, kind="stable").tolist()
        for k in np.argsort(-merits, kind="stable").tolist():
            others = [other for other in rest if other != k]
            if len(chosen) < root.slots and self._affordable([*chosen, k, *others[: root.slots - len(chosen) - 1]]):
                chosen, rest = [*chosen, k], others
        return tuple(sorted(chosen))

    def _relax(self, root: Branch) -> None:
        """Add planes near the best fractional weights, and try the set that these round to."""
        objective = self.objective
        weights = fitted(self._greedy(root, self._ceiling(root)[1]), len(self.costs))
        for step in range(_RELAXING):
            planes = objective.planes
            objective.relaxed(weights)
            if self._tired or objective.planes == planes:
                break
            weights += (fitted(self._greedy(root, objective.slopes[-1]), len(weights)) - weights) * 2 / (step + 3)
        if not self._tired:
            self._try(self._greedy(root, weights))

    def _exchange(self) -> None:
        """Swap one sensor of the best set for another, until that brings no more."""
        centre = None
        while (best := self.best) != centre and best is not None and not self._tired:
            centre, outside = best, [k for k in range(len(self.costs)) if k not in best]
            sets = [(*rest, k) for rest in combinations(best, len(best) - 1) for k in outside]
            self._sift(np.array(sets, int).reshape(-1, len(best)), np.arange(self.objective.planes)[::-1])

    def _branch_and_bound(self) -> float:
        """The highest ceiling first. Returns the most precision that a set which was not ruled out may have."""
        serial = count()
        heap = [(-self._ceiling(root)[0], next(serial), root) for root in self._roots]
        heapq.heapify(heap)
        while heap and -heap[0][0] > self._bar:
            if self._tired:
                return -heap[0][0]
            branch = heapq.heappop(heap)[2]
            ceiling, merits, tightest = self._ceiling(branch)
            if ceiling <= self._bar:
                continue
            inside, free, slots = branch
            if math.comb(len(free), slots) <= _LISTED:
                added = free[_subsets(len(free), slots)]
                left = self._sift(np.hstack([np.tile(np.array(inside, int), (len(added), 1)), added]), tightest)
                if left > self._bar:
                    heapq.heappush(heap, (-left, next(serial), branch))
                continue
            pick = int(free[merits[free].argmax()])
            for child in (
                Branch((*inside, pick), free[free != pick], slots - 1),
                Branch(inside, free[free != pick], slots),
            ):
                heapq.heappush(heap, (-self._ceiling(child)[0], next(serial), child))
        return 0

    def _ceiling(self, branch: Branch) -> tuple[float, Array, Array]:
        """The most precision in a branch, the slopes of the plane that says so, and all planes from the tightest on."""
        objective, (inside, free, slots) = self.objective, branch
        money, prices = self.budget - self.costs[list(inside)].sum(), self.costs[free]
        objective.spent += 0.1 + objective.slopes.size * 1e-5
        if len(free) < slots or np.sort(prices)[:slots].sum() > money:
            return -np.inf, -self.costs, np.arange(0)
        if not objective.planes:
            return np.inf, -self.costs, np.arange(0)
        held, open_ = objective.slopes[:, list(inside)], objective.slopes[:, free[prices <= money]]
        largest = np.sort(open_, axis=1)[:, open_.shape[1] - slots :]
        gains = self._surviving(np.hstack([held, largest]))
        if np.sort(prices)[len(prices) - slots :].sum() > money:
            objective.spent += open_.size * 4e-5
            gains = np.minimum(gains, self._surviving(held) + _knapsack(open_, prices[prices <= money], money))
        ceilings = objective.levels + gains
        order = np.argsort(ceilings, kind="stable")
        return float(ceilings[order[0]]), objective.slopes[order[0]], order

    def _surviving(self, slopes: Array) -> Array:
        """Each row's sum, less its largest entries, which are the sensors that fail."""
        return np.sort(slopes, axis=1)[:, : max(slopes.shape[1] - self.objective.spare, 0)].sum(axis=1)

    def _sift(self, sets: Array, planes: Array) -> float:
        """Try each set that no plane rules out, the most promising first. Returns the ceiling of those left untried."""
        objective, sets = self.objective, sets[self.costs[sets].sum(axis=1) <= self.budget]
        ceilings = np.full(len(sets), np.inf)
        while len(sets):
            if len(planes):
                width = max(_CHUNK, _LISTED // len(sets))
                ceilings, planes = np.minimum(ceilings, objective.ceilings(sets, planes[:width])), planes[width:]
            elif self._tired:
                return float(ceilings.max())
            else:
                top, before = ceilings.argmax(), objective.planes
                self._try(tuple(sorted(sets[top].tolist())))
                objective.spent += 0.03
                ceilings[top], planes = -np.inf, np.arange(before, objective.planes)
            hopeful = ceilings > self._bar
            sets, ceilings = sets[hopeful], ceilings[hopeful]
        return -np.inf


def _knapsack(values: Array, prices: Array, money: float) -> Array:
    """For each row, the most value that the money buys if items may be split."""
    order = np.argsort(-np.divide(values, prices, out=np.full_like(values, np.inf), where=prices > 0), axis=1)
    paid = prices[order]
    shares = np.divide(money - paid.cumsum(axis=1) + paid, paid, out=np.ones_like(paid), where=paid > 0)
    return (np.take_along_axis(values, order, axis=1) * shares.clip(0, 1)).sum(axis=1)


@lru_cache(maxsize=128)
def _subsets(items: int, size: int) -> Array:
    return np.array(list(combinations(range(items), size)), int).reshape(math.comb(items, size), size)
