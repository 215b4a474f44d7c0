"""The beliefs under which the logs are most likely, by Fisher's scoring.

A miss e with the standard deviation s costs (e/s)²/2 + ln s. The truth has a full say, however rarely it is logged,
for it is the only witness of the error that users care about.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...models.errors import DivergedError, InputError, NoDesignError
from ...models.model import Model
from ...models.schema import Array
from ...models.uncertainty import Uncertainty
from ...observers.runtime.trajectory import Trajectory
from .innovations import MOST_WANDER, Beliefs, Filtering, Misses

_SAY = 200  # independent values that a full say counts as, beside the pull towards the first guess
_LOOSE = 2.5  # the standard deviation of that pull, in units of ln(size): a size that the logs do not show stays put
_OTHER_TRUTH = 0.3  # the say of the logged variables that are no targets
_LEAST_NOISE = 1 / 3  # of the scatter from sample to sample; a quick bias could otherwise pass for all the noise
_OUTLIER = 4  # deviations, beyond which a miss costs only in proportion, so that a spike does not set the noise
_PROBE = 0.02  # the step of a difference quotient in ln(size), and a tenth of it for a parameter
_ENOUGH = 0.3  # a round that gains less log-likelihood than this is the last
_MOST_SEPARATE = 10  # states that each get a drift of their own; more share one factor


class Unknown(NamedTuple):
    """One factor in the search: it scales the entries ``names`` of the table ``table``, or their field ``key``."""

    table: Literal["parameters", "noise", "drift", "disturbances", "bias"]
    names: tuple[str, ...]
    key: str = ""
    most: float = math.inf


def sizes_of(beliefs: Beliefs, wandering: tuple[str, ...]) -> list[Unknown]:
    """The noises, drifts, disturbances and biases, with their time constants. The ``wandering`` share one size."""
    stated = beliefs.uncertainty
    drifting = [name for name, sd in stated.drift.items() if sd]
    found = [Unknown("noise", (name,)) for name in beliefs.noise]
    found += [
        Unknown("drift", group)
        for group in ([(k,) for k in drifting] if len(drifting) <= _MOST_SEPARATE else [tuple(drifting)])
    ]
    for table in ("disturbances", "bias"):
        for name, entry in getattr(stated, table).items():
            found += [Unknown(table, (name,), key) for key, value in entry if value and name not in wandering]
    return found + [Unknown("disturbances", wandering, "relative", MOST_WANDER)] * bool(wandering)


class Likelihood:
    """The cost of `Beliefs` that differ from the ``first`` by the factors exp(v). A ``signed`` parameter moves by v."""

    def __init__(
        self,
        filtering: Filtering,
        runs: Sequence[Trajectory],
        targets: Collection[str],
        first: Beliefs,
        unknowns: list[Unknown],
        signed: Collection[str] = (),
        sensors_say: float = 1,
    ) -> None:
        self._sensors_say = sensors_say
        self._filtering, self._runs, self._targets = filtering, runs, targets
        self.first, self.unknowns, self._signed = first, unknowns, signed
        self._probes = np.array([_PROBE / 10 if unknown.table == "parameters" else _PROBE for unknown in unknowns])

    def beliefs(self, v: Array) -> Beliefs:
        data = self.first.uncertainty.to_dict()
        tables: dict[str, Any] = data | {"parameters": dict(self.first.parameters), "noise": dict(self.first.noise)}
        for (table, names, key, most), change in zip(self.unknowns, v.tolist(), strict=True):
            for name in names:
                holder, place = (tables[table][name], key) if key else (tables[table], name)
                holder[place] = min(_moved(holder[place], change, table == "parameters" and name in self._signed), most)
        noise = {name: max(sd, _LEAST_NOISE * self.first.noise[name]) for name, sd in tables["noise"].items()}
        return Beliefs(tables["parameters"], noise, Uncertainty.parse(data))

    def misses(self, v: Array) -> dict[str, Misses] | None:
        try:
            found = self._filtering(self.beliefs(v), self._runs)
        except (DivergedError, InputError):
            return None
        return found if all(np.isfinite(pair).all() for pair in found.values()) else None

    def _flat(self, found: Mapping[str, Misses], floors: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """All errors, their deviations with the ``floors`` added, and their weights, end to end."""
        outputs = self._filtering.model.outputs
        kinds = {name: 0 if name in outputs else 1 if name in self._targets else 2 for name in found}
        says = (self._sensors_say, 1, _OTHER_TRUTH)
        shares = {name: says[kind] / [*kinds.values()].count(kind) for name, kind in kinds.items()}
        weights = [np.full(len(errors), _SAY * shares[name] / len(errors)) for name, (errors, _) in found.items()]
        deviations = [np.hypot(misses.deviations, floors.get(name, 0)) for name, misses in found.items()]
        return np.hstack([errors for errors, _ in found.values()]), np.hstack(deviations), np.hstack(weights)

    def cost(self, found: Mapping[str, Misses] | None, v: Array) -> float:
        if found is None:
            return np.inf
        errors, deviations, weights = self._flat(found, unexplained(self._filtering.model, found))
        return float(weights @ surprise(errors, deviations) + v @ v / _LOOSE**2 / 2)

    def on_targets(self, v: Array) -> float:
        """The mean cost of a true value of the targets."""
        if (found := self.misses(v)) is None:
            return np.inf
        found = {name: found[name] for name in self._targets if name in found}
        if not found:
            return np.inf
        errors, deviations, weights = self._flat(found, unexplained(self._filtering.model, found))
        return float(weights @ surprise(errors, deviations)) / _SAY

    def information(self, v: Array, found: Mapping[str, Misses]) -> tuple[Array, Array, Array]:
        """The cost's gradient and Fisher's matrix, and that matrix again as if each innovation counted once."""
        errors, deviations, weights = self._flat(found, floors := unexplained(self._filtering.model, found))
        means, spreads = np.zeros((2, len(v), len(errors)))
        for k, step in enumerate(np.diag(self._probes)):
            if (near := self.misses(v + step)) is not None:
                other_errors, other_deviations, _ = self._flat(near, floors)
                means[k] = (other_errors - errors) / deviations / step[k]
                spreads[k] = np.log(other_deviations / deviations) / step[k]
        z = errors / deviations
        pull = np.clip(z, -_OUTLIER, _OUTLIER)
        gradient = means @ (weights * pull) + spreads @ (weights * (1 - pull * z)) + v / _LOOSE**2
        counted = np.repeat(
            [name in self._filtering.model.outputs for name in found], [len(e) for e, _ in found.values()]
        )
        matrices = ((means * w) @ means.T + 2 * (spreads * w) @ spreads.T for w in (weights, counted))
        scoring, fisher = (matrix + np.eye(len(v)) / _LOOSE**2 for matrix in matrices)
        return gradient, scoring, fisher

    def maximise(self, v: Array, rounds: int, progress: Callable[[int], None]) -> tuple[Array, Array]:
        """The best v found from this one, and its covariance. Raises `NoDesignError` if the filter diverges at once."""
        if (found := self.misses(v)) is None:
            raise NoDesignError("a Kalman filter diverges on these logs")
        cost, fisher = self.cost(found, v), np.eye(len(v))
        for done in range(rounds):
            progress(done)
            gradient, scoring, fisher = self.information(v, found)
            before = cost
            for damping in (0, 1, 10, 100, 1000):
                step = -np.linalg.solve(scoring + damping * np.eye(len(v)), gradient)
                step *= min(1, 1.5 / max(np.abs(step).max(), 1e-300))  # the cost is far from a parabola in ln(size)
                if (tried := self.cost(near := self.misses(v + step), v + step)) < cost and near:
                    v, found, cost = v + step, near, tried
                    break
            if before - cost < _ENOUGH:
                break
        return v, np.linalg.inv(fisher)


def _moved(value: float, change: float, signed: bool) -> float:
    """``value`` after a ``change`` in its logarithm, or in units of itself if it may cross zero."""
    return value + change * (abs(value) or 1) if signed or not value else value * math.exp(change)


def surprise(errors: Array, deviations: Array) -> Array:
    """Minus the log-likelihood of each miss, but for a constant."""
    z = np.abs(errors / deviations)
    return np.where(z < _OUTLIER, z**2 / 2, _OUTLIER * (z - _OUTLIER / 2)) + np.log(deviations)


def unexplained(model: Model, found: Mapping[str, Misses]) -> dict[str, float]:
    """For each true signal, the likeliest size of the error that the filter's own deviation leaves out.

    It is at least a thousandth of the range, for truth is measured too.
    """

    def likeliest(name: str) -> float:
        (errors, deviations), span = found[name], model.variables[name].range
        least = 1e-3 * (span[1] - span[0] if span else float(np.abs(errors).max())) + 1e-150
        ends = np.log([least, 2 * max(least, float(np.abs(errors).max()))])
        best: Any = minimize_scalar(lambda v: surprise(errors, np.hypot(deviations, np.exp(v))).sum(), bounds=ends)
        return math.exp(best.x)

    return {name: likeliest(name) for name in found if name not in model.outputs}
