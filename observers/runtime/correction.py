"""What happens to an estimate at a sample: the inputs jump, the observer corrects, and ẑ follows both."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ...models.corners import corners
from ...models.equations import column
from ...models.events import event_names, is_event, jumps
from ...models.expressions import Expr
from ...models.model import Model
from ..observer import Estimate, Observer, Sample, Slopes
from .roots import FEW_ROUNDS, ROUNDS, Roots

# A correction may move an output, or the states, this many times as far as it takes to reach the reading. What it then
# leaves of the error is at most half, so the corrections still converge.
_FAR_PAST = 1.5
# Halvings in the search for the share of a correction that reaches the reading, for an output of the states alone and
# for one that needs a root at each.
_HALVINGS, _SOLVED_HALVINGS = 16, 8


class Correction:
    """The jumps of one sample, from the prediction ``before``. ``arrived`` has the sample's ``inputs``."""

    def __init__(self, model: Model, observer: Observer, roots: Roots, before: Estimate, inputs: Expr) -> None:
        self._model, self._observer, self._roots = model, observer, roots
        self._residuals = corners(model).at(observer.anchor(model, before.x), before.z, before.u).residuals
        felt = ca.depends_on(model.graph.residuals, model.graph.u)
        self.arrived = self._moved(before, before.x, inputs, ROUNDS) if felt else replace(before, u=inputs)
        if event_names(model):
            self.arrived = self._after_events(self.arrived)

    def _after_events(self, now: Estimate) -> Estimate:
        """The states after their jumps. The amounts are then 0 again, so that a row with no value has no event."""
        model, g = self._model, self._model.graph
        after = jumps(model)(g.x, g.z, g.u)
        dz = Slopes(model, g.x, g.z, g.u).following(ca.SX.eye(g.x.numel()), ca.SX(g.u.numel(), g.x.numel()))
        slopes = ca.jacobian(after, g.x) + ca.jacobian(after, g.z) @ dz
        x, slopes = ca.Function("event", [g.x, g.z, g.u], [after, slopes]).call([now.x, now.z, now.u])
        u = column([ca.SX(0) if flag else now.u[k] for k, flag in enumerate(is_event(model))])
        return replace(self._moved(now, x, u, ROUNDS), memory=self._observer.jumped(model, now.memory, slopes))

    def corrected(self, sample: Sample, guarded: bool) -> Estimate:
        """The estimate after the sample. If ``guarded``, no correction carries an output far past its reading."""
        model, observer, now = self._model, self._observer, self.arrived
        for done in range(observer.repeats):
            if done:
                left = sample.y - observer.predict(model, now)[1]
                sample = replace(sample, innovation=ca.if_else(sample.fresh, left, 0))
            x, memory = observer.correct(model, now, sample)
            if guarded and (curved := self._curved_outputs()):
                share = self._share(now, x, sample, curved)
                x = ca.if_else(share < 1, now.x + share * (x - now.x), x)
                memory = observer.shortened(model, memory, share)
            x, memory = observer.bounded(model, x, memory)
            if x is not now.x:
                now = self._moved(now, x, now.u, ROUNDS if done == observer.repeats - 1 else FEW_ROUNDS)
            now = replace(now, memory=memory)
        return now

    def _moved(self, now: Estimate, x: Expr, u: Expr, rounds: int) -> Estimate:
        """The estimate with other states and inputs, and the algebraic variables that go with them."""
        z, start, end = now.z, self._observer.anchor(self._model, now.x), self._observer.anchor(self._model, x)
        if self._roots.solved:
            z = self._roots.solve(end, z, u, self._residuals, rounds)
        elif self._model.algebraic:
            z = self._roots.follow(start, z, now.u, end - start, u - now.u)
        return Estimate(x, z, u, now.memory)

    def _curved_outputs(self) -> list[int]:
        """The outputs whose slope varies with the states."""
        g = self._model.graph
        variables = ca.vertcat(g.x, g.z)

        def curved(values: Expr) -> bool:
            return not ca.is_linear(values, variables)

        outputs = enumerate(ca.vertsplit(g.outputs) if g.outputs.numel() else [])
        bent = bool(self._model.algebraic) and curved(g.residuals)
        return [k for k, output in outputs if curved(output) or (bent and ca.depends_on(output, g.z))]

    def _share(self, now: Estimate, x: Expr, sample: Sample, curved: list[int]) -> Expr:
        """How much of the move to ``x`` to make: all of it, or else as much as takes an output to its reading.

        An output is meant to move by its innovation, or by what its slope predicts if that is more, as it is when
        other sensors pull too. A move within the sensor's noise is never too far. An output that levels off beyond
        its reading hides how far the states have gone, so the share itself is judged too.
        """
        model, observer, dx = self._model, self._observer, x - now.x
        sensors = list(model.outputs.values())
        _, linear = Slopes(model, observer.anchor(model, now.x), now.z, now.u).along(dx)
        start = observer.predict(model, now)[1][curved]
        noise = column([ca.SX(sensors[k].noise.size(sample.y[k])) for k in curved])
        rounding = 1e3 * np.finfo(float).eps * ca.fabs(start) + np.finfo(float).tiny
        meant = ca.fmax(ca.fabs(sample.innovation[curved]), ca.fabs(linear[curved])) + noise + rounding

        def tried(share: Expr, origin: Estimate, rounds: int) -> tuple[Expr, Estimate]:
            """The largest move of an output, in units of the move that was meant. Undefined counts as infinite."""
            moved = self._moved(origin, now.x + share * dx, now.u, rounds)
            moves = ca.if_else(sample.fresh[curved], ca.fabs(observer.predict(model, moved)[1][curved] - start), 0)
            return ca.if_else(ca.sum1(moves) < np.inf, ca.mmax(moves / meant), np.inf), moved

        halvings = _HALVINGS
        if ca.depends_on(model.graph.outputs[curved], model.graph.z):
            halvings = _SOLVED_HALVINGS if self._roots.solved else 0  # a tangent is too rough to search along
        whole, latest = tried(ca.SX(1), now, FEW_ROUNDS)
        low, high, at_low, at_high = ca.SX(0), ca.SX(1), ca.SX(0), whole
        for _ in range(halvings):
            middle = (low + high) / 2
            move, latest = tried(middle, latest, FEW_ROUNDS)
            short = move <= 1
            low, at_low = ca.if_else(short, middle, low), ca.if_else(short, move, at_low)
            high, at_high = ca.if_else(short, high, middle), ca.if_else(short, at_high, move)
        reaching = ca.if_else(whole <= 1, 1, low + (high - low) * (1 - at_low) / (at_high - at_low))
        return ca.if_else(ca.logic_and(whole <= _FAR_PAST, reaching * _FAR_PAST >= 1), 1, reaching)
