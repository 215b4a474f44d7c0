"""The error of the best linear estimate along a run: Kalman's covariance recursion, from the first error on."""

import numpy as np
from scipy.linalg import block_diag, expm

from ...models.errors import DivergedError, InputError
from ...models.operating import Point, linearise
from ...models.schema import Array
from ...observers.simulation.integration import Integration
from ...observers.simulation.scenario import Scenario, start_point
from .problem import Lineariser, Stochastic, Variance
from .task import Task

FEWEST_STEPS = 30
_PIECES = 100  # of a run, in each of which the slopes are held
_LEAST_NOISE = 1e-6  # of a sensor's largest variance in the run, where a relative noise passes through 0


def step_work(order: int) -> float:
    return 0.03 + order**3 / 3e6


class Run:
    """The nominal plant's course in a scenario, as the points in the middle of some equal pieces of it."""

    def __init__(self, task: Task, scenario: Scenario, pieces: int = _PIECES) -> None:
        self.duration, self.after = scenario.duration, scenario.after
        nominal = scenario.replace(sample_time=self.duration / (2 * min(pieces, _PIECES)), after=0, plant={})
        truth = Integration(task.plant, nominal).truth(task.plant, nominal.plant_start(task.plant))
        points = [task.seen({name: float(v[k]) for name, v in truth.values.items()}) for k in range(len(truth.time))]
        self.start, self.points = points[0], points[1::2]

    def systems(self, lineariser: Lineariser) -> list[Stochastic]:
        """One for each piece. A piece with no finite slopes takes those of the nearest other."""
        least = _LEAST_NOISE * np.nan_to_num([lineariser.intensities(point) for point in self.points]).max(axis=0)
        found = {k: system for k, point in enumerate(self.points) if (system := lineariser.at(point, False, least))}
        if not found:
            raise InputError("the model has no finite slopes along its run, so it cannot be linearised")
        return [found[min(found, key=lambda other: abs(other - k))] for k in range(len(self.points))]


def usual_scenario(task: Task) -> Scenario:
    """From mid-range under the nominal inputs, for three of the slowest time constants or 20 to 1,000 samples.

    The run is halved until it ends within the operating box, or is under 4 samples long.
    """
    plant, sample = task.plant, task.sensors.sample_time
    start = start_point(plant, {}, plant.nominal_inputs)
    sizes = np.abs(np.linalg.eigvals(np.nan_to_num(linearise(plant, start).A, posinf=0, neginf=0)))
    slowest = min(sizes[sizes > 1e-12 * sizes.max()], default=0.03 / sample)
    duration = float(np.clip(3 / slowest, 20 * sample, 1000 * sample))
    while True:
        scenario = Scenario(
            duration=duration,
            sample_time=sample,
            initial=dict(zip(plant.states, start.x.tolist(), strict=True)),
            inputs=dict(zip(plant.inputs, start.u.tolist(), strict=True)),
        )
        try:
            if duration < 4 * sample or task.holds(Run(task, scenario, 10).points[-1]):
                return scenario
        except (DivergedError, InputError):
            pass  # it left the box on the way
        duration /= 2


class Course:
    """The mean variance from ``run.after`` on, in equal ``steps``. The samples of a step count as one of less noise.

    A sensor of weight w has 1/w of its noise's variance.
    """

    def __init__(self, run: Run, systems: list[Stochastic], first_errors: Array, steps: int) -> None:
        self.order, self._first, self._step = len(first_errors), first_errors**2, run.duration / steps
        self._systems = systems
        self._pieces = np.minimum((np.arange(steps + 1) + 0.5) * len(systems) // steps, len(systems) - 1).astype(int)
        self._moves = {k: _discretised(systems[k], self._step) for k in set(self._pieces.tolist())}
        scored = np.linspace(0, run.duration, steps + 1) >= min(run.after, run.duration) * (1 - 1e-12)
        self._shares = scored / scored.sum()

    def work(self, size: int) -> float:
        return 2 * len(self._pieces) * step_work(self.order + size * bool(self._systems[0].offsets.any()))

    def variance(self, weights: Array, slopes: bool = False) -> Variance:
        used = np.flatnonzero(weights)
        biased = used[self._systems[0].offsets[used] > 0]
        pieces = {k: self._with_biases(k, biased) for k in self._moves}
        seen = {k: piece[2][used] * np.sqrt(weights[used, None]) for k, piece in pieces.items()}
        P, noise = np.diag(np.concatenate([self._first, np.ones(len(biased))])), np.eye(len(used))
        value, history = 0.0, []
        with np.errstate(all="ignore"):
            for k, share in zip(self._pieces.tolist(), self._shares.tolist(), strict=True):
                (Phi, Q, _, T), H = pieces[k], seen[k]
                across = H @ P
                try:
                    P = P - across.T @ np.linalg.solve(across @ H.T + noise, across)
                except np.linalg.LinAlgError:  # P has grown until rounding swallows the noise
                    return Variance(np.inf)
                P = (P + P.T) / 2
                if share:
                    value += share * float(np.vdot(T @ P, T))
                if slopes:
                    history.append((k, share, P))
                P = Phi @ P @ Phi.T + Q
            if not 0 <= value < np.inf:
                return Variance(np.inf)
            # Backwards, Λ is the slope of the value in the covariance after each sample.
            falls, adjoint = np.zeros(len(weights)), np.zeros_like(P)
            for k, share, P in reversed(history):
                (Phi, _, C, T), H = pieces[k], seen[k]
                adjoint, rows = Phi.T @ adjoint @ Phi + share * T.T @ T, C @ P
                falls += ((rows @ adjoint) * rows).sum(axis=1)
                kept = np.eye(len(P)) - P @ H.T @ H
                adjoint = kept.T @ adjoint @ kept
        return Variance(value, np.maximum(falls, 0) if slopes and np.isfinite(falls).all() else None)

    def _with_biases(self, piece: int, biased: Array) -> tuple[Array, Array, Array, Array]:
        """Φ, Q, every sensor's row for a noise of unit variance, and the targets', with a state for each bias."""
        system, (Phi, Q) = self._systems[piece], self._moves[piece]
        C, T = system.C, system.target
        if len(biased):
            memory = np.exp(-self._step * system.offset_rates[biased])
            Phi, Q = (np.asarray(block_diag(M, np.diag(d))) for M, d in ((Phi, memory), (Q, 1 - memory**2)))
            C, T = np.hstack([C, np.diag(system.offsets)[:, biased]]), np.hstack([T, np.zeros((len(T), len(biased)))])
        return Phi, Q, C * np.sqrt(self._step), T


def _discretised(system: Stochastic, step: float) -> tuple[Array, Array]:
    """Φ and Q of one step. Van Loan's exponential overflows in a stiff plant, so a short step is doubled."""
    A, n = system.A, len(system.A)
    doublings = int(np.ceil(np.log2(max(float(np.linalg.norm(A, 1)) * step, 1))))
    both = np.asarray(expm(np.block([[A, system.B @ system.B.T], [np.zeros((n, n)), -A.T]]) * step / 2**doublings))
    Phi, Q = both[:n, :n], both[:n, n:] @ both[:n, :n].T
    with np.errstate(all="ignore"):
        for _ in range(doublings):
            Phi, Q = Phi @ Phi, Phi @ Q @ Phi.T + Q
            Phi[np.abs(Phi) < 1e-100] = 0  # subnormal numbers are very slow
    return Phi, Q


def departs(task: Task, scenario: Scenario, rest: Point) -> bool:
    """Whether the scenario changes the operation, or starts the plant or its estimate away from the steady state."""
    plant = task.plant
    if plant.uncertainty.initial or not np.allclose(scenario.true_inputs(plant), plant.nominal_inputs, 1e-9, 0):
        return True
    kept = [list(plant.states).index(name) for name in task.model.states]
    starts = np.array([scenario.plant_start(plant).x[kept], scenario.observer_start(plant).x[kept]])
    return bool((np.abs(starts - rest.x) > 1e-3 * task.model.widths).any())
