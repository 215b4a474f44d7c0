"""Method ``geometric``: each sensor corrects one state, with integral action, on a model that may be lumped."""

from typing import ClassVar

import numpy as np
from scipy.linalg import expm

from ...models.column.estimation import estimation_model
from ...models.errors import CertificateError, InputError, NoDesignError, listing, located, unknown
from ...models.model import Model
from ...models.operating import Point, consistent, linearisations, linearise, values_at
from ...models.schema import Array, Names, Positive, memoised
from ...models.spectrum import decay_rate, reduced
from ...observers.geometric import GeometricEstimator
from ...observers.observer import Observer
from ..method import Design, Method, Span
from ..placement.pctg import Diagram
from ..proof.exact import round_down
from ..proof.timing import Decay, decay_of
from ..setup import Setup

Lumps = tuple[tuple[str, tuple[str, ...]], ...]


class Geometric(Method):
    """An estimator whose output error obeys e'' + 2ξω e' + ω² e ≈ 0, with ω = ``frequency`` and ξ = ``damping``.

    ``innovated`` names what each sensor corrects: in a column, a component on the sensor's own stage; in any model,
    a state. ``lumps`` maps each modelled component of a column to those that it stands for.
    """

    name: ClassVar[str] = "geometric"
    observer_type: ClassVar[type[Observer]] = GeometricEstimator

    innovated: Names | None = None
    lumps: dict[str, tuple[str, ...]] | None = None
    frequency: Positive | None = None
    damping: Positive | None = None

    def design(self, setup: Setup) -> Design:
        setup.require_outputs()
        setup = _reduced(setup, tuple((self.lumps or {}).items()))
        model, point = setup.model, setup.operating_point
        if not linearisations(model, [point]):
            raise NoDesignError("the model has no finite slopes at the first estimate. Start from another")
        chosen = self.innovated or (None,)
        if len(chosen) not in (1, len(model.outputs)):
            raise InputError(f"expected one name, or one for each of {len(model.outputs)} outputs", "innovated")
        with located("innovated"):
            pairs = [_direction(model, point, k, chosen[k % len(chosen)]) for k in range(len(model.outputs))]
        names, directions = zip(*pairs, strict=True)
        slow = setup.dominant_frequency
        frequency = self.frequency or round_down(min(30 * slow, 0.5 / setup.stepping.sample_time), 2)
        observer = GeometricEstimator(
            directions=list(directions), frequency=frequency, damping=self.damping or 1.5, weakest=0
        )
        sizes = np.linalg.svd(linearise(model, point).C @ observer.matrix(model), compute_uv=False)
        if not sizes[-1] > 1e-9 * sizes[0]:
            raise NoDesignError(
                f"{listing(model.outputs)} cannot tell changes of {listing(names)} apart, so the detectability "
                "condition fails. Innovate something that each sensor responds to directly",
                impossible=True,
            )
        observer = observer.replace(weakest=float(1e-3 * sizes[-1]))
        count = observer.size(model)
        notes = [
            f"The estimator integrates {count:,} ODEs. An EKF with as many states would add "
            f"{count * (count + 1) // 2:,} for its covariance.",
            f"The model's dominant frequency is {slow:.3g}, which suggests a frequency from {10 * slow:.2g} to "
            f"{30 * slow:.2g} and a damping from 1 to 3.",
        ]
        if self.lumps:
            notes.append("A lumped model differs from the plant, so an offset remains that only simulation shows.")
        rate = _error_decay(model, observer, point)
        settings = self.replace(innovated=names, frequency=frequency, damping=observer.damping)
        guarantee = "local" if rate > 0 else "none"
        return Design(settings, model, observer, setup.start, setup.rough_stepping, guarantee, notes=tuple(notes))

    def search_space(self, setup: Setup) -> dict[str, Span]:
        slow = _reduced(setup, tuple((self.lumps or {}).items())).dominant_frequency
        return {
            "frequency": Span(3 * slow, max(30 * slow, min(300 * slow, 2 / setup.stepping.sample_time))),
            "damping": Span(0.5, 5),
        }

    def decay(self, design: Design) -> Decay:
        assert isinstance(design.observer, GeometricEstimator)
        at = design.model, design.observer, design.model.operating_point(design.start)
        continuous = _error_decay(*at)
        return Decay(continuous, _sampled_decay(*at, design.stepping.sample_time, continuous))

    def verify(self, design: Design) -> list[str]:
        if design.guarantee != "local":
            return super().verify(design)
        assert isinstance(design.observer, GeometricEstimator)
        rate = _error_decay(design.model, design.observer, Setup(design.model, design.start).operating_point)
        if not rate > 0:
            raise CertificateError('the design is labelled "local", but its linearised error is not stable')
        return [f"At the operating point, the linearised error of the estimator's own model decays at {rate:.3g}."]


@memoised  # tuning asks for the same model in every trial
def _reduced(setup: Setup, lumps: Lumps) -> Setup:
    """The setup on the estimator's own model."""
    full = setup.model
    if not full.column:
        if lumps:
            raise InputError("only the components of a column can be lumped. Remove it", "lumps")
        return setup
    model = estimation_model(full, dict(lumps))
    if model is full:
        return setup
    assert model.column is not None
    given = dict(zip(full.inputs, setup.start.u, strict=True))
    u = np.array([given.get(name, entry.nominal) for name, entry in model.inputs.items()])
    if setup.at_rest:
        return Setup(model, model.column.steady_point(model, u), setup.sample_time, at_rest=True)
    values, (*free, _) = values_at(full, setup.start), model.column.spec.groups.values()
    stages = range(1, model.column.spec.stages + 1)
    x = np.array([sum(values.get(f"x_{member}_{k}", 0) for member in members) for k in stages for members in free])
    return Setup(model, consistent(model, x, u), setup.sample_time)


def _direction(model: Model, point: Point, output: int, innovated: str | None) -> tuple[str, dict[str, float]]:
    """What one sensor corrects, by name and as weights on the states. By default, what it responds to most."""
    states, slopes = list(model.states), linearise(model, point).C[output]
    strongest = states[int(np.abs(slopes * model.widths).argmax())]
    if not model.column or innovated in model.states:
        if (name := innovated or strongest) not in states:
            raise InputError(unknown("state", name, states))
        return name, {name: 1}
    labels, stage = list(model.column.spec.groups), strongest.rpartition("_")[2]
    if model.column.spec.has_temperatures:  # the condenser has no gradient of its own
        diagram = Diagram(model, point)
        labels = diagram.by_weight(int(stage) if int(stage) in diagram.stages else diagram.stages[0])
    if (name := innovated or labels[0]) not in labels:
        raise InputError(unknown("modelled component", name, labels))
    # The fractions keep their sum, so the other component that weighs most on this stage makes room.
    weights = {f"x_{name}_{stage}": 1.0, f"x_{next(label for label in labels if label != name)}_{stage}": -1.0}
    return name, {state: weight for state, weight in weights.items() if state in model.states}


def _error_decay(model: Model, observer: GeometricEstimator, point: Point) -> float:
    """The decay rate of the linearised error, with its integrals."""
    local, D, omega = linearise(model, point), observer.matrix(model), observer.frequency
    G, C = D @ np.linalg.pinv(np.nan_to_num(local.C @ D, posinf=0, neginf=0)), local.C
    loop = np.block(
        [[local.A - 2 * observer.damping * omega * G @ C, G], [-(omega**2) * C, np.zeros((len(C), len(C)))]]
    )
    return decay_rate(loop) if np.isfinite(loop).all() else -np.inf


def _sampled_decay(model: Model, observer: GeometricEstimator, point: Point, span: float, continuous: float) -> float:
    """The same between samples that lie ``span`` apart, with the gains that put the output error's poles in place.

    In a large model, sampling moves only the modes between the corrections and the sensors. The others keep their
    ``continuous`` rate.
    """
    local, D, omega = linearise(model, point), observer.matrix(model), observer.frequency
    first, second = np.exp(np.roots([1, 2 * observer.damping * omega, omega**2]) * span)
    proportional, integral = np.real(1 - first * second), np.real((1 - first) * (1 - second)) / span

    def rate(A: Array, G: Array, C: Array) -> float:
        n, p = G.shape
        flow = expm(np.block([[A, G], [np.zeros((p, n + p))]]) * span)
        jump = np.block([[np.eye(n) - proportional * G @ C, 0 * G], [-integral * C, np.eye(p)]])
        return decay_of(jump @ flow, span)

    system = local.A, D @ np.linalg.pinv(local.C @ D), local.C
    if (small := reduced(*system)) and (found := rate(*small)) > 0:
        return min(found, continuous)
    return rate(*system)
