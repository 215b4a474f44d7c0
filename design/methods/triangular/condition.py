"""Condition 22: AᵀS + SA − ρCᵀC ⪯ −νI for every A that has the links' slopes above its diagonal, and C = (1, 0, …).

S spans many orders of magnitude, so it is sought for links scaled to 1, in states that give it a unit diagonal.
"""

from functools import lru_cache, partial
from itertools import pairwise, product

import numpy as np

from ....models.schema import Array
from ...proof.chain import ChainProof, link_term
from ...solvers.sdp import Program, minimise, solvers, symmetric

_MARGIN = 0.02  # in the scaled matrices, whose diagonals are 1


def _left_side(S: Array, slopes: Array) -> Array:
    """−(AᵀS + SA) for each row of ``slopes``, on a new first axis."""
    return -np.tensordot(slopes, np.array([link_term(S, k) for k in range(slopes.shape[1])]), 1)


def _corners(spreads: tuple[float, ...]) -> Array:
    return np.array(list(product(*((1 - spread, 1 + spread) for spread in spreads))))


def _unit_diagonal(matrix: Array) -> Array:
    """The factors that, applied entry by entry, give ``matrix`` a unit diagonal."""
    roots = np.sqrt(np.abs(np.diagonal(matrix)))
    return 1 / np.outer(roots, roots)


def _scaled_sides(S: Array, origin: Array, corners: Array) -> list[Array]:
    """S, and each corner's left side on the kernel of C (ρ answers for the rest), scaled as at ``origin``."""
    nominal = _left_side(origin, np.ones((1, len(origin) - 1)))[0, 1:, 1:]
    return [S * _unit_diagonal(origin), *(_left_side(S, corners)[..., 1:, 1:] * _unit_diagonal(nominal))]


def _margins(S: Array, corners: Array) -> Array:
    """The least eigenvalue of S and of each corner, with every matrix scaled by its own nominal diagonal."""
    first, *rest = _scaled_sides(S, S, corners)
    return np.concatenate([np.linalg.eigvalsh(first)[:1], np.linalg.eigvalsh(rest)[:, 0]])


def first_solution(spreads: tuple[float, ...]) -> Array:
    """A tridiagonal S for links in 1 ± spread. One exists for any spreads under 1, if it is graded steeply enough."""
    n, corners, ratio = len(spreads) + 1, _corners(spreads), 0.3
    pattern = np.eye(n) - 0.45 * (np.eye(n, k=1) + np.eye(n, k=-1))
    room = np.array([1, *((1 - a) * (1 - b) for a, b in pairwise(spreads))])
    while True:
        links = np.cumprod(ratio * room)  # the links in the scaled states
        roots = np.concatenate([[1], 1 / np.cumprod(links / np.exp(np.log(links).mean()))])
        S = pattern * np.outer(roots, roots)
        if ratio < 1e-6 or _margins(S, corners).min() > 1e-3 * (1 - max(spreads)):
            return S
        ratio *= 0.8


@lru_cache(maxsize=128)
def solve_condition(spreads: tuple[float, ...], full: bool) -> Array:
    """An S for links in 1 ± spread, graded as gently as can be found: the steeper it is, the larger the gain."""
    if not spreads:
        return np.ones((1, 1))
    S, corners = first_solution(spreads), _corners(spreads)
    n, least = len(S), min(_MARGIN * (1 - max(spreads)), _margins(S, corners).min())
    rows, columns = np.triu_indices(n)
    free = np.eye(len(rows))[(columns - rows <= 1) | full]
    working = set(np.argsort(_margins(S, corners)[1:])[:8].tolist())
    for _ in range(12 if n > 2 else 0):
        program = partial(_flatter, S, free, corners[sorted(working)], least)
        v = next((v for solver in solvers(None) if (v := minimise(program, len(free), solver)) is not None), None)
        if v is None:
            break
        step = symmetric(v @ free, n) / _unit_diagonal(S)
        working |= set(np.argsort(_margins(S + step, corners)[1:])[:4].tolist())
        steps = (S + share * step for share in (1, 0.7, 0.4, 0.15))
        S = next((new for new in steps if _margins(new, corners).min() >= least / 2 and np.diagonal(new).min() > 0), S)
    return S


def _flatter(origin: Array, free: Array, corners: Array, least: float, v: Array) -> Program:
    """A step that lowers the ratio of the first scaled link to the last, with each diagonal entry changing little."""
    n = len(origin)
    step = symmetric(v @ free, n)
    diagonal, sides = (
        np.diagonal(step, axis1=1, axis2=2),
        _scaled_sides(origin + step / _unit_diagonal(origin), origin, corners),
    )
    trust = (0.4 + sign * diagonal[:, :, None] * np.eye(n) - 0.4 * (1 - np.eye(n)) for sign in (1, -1))
    cost = diagonal[:, 0] - diagonal[:, 1] - diagonal[:, -2] + diagonal[:, -1]
    return Program(cost, [*(side - least * np.eye(side.shape[-1]) for side in sides), *trust], 0.02 * diagonal)


def chain_proof(
    output: str, states: list[str], slopes: Array, spreads: tuple[float, ...], rate: float, S: Array
) -> ChainProof:
    """A solution for unit links, carried over to links in slopes·(1 ± spread).

    S is free in its size and its time scale. The size is set so that ρ = 1; the time scale so that the poles of
    A − S⁻¹CᵀC have the geometric mean ``rate``.
    """
    n, first = len(S), np.eye(len(S))[0]
    if n == 1:
        return ChainProof(output=output, states=states, ranges=[], S=[[1 / rate]], rho=1, nu=0.5)
    sides = _left_side(S, _corners(spreads))
    factors = _unit_diagonal(sides[:, 1:, 1:].mean(axis=0))
    borders = sides[:, 0, 1:] * np.sqrt(np.diagonal(factors))
    rho = 1.1 * (borders * np.linalg.solve(sides[:, 1:, 1:] * factors, borders[..., None])[..., 0]).sum(axis=1).max()
    last_gain = rho * np.linalg.solve(S * _unit_diagonal(S), first)[-1] / np.sqrt(S[0, 0] * S[-1, -1])
    speed = rate / abs(last_gain) ** (1 / n)
    scale = np.concatenate([[1], np.cumprod(slopes / speed)])
    S = S * np.outer(scale, scale) / (rho * speed)
    S = (S + S.T) / 2
    sides = _left_side(S, slopes * _corners(spreads)) + np.outer(first, first)
    mean = sides.mean(axis=0)
    nu = np.linalg.eigvalsh(sides * _unit_diagonal(mean))[:, 0].min() * np.diagonal(mean).min() / 2
    ranges = np.sort(slopes[:, None] * (1 + np.outer(spreads, [-1, 1])), axis=1)
    return ChainProof(output=output, states=states, ranges=ranges.tolist(), S=S.tolist(), rho=1, nu=max(nu, 1e-99))


def base_gain(proof: ChainProof) -> Array:
    """S⁻¹Cᵀ."""
    S = np.array(proof.S)
    roots = np.sqrt(np.diagonal(S))
    return np.linalg.solve(S * _unit_diagonal(S), np.eye(len(S))[0]) / (roots * roots[0])
