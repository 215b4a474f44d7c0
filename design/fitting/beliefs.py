"""The first guess at what is unknown, and the tidying of what was learnt."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...models.model import Model
from ...models.uncertainty import Uncertainty
from ..method import Setup
from ..sensor_noise import output_spans
from .fit import Fit
from .innovations import Beliefs

_LEAST_FIRST, _MOST_FIRST = 0.01, 0.3  # of a range: no first estimate is exact, and none is worse than a blind one
_SLOW = 0.03  # a bias is first taken to last this share of a run
_NEGLIGIBLE = 0.3  # of the noise: a smaller bias is not worth a state


def first_beliefs(fit: Fit, setup: Setup, known: Sequence[str]) -> Beliefs:
    """The study's own uncertainty, with a drift for each state and a slow bias for each sensor where it has none."""
    model, stated, runs = fit.model, fit.model.uncertainty, fit.runs
    duration = float(np.mean([np.ptp(run.time) for run in runs]))
    noise, bias = {}, {}
    for name, output in model.outputs.items():
        if name in fit.rmse:
            misses = np.concatenate(
                [
                    (r[name] - run[name])[np.isfinite(run[name])]
                    for run, r in zip(runs, fit.responses, strict=True)
                    if name in run.values
                ]
            )
            # Differences drop what is slow, and their median drops the spikes. For normal noise it is 0.954 σ.
            rough = float(np.median(np.abs(np.diff(misses)))) / 0.954 if len(misses) > 1 else 0
            floor = max(fit.rmse[name] / 30, 1e-5 * output_spans(model)[list(model.outputs).index(name)])
            if not output.noise.relative:
                noise[name] = max(rough, floor)
            bias[name] = {"sd": max(fit.rmse[name] / 2, floor), "time_constant": _SLOW * duration}
    usual = model.kind.usual_drift / 3 * model.widths / np.sqrt(duration)
    drift = {name: sd for name, sd in zip(model.states, usual.tolist(), strict=True) if name not in known}
    uncertainty = stated.replace(
        bias=bias | stated.bias,
        drift=drift | model.expand(stated.drift),
        initial=_first_errors(fit, setup, known) | model.expand(stated.initial),
    )
    return Beliefs({name: entry.value for name, entry in fit.parameters.items()}, noise, uncertainty)


def _first_errors(fit: Fit, setup: Setup, known: Sequence[str]) -> dict[str, float]:
    """How far the study's first estimate was from where the runs began.

    A few runs may happen to begin where one state was guessed to, so each state takes a part of the others' errors.
    """
    model = fit.model
    shares = np.sqrt(np.mean((np.array(fit.starts) - setup.start.x) ** 2, axis=0)) / model.widths
    shares = np.clip(np.maximum(shares, np.sqrt(np.mean(shares**2)) / 4), _LEAST_FIRST, _MOST_FIRST)
    return {
        name: 0 if name in known else sd
        for name, sd in zip(model.states, (shares * model.widths).tolist(), strict=True)
    }


def widened(beliefs: Beliefs, factor: float) -> Beliefs:
    """All that was learnt of the model's error, times a factor."""
    data = beliefs.uncertainty.to_dict()
    data["drift"] = {name: factor * sd for name, sd in beliefs.uncertainty.drift.items()}
    for entry in (*data.get("bias", {}).values(), *data.get("disturbances", {}).values()):
        entry["sd" if "sd" in entry else "relative"] *= factor
    return beliefs._replace(uncertainty=Uncertainty.parse(data))


def pruned(beliefs: Beliefs, model: Model) -> Beliefs:
    """Without the biases that the logs do not show, and that the study did not state."""
    kept = {
        name: offset
        for name, offset in beliefs.uncertainty.bias.items()
        if name in model.uncertainty.bias or offset.sd > _NEGLIGIBLE * beliefs.noise.get(name, 0)
    }
    return beliefs._replace(uncertainty=beliefs.uncertainty.replace(bias=kept))


def rounded(beliefs: Beliefs) -> Beliefs:
    """As they are written into a study: parameters to six digits, and the rest to three."""

    def short(value: Any, digits: int = 3) -> Any:
        return (
            {k: short(v, digits) for k, v in value.items()} if isinstance(value, dict) else float(f"{value:.{digits}g}")
        )

    return Beliefs(
        short(beliefs.parameters, 6), short(beliefs.noise), Uncertainty.parse(short(beliefs.uncertainty.to_dict()))
    )
