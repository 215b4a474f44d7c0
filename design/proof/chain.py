"""Condition 22 of Afri et al. for one chain, decided without rounding."""

import math
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import Self

import numpy as np
from pydantic import model_validator

from ...models.errors import InputError
from ...models.schema import Matrix, Number, Positive, Spec
from .exact import is_positive_definite, rational

MAX_DEPTH = 11  # the exact check visits 2^(depth − 1) corners


class ChainProof(Spec):
    """Condition 22 for one chain of ``states``, in the model's units. ``ranges`` has [low, high] for each link."""

    output: str
    states: list[str]
    ranges: list[tuple[Number, Number]]
    S: Matrix
    rho: Positive
    nu: Positive

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        n = len(self.states)
        if not (n <= MAX_DEPTH and np.shape(self.S) == (n, n) and len(self.ranges) == n - 1):
            raise InputError(f"expected an S of {n} by {n}, {n - 1} ranges, and at most {MAX_DEPTH} states")
        return self

    def holds(self) -> bool:
        """Decide, without rounding, that S ≻ 0 and that the condition holds at every corner of the ranges."""
        S, n = rational(self.S), len(self.S)
        base = -Fraction(self.nu) * rational(np.eye(n))
        base[0, 0] += Fraction(self.rho)
        terms = [[-Fraction(slope) * link_term(S, k) for slope in ends] for k, ends in enumerate(self.ranges)]
        common = math.lcm(
            *(entry.denominator for part in (base, *np.reshape(terms, (-1, n, n))) for entry in part.ravel())
        )
        whole = np.frompyfunc(lambda entry: int(entry * common), 1, 1)
        corners = product(*([whole(term) for term in ends] for ends in terms))
        start = np.asarray(whole(base))
        return is_positive_definite(S) and all(
            is_positive_definite(reduce(np.add, corner, start)) for corner in corners
        )


def link_term(S: np.ndarray, k: int) -> np.ndarray:
    """The share of link k in AᵀS + SA, for a slope of 1."""
    half = 0 * S
    half[..., :, k + 1] = S[..., :, k]
    return half + half.mT
