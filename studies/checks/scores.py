"""An observer and its model alone, against a log's true values."""

from dataclasses import dataclass

import numpy as np

from ...models.errors import listing
from ...models.model import Model
from ...models.schema import Array
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.coverage import FEWEST, coverage_warnings, half_width, shares, within_band
from .innovations import REFIT

_WORSE = 1.1  # times the error of the model alone; less is a tie
_EXPLAINED = 1.5  # times the noise: a model that misses the readings by no more leaves nothing to correct
_HARMLESS = 0.01  # of a variable's range
_START_BETTER = (
    "In the second half of the log it is not, so the cause is likely its start-up. Put scenario.estimate nearer to "
    "the plant's first state, and design again."
)


@dataclass(frozen=True)
class Scores:
    """By variable: the RMS and mean relative errors, the band's coverage, and the RMS error of the model alone."""

    rmse: dict[str, float]
    relative: dict[str, float]
    coverage: dict[str, float]
    alone: dict[str, float]
    warnings: list[str]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def scored(model: Model, estimate: Trajectory, alone: Trajectory | None, truth: Trajectory, log: Trajectory) -> Scores:
    """``truth`` has the values that count, with NaN elsewhere. All share the ``log``'s times."""
    rmse, relative, unaided, worse, ample = {}, {}, {}, [], []
    exact, lasting = alone is not None and _explains_readings(model, alone, log), False
    for name, true in truth.values.items():
        if not (known := np.isfinite(true) & np.isfinite(estimate[name])).any():
            continue
        error = (estimate[name] - true)[known]
        rmse[name] = _rms(error)
        if np.abs(true[known]).min() > 0:
            relative[name] = float(np.mean(np.abs(error / true[known])))
        if len(error) >= FEWEST:
            ample.append(name)
        if alone and name in alone.values and np.isfinite(miss := _rms((alone[name] - true)[known])):
            unaided[name] = miss
            if rmse[name] > _WORSE * miss and not (exact and _is_noise(model, estimate, name, known, error)):
                worse.append(f"{name} (RMS error {rmse[name]:.3g} against {miss:.3g})")
                late = slice(len(error) // 2, None)
                lasting |= _rms(error[late]) > _WORSE * _rms((alone[name] - true)[known][late])
    coverage = shares(within_band(model, estimate, truth, rmse))
    advice = REFIT if lasting else _START_BETTER
    warnings = [f"The observer is worse than the model alone for {listing(worse, 4)}. {advice}"] * bool(worse)
    warnings += coverage_warnings({name: coverage[name] for name in ample if name in coverage}, REFIT)
    return Scores(rmse, relative, coverage, unaided, warnings)


def _explains_readings(model: Model, alone: Trajectory, log: Trajectory) -> bool:
    for name, sensor in model.outputs.items():
        if (known := np.isfinite(log[name])).any():
            noise = np.sqrt(sensor.noise.variance(log[name][known]))
            if _rms(alone.innovations[name][known]) > _EXPLAINED * _rms(noise) + 1e-4 * _rms(log[name][known]):
                return False
    return True


def _is_noise(model: Model, estimate: Trajectory, name: str, known: Array, error: Array) -> bool:
    """Whether the error, once started up, is only the noise that any observer lets in and an exact model is spared."""
    late, limits, reach = slice(len(error) // 2, None), model.variables[name].range, half_width(model, estimate, name)
    size = limits[1] - limits[0] if limits else _rms(estimate[name][known])
    return _rms(error[late]) <= max(_HARMLESS * size, 0 if reach is None else _rms(reach[known][late]))
