"""Linear algebra without rounding."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike


def rational(values: ArrayLike) -> np.ndarray:
    """The exact value of each floating-point number, as an array of fractions."""
    array = np.asarray(values, dtype=float)
    return np.array([Fraction(value) for value in array.ravel().tolist()], dtype=object).reshape(array.shape)


def _whole(matrix: np.ndarray) -> tuple[np.ndarray, int]:
    """Whole numbers, and the denominator that they share."""
    entries = matrix.ravel().tolist()
    common = math.lcm(*{entry.denominator for entry in entries})
    numbers = [entry.numerator * (common // entry.denominator) for entry in entries]
    return np.array(numbers, dtype=object).reshape(matrix.shape), common


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix product. Fractions are multiplied as whole numbers, which spares a reduction at every term."""
    if left.dtype != object:
        return left @ right
    (a, first), (b, second) = _whole(left), _whole(right)
    return np.asarray(np.frompyfunc(lambda entry: Fraction(entry, first * second), 1, 1)(a @ b))


def is_positive_definite(matrix: np.ndarray) -> bool:
    """Decide for a symmetric matrix of fractions, in whole numbers."""
    whole, _ = _whole(matrix)
    if (whole != whole.T).any() or min(np.diagonal(whole), default=1) <= 0:
        return False
    return _is_dominant_after_congruence(whole) or _has_positive_minors(whole)


def _is_dominant_after_congruence(whole: np.ndarray) -> bool:
    """Whether TᵀMT has a dominant positive diagonal, which proves M ≻ 0. Floats only suggest the T."""
    halves = [entry.bit_length() // 2 for entry in np.diagonal(whole)]
    try:
        scaled = [
            [entry / (1 << (a + b)) for entry, b in zip(row, halves, strict=True)]
            for row, a in zip(whole, halves, strict=True)
        ]
        guess = np.linalg.inv(np.linalg.cholesky(scaled)).T * 2.0**60
        T = np.array(
            [[int(entry) << (max(halves) - a) for entry in row] for row, a in zip(guess, halves, strict=True)],
            dtype=object,
        )
    except (np.linalg.LinAlgError, OverflowError, ValueError):
        return False
    moved = T.T @ whole @ T
    return bool((2 * np.diagonal(moved) > np.abs(moved).sum(axis=1)).all())


def _has_positive_minors(rest: np.ndarray) -> bool:
    """Sylvester's criterion, by Bareiss's elimination."""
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


def round_up(value: float, digits: int = 3) -> float:
    """A number larger than ``value`` that is short to print."""
    unit = 10.0 ** (np.floor(np.log10(value)) - digits + 1)
    return float(f"{(np.floor(value / unit * (1 + 1e-12)) + 1) * unit:.{digits}g}")
