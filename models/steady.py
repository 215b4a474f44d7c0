"""The steady states of a model: finding them, their stability, and which one to take."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from .branches import branches
from .dae import Dae
from .errors import InputError, listing
from .operating import Point, consistent, evaluator, linearise, newton
from .schema import Array
from .spectrum import grows

# Distances are the largest difference of any state, as a share of its range.
_SAME = 1e-6  # two roots that only rounding tells apart
_CAUGHT = 1e-5  # from here Newton's method can only end on a root that is already known
_NEAR = 0.1  # a start this close, and `_CLEARER` times closer than to any other, is meant to be at that state
_CLEARER = 3
_EDGE = 1e-9
_STEEP = 1e12  # stands in for an infinite slope, such as that of an empty tank's outflow
_MOST_PAIRS = 15  # of steady states between which others are sought


@dataclass(frozen=True)
class SteadyState:
    """It is ``stable`` if no mode of its linearisation grows."""

    point: Point
    stable: bool

    @classmethod
    def at(cls, model: Dae, point: Point) -> "SteadyState":
        return cls(point, not grows(np.nan_to_num(_slopes(model, point), posinf=_STEEP, neginf=-_STEEP)))

    @property
    def stability(self) -> str:
        return "stable" if self.stable else "unstable"


def _slopes(model: Dae, point: Point) -> Array:
    return linearise(model, point).A * model.widths / model.widths[:, None]


def distance(model: Dae, a: Array, b: Array) -> float:
    """The largest difference of any state, as a share of its range."""
    return float(np.abs((a - b) / model.widths).max())


def is_same(model: Dae, a: Point, b: Point) -> bool:
    return distance(model, a.x, b.x) <= _SAME and np.allclose(a.z, b.z, rtol=1e-3, atol=_SAME)


def in_box(model: Dae, point: Point) -> bool:
    return distance(model, point.x, model.box.mean(axis=1)) <= 0.5 + _EDGE and branches(model).in_range(point.z)


def on_edge(model: Dae, point: Point) -> bool:
    """Whether some state is at an end of its range, as the biomass is when it has washed out."""
    return distance(model, point.x, model.box.mean(axis=1)) >= 0.5 - _EDGE


def roots(model: Dae, u: Array, starts: Iterable[Point], known: Iterable[SteadyState] = ()) -> Iterator[SteadyState]:
    """Each isolated steady state, other than the ``known``, that Newton's method reaches from the ``starts``."""
    n, size = len(model.states), len(model.states) + len(model.algebraic)
    stack, seen = evaluator(model), [state.point for state in known]
    scale = 1e-3 * np.concatenate([model.widths, np.where(model.guess == 0, 1, np.abs(model.guess))])

    def is_known(v: Array) -> bool:
        return any(distance(model, v[:n], p.x) < _CAUGHT and np.allclose(v[n:], p.z, rtol=_CAUGHT) for p in seen)

    def residual(v: Array) -> Array:
        return np.zeros(size) if is_known(v) else stack.values(v, u)[:size]

    for start in starts:
        first = np.concatenate([start.x, start.z])
        root = newton(residual, lambda v: stack.square(size, v, u), first, scale, _staying(model, start, u))
        if root is None or is_known(root):
            continue
        point = Point(root[:n], root[n:], u)
        A = _slopes(model, point)
        if not np.isfinite(A).all() or np.linalg.matrix_rank(A) == n:
            seen.append(point)
            yield SteadyState.at(model, point)


def _staying(model: Dae, start: Point, u: Array) -> Callable[[Array], bool]:
    """A test of whether (x, z) is still on the branch of ``start``."""
    if not model.algebraic:
        return lambda _: True
    tree, n = branches(model), len(start.x)
    marks = tree.marks(start.x, start.z, start.u)
    return lambda v: tree.keeps(marks, v[:n], v[n:], u)


def starts_at(model: Dae, u: Array, states: Iterable[Array]) -> Iterator[Point]:
    """A point for each of the ``states`` at which the model exists."""
    for x in states:
        try:
            yield consistent(model, x, u)
        except InputError:
            continue


def further_roots(model: Dae, u: Array, known: Sequence[SteadyState]) -> list[SteadyState]:
    """Steady states that scattered starts tend to miss.

    In a plant of many like cells they have smooth profiles, so some starts put every state at one share of its range.
    And a saddle lies between two stable states, however narrow its reach.
    """
    level = (model.box[:, 0] + share * model.widths for share in (0.02, 0.25, 0.75, 0.98))
    found = [*known, *roots(model, u, starts_at(model, u, level), known)]
    pairs = islice(combinations([state.point.x for state in found if in_box(model, state.point)], 2), _MOST_PAIRS)
    between = (a + share * (b - a) for a, b in pairs for share in (0.5, 0.25, 0.75, 0.1, 0.9))
    return [*found, *roots(model, u, starts_at(model, u, between), found)][len(known) :]


def is_usual(model: Dae, state: SteadyState) -> bool:
    """Whether a plant would be run there with nothing more said."""
    return state.stable and in_box(model, state.point) and not on_edge(model, state.point)


def choose(model: Dae, states: Sequence[SteadyState], start: Array | None) -> SteadyState:
    """The state that ``start`` is clearly at; or else the nearest, or the first, of the best sort.

    Stable is better than unstable, and then the inside of the box is better than its edge.
    """
    if start is not None and len(states) > 1:
        states = sorted(states, key=lambda state: float(np.linalg.norm((state.point.x - start) / model.widths)))
        nearest, others = states[0], states[1:]
        gap = distance(model, nearest.point.x, start)
        # A start beside an unstable washout is an inoculum, which is meant to grow away from it.
        reach = _SAME if on_edge(model, nearest.point) and not nearest.stable else _NEAR
        if gap <= reach and all(_CLEARER * gap <= distance(model, other.point.x, start) for other in others):
            return nearest
    return min(states, key=lambda state: (not state.stable, on_edge(model, state.point)))


def place(model: Dae, point: Point) -> str:
    """The states at a point, for a sentence."""
    values = np.where(np.abs(point.x) < _EDGE * model.widths, 0, point.x)
    return listing((f"{name} = {value:.4g}" for name, value in zip(model.states, values, strict=True)), 4)


def choice_sentence(model: Dae, states: Sequence[SteadyState], point: Point, user: str) -> str:
    """Which of the ``states`` in the box ``user`` takes. Empty if there is just one, and it is stable."""
    taken = next((state for state in states if is_same(model, state.point, point)), None)
    count = len(states) + (taken is None and in_box(model, point))
    taken = taken or SteadyState.at(model, point)
    if count > 1:
        return f"Of the {count} steady states in the box, {user} the {taken.stability} one at {place(model, point)}."
    if taken.stable:
        return ""
    return (
        f"The only steady state that was found{' in the box' * count} is unstable, so the plant leaves it unless it "
        f"is controlled. {user[0].upper()}{user[1:]} it all the same: {place(model, point)}."
    )
