"""From a search's answer, or from a bare gain, to a certificate that has passed its exact check."""

import numpy as np

from ...models.errors import NoDesignError
from ...models.model import Model
from ...models.schema import Array
from ...observers.constant_gain import ConstantGain
from ..proof.bounds.polytope import Polytope, jacobian_bounds
from ..proof.certificate import Certificate, find_fault
from ..proof.forms import FormName, build_form, strongest_form
from ..solvers.frame import Candidate
from ..solvers.large import searches
from ..solvers.sdp import Solver


def certified(
    polytope: Polytope, form: FormName, point: Candidate, rate: float, gamma: tuple[float, float] = (0, 0)
) -> Certificate | None:
    """A search's answer as a certificate, if it passes the exact check."""
    multipliers = () if point.multipliers is None else tuple(point.multipliers.tolist())
    certificate = Certificate(P=point.P.tolist(), decay_rate=rate, form=form, multipliers=multipliers, gamma=gamma)
    observer = ConstantGain(gain=point.L.tolist(), continued=polytope.continued)
    return None if find_fault(polytope, observer, certificate) else certificate


def best_certificate(model: Model, L: Array, solver: Solver | None) -> Certificate:
    """The fastest decay that can be proved for a gain. Raises `NoDesignError` if none can."""
    polytope, n = jacobian_bounds(model), len(L)
    name = strongest_form(polytope)
    form = build_form(name, polytope).as_floats()
    ceiling = -np.linalg.eigvals(form.corners[:, :n] - L @ form.corners[:, n:]).real.max()
    if ceiling <= 0:
        raise NoDesignError("the error does not decay for some slopes within the bounds on the operating box")
    for search in searches(form, model.widths, solver, L):
        found = search.fastest(ceiling, ceiling=ceiling)
        if found and (certificate := certified(polytope, name, found[1], found[0])):
            return certificate
    raise NoDesignError("no one P was found that serves all slopes on the operating box")
