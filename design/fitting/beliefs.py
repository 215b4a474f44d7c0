"""The first guess at what is unknown, and the tidying of what was learnt."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...models.model import Model
from ...models.uncertainty import Uncertainty
from ..sensor_noise import output_spans
from ..setup import Setup
from .fit import Fit
from .innovations import Beliefs

_LEAST_FIRST, _MOST_FIRST = 0.01, 0.3  # of a range: no first estimate is exact, and none is worse than a blind one
_BRIEF, _SLOW = 20, 0.03  # a bias is first taken to last at least so many samples, and at most this share of a run
_FIRST_WANDER, _LEAST_WANDER = 0.05, 0.005  # of a parameter's value: where its search starts, and what is worth a state
_MOST_WANDERING = 12  # parameters; each is a further state of the filter
_NEGLIGIBLE = 0.3  # of the noise: a smaller bias is not worth a state


def first_beliefs(fit: Fit, setup: Setup, known: Sequence[str]) -> Beliefs:
    """The study's own uncertainty, with a drift for each state and a slow bias for each sensor where it has none."""
    model, stated, duration = fit.model, fit.model.uncertainty, _duration(fit)
    noise, bias = {}, {}
    for (name, output), span in zip(model.outputs.items(), output_spans(model).tolist(), strict=True):
        if name not in fit.rmse:
            continue
        pairs = [
            (run[name], response[name])
            for run, response in zip(fit.runs, fit.responses, strict=True)
            if name in run.values
        ]
        misses = np.concatenate([(simulated - logged)[np.isfinite(logged)] for logged, simulated in pairs])
        steps, floor = np.diff(misses, append=misses[-1]), max(fit.rmse[name] / 30, 1e-5 * span)
        if not output.noise.relative:
            # Differences drop what is slow, and their median drops the spikes. For normal noise it is 0.954 σ.
            noise[name] = max(float(np.median(np.abs(steps))) / 0.954, floor)
        # A Gauss-Markov signal with a memory of N samples has steps with 2/N times its variance.
        memory = 2 * np.mean(misses**2) / (np.mean(steps**2) or 1) / len(misses) * len(pairs)
        lasting = np.clip(memory, _BRIEF * len(pairs) / len(misses), None)
        bias[name] = {"sd": max(fit.rmse[name] / 2, floor), "time_constant": min(lasting, _SLOW) * duration}
    usual = model.kind.usual_drift / 3 * model.widths / np.sqrt(duration)
    drift = {name: sd for name, sd in zip(model.states, usual.tolist(), strict=True) if name not in known}
    uncertainty = stated.replace(
        bias=bias | stated.bias,
        drift=drift | model.expand(stated.drift),
        initial=_first_errors(fit, setup, known) | model.expand(stated.initial),
        unexplained={},
    )
    return Beliefs({name: entry.value for name, entry in fit.parameters.items()}, noise, uncertainty)


def _duration(fit: Fit) -> float:
    return float(np.mean([np.ptp(run.time) for run in fit.runs]))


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


def wandering(beliefs: Beliefs, fit: Fit) -> tuple[Beliefs, tuple[str, ...]]:
    """With a slow disturbance of each fitted parameter that has no doubt yet, and the names of those parameters.

    Fitted parameters take up the model's error in the runs at hand, so under other conditions they will be off. Such
    an error grows with what drives the plant, which a drift of the states does not.
    """
    stated = beliefs.uncertainty
    names = tuple(k for k, v in beliefs.parameters.items() if v and k not in stated.parameters | stated.disturbances)
    if len(names) > _MOST_WANDERING:
        return beliefs, ()
    wander = {"relative": _FIRST_WANDER, "time_constant": _duration(fit) / 3}
    disturbances = stated.disturbances | dict.fromkeys(names, wander)
    return beliefs._replace(uncertainty=stated.replace(disturbances=disturbances)), names


def pruned(beliefs: Beliefs, model: Model) -> Beliefs:
    """Without the biases and disturbances that the logs do not show, and that the study did not state."""
    learnt, stated = beliefs.uncertainty, model.uncertainty
    bias = {k: v for k, v in learnt.bias.items() if k in stated.bias or v.sd > _NEGLIGIBLE * beliefs.noise.get(k, 0)}
    moving = {k: v for k, v in learnt.disturbances.items() if k in stated.disturbances or v.size(1) > _LEAST_WANDER}
    return beliefs._replace(uncertainty=learnt.replace(bias=bias, disturbances=moving))


def rounded(beliefs: Beliefs) -> Beliefs:
    """As they are written into a study: parameters to six digits, and the rest to three."""

    def short(value: Any, digits: int = 3) -> Any:
        return (
            {k: short(v, digits) for k, v in value.items()} if isinstance(value, dict) else float(f"{value:.{digits}g}")
        )

    return Beliefs(
        short(beliefs.parameters, 6), short(beliefs.noise), Uncertainty.parse(short(beliefs.uncertainty.to_dict()))
    )
