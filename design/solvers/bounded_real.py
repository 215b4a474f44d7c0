"""The structured inequality as a Riccati equation, and the choice of its multipliers.

With X = P⁻¹, the multipliers Λ fixed, g = G₁ − LG₂, and noise of intensities Q and I added, the inequality holds if

    (A + αI − LC)X + X(A + αI − LC)ᵀ + s·XHᵀΛHX + s·gΛ⁻¹gᵀ + Q + LLᵀ = 0

at s = 1. The gain L = (XCᵀ + s·G₁Λ⁻¹G₂ᵀ)(I + s·G₂Λ⁻¹G₂ᵀ)⁻¹ makes X least. The cost tr(WX) is convex in Λ.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs, schur

from ...models.schema import Array
from .riccati import stabilising_solution

(_sylvester,) = get_lapack_funcs(["trsyl"], dtype=float)  # for triangular matrices, so that one Schur form serves many

_LONGEST_STEP = 2.0  # in the logarithm of a multiplier
_NEAREST = 0.3  # the share of its clearance that a step must keep
_MOST_WIDENINGS = 40
_HOPELESS = 0.02  # a widening that covers less than this share of what is left is not worth another


@dataclass(frozen=True, eq=False)
class Equation:
    """The data. ``members`` has a row per multiplier, with ones at its columns of G. ``share`` is s.

    With a ``gain``, L is that one, and the term LLᵀ is left out.
    """

    A: Array
    C: Array
    G: Array
    H: Array
    members: Array
    Q: Array
    rate: float
    gain: Array | None = None
    share: float = 1.0

    @np.errstate(all="ignore")
    def solve(self, multipliers: Array) -> "Root | None":
        """The least positive definite X, or None if there is none."""
        n, spread = len(self.A), multipliers @ self.members
        G1, G2 = np.split(self.G * np.sqrt(self.share / spread), [n])
        M = self.share * (self.H.T * spread) @ self.H
        try:
            if self.gain is None:
                noise = np.eye(len(self.C)) + G2 @ G2.T
                offset, reach = np.linalg.solve(noise, G2 @ G1.T).T, np.linalg.solve(noise, self.C).T
            else:
                offset, reach = self.gain, 0 * self.gain
            A, g = self.A + self.rate * np.eye(n) - offset @ self.C, G1 - offset @ G2
            sensed = offset @ offset.T if self.gain is None else 0
            X = stabilising_solution(A, self.Q + g @ g.T + sensed, reach @ self.C - M)
            if X is None:
                return None
            np.linalg.cholesky(X)
        except np.linalg.LinAlgError:
            return None
        return Root(self, multipliers, X, offset + X @ reach, A + X @ (M - reach @ self.C))


@dataclass(frozen=True, eq=False)
class Root:
    """A solution. A change E in the equation's left side moves X by the D with ``loop``·D + D·``loop``ᵀ + E = 0."""

    equation: Equation
    multipliers: Array
    X: Array
    L: Array
    loop: Array

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        return schur(self.loop)[:2]

    @property
    def clearance(self) -> float:
        """The slowest decay of ``loop``, which falls to zero at the edge of the feasible multipliers."""
        return -float(np.diagonal(self._schur[0]).max())

    @cached_property
    def channels(self) -> tuple[Array, Array]:
        """The matrices √s·gΛ^-½ and √s·XHᵀΛ^½, whose squares stand in the equation."""
        e, n = self.equation, len(self.X)
        spread = self.multipliers @ e.members
        return (e.G[:n] - self.L @ e.G[n:]) * np.sqrt(e.share / spread), self.X @ e.H.T * np.sqrt(e.share * spread)

    def adjoint(self, weights: Array) -> Array:
        """The Z with which a change E in the equation's left side changes tr(``weights``·X) by tr(ZE)."""
        T, U = self._schur
        Z, scale, _ = _sylvester(T, T, -U.T @ weights @ U, trana="T")
        return U @ (Z + Z.T) @ U.T / (2 * scale)

    def response(self, change: Array) -> Array:
        """How X moves with a symmetric ``change`` in the equation's left side."""
        T, U = self._schur
        D, scale, _ = _sylvester(T, T, -U.T @ change @ U, tranb="T")
        return U @ (D + D.T) @ U.T / (2 * scale)

    def pulls(self, Z: Array) -> tuple[Array, Array]:
        """What each multiplier's two terms cost. The first falls as the multiplier grows, and the second rises."""
        falling, rising = (self.equation.members @ (side * (Z @ side)).sum(axis=0) for side in self.channels)
        return falling, rising

    def curvature(self, Z: Array) -> Array:
        """The Hessian of the cost in the logarithms of the multipliers."""
        e, (T, U), (g, h), n = self.equation, self._schur, self.channels, len(self.X)
        spread, count = self.multipliers @ e.members, len(e.members)
        own = e.members[:, None, :]
        changes = ((U.T @ h) * own) @ (h.T @ U) - ((U.T @ g) * own) @ (g.T @ U)
        solved = (_sylvester(T, T, -change, tranb="T") for change in changes)
        moves = U @ np.array([D / scale for D, scale, _ in solved]) @ U.T
        through = moves @ (e.H.T * np.sqrt(e.share * spread))
        mixed = (through * (Z @ h)).sum(axis=1) @ e.members.T
        half = through.reshape(count, -1) @ (Z @ through).reshape(count, -1).T + mixed + mixed.T
        if e.gain is None:
            G2 = e.G[n:] * np.sqrt(e.share / spread)
            pushes = moves @ e.C.T - (g * own) @ G2.T
            gains = pushes @ np.linalg.inv(np.eye(len(e.C)) + G2 @ G2.T)
            half -= pushes.reshape(count, -1) @ (Z @ gains).reshape(count, -1).T
        return half + half.T + np.diag(sum(self.pulls(Z)))


def _newton_step(root: Root, weights: Array, keep_scale: bool) -> tuple[Root, float] | None:
    """A solution of lower tr(``weights``·X), and a measure of how far the given one is from the least."""
    Z, cost = root.adjoint(weights), np.vdot(weights, root.X)
    falling, rising = root.pulls(Z)
    if not cost > 0:
        return None
    unit = 1 / np.sqrt(np.abs(falling + rising) + 1e-14 * cost)
    hessian = root.curvature(Z) * unit * unit[:, None]
    if not np.isfinite(hessian).all():
        return None
    sizes, axes = np.linalg.eigh(hessian)
    inverse = (axes / np.maximum(np.abs(sizes), 1e-4)) @ axes.T * unit * unit[:, None]
    descent, shares = falling - rising, falling + rising + 1e-14 * cost
    if keep_scale:
        descent = descent - shares * (shares @ inverse @ descent) / (shares @ inverse @ shares)
    step = inverse @ descent
    # At the edge of the feasible set the curvature is infinite, so a short step alone does not show an optimum.
    distance = float(max(step @ descent / cost, (np.abs(descent).sum() / (cost + rising.sum())) ** 2))
    step *= min(1, _LONGEST_STEP / (np.abs(step).max() or 1))
    trials = (root.equation.solve(root.multipliers * np.exp(step / 2**k)) for k in range(8))
    inside = (trial for trial in trials if trial and trial.clearance > _NEAREST * root.clearance)
    return next(((trial, distance) for trial in inside if np.vdot(weights, trial.X) < cost), None)


def cheapest(root: Root, weights: Array, deadline: float = np.inf) -> Root:
    """The solution with the least tr(``weights``·X), by Newton's method on the multipliers."""
    if not len(root.multipliers):
        return root
    while (up := root.equation.solve(4 * root.multipliers)) and np.vdot(weights, up.X - 0.9 * root.X) < 0:
        root = up
    return _descend(root, weights, 1e-5, 40, False, deadline)


def _descend(root: Root, weights: Array, tolerance: float, steps: int, keep_scale: bool, deadline: float) -> Root:
    for _ in range(steps):
        if time.monotonic() > deadline or (found := _newton_step(root, weights, keep_scale)) is None:
            break
        root, distance = found
        if distance < tolerance:
            break
    return root


def _exposure(root: Root) -> Array:
    """Weights on what the slopes read of the error, each in shares of its present variance."""
    H = root.equation.H
    return (H.T / (H @ root.X * H).sum(axis=1)) @ H


def _with_less_noise(root: Root, allowed: float) -> Root:
    """Scaling all multipliers down is scaling the noise down. Do so until it takes only the ``allowed`` share."""
    for _ in range(3):
        Z, e = root.adjoint(_exposure(root)), root.equation
        noise = e.Q + root.L @ root.L.T if e.gain is None else e.Q
        if np.vdot(Z, noise) < allowed * np.sum(root.pulls(Z)):
            break
        if (lower := root.equation.solve(root.multipliers / 10)) is None:
            break
        root = lower
    return root


def _first_multipliers(equation: Equation) -> Array | None:
    """Those that are best for narrow slopes. None if there is no solution even for the central Jacobian."""
    if (nominal := replace(equation, share=0.0).solve(np.ones(len(equation.members)))) is None:
        return None
    falling, rising = replace(nominal, equation=equation).pulls(nominal.adjoint(np.linalg.inv(nominal.X)))
    return np.sqrt((falling + 1e-12 * (falling.max() or 1)) / rising)


def find_root(equation: Equation, start: Array | None = None, deadline: float = np.inf) -> Root | None:
    """A solution for some multipliers, sought from those of ``start``.

    Where the first multipliers fail, the slopes' widths are narrowed until they serve. They are then widened in
    steps, between which the multipliers move away from the edge of the feasible set.
    """
    if not len(equation.members):
        return equation.solve(np.empty(0))
    if start is None and (start := _first_multipliers(equation)) is None:
        return None
    if root := equation.solve(start):
        return root
    shares = [1, 0.95, 0.8, *(0.5 * 0.25 ** np.arange(12))]
    root = next(filter(None, (replace(equation, share=share).solve(start / 10) for share in shares)), None)
    stalls, stride = 0, 1.0
    for count in range(_MOST_WIDENINGS):
        if root is None or root.equation.share == 1:
            return root
        if stalls == 3 or time.monotonic() > deadline:
            break
        left = -np.log(root.equation.share)
        root = _with_less_noise(root, min(stride, left, 1) / 4)
        # The adjoint of the weights singles out the motion that is nearest to the edge.
        weights = _exposure(root)
        root = _descend(root, root.adjoint(weights) if count % 2 else weights, 1e-3, 6, True, deadline)
        stalls, stride = stalls + 1, min(4 * stride, left)
        while stride > _HOPELESS * min(left, 1) / 8:
            if wider := replace(equation, share=float(np.exp(stride - left))).solve(root.multipliers):
                root, stalls = wider, stalls * (stride < _HOPELESS * min(left, 1))
                break
            stride /= 2
    return None
