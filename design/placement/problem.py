"""A sensor-placement problem, and its linear stochastic model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import casadi as ca
import numpy as np
from pydantic import BeforeValidator, Field

from ...models.equations import NoiseLike, Output, column
from ...models.errors import InputError, located, unknown
from ...models.model import Model
from ...models.operating import Point, evaluator, linearise
from ...models.schema import Array, Count, Names, NonNegative, Positive, Spec

MAX_CANDIDATES = 400


class Drift(Spec):
    """A first-order Gauss-Markov signal with standard deviation ``sd``."""

    sd: NonNegative
    time_constant: Positive


class Bias(Spec):
    """Each sensor's unknown offset. By default it drifts a hundred times slower than anything in the plant."""

    sd: NonNegative = 0
    time_constant: Positive | None = None


class Thresholds(Spec):
    """The limits of Porru et al.: S ≥ ``sensitivity`` (K), Q ≥ ``share``, I ≤ ``distance``, and |∂T/∂x| (K)."""

    sensitivity: NonNegative = 1
    share: NonNegative = 0.9
    distance: NonNegative = 0.5
    detectability: NonNegative = 1


def _bias(value: Any) -> Any:
    return value if isinstance(value, Mapping | Bias) else {"sd": value}


class Sensors(Spec):
    """Which of the ``candidates``, up to ``count`` of them, estimate the ``target`` best.

    ``disturbances`` move inputs or parameters without the estimator's knowledge. ``noise`` is that of one sample,
    for every candidate that is not an output with a noise of its own. ``model_error`` lets each state drift by
    that share of its value within the plant's slowest time constant.
    """

    target: str
    sample_time: Positive
    noise: NoiseLike | None = None
    count: Annotated[Count, Field(le=20)] = 1
    candidates: Names | None = None
    disturbances: dict[str, Drift] = {}
    bias: Annotated[Bias, BeforeValidator(_bias)] = Bias()
    model_error: NonNegative = 0
    thresholds: Thresholds = Thresholds()

    def candidate_names(self, model: Model) -> list[str]:
        """By default a column's temperatures; elsewhere the outputs, or the states if there is no choice of those."""
        if self.candidates is not None:
            return list(dict.fromkeys(self.candidates))
        return model.kind.usual_sensors or list(model.outputs if len(model.outputs) > 1 else model.states)

    def probed(self, model: Model) -> Model:
        """The model whose outputs are the candidates and then the target. Raises `InputError` if it cannot be made."""
        names = self.candidate_names(model)
        if not self.count <= len(names) <= MAX_CANDIDATES:
            raise InputError(f"expected {self.count} to {MAX_CANDIDATES} of them, found {len(names)}", "candidates")
        for name in self.disturbances:
            if name not in model.inputs and name not in model.parameters:
                raise InputError(
                    unknown("input or parameter", name, [*model.inputs, *model.parameters]), "disturbances"
                )
        if not (self.model_error or any(drift.sd for drift in self.disturbances.values())):
            raise InputError("with nothing uncertain, every sensor is as good as none. Add some", "disturbances")
        outputs, values = {}, []
        for k, name in enumerate([*names, self.target]):
            with located("candidates" if k < len(names) else "target"):
                own = model.outputs.get(name)
                values.append(model.graph.outputs[list(model.outputs).index(name)] if own else model.scope.parse(name))
            noise = own.noise if own and own.noise.variance(1) else self.noise
            if k < len(names) and not (noise and noise.variance(1)):
                raise InputError(f"the candidate {name} needs a noise above 0. Add one", "noise")
            outputs[f"_candidate{k}"] = Output(noise=noise) if noise else Output()
        graph = model.graph._replace(outputs=column(values))
        return Model(model.declared.replace(outputs=outputs), graph, model.kind)


@dataclass(frozen=True)
class Stochastic:
    """x' = Ax + Bw with unit white noise w. Sensor k reads C[k]·x, in units that make its noise of unit intensity.

    ``offsets`` is each sensor's bias in those units, which forgets at ``offset_rate``.
    """

    A: Array
    B: Array
    C: Array
    target: Array
    offsets: Array
    offset_rate: float


def stochastic_model(model: Model, sensors: Sensors, point: Point) -> Stochastic:
    """The plant linearised at ``point``, with a state for each disturbance."""
    probed, n = sensors.probed(model), len(model.states)
    local = linearise(probed, point)
    A, C = local.A, local.C
    drifts = {name: drift for name, drift in sensors.disturbances.items() if drift.sd}
    E, F = _disturbance_slopes(probed, point, list(drifts))
    if not all(np.isfinite(matrix).all() for matrix in (A, C, E, F)):
        raise InputError("the model has no finite slopes at its operating point, so it cannot be linearised there")
    sd, rates = (
        np.array(v, float) for v in ([d.sd for d in drifts.values()], [1 / d.time_constant for d in drifts.values()])
    )
    sizes = np.abs(np.linalg.eigvals(A)) if sensors.model_error or sensors.bias.sd else np.empty(0)
    slowest = min([*sizes[sizes > 1e-12 * sizes.max(initial=0)], *rates], default=0.01 / sensors.sample_time)
    w = model.widths
    wander = sensors.model_error * np.maximum(np.abs(point.x) / w, 1e-3) * np.sqrt(slowest)
    B = np.diag(np.concatenate([wander, np.sqrt(2 * rates)]))
    rows = np.hstack([C * w, F * sd])
    readings = evaluator(probed).values(point.x, point.z, point.u)[n + len(point.z) :]
    variances = np.array(
        [output.noise.variance(y) for output, y in zip(probed.outputs.values(), readings, strict=False)]
    )
    if not variances[:-1].all():
        raise InputError("a candidate reads 0 at the operating point, so its relative noise vanishes", "noise")
    intensity = np.sqrt(variances[:-1] * sensors.sample_time)
    return Stochastic(
        np.block([[A * w / w[:, None], E * sd / w[:, None]], [np.zeros((len(sd), n)), -np.diag(rates)]]),
        B[:, B.any(axis=0)],
        rows[:-1] / intensity[:, None],
        rows[-1],
        sensors.bias.sd / intensity,
        1 / sensors.bias.time_constant if sensors.bias.time_constant else slowest / 100,
    )


def _disturbance_slopes(model: Model, point: Point, names: list[str]) -> tuple[Array, Array]:
    """How the rates and the outputs move with each named input or parameter."""
    inputs = [name for name in names if name in model.inputs]
    moved = [name for name in names if name in model.parameters]
    u = np.concatenate([point.u, [model.parameters[name] for name in moved]])
    local = linearise(model.with_free(moved) if moved else model, Point(point.x, point.z, u))
    d = ca.SX.sym("d", len(names))
    given = {name: point.u[list(model.inputs).index(name)] + d[names.index(name)] for name in inputs}
    course = column([*model.completed(given), *(d[names.index(name)] for name in moved)])
    spread = ca.Function("spread", [d], [ca.jacobian(course, d)]).call([np.zeros(len(names))])[0].full()
    return local.B @ spread, local.D @ spread
