"""The searches of `Search`, by Riccati equations."""

from dataclasses import dataclass

import numpy as np

from ...models.schema import Array
from ..proof.forms import Form
from .bounded_real import Root, find_root
from .descent import STAGES, Stage
from .frame import Candidate
from .robust import Scaled, is_large, is_strict, prove_gain
from .sdp import Solver, solvers
from .search import SMALLEST, Goal, Search

_STIRRING = 1e-2  # process noise in a first gain, as a share of what would give the rate without help
_SLACK = 1e-4  # process noise in a descent, as a share of the rate times X, which keeps X positive definite


@dataclass(frozen=True)
class RiccatiSearch(Search):
    """For forms that are too large for an SDP. It uses no ``solver``, and takes a vertex form as the structured one."""

    def feasible(self, rate: float, start: Candidate | None = None) -> Candidate | None:
        if self.fixed is not None:
            return prove_gain(self.form, self.widths, rate, self.fixed, start)
        scaled = Scaled.of(self.form, self.widths)
        identity = np.eye(len(self.widths))
        root = scaled.best(rate, _STIRRING * rate**2 * identity, identity, None, scaled.multipliers_of(start), np.inf)
        return root and scaled.candidate(root)

    def improve(
        self, point: Candidate, rate: float, goal: Goal, max_gain: float = np.inf, enough: float = 0, steps: int = 40
    ) -> Candidate:
        """``steps`` limits the stages of the descent."""
        scaled, cost = Scaled.of(self.form, self.widths), goal.cost(point.L)
        enough, stages = max(enough, 1e-9 * cost), STAGES[-steps:]
        if cost <= enough or self.fixed is not None or self.is_late:
            return point
        if goal is SMALLEST and (idle := prove_gain(self.form, self.widths, rate, 0 * point.L, point)):
            return idle
        root = None
        for done, (barrier, power) in enumerate(stages):
            self.progress("lowering the gain's cost", done, len(stages))
            root = _with_little_noise(scaled, point if root is None else scaled.candidate(root), rate) or root
            if root is None:
                break
            stage = Stage(scaled, root, goal, max_gain, barrier, power)
            for root in stage.roots():
                if (new_cost := goal.cost(scaled.unscaled(root.L))) < cost and is_strict(root):
                    point, cost = scaled.candidate(root), new_cost
                if cost <= enough or self.is_late:
                    return point
        return point


def _with_little_noise(scaled: Scaled, point: Candidate, rate: float) -> Root | None:
    """The solution for a point's gain, with process noise too weak to stand in the way."""
    Q = _SLACK * rate * np.diag(np.diagonal(np.linalg.inv(point.P)) / scaled.widths**2)
    return find_root(scaled.at(rate, Q, scaled.gain_of(point.L)), scaled.multipliers_of(point))


def searches(form: Form, widths: Array, solver: Solver | None, fixed: Array | None = None) -> list[Search]:
    """The searches to try, in order: Riccati equations for a large form, unless a ``solver`` is named.

    A vertex form with several slopes can hold where the structured one does not, so its SDP remains as a last resort.
    """
    by_sdp = [Search(form, widths, chosen, fixed) for chosen in solvers(solver)]
    if solver or not is_large(form):
        return by_sdp
    exhaustive = len(form.corners) == 1 or len(Scaled.of(form, widths).equation.members) == 1
    return [RiccatiSearch(form, widths, None, fixed), *([] if exhaustive else by_sdp)]
