"""An extended Kalman filter over logged runs, as a function of the model's parameters and of what is unknown."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...models.doubting import doubts_as_states
from ...models.equations import Input, column
from ...models.model import Model
from ...models.operating import Point, consistent
from ...models.schema import LARGEST, Array
from ...models.uncertainty import Doubt, Uncertainty
from ...observers.ekf import KalmanFilter
from ...observers.observer import deviation_name
from ...observers.runtime.kernel import Stepping, is_stiff
from ...observers.runtime.stepper import Stepper
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.recording import first_values, logged_inputs
from ..sensor_noise import output_spans

_WIDE = 1e3  # the range of an estimated doubt, in its first standard deviations, which a search may multiply
MOST_WANDER = 0.2  # of a parameter's value: four such deviations leave its sign
_TOLERANCE = 1e-4  # of a step: far below any noise, and fine enough for difference quotients


class Beliefs(NamedTuple):
    """Values of the fitted ``parameters``, each sensor's ``noise`` where it is learnt, and the ``uncertainty``."""

    parameters: dict[str, float]
    noise: dict[str, float]
    uncertainty: Uncertainty

    def applied(self, model: Model) -> Model:
        outputs = {name: model.outputs[name].replace(noise=sd) for name, sd in self.noise.items()}
        model = model.with_parameters(self.parameters)
        model = replace(model, declared=model.declared.replace(outputs=model.outputs | outputs))
        return model.with_uncertainty(self.uncertainty)


class Misses(NamedTuple):
    """How far a filter was from the logged values of one signal, and the standard deviation that it gave for that."""

    errors: Array
    deviations: Array


class Filtering:
    """One compiled filter for all `Beliefs` that have the entries of the ``first``.

    The parameters and each doubt's rate of forgetting ride along as inputs that never change. A sensor's signal is its
    innovation. Any other variable that the logs hold is truth, and its signal is the error of its estimate.
    """

    def __init__(self, model: Model, first: Beliefs, estimate: Point) -> None:
        self.model, self._estimate = model, estimate
        self._is_stiff = cache(partial(is_stiff, model, estimate))
        stated = first.applied(model)
        self._doubts = doubts = [doubt for doubt in stated.doubts if doubt.source != "drift"]
        wide = [replace(doubt, sd=_room(doubt, stated), time_constant=None) for doubt in doubts]
        dae = doubts_as_states(stated, model.kind.fraction_inputs, wide)
        self._freed = [name for name in first.parameters if name in dae.parameters]
        dae = dae.with_free(self._freed)
        g, n, forgetting = dae.graph, len(model.states), ca.SX.sym("forgetting", len(doubts))
        graph = g._replace(u=column([g.u, forgetting]), rates=column([g.rates[:n], -forgetting * g.x[n:, 0]]))
        inputs = {f"{doubt.name} forgetting": Input(range=(0, LARGEST), value=0, held=True) for doubt in doubts}
        # A learnt noise reaches the filter as its floor.
        outputs = {k: v.replace(noise=0) if k in first.noise else v for k, v in model.outputs.items()}
        declared = dae.declared.model_copy(update={"inputs": dae.inputs | inputs, "outputs": outputs})
        self._model = Model(declared, graph, model.kind)

    def __call__(self, beliefs: Beliefs, runs: Sequence[Trajectory], after: float = -np.inf) -> dict[str, Misses]:
        """Each signal's misses over all runs, in the last one from the time ``after`` on. Raises `DivergedError`."""
        model, stated = self.model, self.model.with_parameters(beliefs.parameters)
        current = {doubt.name: doubt for doubt in beliefs.uncertainty.doubts(stated)}
        doubts = [current[doubt.name] for doubt in self._doubts]
        drift, initial = (model.expand(table) for table in (beliefs.uncertainty.drift, beliefs.uncertainty.initial))
        observer = KalmanFilter(
            variance=[*(initial[name] ** 2 for name in model.states), *(doubt.sd**2 for doubt in doubts)],
            diffusion=[*(drift.get(name, 0) ** 2 for name in model.states), *(doubt.intensity for doubt in doubts)],
            noise_floor=[sd**2 for sd in (self._floors | beliefs.noise).values()],
            truncating=model.kind.fills_box or None,
            deviations=True,
        )
        constants = [
            *(beliefs.parameters[name] for name in self._freed),
            *(1 / (d.time_constant or np.inf) for d in doubts),
        ]
        x, found = np.r_[self._estimate.x, [doubt.nominal for doubt in doubts]], defaultdict(list)
        for run in runs:
            inputs = np.column_stack([logged_inputs(model, run), np.full((len(run.time), len(constants)), np.nan)])
            u = np.r_[model.completed(first_values(run, list(model.inputs))), constants]
            start = consistent(self._model, x, u, self._estimate.z)
            readings = np.column_stack([run.values.get(name, run.time * np.nan) for name in model.outputs])
            result = Stepper(self._model, observer, self._stepping(run), start).run(run.time, inputs, readings)
            late = run.time >= (after if run is runs[-1] else -np.inf)
            for name in (name for name in dict.fromkeys([*model.outputs, *model.variables]) if name in run.values):
                if name in model.outputs:
                    pair = result.innovations[name], result.expected[name]
                else:
                    pair = result[name] - run[name], result[deviation_name(self._model, name)]
                found[name].append(np.array(pair)[:, late & np.isfinite(run[name])])
        return {name: Misses(*whole) for name, parts in found.items() if (whole := np.hstack(parts)).size}

    @cached_property
    def _floors(self) -> dict[str, float]:
        return dict(zip(self.model.outputs, (1e-6 * output_spans(self.model)).tolist(), strict=True))

    def _stepping(self, run: Trajectory) -> Stepping:
        sample_time = float(f"{np.median(np.diff(run.time)):.2g}")  # rounded, so that like runs share a compiled step
        return Stepping(
            sample_time=sample_time,
            stiff=self._is_stiff(sample_time),
            tolerance=max(_TOLERANCE, self.model.kind.rough_tolerance),
        )


def _room(doubt: Doubt, model: Model) -> float:
    """The standard deviation that sets the range of a doubt's estimate, whatever size a search gives it."""
    if doubt.source == "parameters":
        return doubt.sd
    if (
        doubt.source == "disturbances"
        and doubt.subject in model.parameters
        and doubt.sd <= (most := MOST_WANDER * abs(model.parameters[doubt.subject]))
    ):
        return most
    return _WIDE * doubt.sd
