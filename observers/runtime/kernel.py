"""An observer compiled into three functions that together take it from one sample to the next."""

from functools import cache, cached_property
from typing import Any, Generic, NamedTuple, TypeVar, cast

import casadi as ca
import numpy as np

from ...models.compiled import Compiled
from ...models.equations import column
from ...models.events import is_event
from ...models.expressions import Expr, Signal, Symbolic, unless_nan
from ...models.model import Model
from ...models.operating import Point, linearisations
from ...models.schema import Array, Positive, Spec
from ...models.spectrum import fastest
from ..observer import Estimate, Observer, Sample, Spreading, deviation_name, unexplained_variances
from .correction import Correction
from .gate import Verdict, first_gate, screened
from .prediction import Prediction
from .roots import Roots
from .schemes import kutta, merson, rodas

Part = TypeVar("Part")

STIFF = 12  # the fastest rate times the sample time
_RUNAWAY = 1e9  # times a variable's own size


class Stepping(Spec):
    """How an observer is integrated.

    ``tolerance`` bounds the relative error of each step. ``constraint_rate`` is Λ, the rate at which a residual of
    the algebraic equations decays; by default it is one per ``sample_time``. A design of format 1 is not
    ``safeguarded``, and keeps the corrections that it was made with. A ``gated`` one rejects spikes.
    """

    sample_time: Positive
    stiff: bool = False
    tolerance: Positive = 1e-6
    constraint_rate: Positive | None = None
    safeguarded: bool = True
    gated: bool = False


def is_stiff(model: Model, start: Point, sample_time: float) -> bool:
    """Whether an explicit method would need many steps a sample just to stay stable."""
    points = [start, *model.points(8 if len(model.states) <= 30 and model.kind.fills_box else 1)]
    radii = [fastest(local.A) for _, local in linearisations(model, points)]
    return bool(max(radii, default=0) * sample_time > STIFF)


class KernelState(NamedTuple, Generic[Part]):
    """What a kernel carries from row to row. The parts lie end to end in one vector, in this order."""

    x: Part
    z: Part
    u: Part
    memory: Part  # the observer's own
    constraint_rate: Part
    input_slopes: Part  # over the last interval
    silence: Part  # the time since each sensor reported
    clock: Part
    gate: Part  # empty if no spike is rejected

    def joined(self) -> Signal:
        return ca.vertcat(*cast(Any, self))


def first_state(model: Model, observer: Observer, stepping: Stepping, start: Point) -> KernelState[Array]:
    """A kernel's state before any row."""
    return KernelState(
        start.x,
        start.z,
        np.where(is_event(model), 0, start.u),
        memory=observer.initial_memory(model, start.x),
        constraint_rate=np.array([stepping.constraint_rate or 1 / stepping.sample_time]),
        input_slopes=np.zeros(len(model.inputs)),
        silence=np.zeros(len(model.outputs)),
        clock=np.zeros(1),
        gate=first_gate(model) if stepping.gated else np.empty(0),
    )


class Piece(NamedTuple):
    """A graph of scalars: (state, ...) → the new state's head, the same from the entry ``tail`` on, and a result."""

    function: ca.Function
    tail: int


class Kernel:
    """``begin`` reads a row, ``step`` predicts over part of the interval, and ``finish`` corrects and reports.

    A row is (time since the last row, inputs, outputs), with NaN where there is no value.
    """

    def __init__(self, model: Model, observer: Observer, stepping: Stepping, start: Point) -> None:
        self.model, self.observer, self.stepping = model, observer, stepping
        m, p = len(model.inputs), len(model.outputs)
        first = first_state(model, observer, stepping, start)
        self._old = old = KernelState(*(ca.SX.sym(name, len(part)) for name, part in first._asdict().items()))
        self.interval = cache(self._build_interval)
        self._blocks: dict[tuple[int, int], Compiled] = {}
        self._state, self._now = old.joined(), Estimate(old.x, old.z, old.u, old.memory)
        self._dt, self._inputs, self._readings = ca.SX.sym("dt"), ca.SX.sym("u", m), ca.SX.sym("y", p)
        self._row = ca.vertcat(self._dt, self._inputs, self._readings)
        self._sizes = np.concatenate([model.widths, np.where(model.guess == 0, 1, np.abs(model.guess))])
        self._roots = Roots(model, stepping.safeguarded)
        self.names = list(self._reported(self._now))
        self.width = len(self.names) + 3 * p  # of a row's result, less its error
        self.cuts: list[int] = np.cumsum([0, *map(len, first)]).tolist()  # between the parts of the state
        self.row_size = 1 + m + p
        self.pieces: dict[str, Piece] = {}
        self.begin, self.step, self.finish = self._begin(), self._step(), self._finish()
        self.size = sum(piece.function.n_instructions() for piece in self.pieces.values())
        self.carries = (carry := observer.carry(model, stepping.stiff)) is not None
        if carry is not None:
            self.step = self._carrying(carry)

    @cached_property
    def spreading(self) -> Spreading | None:
        return self.observer.spreading(self.model, self.stepping.stiff)

    @cached_property
    def cost(self) -> int:
        """About how many operations a row of one step takes."""
        return self.size + (self.spreading.cost if self.spreading else 0)

    def _reported(self, now: Estimate) -> dict[str, Expr]:
        """The estimates, and then their standard deviations where the observer knows them."""
        model, estimates = self.model, self.observer.report(self.model, now)
        if (variances := self.observer.variances(model, now, self._old.clock)) is None:
            return estimates
        variances = variances + unexplained_variances(model)
        deviations = ca.vertsplit(unless_nan(variances, ca.sqrt(ca.fmax(variances, 0))))
        return estimates | {
            deviation_name(model, name): sd for name, sd in zip(model.variables, deviations, strict=True)
        }

    def _arrived_inputs(self) -> Expr:
        return _where_present(self._inputs, self._inputs, self._now.u)

    def _begin(self) -> ca.Function:
        """(state, row) → (state, slope of the inputs).

        An input follows the gentler of its last two slopes, or none if they disagree. A ramp is then followed
        exactly, and a step is not smeared over the interval before it.
        """
        old, before = self._old, self._old.input_slopes
        slope = ca.if_else(self._dt > 0, (self._arrived_inputs() - old.u) / self._dt, 0)
        gentler = ca.fmax(0, ca.fmin(slope, before)) + ca.fmin(0, ca.fmax(slope, before))
        moving = ca.DM([not entry.held for entry in self.model.inputs.values()])
        state = old._replace(input_slopes=slope, silence=old.silence + self._dt, clock=old.clock + self._dt)
        return self._transition("begin", [self._row], state, gentler * moving)

    def _step(self) -> ca.Function:
        """(state, slope of the inputs, dt, from, to) → (state, error in units of the tolerance).

        ``from`` and ``to`` are shares of the interval's steps. A stiff model's steps start short and grow, because
        its fast transients follow the correction that ended the interval before. A step that meets a NaN, or takes
        an algebraic variable off its branch, has an infinite error, which no maximum can drop.
        """
        model, now, n = self.model, self._now, len(self.model.states)
        slope, (dt, begin, end) = ca.SX.sym("slope", now.u.numel()), map(ca.SX.sym, ("dt", "from", "to"))
        h = self.length(dt, begin, end)
        v = ca.vertcat(now.x, now.z)
        edge = self.observer.anchor(model, now.x)
        scheme = rodas if self.stepping.stiff else kutta if self.stepping.tolerance > 1e-4 else merson
        ahead = Prediction(model, self.observer, now, slope, self._old.constraint_rate, h)
        new, error = ahead.solved(scheme, self._roots) if self._roots.abrupt else ahead.integrated(scheme)
        if self._roots.solved and not (self._roots.abrupt or self.stepping.stiff or ca.is_equal(edge, now.x)):
            new, error = ahead.over_the_edge(new, error, self._roots)
        # A variable with a pole at 0 is never negligible, however small it is.
        negligible = 0.01 * self._sizes * np.logical_not([*[False] * n, *self._roots.one_sided])
        errors = ca.fabs(error) / (self.stepping.tolerance * (ca.fabs(v) + negligible))
        state = self._old._replace(x=new[:n], z=new[n:, 0], u=now.u + h * slope)
        crossed = self._roots.crossed([edge, now.z, now.u], [self.observer.anchor(model, state.x), state.z, state.u])
        sound = ca.logic_and(ca.sum1(errors + ca.fabs(new)) < np.inf, ca.logic_not(crossed))
        return self._transition("step", [slope, dt, begin, end], state, ca.if_else(sound, ca.mmax(errors), np.inf))

    def length(self, dt: Symbolic, begin: Symbolic, end: Symbolic) -> Symbolic:
        if not self.stepping.stiff:
            return dt * (end - begin)
        return ca.fmax(dt * (end**3 - begin**3), 1e-100)  # the stiff scheme divides by it

    def _carrying(self, carry: ca.Function) -> ca.Function:
        """The step, with the observer's memory moved along."""
        arguments = self.step.mx_in()
        state, error = self.step.call(arguments)
        old, new = KernelState(*ca.vertsplit(arguments[0], self.cuts)), KernelState(*ca.vertsplit(state, self.cuts))
        after = new._replace(memory=carry(old.x, old.z, old.u, old.memory, self.length(*arguments[2:])))
        defined = ca.dot(after.memory, after.memory) <= np.inf
        return ca.Function("step", arguments, [after.joined(), ca.if_else(defined, error, np.inf)])

    def _finish(self) -> ca.Function:
        """(state, row, error) → (state, result). A runaway has an infinite error.

        The result is the error and the estimates; then, for each sensor, the innovation, the standard deviation that
        it should have, and whether it was rejected.
        """
        model, observer = self.model, self.observer
        silence, clock = self._old.silence, self._old.clock
        correction = Correction(model, observer, self._roots, self._now, self._arrived_inputs())
        now = correction.arrived
        zero = ca.SX.zeros(self._readings.numel())
        y, fresh, elapsed = (_where_present(self._readings, v, zero) for v in (self._readings, zero + 1, silence))
        miss = self._readings - observer.predict(model, now)[1]
        sample = Sample(y, fresh, elapsed, _where_present(self._readings, miss, zero), clock, self._now.u)
        expected = observer.innovation_variances(model, now, sample)
        verdict = Verdict(sample, zero, self._old.gate)
        if self.stepping.gated and expected is not None:
            verdict = screened(model, sample, expected, self._old.gate, observer.leeway(model, clock))
        new = correction.corrected(verdict.sample, guarded=self.stepping.safeguarded and observer.may_overshoot)
        memory = new.memory

        error = ca.SX.sym("error")
        reach = self._sizes + np.concatenate([np.abs(model.box).max(axis=1), np.zeros(new.z.numel())])
        written = memory[np.flatnonzero(~_kept(now.memory, memory)).tolist(), 0]
        bounded = ca.logic_and(
            ca.sum1(ca.fabs(ca.vertcat(new.x, new.z)) / reach) < _RUNAWAY, ca.sum1(ca.fabs(written)) < np.inf
        )
        state = self._old._replace(
            x=new.x, z=new.z, u=new.u, memory=memory, silence=silence - elapsed, gate=verdict.state
        )
        checks = miss, zero + np.nan if expected is None else ca.sqrt(expected), verdict.rejected
        result = ca.vertcat(ca.if_else(bounded, error, np.inf), *self._reported(new).values(), *checks)
        return self._transition("finish", [self._row, error], state, result)

    def _transition(self, name: str, arguments: list[Expr], new: KernelState[Expr], result: Expr) -> ca.Function:
        """(state, arguments) → (state, result). A long stretch of the state that stays as it is, is copied whole."""
        state = new.joined()
        kept = _kept(self._state, state)
        runs = np.flatnonzero(np.diff([0, *kept, 0])).reshape(-1, 2).tolist()
        low, high = max((run for run in runs if run[1] - run[0] > 50), key=lambda run: run[1] - run[0], default=(0, 0))
        inner = _function(name, [self._state, *arguments], [state[:low, 0], state[high:, 0], result])
        self.pieces[name] = Piece(inner, high)
        symbols = inner.mx_in()
        head, tail, answer = inner.call(symbols)
        middle = ca.vertsplit(symbols[0], [0, low, high, len(kept)])[1]
        whole = ca.Function(name, symbols, [ca.vertcat(head, middle, tail), answer])
        return whole if high else whole.expand()

    def block(self, level: int, rows: int) -> Compiled:
        """(state, rows) → (the state after each row, each row's result)."""
        if (level, rows) not in self._blocks:
            interval = self.interval(level)
            self._blocks[level, rows] = Compiled(interval.mapaccum(rows, {"base": 32}) if rows > 1 else interval)
        return self._blocks[level, rows]

    def _build_interval(self, level: int) -> ca.Function:
        """(state, row) → (state, result) with the interval cut into 2^level steps."""
        kind: type[Any] = ca.SX if self.size < 2500 and level <= 2 else ca.MX  # one flat graph runs fastest, if small
        state, row = kind.sym("state", self._state.numel()), kind.sym("row", self._row.numel())
        slope, (dt, begin, end) = kind.sym("slope", len(self.model.inputs)), map(kind.sym, ("dt", "from", "to"))
        steps = self.step
        for _ in range(level):
            halfway, first = steps.call([state, slope, dt, begin, (begin + end) / 2])
            after, second = steps.call([halfway, slope, dt, (begin + end) / 2, end])
            steps = ca.Function("steps", [state, slope, dt, begin, end], [after, ca.fmax(first, second)])
        begun, slopes = self.begin.call([state, row])
        predicted, error = steps.call([begun, slopes, row[0], 0, 1])
        return ca.Function("interval", [state, row], self.finish.call([predicted, row, error]))


def _kept(before: Expr, after: Expr) -> Array:
    """Which entries of a column are still the same symbol. Long stretches are compared whole."""
    after, count = ca.densify(ca.SX(after)), before.numel()
    if count <= 64:
        return np.array(
            [ca.is_equal(a, b) for a, b in zip(ca.vertsplit(before), ca.vertsplit(after), strict=True)], bool
        )
    if ca.is_equal(before, after):
        return np.ones(count, bool)
    cuts = np.linspace(0, count, 9).astype(int).tolist()
    return np.concatenate([*map(_kept, ca.vertsplit(before, cuts), ca.vertsplit(after, cuts))])


def _where_present(readings: Expr, values: Expr, otherwise: Expr) -> Expr:
    return column([ca.if_else(ca.fabs(readings[k]) < np.inf, values[k], otherwise[k]) for k in range(readings.numel())])


def _function(name: str, arguments: list[Expr], results: list[Expr]) -> ca.Function:
    dense = [ca.densify(ca.SX(result)) for result in results]
    # Merging equal sub-expressions pays on a small graph. On a large one it costs more than a whole run.
    if (function := ca.Function(name, arguments, dense)).n_instructions() >= 20_000:
        return function
    return ca.Function(name, arguments, dense, {"cse": True})
