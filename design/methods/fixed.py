"""Method ``fixed``: a gain that the user brings."""

from typing import ClassVar

import numpy as np

from ...models.schema import Matrix, Positive
from ...observers.constant_gain import ConstantGain
from ..method import Design, Span
from ..setup import Setup
from ..solvers.sdp import Solver
from .gain import GainMethod


class Fixed(GainMethod):
    """x̂' = f(x̂, u) + L (y − ŷ) with the given ``gain`` L, and the best decay rate that can be proved for it.

    ``scale``, which tuning varies, multiplies the gain.
    """

    name: ClassVar[str] = "fixed"

    gain: Matrix
    solver: Solver | None = None
    scale: Positive | None = None

    def design(self, setup: Setup) -> Design:
        setup.require_outputs()
        ConstantGain(gain=self.gain).check(setup.model)
        return self.assemble_given(setup, np.array(self.gain) * (self.scale or 1), self.solver)

    def search_space(self, setup: Setup) -> dict[str, Span]:
        return {"scale": Span(0.1, 10)}
