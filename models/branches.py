"""What tells one root of the algebraic equations from another.

A branch of roots ends at a pole of a residual, and at a fold, where g_z is singular. So the signs of the divisors and
of det g_z are the same all along it. They are its *marks*.
"""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from .compiled import Compiled
from .corners import corners, poles
from .dae import Dae, whatever_sensors
from .equations import column
from .schema import Array

MOST_COUPLED = 6  # unknowns in a block whose determinant is written out, at a cost that grows with their factorial


class Block(NamedTuple):
    """Algebraic variables that must be solved for together, once those of the blocks before are known.

    ``function`` takes (x, z, u) to the residuals in ``rows``, their Jacobian in the ``unknowns``, and the marks.
    """

    rows: list[int]
    unknowns: list[int]
    linear: bool
    function: ca.Function


class Branches:
    """``ranges`` has a row [low, high] for each algebraic variable, which is infinite if none is stated."""

    def __init__(self, model: Dae) -> None:
        self._model = model
        stated = [entry.range or (-np.inf, np.inf) for entry in model.algebraic.values()]
        self.ranges = np.array(stated, float).reshape(-1, 2)

    @cached_property
    def blocks(self) -> list[Block]:
        x, z, u, *_ = self._model.graph
        residuals = corners(self._model).at(x, z, u).residuals
        _, rows, columns, cuts, *_ = ca.jacobian_sparsity(residuals, z).btf()
        blocks, equations, variables = [], ca.vertsplit(residuals), ca.vertsplit(z)
        for first, last in pairwise(cuts):
            own, unknowns = list(rows[first:last]), list(columns[first:last])
            g, w = column([equations[k] for k in own]), column([variables[k] for k in unknowns])
            slope = ca.jacobian(g, w)
            linear = not ca.depends_on(slope, w)
            folds = [ca.det(slope)] if len(own) <= MOST_COUPLED else []
            marks = column([] if linear else [*folds, poles(g, w)])
            function = ca.Function("block", [x, z, u], [g, slope, ca.sign(marks)], {"cse": True})
            blocks.append(Block(own, unknowns, linear, function))
        return blocks

    @cached_property
    def marking(self) -> ca.Function:
        """(x, z, u) → the marks of all blocks."""
        x, z, u, *_ = self._model.graph
        return ca.Function("marks", [x, z, u], [column([block.function(x, z, u)[2] for block in self.blocks])])

    @cached_property
    def _marking(self) -> Compiled:
        return Compiled(self.marking)

    def marks(self, x: Array, z: Array, u: Array) -> Array:
        return self._marking(x, z, u)[0]

    def keeps(self, marks: Array, x: Array, z: Array, u: Array) -> bool:
        """Whether a point has not crossed a pole or a fold since it had these ``marks``."""
        return not (self.marks(x, z, u) * marks < 0).any()

    def in_range(self, z: Array) -> bool:
        return bool(((self.ranges[:, 0] <= z) & (z <= self.ranges[:, 1])).all())


_branches = lru_cache(maxsize=16)(Branches)


def branches(model: Dae) -> Branches:
    return _branches(whatever_sensors(model))
