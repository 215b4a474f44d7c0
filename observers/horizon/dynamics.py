"""A model's outputs, and its motion over one interval in a fixed number of steps, each with its Jacobian."""

import casadi as ca
import numpy as np

from ...models.compiled import require_affordable
from ...models.model import Model
from ..observer import Estimate, Observer, Slopes, just_inside
from ..runtime.prediction import Prediction
from ..runtime.roots import FEW_ROUNDS, Roots
from ..runtime.schemes import merson, rodas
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


def motion(model: Model, observer: Observer, roots: Roots, stiff: bool, steps: int) -> ca.Function:
    """(x, z, u, the slope of u, dt) → (x after dt, its Jacobian in x), by the schemes that the kernel uses."""
    n, step = len(model.states), _step(model, observer, roots, stiff)
    arguments = step.mx_in()
    x, z, u, slope, dt = arguments
    jacobian = identity = ca.MX.eye(n)
    for share in np.diff(np.linspace(0, 1, steps + 1) ** (3 if stiff else 1)).tolist():
        x, z, slopes = step.call([x, z, u, slope, share * dt])
        jacobian, u = slopes @ jacobian, u + share * dt * slope
    results = [ca.if_else(dt > 0, x, arguments[0]), ca.if_else(dt > 0, ca.densify(jacobian), ca.densify(identity))]
    return flattened(ca.Function("motion", arguments, results), n)


def _step(model: Model, observer: Observer, roots: Roots, stiff: bool) -> ca.Function:
    """(x, z, u, the slope of u, h) → (x, z, the Jacobian of x), with z following x."""
    n, (x, z, u, *_) = len(model.states), model.graph
    slope, h, scheme = ca.SX.sym("slope", u.numel()), ca.SX.sym("h"), rodas if stiff else merson
    ahead = Prediction(model, observer, Estimate(x, z, u, ca.SX(0, 1)), slope, ca.SX.sym("pull"), h)
    new, _ = ahead.solved(scheme, roots) if roots.abrupt else ahead.integrated(scheme)
    new = ca.substitute(new, ahead.pull, ca.SX(0))
    require_affordable(n * ca.n_nodes(new))
    # In reverse mode, the NaN of a branch that `where` does not take leaks into the slope.
    slopes = ca.jacobian(new[:n], ca.vertcat(x, z), {"allow_reverse": False})
    following = Slopes(model, x, z, u).following(ca.SX.eye(n), ca.SX(u.numel(), n))
    results = [new[:n], new[n:, 0], slopes[:, :n] + slopes[:, n:] @ following]
    step = ca.Function("step", [x, z, u, slope, h], results)
    return ca.Function("step", [x, z, u, slope, h], step.call([just_inside(model, x), z, u, slope, h]))
