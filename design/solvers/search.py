"""Searches over the gains that satisfy an inequality.

The inequality is linear in (P, Y), but the gain L = P⁻¹Y is not. So each search takes steps that keep the
inequality exact, linearise only the objective, and rescale the problem around the point reached.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ...models.schema import Array
from ..proof.exact import round_down
from ..proof.forms import Form, bordered, refuse_huge
from .frame import Candidate, Frame, first_guess
from .sdp import Program, Solver, minimise, solvers

_AIM, _ENOUGH = 1e-4, 1e-6  # margins in a frame: the one asked of the solver, and the one accepted
_FRAMES = 7  # in which a first solution is sought
_MOST_RATES = 40


@dataclass(frozen=True)
class Goal:
    """Minimise ``cost(L)``. Near L it behaves as the spectral norm of the gain, or else as ‖``residual(L)``(·)‖."""

    cost: Callable[[Array], float]
    residual: Callable[[Array], Callable[[Array], Array]] | None = None


def norm(L: Array) -> float:
    return float(np.linalg.norm(L, 2))


SMALLEST = Goal(norm)


def nearest(target: Array, weights: Array) -> Goal:
    """The gain closest to ``target``, each entry weighted."""
    return Goal(lambda L: float(np.linalg.norm((L - target) * weights)), lambda _: lambda L: (L - target) * weights)


def quietest(centre: Array, widths: Array, deviations: Array) -> Goal:
    """The least variance Σ (eᵢ/widthᵢ)² that sensor noise causes, for the Jacobian ``centre`` = [A; C]."""
    n = len(widths)
    A, C = centre[:n] * widths / widths[:, None], centre[n:] * widths / deviations[:, None]
    units = deviations / widths[:, None]

    def covariance(L: Array) -> Array:
        K = L * units
        return solve_continuous_lyapunov(A - K @ C, -K @ K.T)

    def residual(origin: Array) -> Callable[[Array], Array]:
        # Kleinman's model: it has the variance's own gradient at the origin.
        sizes, axes = np.linalg.eigh(solve_continuous_lyapunov((A - origin * units @ C).T, -np.eye(n)))
        root, target = (axes * np.sqrt(np.abs(sizes))).T, covariance(origin) @ C.T
        return lambda L: root @ (L * units - target)

    return Goal(lambda L: float(np.sqrt(abs(np.trace(covariance(L))))), residual)


def _silent(task: str, done: int, total: int) -> None:
    """Report no progress."""


@dataclass(frozen=True)
class Search:
    """Searches on one ``form``, in floats. With a ``fixed`` gain, only its proof is sought.

    After the ``deadline`` (of `time.monotonic`), a search ends its present step and returns the best that it has.
    `feasible` has nothing to return before it ends, and so always runs its course. ``progress`` is told the task,
    the steps done, and the most that there can be.
    """

    form: Form
    widths: Array
    solver: Solver | None
    fixed: Array | None = None
    deadline: float | None = None
    progress: Callable[[str, int, int], None] = _silent

    @property
    def is_late(self) -> bool:
        return self.deadline is not None and time.monotonic() > self.deadline

    def _frame(self, origin: Candidate, rate: float) -> Frame | None:
        _, rows, n = self.form.corners.shape
        refuse_huge((n + len(self.form.H)) ** 2, rows, n)
        try:
            return Frame(self.form, origin, rate, free_gain=self.fixed is None)
        except np.linalg.LinAlgError:  # P has become singular, as it does when no solution exists
            return None

    def feasible(self, rate: float, start: Candidate | None = None) -> Candidate | None:
        """Some solution at ``rate``, or None if none is found."""
        point = start or first_guess(self.form, self.widths, rate, self.fixed)
        for done in range(_FRAMES):
            self.progress("seeking a proof", done, _FRAMES)
            if (frame := self._frame(point, rate)) is None:
                return None
            if frame.margin(np.zeros(frame.size)) > _ENOUGH:
                return frame.candidate(np.zeros(frame.size))
            v = minimise(partial(_widest_margin, frame), frame.size + 1, solvers(self.solver)[0])
            if v is None or min(np.linalg.eigvalsh(frame.unknowns(v)[0])[0], *frame.unknowns(v)[2], 1) <= 0:
                return None
            point = frame.candidate(v)
            if frame.margin(v) > _ENOUGH:
                return point
        return None

    def improve(
        self, point: Candidate, rate: float, goal: Goal, max_gain: float = np.inf, enough: float = 0, steps: int = 40
    ) -> Candidate:
        """Lower the goal's cost from a feasible point, down to ``enough`` at most."""
        trust, cost = 4.0, goal.cost(point.L)
        # Where a step takes seconds, mere polishing stops once it gains less than a percent.
        corners, n = len(self.form.corners), len(self.widths)
        least = 1e-2 if not enough and corners * (n * (n + len(self.form.blocks))) ** 2 > 2e5 else 1e-3
        enough = max(enough, 1e-9 * cost)
        for done in range(steps):
            if cost <= enough or self.is_late or (frame := self._frame(point, rate)) is None:
                break
            self.progress("lowering the gain's cost", done, steps)
            v = minimise(partial(_descent, frame, goal, trust, max_gain), frame.size + 1, solvers(self.solver)[0])
            shares = () if v is None else [share * v for share in (1, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03)]
            passed = [(k, frame.candidate(w)) for k, w in enumerate(shares) if frame.margin(w) > _ENOUGH]
            options = [(goal.cost(option.L), k, option) for k, option in passed if norm(option.L) <= max_gain]
            new_cost, k, new = min(options, key=lambda option: option[:2], default=(cost, len(shares), point))
            stalled = new_cost > cost * (1 - least)
            if new_cost < cost:
                point, cost = new, new_cost
            if stalled and (trust < 1.2 or (k <= 1 and v is not None)):
                break
            trust = trust**0.5 if stalled or k > 2 else min(trust**1.5, 16)
        return point

    def within(self, rate: float, max_gain: float, start: Candidate | None = None) -> Candidate | None:
        """A solution at ``rate`` whose gain is no larger than ``max_gain``."""
        if (point := self.feasible(rate, start)) is not None and norm(point.L) > max_gain:
            point = self.improve(point, rate, SMALLEST, enough=max_gain)
        return point if point is not None and norm(point.L) <= max_gain else None

    def fastest(
        self, guess: float, max_gain: float = np.inf, ceiling: float = np.inf
    ) -> tuple[float, Candidate] | None:
        """The highest rate found below ``ceiling``, to half a percent, with its solution."""
        best, rate = None, min(guess, ceiling * 0.998)
        quiet = replace(self, progress=_silent)
        for done in range(_MOST_RATES):
            self.progress("seeking the fastest rate", done, _MOST_RATES)
            rate = round_down(rate)
            if (point := quiet.within(rate, max_gain, best[1] if best else None)) is not None:
                best = rate, point
            else:
                ceiling = rate
            if (best and (ceiling <= 1.005 * best[0] or self.is_late)) or ceiling < 1e-6 * guess:
                break
            rate = ceiling / 6 if best is None else min(4 * best[0], np.sqrt(best[0] * ceiling))
        return best


def _widest_margin(frame: Frame, v: Array) -> Program:
    """The last unknown is the margin. P stays within reach of the frame, and the gain moves no more than it must."""
    margin, (P, _, multipliers) = v[:, -1], frame.unknowns(v)
    slack = [matrix - margin[:, None, None] * np.eye(matrix.shape[-1]) for matrix in frame.slack(v)]
    floors = [P - 0.02 * np.eye(frame.n), *(multipliers.T - 1e-3)[..., None, None], (0.2 - margin)[:, None, None]]
    steps = frame.gain_steps(v)
    return Program(-margin, slack + floors, 1e-4 * steps if steps.size else None)


def _descent(frame: Frame, goal: Goal, trust: float, max_gain: float, v: Array) -> Program:
    """The last unknown bounds the spectral norm of the gain, relative to the present one."""
    bound, (P, Y, _) = v[:, -1], frame.unknowns(v)
    L, size, identity = frame.gain(Y), norm(frame.origin.L) or 1, np.eye(frame.n)
    matrices = [matrix - _AIM * np.eye(matrix.shape[-1]) for matrix in frame.slack(v)]
    matrices += [P - identity / trust, trust * identity - P]
    if goal.residual is None or np.isfinite(max_gain):
        matrices.append(bordered(bound[:, None, None] * identity, L / size, bound[:, None, None] * np.eye(frame.p)))
    if goal.residual is None:
        return Program(bound, matrices)
    if np.isfinite(max_gain):
        matrices.append((0.999 * max_gain / size - bound)[:, None, None])
    residual = goal.residual(frame.origin.L)(L).reshape(len(v), -1)
    return Program(0 * bound, matrices, residual / (np.linalg.norm(residual[0]) or 1))
