"""What every observer is: a prediction between samples, and a correction at each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import casadi as ca
import numpy as np

from ..models.corners import corners
from ..models.equations import column
from ..models.errors import InputError
from ..models.expressions import Expr, Signal, unless_nan
from ..models.model import Model
from ..models.schema import Array, NonNegative, Positive, Spec

# How far inside the box the slope at its edge is taken: clear of rounding, as a share of the edge's value, and as a
# share of the range for an edge at 0.
_PAST_ROUNDING, _PAST_ZERO = 1e-14, 1e-20


@dataclass(frozen=True)
class Estimate:
    """An observer's state as expressions, with the inputs of that instant. ``memory`` is its own to use."""

    x: Expr
    z: Expr
    u: Expr
    memory: Expr


@dataclass(frozen=True)
class Sample:
    """What arrives at one instant. Vectors have an entry per output; where a sensor is silent, each is 0."""

    y: Expr
    fresh: Expr  # 1 where the sensor reported
    elapsed: Expr  # time since the same sensor last reported, or since the start
    innovation: Expr  # y − ŷ
    clock: Expr  # time since the start
    inputs_before: Expr  # the inputs on which the prediction ended, before those of this instant arrived


@dataclass(frozen=True)
class Spreading:
    """How a covariance M − UUᵀ moves in a step, for a memory that begins with U, M and the diagonal of Q.

    ``prepare`` takes (x, z, u, h) to the numbers that define Φ, and ``along`` takes those and a vector v to Φv.
    U has so many ``columns``.
    """

    prepare: ca.Function
    along: ca.Function
    columns: int

    @property
    def cost(self) -> int:
        """In operations of the interpreter, of which a matrix product does several at a time."""
        return self.prepare.n_instructions() + self.along.nnz_out(0) * self.along.n_instructions() // 2


class Transient(Spec):
    """An error as large as the box changes each innovation by up to its ``reach`` in a sample.

    The error is at most ``overshoot``·exp(−``rate``·t) of that.
    """

    reach: list[NonNegative]
    overshoot: Positive
    rate: Positive

    def leeway(self, model: Model, clock: Expr) -> Expr:
        if len(self.reach) != len(model.outputs):
            raise InputError("expected an entry for each output", "observer.transient.reach")
        return ca.DM(self.reach) * ca.fmin(1, self.overshoot * ca.exp(-self.rate * clock))


class Observer(Spec):
    """The model run with no correction. A subclass holds a design's numbers, and overrides what it changes."""

    # Fields that reach the equations only through `initial_memory`. Designs that differ in these alone, as the
    # trials of a tuning study do, share one compiled step.
    in_memory: ClassVar[frozenset[str]] = frozenset()

    def check(self, model: Model) -> None:
        """Raise `InputError` if these numbers do not fit the model."""

    @property
    def delay(self) -> float:
        """The time until the first estimate."""
        return 0.0

    @property
    def repeats(self) -> int:
        """How often each sample's correction is applied, each time to what is left of the innovation."""
        return 1

    @property
    def may_overshoot(self) -> bool:
        """Whether the correction trusts the output's local slope, so that the kernel must rein it in on a steep one."""
        return False

    @property
    def standoff(self) -> float:
        """How far inside a bound it keeps an estimate that the bound holds back, in its standard deviations."""
        return 0.0

    def size(self, model: Model) -> int:
        """How many differential equations the method has."""
        return len(model.states)

    def initial_memory(self, model: Model, x: Array) -> Array:
        return np.empty(0)

    def anchor(self, model: Model, x: Expr) -> Expr:
        """The states at which the model is evaluated."""
        return x

    def predict(self, model: Model, now: Estimate) -> tuple[Expr, Expr]:
        """x̂' between samples, and ŷ."""
        rates, _, outputs, _ = corners(model).at(self.anchor(model, now.x), now.z, now.u)
        return rates, outputs

    def carry(self, model: Model, stiff: bool) -> ca.Function | None:
        """A function (x, z, u, memory, h) → memory for each step of length h, if the memory moves between samples."""
        return None

    def spreading(self, model: Model, stiff: bool) -> Spreading | None:
        """`carry` in the form that machine code takes, if it moves a covariance."""
        return None

    def jumped(self, model: Model, memory: Expr, slopes: Expr) -> Expr:
        """The memory after an event, at which the states' jump has these ``slopes``."""
        return memory

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        """The states and the memory just after a sample."""
        return now.x, now.memory

    def shortened(self, model: Model, memory: Expr, share: Expr) -> Expr:
        """The ``memory`` that `correct` gave, now that only a ``share`` of its correction is made."""
        return memory

    def bounded(self, model: Model, x: Expr, memory: Expr) -> tuple[Expr, Expr]:
        """The corrected states and memory, once the observer has taken account of the states' ranges."""
        return x, memory

    def variances(self, model: Model, now: Estimate, clock: Expr) -> Expr | None:
        """The variance of the error in each of the model's `variables`, if the observer knows it."""
        return None

    def leeway(self, model: Model, clock: Expr) -> Expr | None:
        """How much a first error anywhere in the box may still change each innovation in a sample, if that is known."""
        return None

    def innovation_variances(self, model: Model, now: Estimate, sample: Sample) -> Expr | None:
        """The variance that each innovation should have, noise included, if the observer knows it."""
        return None

    def report(self, model: Model, now: Estimate) -> dict[str, Expr]:
        """The estimates by name. NaN stands for "not yet available"."""
        x = model.kind.feasible(now.x)
        derived = corners(model).at(self.anchor(model, x), now.z, now.u).derived
        limits = np.array([entry.range or (np.inf, np.inf) for entry in model.declared.derived.values()])
        values = ca.vertcat(x, now.z, clipped(derived, limits))
        return dict(zip(model.variables, ca.vertsplit(values), strict=True))


class Slopes:
    """Derivatives of a model at a symbolic point, with the algebraic variables following the states.

    At the edge of the box they are the slopes from inside, which are the ones that a proof bounds.
    """

    def __init__(self, model: Model, x: Expr, z: Expr, u: Expr) -> None:
        self._model, self._at = model, [_off_the_edge(model, x), z, u]

    def following(self, dx: Expr, du: Expr, pull: Expr | float = 0) -> Expr:
        """δz = −g_z⁻¹ (g_x δx + g_u δu + pull·g)."""
        if not self._model.algebraic:
            return ca.SX(0, dx.size2())
        g, gx, gz, gu = _derivatives(self._model)[0].call(self._at)
        return ca.sparsify(-ca.solve(gz, gx @ dx + gu @ du + ca.repmat(pull * g, 1, dx.size2())))

    def undoing(self, residuals: Expr) -> Expr:
        """δz = −g_z⁻¹·``residuals``, which is a step of Newton's method."""
        _, _, gz, _ = _derivatives(self._model)[0].call(self._at)
        return -ca.solve(gz, residuals)

    def of_variables(self) -> Expr:
        """The Jacobian of the model's `variables` in its states."""
        model, g = self._model, self._model.graph
        identity = ca.SX.eye(len(model.states))
        dz, derived = (
            self.following(identity, ca.SX(len(model.inputs), len(model.states))),
            corners(model).at(*g[:3]).derived,
        )
        dx, more = ca.Function("derived", list(g[:3]), [ca.jacobian(derived, v) for v in (g.x, g.z)]).call(self._at)
        return ca.sparsify(ca.vertcat(identity, dz, dx + more @ dz))

    def along(self, dx: Expr) -> tuple[Expr, Expr]:
        """How the rates and the outputs change with each column of δx. The identity gives their Jacobians."""
        dz = self.following(dx, ca.SX(len(self._model.inputs), dx.size2()))
        fx, fz, hx, hz = _derivatives(self._model)[1].call(self._at)
        return ca.sparsify(fx @ dx + fz @ dz), ca.sparsify(hx @ dx + hz @ dz)


def _off_the_edge(model: Model, x: Expr) -> Expr:
    """``x``, with a state that is on the edge of its range moved just inside, if a kink could lie there."""
    x = ca.SX(x)
    for k in np.flatnonzero(corners(model).kinked).tolist() if model.kind.fills_box else []:
        low, high = model.box[k].tolist()
        up, down = (_PAST_ROUNDING * abs(edge) + _PAST_ZERO * (high - low) for edge in (low, high))
        x[k] += up * ca.eq(x[k], low) - down * ca.eq(x[k], high)
    return x


@lru_cache(maxsize=8)
def _derivatives(model: Model) -> tuple[ca.Function, ca.Function]:
    """Functions of (x, z, u) for (g, g_x, g_z, g_u) and for (f_x, f_z, h_x, h_z)."""
    x, z, u, *_ = model.graph
    f, g, h, _ = corners(model).at(x, z, u)
    # In reverse mode, the NaN of a branch that `where` does not take leaks into the slope.
    mode = {"allow_reverse": not (model.kind.fills_box and corners(model).kinked.any())}
    constraint = [g, *(ca.jacobian(g, symbol, mode) for symbol in (x, z, u))]
    slopes = [ca.jacobian(values, symbol, mode) for values in (f, h) for symbol in (x, z)]
    return ca.Function("constraint", [x, z, u], constraint, {"cse": True}), ca.Function("slopes", [x, z, u], slopes)


def clipped(x: Expr, box: Array) -> Expr:
    """``x`` moved to the nearest point of a box, whose sides may be infinite. A NaN stays NaN."""
    return ca.vertcat(
        ca.SX(0, 1),
        *(
            unless_nan(value, ca.fmin(ca.fmax(value, low), high)) if np.isfinite(low) else value
            for value, (low, high) in zip(ca.vertsplit(x) if x.numel() else [], box.tolist(), strict=True)
        ),
    )


def just_inside(model: Model, x: Expr) -> Expr:
    """``x`` moved off the edges of the box, to where a slope such as that of sqrt(x) at 0 is finite."""
    return clipped(x, model.box + 1e-12 * model.widths[:, None] * [1, -1])


def possible(model: Model, x: Expr) -> Expr:
    """``x`` within its ranges, and in a column with fractions that sum to no more than 1."""
    return model.kind.feasible(clipped(x, model.box))


def injection(gain: Signal, H: Signal, identity: Signal, solve: Callable[..., Signal] = ca.solve) -> Signal:
    """The matrix that turns an innovation into the change that x̂' = ``gain``·(y − ŷ) makes in unit time.

    While the gain acts, the innovation itself decays as exp(−Mt) with M = H·gain, so a large gain moves ŷ onto
    the measurement and not past it. The mean of that exponential comes from a rational form that decays for any
    size of M, doubled up from a sixteenth of the time.
    """
    M = H @ gain / 16
    decay = solve(identity + M + M @ M / 2, identity)
    mean = (identity + M / 2) @ decay
    for _ in range(4):
        mean, decay = mean @ (identity + decay) / 2, decay @ decay
    return gain @ mean


def noise_variances(model: Model, sample: Sample) -> Expr:
    """Of each sensor. Sizing a relative noise by the reading itself would favour low ones, and bias the estimate."""
    levels = ca.fmax(ca.fabs(sample.y - sample.innovation), ca.fabs(sample.y) / 2)
    return column([ca.SX(output.noise.variance(levels[k])) for k, output in enumerate(model.outputs.values())])


def deviation_name(model: Model, name: str) -> str:
    """NAME_sd, unless the model itself has a variable of that name."""
    label = f"{name}_sd"
    while label in model.variables:
        label += "_"
    return label


def unexplained_variances(model: Model) -> Array:
    """What the band of each variable holds beyond the observer's own variance."""
    return np.array([model.uncertainty.unexplained.get(name, 0) for name in model.variables], float) ** 2
