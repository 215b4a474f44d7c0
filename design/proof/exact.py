"""Linear algebra without rounding."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike


def rational(values: ArrayLike) -> np.ndarray:
    """The exact value of each floating-point number, as an array of fractions."""
    array = np.asarray(values, dtype=float)
    return np.array([Fraction(value) for value in array.ravel().tolist()], dtype=object).reshape(array.shape)


def is_positive_definite(matrix: np.ndarray) -> bool:
    """Sylvester's criterion for a symmetric matrix of fractions, by Bareiss's elimination in whole numbers."""
    if (matrix != matrix.T).any():
        return False
    common = math.lcm(*(entry.denominator for entry in matrix.ravel()))
    rest = np.array([[int(entry * common) for entry in row] for row in matrix], dtype=object)
    previous = 1
    while len(rest):
        minor = rest[0, 0]
        if minor <= 0:
            return False
        rest, previous = (rest[1:, 1:] * minor - np.outer(rest[1:, 0], rest[0, 1:])) // previous, minor
    return True


def round_down(value: float, digits: int = 4) -> float:
    """A number no larger than ``value`` that is short to print."""
    unit = 10.0 ** (np.floor(np.log10(value)) - digits + 1)
    return min(float(f"{np.floor(value / unit * (1 + 1e-12)) * unit:.{digits}g}"), float(value))
