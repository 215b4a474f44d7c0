"""What one kind of plant does differently from another. General code asks this, and never which kind it has."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from .dae import Dae
from .errors import InputError
from .expressions import Expr
from .operating import Point, consistent
from .schema import Array, memoised_up_to
from .steady import SteadyState, choose, distance, further_roots, in_box, is_usual, roots, starts_at

_STARTS = 24  # points of the box from which steady states are sought


class Kind:
    """A plant that is given by its equations, and can be anywhere in its operating box. A subclass knows more."""

    # Whether every point of the box is a possible state. If not, the plant is taken to run near a steady state: it
    # starts there, designs are checked around there, and an estimate with no proof is kept among the possible states.
    fills_box: ClassVar[bool] = True
    # The share of the operating point within which a local design is checked. None stands for the whole box.
    region: ClassVar[float | None] = None
    most_proved: ClassVar[int] = 60  # variables in a proof
    # The relative error of a step after a correction that sets off fast modes, which soon die out.
    rough_tolerance: ClassVar[float] = 1e-6
    # How far a state may drift from the model within the slowest time constant, as a share of its range.
    usual_drift: ClassVar[float] = 0.03

    @property
    def fraction_inputs(self) -> list[str]:
        """Inputs that sum to 1."""
        return []

    @property
    def usual_sensors(self) -> list[str]:
        """The variables that such a plant can measure, where that is known."""
        return []

    def feasible(self, x: Expr) -> Expr:
        """States moved to where the plant can be, apart from their ranges."""
        return x

    def check_inputs(self, inputs: Mapping[str, Array], time: Array) -> None:
        """Raise `InputError` if the plant cannot take these inputs."""

    def warnings(self, values: Mapping[str, float]) -> list[str]:
        """What makes the model doubtful at these values of its variables."""
        return []

    def recipe(self) -> dict[str, Any]:
        """The table that stands for the equations in a file, if they are built from one."""
        return {}

    def points(self, model: Dae, count: int) -> Iterator[Point]:
        """The centre of the box, then fixed pseudo-random corners and inner points, where the model exists."""
        box, n = np.vstack([model.box, model.input_box]), len(model.states)
        shares = np.random.default_rng(0).random((count, len(box)))
        shares[1::2] = shares[1::2].round()
        shares[0] = 0.5
        for values in box[:, 0] + shares * (box[:, 1] - box[:, 0]):
            try:
                yield consistent(model, values[:n], values[n:])
            except InputError:
                continue

    def points_near(self, model: Dae, centre: Point, region: float | None) -> list[Point]:
        """Points whose states and inputs differ from ``centre`` by the share ``region``."""
        if region is None:
            return list(self.points(model, 33))
        n = len(centre.x)
        factors = 1 + region * np.random.default_rng(0).choice([-1, 1], (16, n + len(centre.u)))
        return [consistent(model, centre.x * f[:n], centre.u * f[n:], centre.z) for f in factors]

    def steady_states(self, model: Dae, u: Array) -> list[SteadyState]:
        """The isolated steady states that are found in the operating box. A plant that runs near one has just that."""
        if not self.fills_box:
            point = self.steady_point(model, u)
            return [SteadyState.at(model, point)] if point else []
        return [state for state in _search(self, model, tuple(u), True) if in_box(model, state.point)]

    def steady_point(self, model: Dae, u: Array, start: Array | None = None) -> Point | None:
        """An isolated steady state under constant inputs, or None. One inside the operating box is preferred."""
        found = list(_search(self, model, tuple(u), start is not None))
        if start is not None:
            found += roots(model, u, starts_at(model, u, [start]), found)
        if inside := [state for state in found if in_box(model, state.point)]:
            return choose(model, inside, start).point
        if start is not None:
            found.sort(key=lambda state: distance(model, state.point.x, start))
        return found[0].point if found else None


@memoised_up_to(64)
def _search(kind: Kind, model: Dae, inputs: tuple[float, ...], whole: bool) -> tuple[SteadyState, ...]:
    """Steady states in the order found. Short of the ``whole`` search, the first usual one ends it."""
    u, found = np.array(inputs, float), []
    if whole and not any(is_usual(model, state) for state in _search(kind, model, inputs, False)):
        return _search(kind, model, inputs, False)  # nothing ended that search early
    for state in roots(model, u, kind.points(model, _STARTS)):
        found.append(state)
        if not whole and is_usual(model, state):
            return tuple(found)
    return (*found, *further_roots(model, u, found))


GENERAL = Kind()
