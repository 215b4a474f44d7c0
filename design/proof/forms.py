"""The three inequalities, in one shape. With Y = PL and K = [P, −Y], each asks of every corner M = [A; C] that

    [ KM + (KM)ᵀ + 2αP + HᵀΛH   KG ]
    [ (KG)ᵀ                     −Λ ]  ≺ 0,

where the Jacobian departs from M by G·Δ·H with ‖Δ‖ ≤ 1, and Λ holds one multiplier for each block of Δ.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Literal

import numpy as np

from ...models.errors import NoDesignError
from ...models.schema import Array
from .bounds.polytope import Exact, Polytope
from .exact import rational, times

FormName = Literal["vertex", "structured", "lipschitz"]

MAX_CORNERS = 1024
MAX_COEFFICIENTS = 30_000_000  # of a semidefinite program
MAX_ORDER = 300  # of a single inequality, which Riccati equations can solve however many coefficients it has


@dataclass(frozen=True, eq=False)
class Form:
    """The data of the inequality, as fractions or floats. ``blocks`` numbers the block of each column of G."""

    corners: np.ndarray
    G: np.ndarray
    H: np.ndarray
    blocks: np.ndarray

    @property
    def multipliers(self) -> int:
        return len(set(self.blocks.tolist()))

    def as_floats(self) -> "Form":
        return Form(self.corners.astype(float), self.G.astype(float), self.H.astype(float), self.blocks)

    def matrices(self, P: np.ndarray, Y: np.ndarray, multipliers: np.ndarray, rate: float | Fraction) -> list:
        """The left side at each corner. The unknowns may share leading axes."""
        K, weights = np.concatenate([P, -Y], axis=-1), multipliers[..., self.blocks]
        common = 2 * rate * P + times(self.H.T * weights[..., None, :], self.H)
        side, far = times(K, self.G), -weights[..., None] * np.eye(len(self.blocks), dtype=weights.dtype)
        return [bordered(KM + KM.mT + common, side, far) for KM in (times(K, corner) for corner in self.corners)]


def strongest_form(polytope: Polytope) -> FormName:
    """The vertex form loses nothing, but its cost doubles with each slope."""
    corners, n = 2 ** len(polytope.slopes), polytope.base.shape[1]
    return "vertex" if corners <= 2 or (corners <= 64 and corners * n**2 <= 4096) else "structured"


def build_form(name: FormName, polytope: Polytope, gamma: tuple[float, float] = (0, 0)) -> Form:
    """``gamma`` holds the Lipschitz constants of the rates and of the outputs, for the plain form."""
    rows, n = polytope.base.shape
    corners, channels = polytope.centre[None], []
    if name == "vertex":
        if 2 ** len(polytope.slopes) > MAX_CORNERS:
            raise NoDesignError(
                f"{len(polytope.slopes)} slopes vary, which gives more than {MAX_CORNERS} corners. "
                'Use form = "structured"'
            )
        refuse_huge(2 ** len(polytope.slopes) * n**2, rows, n)
        corners = polytope.corners()
    elif name == "structured":
        channels = [(g[:, None], h[None]) for slope in polytope.slopes for g, h in _rank_one(slope.deviation)]
    else:
        identity = rational(np.eye(max(rows, n)))
        # Padding the outputs' block to n columns lets Δ be square; the padding is zero and changes nothing.
        size = max(n, rows - n)
        for constant, columns in zip(gamma, (identity[:rows, :n], identity[:rows, n:rows]), strict=True):
            if constant:
                G = np.hstack([columns * Fraction(constant), rational(np.zeros((rows, size - columns.shape[1])))])
                channels.append((G, identity[:size, :n]))
    G = np.hstack([np.empty((rows, 0), object), *(G for G, _ in channels)])
    H = np.vstack([np.empty((0, n), object), *(H for _, H in channels)])
    if n + len(H) > MAX_ORDER:
        refuse_huge((n + len(H)) ** 2, rows, n)
    return Form(corners, G, H, np.array([k for k, (_, H) in enumerate(channels) for _ in H], int))


def refuse_huge(entries: int, rows: int, n: int) -> None:
    """Raise `NoDesignError` if inequalities with so many ``entries`` are too much for a semidefinite program."""
    if (count := entries * n * (rows - n // 2)) > MAX_COEFFICIENTS:
        raise NoDesignError(
            f"the inequality would have {count:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}. "
            'Use another form, or mode = "local"'
        )


def _rank_one(matrix: Exact) -> list[tuple[Exact, Exact]]:
    """Pairs (g, h) whose outer products sum to the matrix, as many as its rank."""
    pieces = []
    while len(entries := np.argwhere(matrix)):
        i, j = entries[0]
        pieces.append((matrix[:, j], matrix[i] / matrix[i, j]))
        rows, matrix = np.unique(entries[:, 0]), matrix.copy()
        matrix[rows] -= np.outer(matrix[rows, j], pieces[-1][1])
    return pieces


def extreme_deviations(polytope: Polytope) -> list[Exact]:
    """Matrices whose largest norm bounds that of any departure from the centre, also block by block."""
    deviations, zero = [slope.deviation for slope in polytope.slopes], 0 * polytope.base
    if len(deviations) > 8:
        return [sum((abs(deviation) for deviation in deviations), zero)]
    return [sum(choice, zero) for choice in product(*((-d, d) for d in deviations))]


def lipschitz_constants(polytope: Polytope) -> tuple[float, float]:
    """γ of the rates and of the outputs, once their linear parts are taken out, in the model's units."""
    n, deviations = polytope.base.shape[1], np.array(extreme_deviations(polytope), dtype=float)
    rates, outputs = (np.linalg.norm(part, 2, axis=(1, 2)).max() for part in (deviations[:, :n], deviations[:, n:]))
    return float(rates * (1 + 1e-6)), float(outputs * (1 + 1e-6))


def bordered(corner: Array, side: Array, far: Array) -> Array:
    """[[corner, side], [sideᵀ, far]] over any leading axes."""
    return np.concatenate([np.concatenate([corner, side], axis=-1), np.concatenate([side.mT, far], axis=-1)], axis=-2)
