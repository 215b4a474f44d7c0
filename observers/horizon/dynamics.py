"""A model's outputs, and its motion over one interval in a fixed number of steps, each with its Jacobian."""

import casadi as ca

from ...models.compiled import require_affordable
from ...models.model import Model
from ..observer import Estimate, Observer, Slopes, just_inside
from ..runtime.prediction import Prediction
from ..runtime.roots import FEW_ROUNDS, Roots
from ..runtime.schemes import rodas
from .graphs import flattened

_NEWTON_STEPS = 2  # where no safeguarded search is affordable; each iteration of the window takes them again


def reading(model: Model, roots: Roots) -> ca.Function:
    """(x, a guess of z, u) → (z, ŷ, ∂ŷ/∂x)."""
    x, guess, u, *_ = model.graph
    inside, z = just_inside(model, x), guess
    if roots.solved:
        z = roots.solve(inside, z, u, ca.SX.zeros(z.numel()), FEW_ROUNDS)
    elif model.algebraic:
        for _ in range(_NEWTON_STEPS):
            z = z + Slopes(model, inside, z, u).undoing(model.at(inside, z, u)[1])
    _, outputs = Observer().predict(model, Estimate(inside, z, u, ca.SX(0, 1)))
    _, H = Slopes(model, inside, z, u).along(ca.SX.eye(x.numel()))
    return ca.Function("reading", [x, guess, u], [ca.densify(part) for part in (z, outputs, H)], {"cse": True})


def motion(model: Model, observer: Observer, roots: Roots, steps: int) -> ca.Function:
    """(x, z, u, the slope of u, dt) → (x after dt, its Jacobian in x, the `_late_share` of the drift).

    The steps are implicit on any model. Where a mode is faster than was foreseen, an explicit step can still end in
    the right place, but with a Jacobian that has blown up.
    """
    n, step = len(model.states), _step(model, observer, roots)
    arguments = step.mx_in()
    x, z, u, slope, dt = arguments
    jacobian = identity = ca.MX.eye(n)
    for _ in range(steps):
        x, z, slopes = step.call([x, z, u, slope, dt / steps])
        jacobian, u = slopes @ jacobian, u + dt / steps * slope
    results = [ca.if_else(dt > 0, x, arguments[0]), ca.if_else(dt > 0, ca.densify(jacobian), ca.densify(identity))]
    late = _late_share(model).call([*arguments[:3], dt])
    return flattened(ca.Function("motion", arguments, [*results, *late]), n)


def _late_share(model: Model) -> ca.Function:
    """(x, z, u, dt) → the share of each state's drift that acts at the end of the interval, and not at its start.

    It is a half for a slow state. One that settles at a high rate λ gets its steady variance, Q/2λ.
    """
    (x, z, u, *_), dt = model.graph, ca.SX.sym("dt")
    J, _ = Slopes(model, just_inside(model, x), z, u).along(ca.SX.eye(x.numel()))
    settling = ca.fmin(ca.densify(ca.diag(J)), 0) * dt
    return ca.Function("late", [x, z, u, dt], [0.5 / ca.sqrt(1 + settling**2)])


def _step(model: Model, observer: Observer, roots: Roots) -> ca.Function:
    """(x, z, u, the slope of u, h) → (x, z, the Jacobian of x), with z following x."""
    n, (x, z, u, *_) = len(model.states), model.graph
    slope, h = ca.SX.sym("slope", u.numel()), ca.SX.sym("h")
    ahead = Prediction(model, observer, Estimate(x, z, u, ca.SX(0, 1)), slope, ca.SX.sym("pull"), h)
    new, _ = ahead.solved(rodas, roots) if roots.abrupt else ahead.integrated(rodas)
    new = ca.substitute(new, ahead.pull, ca.SX(0))
    require_affordable(n * ca.n_nodes(new))
    # In reverse mode, the NaN of a branch that `where` does not take leaks into the slope.
    slopes = ca.jacobian(new[:n], ca.vertcat(x, z), {"allow_reverse": False})
    following = Slopes(model, x, z, u).following(ca.SX.eye(n), ca.SX(u.numel(), n))
    results = [new[:n], new[n:, 0], slopes[:, :n] + slopes[:, n:] @ following]
    step = ca.Function("step", [x, z, u, slope, h], results)
    return ca.Function("step", [x, z, u, slope, h], step.call([just_inside(model, x), z, u, slope, h]))
