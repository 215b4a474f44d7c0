"""Least squares of a model's simulated response against one or more logged runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ...models.errors import DivergedError, InputError, NoDesignError, listing, require_known
from ...models.model import Model
from ...models.operating import Point
from ...models.schema import Array
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.recording import first_values
from ...observers.simulation.scenario import Scenario, start_point
from .response import Response

_LOOSE = 5.0  # a weak pull towards the starting values, in units of ln(value), keeps an unseen parameter in place
_SAY = 100  # each signal weighs as this many independent values
_POOR = 0.5  # a standard deviation, in the same units, beyond which a parameter is not determined


@dataclass(frozen=True)
class Fitted:
    """A parameter's ``start`` and fitted ``value``, with an approximate 95 % interval."""

    start: float
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Fit:
    """The calibrated ``model``. ``responses`` are its simulations of the ``runs``, from the first states ``starts``.

    ``rmse`` is by signal.
    """

    model: Model
    parameters: dict[str, Fitted]
    runs: tuple[Trajectory, ...]
    responses: tuple[Trajectory, ...]
    rmse: dict[str, float]
    rmse_before: dict[str, float]
    warnings: tuple[str, ...]
    starts: tuple[Array, ...] = ()


class _Problem:
    """The unknowns are each parameter's change, then each run's first states.

    A change is one of the logarithm, which keeps the sign. That of a ``signed`` parameter is in units of its start.
    """

    def __init__(
        self,
        model: Model,
        names: list[str],
        runs: Sequence[Trajectory],
        starts: list[Point],
        free: list[int],
        signed: Sequence[str],
    ) -> None:
        self.model, self.starts, self.free = model, starts, free
        self.origin = np.array([model.parameters[name] for name in names])
        self._linear, self._units = (
            np.isin(names, signed) | (self.origin == 0),
            np.where(self.origin, np.abs(self.origin), 1),
        )
        candidates = list(dict.fromkeys([*model.outputs, *model.variables]))
        self.signals = [name for name in candidates if any(first_values(run, [name]) for run in runs)]
        if not self.signals:
            raise InputError(f"the logs hold no value of {listing(candidates, 6)}. Name their columns with --map")
        self.data = [np.column_stack([run.values.get(s, run.time * np.nan) for s in self.signals]) for run in runs]
        self.responses = [
            Response(model, names, run, self.signals, start) for run, start in zip(runs, starts, strict=True)
        ]
        self.size = len(names) + len(free) * len(runs)
        self.pull = np.where(np.arange(self.size) < len(names), 1 / _LOOSE, 1)
        self.weights = np.ones(len(self.signals))
        self._last: tuple[bytes, list[Array]] = (b"", [])

    def values(self, v: Array) -> Array:
        change = v[: len(self.origin)]
        return np.where(self._linear, self.origin + change * self._units, self.origin * np.exp(change * ~self._linear))

    def changes(self, values: Array) -> Array:
        ratios = np.abs(values) / self._units
        return np.where(self._linear, (values - self.origin) / self._units, np.log(np.where(self._linear, 1, ratios)))

    def first_states(self, v: Array) -> list[Array]:
        found = [start.x.copy() for start in self.starts]
        for x, shift in zip(found, v[len(self.origin) :].reshape(len(self.starts), len(self.free)), strict=True):
            x[self.free] += shift * self.model.widths[self.free]
        return found

    def simulate(self, v: Array) -> list[Array]:
        if self._last[0] != v.tobytes():
            self._last, starts = (b"", []), zip(self.responses, self.first_states(v), strict=True)
            self._last = v.tobytes(), [response(self.values(v), x) for response, x in starts]
        return self._last[1]

    def misses(self, v: Array) -> Array:
        """Model less data: a row per time of each run, a column per signal."""
        return np.vstack(self.simulate(v)) - np.vstack(self.data)

    def residuals(self, v: Array) -> Array:
        seen = np.isfinite(np.vstack(self.data))
        try:
            return np.concatenate([(self.misses(v) * self.weights)[seen], self.pull * v])
        except (DivergedError, InputError):
            return np.full(seen.sum() + self.size, np.inf)  # the solver then takes a shorter step

    def jacobian(self, v: Array) -> Array:
        self.simulate(v)
        k, blocks = len(self.origin), []
        for place, (response, data) in enumerate(zip(self.responses, self.data, strict=True)):
            slopes = (response.slopes() * self.weights[:, None])[np.isfinite(data)]
            block = np.zeros((len(slopes), self.size))
            block[:, :k] = slopes[:, :k] * np.where(self._linear, self._units, self.values(v))
            first = k + place * len(self.free)
            block[:, first : first + len(self.free)] = (slopes[:, k:] * self.model.widths)[:, self.free]
            blocks.append(block)
        if not np.isfinite(jacobian := np.vstack([*blocks, np.diag(self.pull)])).all():
            raise NoDesignError("the model has no finite slope somewhere along a run, as at the root of zero")
        return jacobian

    def reweight(self, v: Array) -> None:
        """Give each signal an equal say, however often it is logged and whatever its unit."""
        for k, (misses, data) in enumerate(zip(self.misses(v).T, np.vstack(self.data).T, strict=True)):
            self.weights[k] = np.sqrt(_SAY / (np.nansum(misses**2) + 1e-12 * np.nansum(data**2) + 1e-300))

    def covariance(self, v: Array) -> Array:
        """The sandwich estimate, in which residuals that follow one another count as fewer."""
        self.reweight(v)
        jacobian, misses, effective = self.jacobian(v), self.misses(v), []
        for r in (column[np.isfinite(column)] for column in misses.T):
            memory = np.clip(r[1:] @ r[:-1] / (r @ r or 1), 0, 1)
            effective.append(max(len(r) * (1 - memory) / (1 + memory), min(len(r), 4)))
        variances = np.concatenate(
            [(_SAY / np.array(effective))[np.nonzero(np.isfinite(misses))[1]], np.ones(self.size)]
        )
        influence = np.linalg.pinv(jacobian, rcond=1e-15)
        return (influence * variances) @ influence.T

    def rmse(self, v: Array) -> dict[str, float]:
        return dict(zip(self.signals, np.sqrt(np.nanmean(self.misses(v) ** 2, axis=0)).tolist(), strict=True))


def fit_model(
    model: Model,
    runs: Sequence[Trajectory],
    parameters: Sequence[str] = (),
    scenario: Scenario | None = None,
    known: Sequence[str] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
    signed: Sequence[str] = (),
    start: Mapping[str, float] | None = None,
    settled: bool = False,
) -> Fit:
    """Fit ``parameters`` (by default all) so that the simulated model follows every signal in the runs.

    Each run's first state is fitted too, from its first values or the scenario's ``initial``; ``known`` states are not.
    The search begins at the values ``start``, if there are any. If those are ``settled``, it only simulates them.
    """
    names = list(dict.fromkeys([*(parameters or model.parameters), *signed]))
    for kind, given, table in (("parameter", names, model.parameters), ("state", known, model.states)):
        require_known(kind, given, table)
    if not names or not runs or min(len(run.time) for run in runs) < 3:
        raise InputError("a fit needs a model with parameters, and runs of at least three rows")
    starts = [_first_point(model, run, scenario, known) for run in runs]
    free = [k for k, name in enumerate(model.states) if name not in known and model.kind.fills_box]
    problem, v = _Problem(model, names, runs, starts, free, signed), np.zeros(len(names) + len(free) * len(runs))
    try:
        before = problem.rmse(v)
    except DivergedError as error:
        raise NoDesignError(
            f"with the starting parameters, {error.message.split('. ')[0]}. Start from better ones"
        ) from None
    # A first state stays within its range, or no further outside than the log puts it.
    room = np.array([(model.box[free] - start.x[free, None]) / model.widths[free, None] for start in starts]).reshape(
        -1, 2
    )
    bounds = np.vstack(
        [
            np.tile([-np.inf, np.inf], (len(names), 1)),
            np.column_stack([np.minimum(room[:, 0], -1e-9), np.maximum(room[:, 1], 1e-9)]),
        ]
    )
    converged = False
    rounds = 0 if settled else 1 if start else 3
    if start:
        v[: len(names)] = problem.changes(np.array([start[name] for name in names]))
    for round_ in range(rounds):
        progress(round_, rounds)
        problem.reweight(v)
        options: dict[str, Any] = {
            "jac": problem.jacobian,
            "bounds": bounds.T,
            "x_scale": "jac",
            "ftol": 1e-5,
            "max_nfev": 60,
        }
        solution = least_squares(problem.residuals, v, **options)
        v, converged = solution.x, solution.status > 0
    covariance = problem.covariance(v)[: len(names), : len(names)]
    sd = np.sqrt(np.diagonal(covariance))
    ends = np.sort([problem.values(v[: len(names)] + sign * 1.96 * sd) for sign in (-1, 1)], axis=0)
    table = np.column_stack([problem.origin, problem.values(v), *ends]).tolist()
    fitted = {name: Fitted(*row) for name, row in zip(names, table, strict=True)}
    warnings = _unidentifiable(names, covariance) + ["The fit stopped before it converged. Fit fewer parameters."] * (
        not converged
    )
    courses = zip(runs, problem.simulate(v), strict=True)
    responses = tuple(
        Trajectory(run.time, dict(zip(problem.signals, course.T, strict=True))) for run, course in courses
    )
    calibrated = model.with_parameters({name: entry.value for name, entry in fitted.items()})
    return Fit(
        calibrated,
        fitted,
        tuple(runs),
        responses,
        problem.rmse(v),
        before,
        tuple(warnings),
        tuple(problem.first_states(v)),
    )


def _first_point(model: Model, run: Trajectory, scenario: Scenario | None, known: Sequence[str]) -> Point:
    u = np.array(model.completed(first_values(run, list(model.inputs))), float)
    stated = scenario.initial if scenario else {}
    usual = dict(zip(model.states, start_point(model, stated, u).x.tolist(), strict=True))
    direct = {(entry.value or "").strip(): name for name, entry in model.outputs.items()}
    logged = {
        state: value
        for state in model.states
        for value in first_values(run, [direct.get(state, state), state]).values()
    }
    return start_point(model, usual | {state: value for state, value in logged.items() if state not in known}, u)


def _unidentifiable(names: list[str], covariance: Array) -> list[str]:
    sd = np.sqrt(np.diagonal(covariance))
    poor, tied = sd > _POOR, np.abs(covariance / np.outer(sd, sd)) > 0.6
    groups = dict.fromkeys(tuple(np.array(names)[tied[k] & poor].tolist()) for k in np.flatnonzero(poor))
    return [
        f"The data cannot tell {' and '.join(group)} apart. Leave one of them out of the fit, or log another signal."
        if len(group) > 1
        else f"The data say little about {listing(group)}. Leave it out of the fit, or log a run in which it matters."
        for group in groups
    ]
