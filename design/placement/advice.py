"""The recommendation in plain sentences, and why any other rule points elsewhere."""

import numpy as np

from ...models.errors import listing
from ...models.model import Model
from ...observers.simulation.schedule import is_late, periods
from .confirmation import ALIKE, size
from .findings import Findings
from .structures import stage_of
from .trial import Contender

_ESTIMATORS = {"ekf": "an extended Kalman filter", "mhe": "a moving-horizon estimator"}
_FAR = 1.5  # a simulated and a linear error that differ by this factor need a word of explanation


def advice(found: Findings) -> list[str]:
    """The answer first. Each later sentence explains it, and recommends nothing else."""
    sensors, ranking = found.sensors, found.ranking
    if (best := found.recommendation) is None or found.chosen is None:
        if not np.isfinite(ranking.choice.error):
            return [f"No set of these candidates keeps the error of {sensors.subject} bounded."]
        return [
            f"Measure {_both(ranking.choice.sensors)}. An ideal linear estimator would then have an error of "
            f"{ranking.choice.error:.3g}{found.unit} in {sensors.subject}. No simulation has confirmed that."
        ]
    price = f", at a cost of {best.cost:g}" * (sensors.cost != 1 or sensors.budget is not None)
    where = " at the worst operating point" * (len(sensors.operating_points) > 1)
    low, high = best.interval
    sentences = [
        f"Measure {_both(best.sensors)}{price}, and use {_estimator(found, found.chosen)}. Expect an RMS error of "
        f"{best.error:.2g}{found.unit} in {sensors.subject}{where}; nine runs in ten give {low:.2g} to {high:.2g}."
    ]
    if found.alone is not None and size(found.chosen):
        ratio = found.alone / size(found.chosen)
        sentences.append(
            f"With no sensor the error is {_factor(ratio)} times as large."
            if ratio > ALIKE
            else "The model alone does as well, so none of these sensors helps."
        )
    if sensors.spare:
        sentences.append(f"With {sensors.spare} of them lost, the error was at worst {size(found.chosen):.2g}.")
    return [*sentences, *_beside_linear(found, found.chosen, best.error), *_beside_guideline(found, found.chosen)]


def _both(names: tuple[str, ...]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def _factor(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g}"


def _estimator(found: Findings, chosen: Contender) -> str:
    if chosen.method.name in _ESTIMATORS or found.recommended is None:
        return _ESTIMATORS[chosen.method.name]
    innovated = listing(dict.fromkeys(entry.component for entry in found.recommended.measures))
    return f"a geometric estimator that innovates {innovated} in a {found.recommended.model_name}"


def _compared(found: Findings, chosen: Contender, names: tuple[str, ...]) -> str:
    """How other sensors fared in the simulation."""
    tried = [entry for entry in found.contenders if set(entry.sensors) == set(names)]
    if not tried:
        return "which was not simulated"
    if (ratio := min(map(size, tried)) / (size(chosen) or np.nan)) == np.inf:
        return "with which the estimate failed in simulation"
    if ratio > ALIKE:
        return f"which had {_factor(ratio)} times the error in simulation"
    return "which did about as well in simulation" if ratio > 1 / ALIKE**2 else "which costs more than is needed"


def _is_paced(model: Model, step: float) -> bool:
    return is_late(model) or bool((periods(model, step) > step).any())


def _beside_linear(found: Findings, chosen: Contender, expected: float) -> list[str]:
    ranking, sentences = found.ranking, []
    lumped = chosen.method.name not in _ESTIMATORS
    cause = "has every component and an ideal gain" if lumped else "is exact only for small errors"
    if set(ranking.choice.sensors) != set(chosen.sensors):
        verdict = _compared(found, chosen, ranking.choice.sensors)
        sentences.append(
            f"The linear ranking, whose model {cause}, leads with {_both(ranking.choice.sensors)}, {verdict}."
        )
    own = next((entry for entry in ranking.sets if set(entry.sensors) == set(chosen.sensors)), ranking.choice)
    if not found.sensors.spare and 0 < own.error < np.inf and not 1 / _FAR < expected / own.error < _FAR:
        if lumped:
            cause = "it needs a filter with every component of the full model"
        elif (best := found.recommendation) and _is_paced(best.model, found.sensors.sample_time):
            cause = "it takes each sensor to read steadily and at once, and some are slow or late"
        elif ranking.basis == "steady" and own.along is not None:
            cause = "it holds at the steady state, and the scenario does not stay there"
        else:
            cause = "it is the average of a linearised plant, and the simulated ones are nonlinear"
        sentences.append(
            f"The ideal linear error with {_both(own.sensors)} is {own.error:.2g}. That differs because {cause}."
        )
    return sentences


def _beside_guideline(found: Findings, chosen: Contender) -> list[str]:
    stages = [stage_of(name) for name in chosen.sensors]
    if found.diagram is None or not any(stages):
        return []
    guide = found.diagram.preferred(found.sections.values(), found.sensors.targets[0]).stage
    if guide in stages:
        return [f"The PCTG guideline also points to stage {guide}."]
    singles = [entry for entry in found.contenders if len(entry.sensors) == 1 and entry.error is not None]
    if (single := min(singles, key=size, default=None)) is None:
        return []
    if single.sensors == (f"T_{guide}",):
        return [f"For one sensor alone, the PCTG guideline and the simulation agree on stage {guide}."]
    rival = "" if single is chosen else f" beside {single.sensors[0]}, the best single sensor"
    return [
        f"The PCTG guideline points to stage {guide}, {_compared(found, single, (f'T_{guide}',))}{rival}. It "
        "reads only the steady profile, and knows neither the disturbances nor the noise."
    ]
