"""One step of an observer's model between samples: the new (x, z), and an estimate of its error."""

from dataclasses import dataclass, replace
from functools import partial

import casadi as ca

from ...models.corners import corners
from ...models.expressions import Expr
from ...models.model import Model
from ..observer import Estimate, Observer, Slopes
from .roots import ROUNDS, Roots
from .schemes import Scheme, rodas


@dataclass(frozen=True)
class Prediction:
    """A step of length ``h`` from ``now``, in which the inputs have a ``slope`` and residuals decay at ``pull``."""

    model: Model
    observer: Observer
    now: Estimate
    slope: Expr
    pull: Expr
    h: Expr

    def integrated(self, scheme: Scheme) -> tuple[Expr, Expr]:
        """The step with z carried along by ż = −g_z⁻¹(g_x ẋ + g_u u̇ + Λg)."""
        model, now, slope, pull = self.model, self.now, self.slope, self.pull
        v = ca.vertcat(now.x, now.z)
        rates, _ = self.observer.predict(model, now)
        edge = self.observer.anchor(model, now.x)
        if scheme is rodas:
            rest = self._residuals(now)
            scheme = partial(rodas, algebraic=now.z.numel(), pull=pull)
        else:
            rest = Slopes(model, edge, now.z, now.u).following(ca.jtimes(edge, now.x, rates), slope, pull)
        dense = ca.densify(ca.vertcat(rates, rest))
        flow = ca.Function("flow", [v, now.u, slope, now.memory, pull], [dense], {"cse": True})
        return scheme(lambda v, u: flow(v, u, slope, now.memory, pull), v, now.u, slope, self.h)

    def over_the_edge(self, new: Expr, error: Expr, roots: Roots) -> tuple[Expr, Expr]:
        """An explicit `integrated` step, with z from its equations if a state has passed the edge of the box.

        There ż jumps, so the error of integrating it falls only as fast as the step does.
        """
        now, n = self.now, len(self.model.states)
        x, z = new[:n], new[n:, 0]
        before, after = self.observer.anchor(self.model, now.x), self.observer.anchor(self.model, x)
        passed = ca.sum1(ca.ne(ca.eq(before, now.x), ca.eq(after, x))) > 0
        target = ca.exp(-self.pull * self.h) * self._residuals(now)
        found = roots.solve(after, z, now.u + self.h * self.slope, target, rounds=2)
        return ca.vertcat(x, ca.if_else(passed, found, z)), ca.vertcat(error[:n], ca.if_else(passed, 0, error[n:, 0]))

    def solved(self, scheme: Scheme, roots: Roots) -> tuple[Expr, Expr]:
        """The same step, with z found from g = g₀·exp(−Λt) at each stage.

        A variable with a pole can cross decades in an instant, as ions do at an equivalence point. The states hardly
        feel that, so the steps need not resolve it. The error of z is what its search left undone.
        """
        model, now = self.model, self.now
        first, t = ca.SX.sym("first", now.z.numel()), ca.SX.sym("t")

        def located(x: Expr, inputs: Expr) -> tuple[Estimate, Expr]:
            """The estimate at a stage, and the last step of Newton's, which also gives z its exact slopes."""
            u, edge = inputs[:-1, 0], self.observer.anchor(model, x)
            target = first * ca.exp(-self.pull * inputs[-1])
            z = now.z if x is now.x else roots.solve(edge, now.z, u, target, ROUNDS)
            found = Estimate(x, z, u, now.memory)
            undone = Slopes(model, edge, z, u).undoing(self._residuals(found) - target)
            return replace(found, z=z + undone), undone

        def rates(x: Expr, inputs: Expr) -> Expr:
            return ca.densify(self.observer.predict(model, located(x, inputs)[0])[0])

        inputs, slopes = ca.vertcat(now.u, t), ca.vertcat(self.slope, 1)
        x, error = scheme(rates, now.x, inputs, slopes, self.h)
        end, undone = located(x, inputs + self.h * slopes)
        results = [ca.vertcat(x, end.z), ca.vertcat(error, undone)]
        new, errors = ca.substitute(results, [first, t], [self._residuals(now), ca.SX(0)])
        return new, errors

    def _residuals(self, at: Estimate) -> Expr:
        return corners(self.model).at(self.observer.anchor(self.model, at.x), at.z, at.u).residuals
