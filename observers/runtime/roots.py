"""Where the algebraic variables go when the states or the inputs jump.

They keep the residual that they had, which only `constraint_rate` wears down, and stay on their branch. Each search is
a fixed number of rounds with no branching, so it takes the same time at every sample, in Python and in C.
"""

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from ...models.branches import MOST_COUPLED, Block, branches
from ...models.equations import column
from ...models.expressions import Expr
from ...models.model import Model
from ...models.operating import Point
from ..observer import Slopes

ROUNDS = 14  # enough to cross a titration curve from end to end, to rounding
FEW_ROUNDS = 8  # for a point that a later search starts from
_MOST_SOLVED = 200  # algebraic variables. The graph for more would take too long to build.
_MOST_ABRUPT = 24  # and for a search at every stage of a step
_DECADES = 1e4  # the factor by which a variable with a pole at 0 looks ahead for its root
_SETTLED = 1e-9  # a step of this share of a variable is rounding, and no sign of slow progress

# A block's residuals less their targets, their Jacobian, and its marks, at trial values of its unknowns.
Trial = Callable[[Expr], tuple[Expr, Expr, Expr]]


class Roots:
    """Moves the algebraic variables of one model. Unless ``safeguarded``, they only follow their tangent."""

    def __init__(self, model: Model, safeguarded: bool) -> None:
        self._model, self._safeguarded, self._branches = model, safeguarded, branches(model)
        provable = len(model.states) + len(model.algebraic) <= model.kind.most_proved
        self.solved = (
            safeguarded
            and 0 < len(model.algebraic) <= _MOST_SOLVED
            and (provable or model.kind.fills_box)
            and all(block.linear or len(block.rows) <= MOST_COUPLED for block in self._branches.blocks)
        )

    @cached_property
    def _typical(self) -> list[Point]:
        model = self._model
        return list(model.points(8)) or [Point(model.box.mean(axis=1), model.guess, model.nominal_inputs)]

    @cached_property
    def one_sided(self) -> list[bool]:
        """Which variables have a pole at 0. Such a one, like a concentration of ions, spans decades on one side."""
        found = [False] * len(self._model.algebraic)
        for block in self._branches.blocks if self.solved else []:
            point = self._typical[0]
            for k in block.unknowns:
                residuals = block.function(point.x, np.where(np.arange(len(found)) == k, 0, point.z), point.u)[0]
                found[k] = bool(np.isinf(residuals.full()).any())
        return found

    @property
    def abrupt(self) -> bool:
        """Whether the variables are to be solved for between samples too, because one can cross decades at once."""
        return any(self.one_sided) and len(self.one_sided) <= _MOST_ABRUPT

    def crossed(self, before: list[Expr], after: list[Expr]) -> Expr:
        """Whether a pole or a fold lies between two points (x, z, u)."""
        if not self.solved:
            return ca.SX(0)
        return _differ(self._branches.marking(*before), self._branches.marking(*after))

    def solve(self, x: Expr, z: Expr, u: Expr, target: Expr, rounds: int) -> Expr:
        """The root of g(x, ·, u) = ``target`` on the branch of ``z``, or else the nearest that the rounds reach."""
        z = ca.SX(z)
        for block in self._branches.blocks:

            def trial(values: Expr, block: Block = block) -> tuple[Expr, Expr, Expr]:
                point = ca.SX(z)
                point[block.unknowns] = values
                residuals, slope, marks = block.function(x, point, u)
                return residuals - target[block.rows], slope, marks

            start = z[block.unknowns]
            if block.linear:
                residuals, slope, _ = trial(start)
                z[block.unknowns] = start - ca.solve(slope, residuals)
            elif len(block.unknowns) == 1:
                z[block.unknowns] = self._bracketed(trial, start, block.unknowns[0], rounds)
            else:
                z[block.unknowns] = self._damped(trial, start, block.unknowns, 2 * rounds)
        return z

    def _bracketed(self, trial: Trial, start: Expr, k: int, rounds: int) -> Expr:
        """Newton's method between a point ``near`` that is short of the root and one ``far`` that is past it.

        A point off the branch counts as past the root. A step that leaves the bracket, or shrinks too slowly, gives
        way to bisection. Until there is a bracket, the search stops at the end of the range before it looks beyond.
        """
        first, slope, marks = trial(start)
        best, least, step = start, ca.fabs(first), -first / slope
        upward = step > 0
        direction = 2 * upward - 1
        low, high = self._branches.ranges[k].tolist()
        end = ca.if_else(upward, high, low)
        reach = max(np.ptp([point.z[k] for point in self._typical]), abs(self._model.guess[k])) or 1.0
        near, far, bracketed, last = start, start, ca.SX(0), ca.SX(np.inf)
        for _ in range(rounds):
            if self.one_sided[k]:
                ahead = near * ca.if_else(direction * start > 0, _DECADES, 1 / _DECADES)
                middle = ca.sign(start) * ca.sqrt(near * far)
            else:
                ahead, middle = near + direction * (ca.fabs(near) + reach), (near + far) / 2
            if np.isfinite(low):
                ahead = ca.if_else((end - near) * (ahead - end) > 0, end, ahead)
            far = ca.if_else(bracketed, far, ahead)
            newton, length = best + step, ca.fabs(step)
            brisk = length <= last / 2 + _SETTLED * ca.fabs(best)
            trusted = ca.logic_and((newton - near) * (newton - far) <= 0, brisk)
            value = ca.if_else(trusted, newton, ca.if_else(bracketed, middle, far))
            last = ca.if_else(trusted, length, np.inf)
            residual, slope, now = trial(value)
            valid = ca.logic_and(ca.fabs(residual) < np.inf, ca.logic_not(_differ(marks, now)))
            short = ca.logic_and(valid, ca.logic_and(residual * first > 0, ca.fabs(residual) <= ca.fabs(first)))
            near, far = ca.if_else(short, value, near), ca.if_else(short, far, value)
            bracketed = ca.logic_or(bracketed, ca.logic_not(short))
            better = ca.logic_and(valid, ca.fabs(residual) < least)
            best, step = ca.if_else(better, value, best), ca.if_else(better, -residual / slope, step)
            least = ca.if_else(better, ca.fabs(residual), least)
        return ca.if_else(least < np.inf, best, np.nan)

    def _damped(self, trial: Trial, start: Expr, unknowns: list[int], rounds: int) -> Expr:
        """Newton's method, whose step is cut until it stays on the branch and leaves a shorter step to take."""
        guess = np.abs(self._model.guess[unknowns])
        weights = 1 / (ca.fabs(start) + np.where(guess == 0, 1, guess))
        first, slope, marks = trial(start)
        inverse = ca.inv(slope)
        best, step, damping = start, -inverse @ first, ca.SX(1)
        for _ in range(rounds):
            value = best + damping * step
            for place, k in enumerate(unknowns):
                if self.one_sided[k]:  # the same step in the logarithm, which cannot cross 0
                    share = damping * step[place] / best[place]
                    value[place] = ca.if_else(share < 0, best[place] / (1 - share), value[place])
            residuals, slope, now = trial(value)
            shorter = ca.sumsqr(weights * (inverse @ residuals)) < ca.sumsqr(weights * step)
            better = ca.logic_and(shorter, ca.logic_not(_differ(marks, now)))
            inverse = ca.if_else(better, ca.inv(slope), inverse)
            best, step = ca.if_else(better, value, best), ca.if_else(better, -inverse @ residuals, step)
            damping = ca.if_else(better, ca.fmin(1, 2 * damping), damping / 4)
        return ca.if_else(ca.sumsqr(first) < np.inf, best, np.nan)

    @cached_property
    def _tangent(self) -> ca.Function:
        x, z, u, *_ = self._model.graph
        dx, du = ca.SX.sym("dx", x.numel()), ca.SX.sym("du", u.numel())
        change = ca.densify(Slopes(self._model, x, z, u).following(dx, du))
        return ca.Function("tangent", [x, z, u, dx, du], [change])

    def follow(self, x: Expr, z: Expr, u: Expr, dx: Expr, du: Expr) -> Expr:
        """z after a straight path from (x, u), by Ralston's method of order 3."""
        first = self._tangent(x, z, u, dx, du)
        second = self._tangent(x + dx / 2, z + first / 2, u + du / 2, dx, du)
        third = self._tangent(x + 0.75 * dx, z + 0.75 * second, u + 0.75 * du, dx, du)
        after = z + (2 * first + 3 * second + 4 * third) / 9
        if not self._safeguarded:
            return after
        values = []
        for old, new, ends in zip(ca.vertsplit(z), ca.vertsplit(after), self._branches.ranges.tolist(), strict=True):
            for end, outwards in zip(ends, (-1, 1), strict=True):
                if np.isfinite(end):  # a tangent may not carry a variable out of its range
                    leaves = ca.logic_and(outwards * (old - end) <= 0, outwards * (new - end) > 0)
                    new = ca.if_else(leaves, (old + end) / 2, new)
            values.append(new)
        return column(values)


def _differ(marks: Expr, others: Expr) -> Expr:
    return ca.sum1(ca.SX(marks * others < 0)) > 0 if marks.numel() else ca.SX(0)
