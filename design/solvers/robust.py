"""Proved gains from Riccati equations, whose cost grows far more slowly with the states than an SDP's.

Each answer is a proposal, as a solver's is: the caller must put it through the exact check.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...models.schema import Array
from ..proof.forms import Form
from .bounded_real import Equation, Root, cheapest, find_root
from .frame import Candidate

_MOST_WORK = 400  # states times the inequality's order; beyond this, a step of the SDP takes about a second
_MOST_STATES = 16  # beyond this, the entries of P alone make it that slow
_SPARE_RATE = 1e-4  # the share by which the equation's rate exceeds the proved one, which makes the inequality strict
_FLOORS = (1e-9, 1e-6, 1e-3)  # noise on every state, as a share of the largest: the least that keeps P well conditioned


def is_large(form: Form) -> bool:
    """Whether the semidefinite search would be too slow for this form."""
    n = form.corners.shape[-1]
    return n > _MOST_STATES or (len(form.corners) == 1 and n * (n + len(form.H)) > _MOST_WORK)


def robust_gain(
    form: Form,
    widths: Array,
    rate: float,
    Q: Array,
    R: Array,
    weights: Array,
    start: Candidate | None = None,
    deadline: float | None = None,
) -> Candidate | None:
    """The guaranteed-cost gain that is proved at ``rate``, or None if none is found.

    The gain minimises a bound on the mean of eᵀ·``weights``·e that holds for all slopes, under white process noise
    of intensity ``Q`` ⪰ 0 and sensor noise of intensity ``R`` ≻ 0. The bound is tr(``weights``·P⁻¹) for the P returned.
    Where that gain cannot be proved at ``rate``, the one for A + ``rate``·I is taken. So without slopes this is
    the Kalman gain of A if that is fast enough, and otherwise the Kalman gain of A + ``rate``·I.

    ``form`` is in floats, of any kind and size. The matrices and the answer are in its coordinates, and ``widths``
    are the states' ranges in them, which serve only to scale. A vertex form is solved as the structured one, so its
    SDP may succeed where this does not. ``start``, an answer for like data, saves time. At the ``deadline``
    (of `time.monotonic`) the best gain so far is returned.
    """
    scaled, until = Scaled.of(form, widths, R), np.inf if deadline is None else deadline
    Q, weights = Q / widths / widths[:, None], weights * widths * widths[:, None]
    weights = weights + _FLOORS[0] * (np.trace(weights) or 1) * np.eye(len(Q))
    hurried = scaled.best(rate, Q, weights, None, scaled.multipliers_of(start), until)
    if hurried is None:
        return None
    free = scaled.best(0, Q, weights, None, hurried.multipliers, until)
    proved = free and scaled.best(rate, Q + free.L @ free.L.T, weights, free.L, free.multipliers, until)
    return scaled.candidate(proved or hurried)


def prove_gain(
    form: Form, widths: Array, rate: float, L: Array, start: Candidate | None = None, deadline: float | None = None
) -> Candidate | None:
    """A P and multipliers that prove ``rate`` for the gain ``L``, or None if none are found. See `robust_gain`."""
    scaled = Scaled.of(form, widths)
    gain, Q = scaled.gain_of(L), rate**2 * np.eye(len(L))
    until = np.inf if deadline is None else deadline
    root = scaled.best(rate, Q, np.eye(len(L)), gain, scaled.multipliers_of(start), until)
    return root and replace(scaled.candidate(root), L=L)


@dataclass(frozen=True, eq=False)
class Scaled:
    """A form's equation with the states in shares of their ``widths``, and the outputs multiplied by ``whitening``."""

    form: Form
    widths: Array
    whitening: Array
    equation: Equation

    @staticmethod
    def of(form: Form, widths: Array, R: Array | None = None) -> "Scaled":
        """Without the sensors' noise ``R``, each output is scaled to its span over the ranges."""
        n, structured = len(widths), _without_corners(form, widths)
        centre, G, H = structured.corners[0] * widths, structured.G, structured.H * widths
        if R is None:
            spans = np.linalg.norm(np.abs(centre[n:]) + np.abs(G[n:]) @ np.abs(H), axis=1)
            R = np.diag(np.where(spans > 0, spans, 1) ** 2)
        whitening = np.linalg.inv(np.linalg.cholesky(R))
        G = np.vstack([G[:n] / widths[:, None], whitening @ G[n:]])
        members = (np.arange(structured.multipliers)[:, None] == structured.blocks).astype(float)
        equation = Equation(centre[:n] / widths[:, None], whitening @ centre[n:], G, H, members, np.zeros((n, n)), 0)
        return Scaled(form, widths, whitening, equation)

    def gain_of(self, L: Array) -> Array:
        return L / self.widths[:, None] @ np.linalg.inv(self.whitening)

    def unscaled(self, gain: Array) -> Array:
        return self.widths[:, None] * gain @ self.whitening

    def multipliers_of(self, start: Candidate | None) -> Array | None:
        if start is None:
            return None
        return start.multipliers if self.form.multipliers else start.riccati_multipliers

    def at(self, rate: float, Q: Array, gain: Array | None = None) -> Equation:
        return replace(self.equation, rate=rate * (1 + _SPARE_RATE), Q=Q, gain=gain)

    def best(
        self, rate: float, Q: Array, weights: Array, gain: Array | None, start: Array | None, deadline: float
    ) -> Root | None:
        """The solution with the least tr(``weights``·X) that survives rounding."""
        size = np.linalg.norm(Q, 2) or (rate / (np.linalg.norm(self.equation.C, 2) or 1)) ** 2 or 1
        for floor in _FLOORS:
            equation = self.at(rate, Q + floor * size * np.eye(len(Q)), gain)
            root = find_root(equation, start, deadline)
            if root is None and start is not None and gain is None:
                root = find_root(equation, None, deadline)
            if root is None:
                return None
            for option in (cheapest(root, weights, deadline), root):
                if not rate or is_strict(option):
                    return option
            start = root.multipliers
        return None

    def candidate(self, root: Root) -> Candidate:
        P = np.linalg.inv(root.X) / self.widths / self.widths[:, None]
        multipliers = root.multipliers[: self.form.multipliers]  # a vertex form has none
        return Candidate((P + P.T) / 2, self.unscaled(root.L), multipliers, root.multipliers)


def is_strict(root: Root) -> bool:
    """Whether the inequality holds in floats with half of the spare rate left, for the P that will be stored."""
    e, n = root.equation, len(root.X)
    try:
        P = np.linalg.inv(root.X)
        upper = np.linalg.cholesky((P + P.T) / 2).T
    except np.linalg.LinAlgError:
        return False
    back = np.linalg.inv(upper)
    closed = upper @ (e.A - root.L @ e.C) @ back + e.rate * (1 - _SPARE_RATE / 2) * np.eye(n)
    g, h = upper @ root.channels[0], back.T @ e.H.T * np.sqrt(root.multipliers @ e.members)
    return bool(np.linalg.eigvalsh(closed + closed.T + g @ g.T + h @ h.T)[-1] < 0)


def _without_corners(form: Form, widths: Array) -> Form:
    """A structured form that covers a vertex form. Corner 2ᵏ differs from the first in one slope alone."""
    count, rows, n = form.corners.shape
    if count == 1:
        return form
    columns, lines = [np.empty((rows, 0))], [np.empty((0, n))]
    for k in range(count.bit_length() - 1):
        deviation = (form.corners[2**k] - form.corners[0]) / 2 * widths
        sizes = np.abs(deviation).max(axis=1, keepdims=True)
        left, values, right = np.linalg.svd(deviation / np.where(sizes > 0, sizes, 1), full_matrices=False)
        kept = values > 1e-10 * values[0]  # the rest is the rounding of the corners
        columns.append(sizes * left[:, kept] * values[kept])
        lines.append(right[kept] / widths)
    H = np.vstack(lines)
    return Form(form.corners.mean(axis=0)[None], np.hstack(columns), H, np.arange(len(H)))
