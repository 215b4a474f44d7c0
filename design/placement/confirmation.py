"""Simulating the most promising structures against the full plant."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ...models.equations import Output
from ...models.errors import DivergedError, InputError, NoDesignError
from ...models.model import Model
from ...observers.simulation.montecarlo import run_replicates
from ...observers.simulation.plant import simulate_plant
from ...observers.simulation.scenario import Scenario
from ..method import Setup
from ..methods.geometric import Geometric
from .problem import Sensors
from .structures import Structure

_MOST_SAMPLES = 1200
_SWEEP = 8  # stages


def disturbed_scenario(model: Model, sensors: Sensors) -> Scenario:
    """A run from rest in which each disturbance is three sine waves, of its stated size and time scale."""
    drifts = {name: drift for name, drift in sensors.disturbances.items() if drift.sd}
    duration = 10 * max((drift.time_constant for drift in drifts.values()), default=50 * sensors.sample_time)
    inputs = {}
    for k, (name, drift) in enumerate(drifts.items()):
        if name in model.inputs:
            waves = (f"sin({speed * (1 + 0.17 * k) / drift.time_constant!r}*t)" for speed in (0.4, -1, 2.3))
            inputs[name] = f"{model.inputs[name].nominal!r} + {drift.sd * (2 / 3) ** 0.5!r}*({' + '.join(waves)})"
    return Scenario(
        duration=duration,
        sample_time=max(sensors.sample_time, duration / _MOST_SAMPLES),
        estimate="steady",
        inputs=inputs,
        unmeasured=tuple(inputs),
        plant={name: model.parameters[name] + drift.sd for name, drift in drifts.items() if name in model.parameters},
    )


def confirm(
    model: Model,
    sensors: Sensors,
    structures: list[Structure],
    scenario: Scenario,
    favourites: list[int],
    progress: Callable[[int, int], None],
) -> list[Structure]:
    """The structures, with simulated errors for some: each model on its best stage, then the winning model on the
    stages around it, on the ``favourites`` of the predicted error, and with several sensors."""
    stages = sorted({stage for structure in structures for stage in structure.stages})
    noisy = {"noise": sensors.noise} if sensors.noise else {}
    instrumented = model.with_sensors({f"T_{k}": Output.parse({"value": f"T_{k}", **noisy}) for k in stages})
    scenario = scenario.replace(targets=(sensors.target,), after=scenario.after or scenario.duration / 6, replicates=1)
    plant, setup = simulate_plant(instrumented, scenario), Setup.of(instrumented, scenario)
    results = list(structures)

    def simulate(k: int) -> None:
        structure = results[k]
        method = Geometric(innovated=tuple(m.component for m in structure.measures), lumps=structure.lumps)
        try:
            design = method.design(
                replace(setup, model=instrumented.with_outputs([f"T_{s}" for s in structure.stages]))
            )
            results[k] = replace(structure, error=run_replicates(design.stepper, plant, [0]).metrics.relative)
        except (DivergedError, NoDesignError, InputError) as error:
            results[k] = replace(structure, failure=error.message)

    def promise(k: int) -> tuple[int, float]:
        return len(results[k].measures[0].faults), -results[k].measures[0].S

    singles = [k for k, structure in enumerate(results) if len(structure.stages) == 1]
    sizes = sorted({len(structure.lumps) for structure in results})
    firsts = [min((k for k in singles if len(results[k].lumps) == size), key=promise) for size in sizes]
    total = len(firsts) + _SWEEP + len(favourites) + 2
    for done, k in enumerate(firsts):
        progress(done, total)
        simulate(k)
    if (winner := recommended([results[k] for k in firsts])) is not None:
        same = [k for k, structure in enumerate(results) if structure.lumps == winner.lumps]
        section = [k for k in same if k in singles and results[k].measures[0].section == winner.measures[0].section]
        # From the most sensitive stage's neighbours towards the product, which is where I is smaller.
        span = sorted(section, key=lambda k: -results[k].measures[0].I)
        start = max(0, [results[k].stages for k in span].index(winner.stages) - 2)
        others = [k for k in same if k not in singles or results[k].stages[0] in favourites]
        for done, k in enumerate(k for k in dict.fromkeys([*span[start : start + _SWEEP], *others]) if k not in firsts):
            progress(min(len(firsts) + done, total - 1), total)
            simulate(k)
    return results


def recommended(structures: Sequence[Structure]) -> Structure | None:
    """The smallest simulated structure with one sensor whose error is nearly the least: within a half of it, or one
    percentage point. Among those, one that meets the paper's conditions comes first."""
    errors = {k: s.error for k, s in enumerate(structures) if s.error is not None and len(s.stages) == 1}
    least = min(errors.values(), default=0)
    good = [k for k, error in errors.items() if error <= max(1.5 * least, least + 0.01)]
    best = min(good, key=lambda k: (structures[k].odes, not structures[k].admissible, errors[k]), default=None)
    return None if best is None else structures[best]
