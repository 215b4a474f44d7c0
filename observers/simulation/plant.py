"""The true plant of a scenario, and what its sensors read."""

import contextlib
import io
import zlib
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...models.compiled import rowwise
from ...models.errors import InputError, listing
from ...models.model import Model
from ...models.operating import Point, consistent
from ...models.schema import Array
from ..runtime.roots import Roots
from ..runtime.trajectory import Trajectory
from .scenario import Scenario, Segment

_TOLERANCE, _CHECK_TOLERANCE = 1e-10, 1e-8


@dataclass(frozen=True)
class PlantRun:
    """``truth`` holds every variable, input and noise-free output.

    ``error`` is the largest difference, as a share of a state's range, from a second integration with a tolerance
    100 times looser.
    """

    model: Model
    scenario: Scenario
    truth: Trajectory
    error: float

    def inputs(self, model: Model) -> Array:
        """What an observer built on ``model`` knows of the inputs."""
        seen = self.scenario.as_seen(model, self.truth.values)
        return np.array(np.broadcast_arrays(self.truth.time, *seen))[1:].T

    def readings(self, model: Model, replicate: int = 0) -> Array:
        """The noisy outputs of ``model``. The noise depends only on the seed, the replicate and the sensor's name."""
        readings = self.truth.stack(list(model.outputs))
        for k, name in enumerate(model.outputs):
            noise = self.model.outputs[name].noise
            if noise.absolute or noise.relative:
                source = np.random.default_rng([self.scenario.seed, replicate, zlib.crc32(name.encode())])
                count = len(readings)
                draws = source.uniform(-1, 1, count) if noise.distribution == "uniform" else source.normal(size=count)
                readings[:, k] += noise.size(readings[:, k]) * draws
        return readings

    def log(self) -> Trajectory:
        """The true variables and inputs, with the first replicate's readings."""
        readings = zip(self.model.outputs, self.readings(self.model).T, strict=True)
        noisy = {name: signal for name, signal in readings if name not in self.model.variables}
        return Trajectory(self.truth.time, self.truth.values | noisy)

    @property
    def is_noisy(self) -> bool:
        return any(output.noise.absolute or output.noise.relative for output in self.model.outputs.values())


def simulate_plant(model: Model, scenario: Scenario) -> PlantRun:
    """Integrate the plant with SUNDIALS, which shares no code with the observers' steps."""
    scenario.check(model)
    start = scenario.plant_start(model)
    plant, time = model.with_parameters(scenario.plant), scenario.time
    u, segments = scenario.true_inputs(model), scenario.segments(model)
    x, z = _integrate(plant, scenario, segments, start, _TOLERANCE)
    rough, _ = _integrate(plant, scenario, segments, start, _CHECK_TOLERANCE)
    *_, outputs, derived = rowwise(plant.function, x, z, u)
    names = [*model.variables, *model.inputs, *model.outputs]
    values = dict(zip(names, np.hstack([x, z, derived, u, outputs]).T, strict=True))
    if undefined := [name for name, signal in values.items() if not np.isfinite(signal).all()]:
        when = time[np.isfinite(values[undefined[0]]).argmin()]
        raise InputError(
            f"{listing(undefined)} of the plant is not a finite number at t = {when:.6g}. Check its equation"
        )
    return PlantRun(plant, scenario, Trajectory(time, values), float((np.abs(x - rough) / model.widths).max()))


def _integrate(
    plant: Model, scenario: Scenario, segments: list[Segment], start: Point, tolerance: float
) -> tuple[Array, Array]:
    time, n, point, rows = scenario.time, len(plant.states), start, []
    ends = [*(segment.start for segment in segments[1:]), np.inf]
    for segment, end in zip(segments, ends, strict=True):
        point = consistent(plant, point.x, np.array(segment.inputs(segment.start), float).ravel(), point.z)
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
