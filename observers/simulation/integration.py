"""A plant integrated by SUNDIALS, which shares no code with the observers' steps."""

import contextlib
import io

import casadi as ca
import numpy as np

from ...models.compiled import rowwise
from ...models.errors import InputError, listing
from ...models.events import jumps
from ...models.model import Model
from ...models.operating import Point, consistent
from ...models.schema import Array
from ..runtime.roots import Roots
from ..runtime.trajectory import Trajectory
from .scenario import Scenario, Segment

_TOLERANCE, _CHECK_TOLERANCE = 1e-10, 1e-8


class Integration:
    """Runs plants under the inputs that a scenario gives to ``model``."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        self.scenario, self.inputs, self._segments = scenario, scenario.true_inputs(model), scenario.segments(model)

    def truth(self, plant: Model, start: Point) -> Trajectory:
        """Every variable, input and noise-free output."""
        time = self.scenario.time
        x, z = _integrate(plant, self.scenario, self._segments, start, _TOLERANCE)
        *_, outputs, derived = rowwise(plant.function, x, z, self.inputs)
        names = [*plant.variables, *plant.inputs, *plant.outputs]
        values = dict(zip(names, np.hstack([x, z, derived, self.inputs, outputs]).T, strict=True))
        return require_finite(Trajectory(time, values))

    def error(self, plant: Model, start: Point, truth: Trajectory) -> float:
        """The largest difference, as a share of a state's range, from a run with a looser tolerance."""
        rough, _ = _integrate(plant, self.scenario, self._segments, start, _CHECK_TOLERANCE)
        return float((np.abs(truth.stack(list(plant.states)) - rough) / plant.widths).max())


def require_finite(truth: Trajectory) -> Trajectory:
    if undefined := [name for name, signal in truth.values.items() if not np.isfinite(signal).all()]:
        when = truth.time[np.isfinite(truth[undefined[0]]).argmin()]
        raise InputError(
            f"{listing(undefined)} of the plant is not a finite number at t = {when:.6g}. Check its equation"
        )
    return truth


def _integrate(
    plant: Model, scenario: Scenario, segments: list[Segment], start: Point, tolerance: float
) -> tuple[Array, Array]:
    time, n, point, rows = scenario.time, len(plant.states), start, []
    ends = [*(segment.start for segment in segments[1:]), np.inf]
    for segment, end in zip(segments, ends, strict=True):
        point = consistent(plant, point.x, np.array(segment.inputs(segment.start), float).ravel(), point.z)
        if segment.amounts.any():
            x = np.array(jumps(plant)(point.x, point.z, point.u + segment.amounts), float).ravel()
            point = consistent(plant, x, point.u, point.z)
        inside = time[(time >= segment.start) & (time < end)]
        grid = np.unique([segment.start, *inside, min(end, max(time[-1], segment.start))])
        path = _solve(plant, segment, point, grid, tolerance, scenario.sample_time)
        if path is None:
            good, bad = 1, len(grid)
            while bad - good > 1:
                middle = (good + bad) // 2
                failed = _solve(plant, segment, point, grid[:middle], tolerance, scenario.sample_time) is None
                good, bad = (good, middle) if failed else (middle, bad)
            raise InputError(
                f"the plant cannot be integrated past t = {grid[good - 1]:.6g}: a state grows without bound or "
                "swings too fast, or an equation is undefined there (as the root of a negative level is). "
                "Check the equations and inputs"
            )
        rows.append(path[np.isin(grid, inside)])
        point = Point(path[-1, :n], path[-1, n:], point.u)
    path = np.vstack(rows)
    return path[:, :n], path[:, n:]


def _solve(plant: Model, segment: Segment, start: Point, grid: Array, tolerance: float, longest: float) -> Array | None:
    """(x, z) at each time of the grid, or None if the integrator fails."""
    first = np.concatenate([start.x, start.z])[None]
    if len(grid) == 1:
        return first
    # Scaled variables let one absolute tolerance serve every unit.
    sx, sz = plant.widths, np.where(start.z == 0, 1, np.abs(start.z))
    x, z, t = ca.SX.sym("x", len(sx)), ca.SX.sym("z", len(sz)), ca.SX.sym("t")
    rates, residuals, _, _ = plant.function(x * sx, z * sz, segment.inputs(t + grid[0]))
    options = {"reltol": tolerance, "abstol": tolerance * 1e-2, "max_num_steps": 100_000}
    options |= {"max_step_size": longest, "disable_internal_warnings": True, "show_eval_warnings": False}
    if any(one_sided := Roots(plant, safeguarded=True).one_sided):  # such a variable is never negligible
        options["abstolv"] = np.where([*[False] * len(sx), *one_sided], 1e-30, options["abstol"]).tolist()
    problem = {"x": x, "t": t, "ode": rates / sx} | ({"z": z, "alg": residuals} if len(sz) else {})
    integrator = ca.integrator("plant", "idas" if len(sz) else "cvodes", problem, 0, grid[1:] - grid[0], options)
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            result = integrator(x0=start.x / sx, z0=start.z / sz)
    except RuntimeError:
        return None
    path = np.hstack([result["xf"].full().T * sx, result["zf"].full().reshape(len(sz), len(grid) - 1).T * sz])
    return np.vstack([first, path]) if np.isfinite(path).all() else None
