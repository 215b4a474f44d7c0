"""The local mode of ``lmi``: a quiet constant gain for a model too large to prove anything about."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ....models.errors import NoDesignError
from ....models.operating import Linearisation
from ....models.schema import Array
from ...proof.linearised import slowest_decay
from ...solvers.riccati import filter_covariance


def quiet_gain(
    points: Sequence[Linearisation], widths: Array, deviations: Array, rate: float, max_gain: float
) -> tuple[Array, float]:
    """The least noisy gain found that gives ``rate`` at the first point, and the rate that it gives at the worst.

    The Kalman gain of A + σI with no process noise is the least noisy of those that move the slow modes to their
    mirror images in −σ. So σ runs up from the rate, and a little process noise is tried for robustness. A gain
    that gives the rate at every point comes before any that is only stable there.
    """
    A, C = points[0].A * widths / widths[:, None], points[0].C * widths / deviations[:, None]
    identity, options = np.eye(len(A)), []
    for shift in rate * np.array([1, 1.25, 1.6, 2.2] if len(A) <= 150 else [1, 1.4]):
        for stirring in (1e-8, 1e-2):
            Q = stirring * (shift / (np.linalg.norm(C, 2) or 1)) ** 2 * identity
            if (X := filter_covariance(A + shift * identity, Q, C)) is None:
                continue
            K = X @ C.T
            L = widths[:, None] * K / deviations
            if slowest_decay(points[:1], L) >= rate and np.linalg.norm(L, 2) <= max_gain:
                variance = abs(np.trace(solve_continuous_lyapunov(A - K @ C, -K @ K.T)))
                options.append((slowest_decay(points, L), variance, L))
        if any(worst >= rate for worst, *_ in options):
            break
    stable = [option for option in options if option[0] > 0]
    if not stable:
        cause = "is stable at every operating point. Narrow the region, or lower" if options else "was found. Lower"
        limit = " within max_gain" * bool(np.isfinite(max_gain))
        raise NoDesignError(f"no gain with the rate {rate:.3g}{limit} {cause} decay_rate")
    worst, _, L = min(stable, key=lambda option: (option[0] < rate, option[1]))
    return L, worst
