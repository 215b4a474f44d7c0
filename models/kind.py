"""What one kind of plant does differently from another. General code asks this, and never which kind it has."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from .branches import branches
from .dae import Dae
from .errors import InputError
from .expressions import Expr
from .operating import Point, consistent, evaluator, linearise, newton
from .schema import Array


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

    def steady_point(self, model: Dae, u: Array, start: Array | None = None) -> Point | None:
        """An isolated steady state under constant inputs, or None. One inside the operating box is preferred."""
        n, size = len(model.states), len(model.states) + len(model.algebraic)
        stack = evaluator(model)
        scale = 1e-3 * np.concatenate([model.widths, np.where(model.guess == 0, 1, np.abs(model.guess))])
        starts = [] if start is None else [consistent(model, start, u)]
        outside = None
        for point in (*starts, *self.points(model, 24)):
            root = newton(
                lambda v: stack.values(v, u)[:size],
                lambda v: stack.jacobian(v, u)[:size, :size],
                np.concatenate([point.x, point.z]),
                scale,
                _staying(model, point, u),
            )
            if root is None:
                continue
            found = Point(root[:n], root[n:], u)
            A = linearise(model, found).A
            if np.isfinite(A).all() and np.linalg.matrix_rank(A * model.widths / model.widths[:, None]) < n:
                continue
            inside = np.all(np.abs(found.x - model.box.mean(axis=1)) <= model.widths * (0.5 + 1e-9))
            if inside and branches(model).in_range(found.z):
                return found
            outside = outside or found
        return outside


def _staying(model: Dae, start: Point, u: Array) -> Callable[[Array], bool]:
    """A test of whether (x, z) is still on the branch of ``start``."""
    if not model.algebraic:
        return lambda _: True
    tree, n = branches(model), len(start.x)
    marks = tree.marks(start.x, start.z, start.u)
    return lambda v: tree.keeps(marks, v[:n], v[n:], u)


GENERAL = Kind()
