"""Calling a CasADi function on NumPy arrays without copying them."""

import threading
from typing import Any, cast

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .errors import within_limit
from .schema import Array

MAX_OPERATIONS = 5_000_000


def require_affordable(operations: float) -> None:
    """Refuse to write out a matrix operation whose graph would take gigabytes."""
    within_limit(operations, MAX_OPERATIONS, "operations in a step", "Use fewer sensors, or fewer coupled states")


class Compiled:
    """A function whose dense arguments and results are flat arrays, column after column.

    CasADi's own call converts element by element, which costs more than most models take to evaluate.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._threads = threading.local()
        self._sizes = [function.nnz_out(k) for k in range(function.n_out())]

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        if not hasattr(self._threads, "work"):
            self._threads.work = self.function.buffer()
        buffer, evaluate = cast(Any, self._threads.work)  # the stubs ask for an argument that Python's wrapper fills in
        inputs = [np.ascontiguousarray(argument, dtype=float).reshape(-1) for argument in arguments]
        results = [np.empty(size) for size in self._sizes]
        for k, array in enumerate(inputs):
            if array.size:
                buffer.set_arg(k, array.data)
        for k, array in enumerate(results):
            if array.size:
                buffer.set_res(k, array.data)
        evaluate()
        return results


def rowwise(function: ca.Function, *arguments: Array) -> list[Array]:
    """Evaluate ``function`` on each row of its arguments. Each result has a row per row."""
    count = len(arguments[0])
    results = Compiled(function.map(count))(*arguments)
    return [result.reshape(count, function.nnz_out(k)) for k, result in enumerate(results)]
