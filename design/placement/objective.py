"""What the search for sensors minimises, and the planes that bound it.

Let sensor k count with a weight w_k, which is 1 in a set and 0 outside it. Information adds, so the precision
1/error² is concave in w, and each of its tangent planes bounds the precision of every set from above. The mean and
the worst of the errors at several points keep that property.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Protocol

import numpy as np

from ...models.schema import Array
from .prediction import fitted
from .problem import Variance

Chosen = tuple[int, ...]


class Predictor(Protocol):
    order: int

    def work(self, size: int) -> float:
        """The effort of one `variance` with that many sensors: a count of operations, scaled to about milliseconds."""
        ...

    def variance(self, weights: Array, slopes: bool = False) -> Variance: ...


class Objective:
    """The error of a set after the worst loss of ``spare`` sensors, as the mean or the ``worst`` of the predictors'.

    With ``bounding``, each evaluation adds a plane: precision ≤ ``levels[j]`` + ``slopes[j]``·w.
    """

    def __init__(
        self, predictors: Sequence[Predictor], candidates: int, worst: bool, spare: int, bounding: bool = False
    ) -> None:
        self.predictors, self.candidates, self.spare = predictors, candidates, spare
        self._worst, self._bounding = worst, bounding
        self.known: dict[Chosen, float] = {}
        self._intact: dict[Chosen, float] = {}
        self._planes, self.planes = np.empty((64, 1 + candidates)), 0
        self.spent = 0.0

    @property
    def levels(self) -> Array:
        return self._planes[: self.planes, 0]

    @property
    def slopes(self) -> Array:
        return self._planes[: self.planes, 1:]

    def error(self, chosen: Chosen) -> float:
        if chosen not in self.known:
            self.known[chosen] = max(map(self.intact, combinations(chosen, max(len(chosen) - self.spare, 0))))
        return self.known[chosen]

    def intact(self, chosen: Chosen) -> float:
        """The error if no sensor fails."""
        if chosen not in self._intact:
            self._intact[chosen] = self.relaxed(fitted(chosen, self.candidates))
        return self._intact[chosen]

    def relaxed(self, weights: Array) -> float:
        """The error with any weights, if no sensor fails."""
        self.spent += sum(predictor.work(int(np.count_nonzero(weights))) for predictor in self.predictors)
        found = [predictor.variance(weights, self._bounding) for predictor in self.predictors]
        if self._worst:
            found = [max(found, key=lambda variance: variance.value)]
        error = float(np.mean([np.sqrt(variance.value) for variance in found]))
        parts = [v.falls / np.sqrt(v.value) for v in found if v.falls is not None and v.value]
        if parts and len(parts) == sum(bool(v.value) for v in found) and error > 1e-50:
            slopes = np.sum(parts, axis=0) / len(found) / error**3
            if self.planes == len(self._planes):
                self._planes = np.vstack([self._planes, np.empty_like(self._planes)])
            self._planes[self.planes] = [error**-2 - slopes @ weights, *slopes]
            self.planes += 1
        return error

    def ceilings(self, sets: Array, planes: Array) -> Array:
        """The most precision that the numbered planes allow each set, which is a row of candidates' numbers."""
        terms = self.slopes[planes].T[sets]
        self.spent += 0.03 + terms.size * (2e-5 if self.spare else 3e-6)
        if self.spare:
            terms = np.sort(terms, axis=1)[:, : -self.spare]
        return (terms.sum(axis=1) + self.levels[planes]).min(axis=1, initial=np.inf)


def precision(error: float) -> float:
    return max(error, 1e-100) ** -2
