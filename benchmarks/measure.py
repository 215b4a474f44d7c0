"""What the benchmarks share."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import gainsmith as gs
import numpy as np


@dataclass(frozen=True)
class Side:
    """Seconds to set up, seconds for each unit of work, and an error."""

    setup: float
    each: float
    error: float


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest of some runs, and the result."""
    best, result = np.inf, None
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def rms(difference: np.ndarray) -> float:
    return float(np.sqrt(np.mean(difference**2)))


def spelt(seconds: float) -> str:
    unit, size = next((unit, size) for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= size)
    return f"{seconds / (size or 1e-6):.3g} {unit}" if seconds > 0 else "–"


def do_mpc_model(model: gs.Model) -> Any:
    import do_mpc

    peer = do_mpc.model.Model("continuous")
    sizes = {"_x": len(model.states), "_z": len(model.algebraic), "_u": len(model.inputs)}
    x, z, u = (peer.set_variable(kind, kind[1], (n, 1)) if n else ca.SX(0, 1) for kind, n in sizes.items())
    rates, residuals, outputs, _ = model.at(x, z, u)
    peer.set_rhs("x", rates)
    if model.algebraic:
        peer.set_alg("g", residuals)
    peer.set_meas("y", outputs, meas_noise=False)
    peer.setup()
    return peer
