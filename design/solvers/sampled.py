"""The search for a piecewise-linear P that proves a rate, or an error bound, for a sampled observer."""

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ...models.schema import Array
from ..proof.forms import Form
from ..proof.sampled import Loop, SampledRate, Unknowns
from .sdp import Program, Solver, minimise_lazily, symmetric

_AIM, _ENOUGH = 3e-5, 1e-7  # margins in the scaled inequalities: the one asked of the solver, and the one accepted


class _Frame:
    """Unknowns as a step from an ``origin``, with each inequality scaled to unit size there."""

    def __init__(self, loop: Loop, origin: Unknowns, rate: float, pace: float, output: Array) -> None:
        """``pace`` is a rate typical of the error, which sets the size that the inequalities are expected to have."""
        self.loop, self.origin, self.rate, self.output, self.n = loop, origin, rate, output, len(output)
        self._root = np.linalg.cholesky(origin.P[0] + output).T
        self._fall = fall = min(1, pace * loop.period)
        self._counts = np.cumsum(
            [len(origin.P) * self.n * (self.n + 1) // 2, origin.between.size, origin.at_sample.size]
        )
        self.size = int(self._counts[-1])
        T, sides = solve_triangular(self._root, np.eye(self.n)), self._sides(origin)
        knots, jumps = len(origin.P), len(loop.at_samples(origin, output))
        each = (len(sides) - knots - jumps) // (knots - 1)
        unit = fall / loop.period
        units = [(1, np.empty(0))] * knots + [(fall / loop.passes, origin.at_sample[loop.jump.blocks])] * jumps
        units += [(unit, weights[loop.flow.blocks]) for weights in origin.between for _ in range(each)]
        self._scalings = []
        for side, (unit, weights) in zip(sides, units, strict=True):
            S = np.asarray(block_diag(T / np.sqrt(unit), np.diag(weights**-0.5)))
            sizes, axes = np.linalg.eigh(S.T @ side @ S)
            self._scalings.append(S @ axes / np.sqrt(1 + np.abs(sizes)))

    def _sides(self, v: Unknowns) -> list[Array]:
        negative = [*self.loop.at_samples(v, self.output), *self.loop.between_samples(v, self.rate)]
        return [*np.moveaxis(v.P, -3, 0), *(-matrix for matrix in negative)]

    def unknowns(self, v: Array) -> Unknowns:
        """The first block of ``v`` moves every P, and each later one those from its own on."""
        entries, between, at_sample, _ = np.split(v, self._counts, axis=-1)
        lead, origin = v.shape[:-1], self.origin
        steps = symmetric(entries.reshape(*lead, len(origin.P), -1), self.n)
        steps[..., 1:, :, :] *= self._fall
        P = origin.P + self._root.T @ np.cumsum(steps, axis=-3) @ self._root
        between = origin.between * (1 + between.reshape(*lead, *origin.between.shape))
        return Unknowns((P + P.mT) / 2, between, origin.at_sample * (1 + at_sample))

    def slack(self, v: Array) -> list[Array]:
        return [S.T @ side @ S for S, side in zip(self._scalings, self._sides(self.unknowns(v)), strict=True)]

    def margin(self, v: Array) -> float:
        return min(float(np.linalg.eigvalsh(matrix)[0]) for matrix in self.slack(v))

    def widest_margin(self, v: Array) -> Program:
        """The last unknown is the margin. P(0) keeps its size, since the inequalities do not fix it."""
        margin, first = v[:, -1, None, None], symmetric(v[:, : self.n * (self.n + 1) // 2], self.n)
        size = np.trace(first, axis1=1, axis2=2)[:, None, None]
        limits = [-size, 0.3 - margin, first + 0.98 * np.eye(self.n)]
        floors = list(0.999 + v[:, self._counts[0] : -1].T[..., None, None])
        slack = [matrix - margin * np.eye(matrix.shape[-1]) for matrix in self.slack(v)]
        return Program(-v[:, -1], [*limits, *floors, *slack])

    def least_intake(self, v: Array) -> Program:
        intake = self.loop.intake(self.unknowns(v), self.output)
        return Program(intake / intake[0], [matrix - _AIM * np.eye(matrix.shape[-1]) for matrix in self.slack(v)])


def _first_guess(loop: Loop, P: Array, pieces: int, pace: float) -> Unknowns:
    """The continuous proof's P just after a sample, and just before it what the jump needs at the central slopes."""
    n, root = len(P), np.linalg.cholesky(P).T
    M = np.linalg.matrix_power(np.eye(n) - loop.K @ loop.jump.corners.mean(axis=0)[n:], loop.passes)
    fall = min(0.5, pace * loop.period)
    knots = np.linspace(P, (1 - fall) * M.T @ P @ M + fall * P, pieces + 1)

    def balanced(form: Form, G: Array, unit: float) -> Array:
        """Multipliers at which what each channel takes from the inequality on its two sides is alike."""
        sizes = np.linalg.norm(root @ G, axis=0) + 1e-150, np.linalg.norm(form.H @ np.linalg.inv(root), axis=1)
        return np.where(sizes[1] > 0, sizes[0] / (sizes[1] + 1e-150), sizes[0] ** 2 / unit)

    between = np.tile(balanced(loop.flow, loop.flow.G[:n], fall / loop.period), (pieces, 1))
    return Unknowns(knots, between, balanced(loop.jump, loop.K @ loop.jump.G[n:], fall / loop.passes))


def find_rate(loop: Loop, P: Array, rate: float, pieces: int, solver: Solver) -> Unknowns | None:
    """A course that proves ``rate``, sought from the continuous proof's P."""
    point, before = _first_guess(loop, P, pieces, rate), -np.inf
    for _ in range(3):
        try:
            frame = _Frame(loop, point, rate, rate, 0 * P)
        except np.linalg.LinAlgError:
            return None
        if (v := minimise_lazily(frame.widest_margin, frame.size + 1, solver)) is None:
            return None
        point, margin = frame.unknowns(v), frame.margin(v)
        if margin > _ENOUGH:
            return point
        if margin < 2 * before < 0 or np.linalg.eigvalsh(symmetric(v[: len(P) * (len(P) + 1) // 2], len(P)))[0] > -0.8:
            return None  # the answer lay well within the frame's reach, so another frame will not change it
        before = margin
    return None


def find_bound(loop: Loop, proof: SampledRate, row: Array, solver: Solver) -> Unknowns | None:
    """A course that bounds the RMS of row·e tightly, sought from the one that proves a rate."""
    P, output, best = np.array(proof.P[0]), np.outer(row, row), None
    scale = row @ np.linalg.solve(P, row) / min(1, 2 * proof.decay_rate * loop.period)
    point = _first_guess(loop, scale * P, len(proof.P) - 1, proof.decay_rate)._replace(P=scale * np.array(proof.P))
    for _ in range(4):
        try:
            frame = _Frame(loop, point, 0, proof.decay_rate, output)
        except np.linalg.LinAlgError:
            break
        if (v := minimise_lazily(frame.least_intake, frame.size, solver)) is None:
            break
        found = frame.unknowns(v)
        if frame.margin(v) > _ENOUGH:
            best = found
            if loop.intake(found, output) > 0.02 * loop.intake(point, output):
                break  # the margins, which are shares of the origin, then cost next to nothing
        point = Unknowns(
            *(
                np.abs(new) + 1e-3 * old if new.ndim < 3 else new + 1e-3 * old
                for new, old in zip(found, point, strict=True)
            )
        )
    return best
