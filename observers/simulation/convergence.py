"""Whether the estimate of one variable converged. No unit and no offset changes the answer."""

import casadi as ca
import numpy as np

from ...models.model import Model
from ...models.schema import Array
from ..runtime.trajectory import Trajectory

TAIL = 0.1  # the last share of a run, on which it is judged: late, yet long enough to average the noise
# Errors as shares of the variable's range.
NEGLIGIBLE = 0.001  # finer than a plant's instruments read, so it need not fall
SMALL = 0.01  # about an instrument's accuracy, so it may come and go with the disturbances
CLOSE = 0.05  # the most that may remain for another cause than noise
NOISY = 0.1  # the most that may remain where noise is the cause: its peaks then span half of the range
CHANGE = 2  # an error has fallen or grown once it has changed by this factor


def tail(values: Array) -> Array:
    """The end of a run, on which it is judged."""
    return values[-max(1, int(TAIL * len(values))) :]


def last_error(error: Array) -> float:
    """The RMS over the end of a run, among the times that have an error. NaN if none has."""
    known = error[np.isfinite(error)]
    return float(np.sqrt(np.mean(tail(known) ** 2))) if len(known) else np.nan


def has_converged(error: Array, width: float) -> bool:
    """Whether |e| ends small beside the ``width`` of the range, and neither kept its first error nor is growing."""
    last = last_error(error)
    if last <= NEGLIGIBLE * width:
        return True
    if not last <= CLOSE * width:
        return False
    known = error[np.isfinite(error)]
    first = 0 if np.isnan(error[0]) else error[0]  # a late estimate already rests on many samples, and need not improve
    unmoved = first / CHANGE < known.min() and known.max() < CHANGE * first
    if unmoved or last <= SMALL * width:
        return not unmoved
    kept = first > SMALL * width and last > first / CHANGE
    growing = last > CHANGE * known[: (len(known) + 1) // 2].max()
    return not (kept or growing)


def widths(model: Model, truth: Trajectory, names: list[str]) -> dict[str, float]:
    """The width of each variable's range. One with no range has as much as the box, or the run, moves it."""
    ranges = {name: model.variables[name].range for name in names}
    reach = {} if all(ranges.values()) else _reach(model, truth)
    found = {}
    for name, limits in ranges.items():
        known = truth[name][np.isfinite(truth[name])]
        travelled = float(np.ptp(known)) if len(known) else 0.0
        found[name] = limits[1] - limits[0] if limits else max(reach[name], travelled)
    return found


def _reach(model: Model, truth: Trajectory) -> dict[str, float]:
    """Σ |∂v/∂w|·width(w) over the states and inputs w, at the run's mean, for each algebraic or derived v."""

    def mean(names: list[str], defaults: Array) -> list[float]:
        signals = (truth.values.get(name, np.empty(0)) for name in names)
        known = (signal[np.isfinite(signal)] for signal in signals)
        return [values.mean() if len(values) else default for values, default in zip(known, defaults, strict=True)]

    x, z, u, *_ = model.graph
    _, residuals, _, derived = model.at(x, z, u)
    free, values = ca.vertcat(x, u), ca.vertcat(z, derived)
    slopes = ca.Function("slopes", [x, z, u], [ca.jacobian(f, w) for f in (residuals, values) for w in (free, z)])
    point = [
        mean(list(model.states), model.box.mean(axis=1)),
        mean(list(model.algebraic), model.guess),
        mean(list(model.inputs), model.nominal_inputs),
    ]
    gw, gz, vw, vz = (np.nan_to_num(slope.full(), posinf=0, neginf=0) for slope in slopes.call(list(map(ca.DM, point))))
    sides = [entry.range[1] - entry.range[0] for entry in (*model.states.values(), *model.inputs.values())]
    reach = np.abs(vw - vz @ np.linalg.pinv(gz) @ gw) @ sides
    return dict(zip([*model.algebraic, *model.declared.derived], reach.tolist(), strict=True))
