"""x̂' = f(x̂, u) + L (y − h(x̂, u)), with a constant gain L."""

from typing import ClassVar

import casadi as ca
import numpy as np

from ..models.compiled import require_affordable
from ..models.errors import InputError, require_known
from ..models.expressions import Expr
from ..models.model import Model
from ..models.schema import Array, Matrix, Positive
from .observer import Estimate, Observer, Sample, Slopes, clipped, injection, possible


class ConstantGain(Observer):
    """Beyond the range of a state in ``continued``, f and h go on along their tangents at the edge of the box.

    Every slope that the observer meets is then a slope from inside the box, which is what a certificate covers.
    A sample stands for the time since its sensor last reported, but for no more than ``longest_span``. A
    ``confined`` estimate is put back among the possible states after each correction.
    """

    in_memory: ClassVar[frozenset[str]] = frozenset({"gain", "longest_span"})

    gain: Matrix
    continued: tuple[str, ...] = ()
    longest_span: Positive | None = None
    confined: bool = False

    def check(self, model: Model) -> None:
        expected, found = (len(model.states), len(model.outputs)), np.shape(self.gain)
        if found != expected:
            raise InputError(
                f"expected {expected[0]} rows (one per state) of {expected[1]} (one per output), "
                f"found {' by '.join(map(str, found))}",
                "gain",
            )
        require_known("state", self.continued, model.states, "continued")

    def initial_memory(self, model: Model, x: Array) -> Array:
        return np.array([self.longest_span or 1e300, *np.ravel(self.gain, order="F")])

    def anchor(self, model: Model, x: Expr) -> Expr:
        chosen = np.isin(list(model.states), self.continued)[:, None]
        return clipped(x, np.where(chosen, model.box, np.inf))

    def predict(self, model: Model, now: Estimate) -> tuple[Expr, Expr]:
        rates, outputs = super().predict(model, now)
        edge = self.anchor(model, now.x)
        more_rates, more_outputs = Slopes(model, edge, now.z, now.u).along(ca.sparsify(now.x - edge))
        return rates + more_rates, outputs + more_outputs

    def correct(self, model: Model, now: Estimate, sample: Sample) -> tuple[Expr, Expr]:
        _, H = Slopes(model, self.anchor(model, now.x), now.z, now.u).along(ca.SX.eye(len(model.states)))
        require_affordable(H.size1() ** 2 * (12 * H.size1() + H.size2()))
        spans, L = ca.fmin(sample.elapsed, now.memory[0]), ca.reshape(now.memory[1:], len(model.states), -1)
        x = now.x + injection(L @ ca.diag(spans), H, ca.SX.eye(H.size1())) @ sample.innovation
        return possible(model, x) if self.confined else x, now.memory
