"""The last samples, and the Gauss–Newton search for the path that explains them best."""

from typing import Any, Generic, NamedTuple, Self, cast

import casadi as ca
import numpy as np

from ...models.model import Model
from ..observer import possible
from .graphs import iterated
from .smoother import Part, Solution, Stages, most_likely

MOST_ITERATIONS = 8
# The size of a step is its largest move of a state or an output, in standard deviations.
_SETTLED = 0.03
_USABLE = 1  # a search whose last step is larger has failed
_NEGLIGIBLE = 1e-6  # of a range: the least that counts as a standard deviation


class Samples(NamedTuple, Generic[Part]):
    """A column for each sample, the oldest first. An empty place has no ``dt`` and no ``precision``."""

    x: Part
    z: Part
    u: Part
    y: Part
    precision: Part  # 1/variance of each reading, or 0 without one
    pins: Part
    # Of the interval that led here:
    dt: Part
    slope: Part  # of the inputs
    defect: Part  # the kernel's prediction, whose error is controlled, less that of the window's fixed steps

    @staticmethod
    def heights(model: Model) -> list[int]:
        n, m, p = len(model.states), len(model.inputs), len(model.outputs)
        return [n, len(model.algebraic), m, p, p, n, 1, m, n]

    @classmethod
    def of(cls, model: Model, table: Any) -> Self:
        return cls(*ca.vertsplit(table, np.cumsum([0, *cls.heights(model)]).tolist()))

    def table(self) -> Part:
        return cast(Part, ca.vertcat(*cast(Any, self)))


def solver(model: Model, reading: ca.Function, motion: ca.Function, count: int) -> ca.Function:
    """(arrival mean, its covariance, Q's diagonal, samples) → (success, z, *`Solution`).

    The arrival distribution is that of the first of the ``count`` + 1 samples, with its readings already in it.
    """
    n, x = len(model.states), model.graph.x
    within = ca.Function("within", [x], [possible(model, x)]).map(count + 1)
    A, v = ca.SX.sym("A", n, n), ca.SX.sym("v", n)
    H = ca.SX.sym("H", len(model.outputs), n)
    moved, seen = (ca.Function("product", [matrix, v], [matrix @ v]).map(count) for matrix in (A, H))

    def iteration(last: ca.MX, share: ca.MX, z: ca.MX, *rest: ca.MX) -> list[ca.MX]:
        *found, mean, P, diffusion, table = rest
        before, samples = Solution(*found), Samples.of(model, table)
        later, path = Samples.of(model, table[:, 1:]), before.path
        z, outputs, H = reading.map(count + 1).call([path, z, samples.u])
        ends, A, late = motion.map(count).call([path[:, :-1], z[:, :-1], samples.u[:, :-1], later.slope, later.dt])
        H, offsets = H[:, n:], ends + later.defect - moved(A, path[:, :-1])
        y = later.y - outputs[:, 1:] + seen(H, path[:, 1:])
        drift = diffusion @ later.dt
        stages = Stages(A, offsets, (1 - late) * drift, late * drift, H, y, later.precision)
        after = most_likely(mean, P, stages, before.pins, model.box)
        step = within(after.path) - path
        sd = ca.sqrt(ca.fabs(ca.diag(after.last_covariance))) + _NEGLIGIBLE * ca.DM(model.widths)
        moves = ca.vertcat(step[:, 1:] / ca.repmat(sd, 1, count), seen(H, step[:, 1:]) * ca.sqrt(later.precision))
        defined = ca.sumsqr(after.path) + ca.sumsqr(after.last_covariance) < np.inf
        size = ca.if_else(defined, ca.mmax(ca.fabs(moves)), np.inf)
        # Steps that stop shrinking are jumping to and fro across the solution.
        share = ca.if_else(size < last, ca.fmin(1, 2 * share), share / 4)
        return [ca.logic_and(defined, size > _SETTLED), size, share, z, *after._replace(path=path + share * step)]

    mean, P, diffusion = ca.MX.sym("mean", n), ca.MX.sym("P", n, n), ca.MX.sym("diffusion", n)
    table = ca.MX.sym("samples", sum(Samples.heights(model)), count + 1)
    given, samples = [mean, P, diffusion, table], Samples.of(model, table)
    guess = Solution(within(samples.x), samples.pins[:, 1:], mean, P, P)
    size, _, *found = iterated(iteration, [ca.MX(np.inf), ca.MX(1), samples.z, *guess], given, MOST_ITERATIONS)
    return ca.Function("window", given, [size < _USABLE, *found], {"never_inline": True})
