"""Random chemostats in random units, and the check of the band of ``bounded-error`` on them."""

from collections.abc import Callable
from dataclasses import replace

import gainsmith as gs
import numpy as np
from scipy.integrate import solve_ivp
from soundness_claims import INTEGRATION, Claim

LAWS: dict[str, Callable] = {
    "{s}/({K} + {s})": lambda s, K: s / (K + s),
    "{s}/({K} + {s} + {s}^2)": lambda s, K: s / (K + s + s**2),
    "{s}^2/({K} + {s}^2)": lambda s, K: s**2 / (K + s**2),
    "min({s}/(2*{K}), 1)": lambda s, K: min(s / (2 * K), 1),
}
DILUTION = (0.15, 0.4)
TOP = 1.2  # both ranges run from 0 to this, where the feed and the yield are 1
ROWS = 100


class Culture:
    """x' = (μ + δ − D − decay)·x and s' = D·(1 − s) − (μ + δ)·x, where only the plant has δ(t)."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.random = random = np.random.default_rng(seed)
        self.law, self.K, self.decay = str(random.choice(list(LAWS))), random.uniform(0.1, 0.6), random.uniform(0, 0.03)
        self.growth_error = random.choice([0, 0.02, 0.1]) * random.uniform(0.5, 1)
        self.noise, self.held = random.choice([0, 0.01]), bool(random.random() < 0.5)
        self.x_unit, self.s_unit, self.y_unit, self.second = 10 ** random.uniform(-3, 3, 4)
        self.sample_time = 10 ** random.uniform(-1, 0.5)
        self.k = random.uniform(1, 2.5) * self.x_unit / self.s_unit if random.random() < 0.7 else None

    def model(self) -> gs.Model:
        x, s = f"(X/{self.x_unit})", f"(S/{self.s_unit})"
        noise = {"absolute": self.noise * self.y_unit, "distribution": "uniform"}
        return gs.Model.from_equations(
            terms={"mu": self.law.format(s=s, K=self.K)},
            states={
                "X": {"rate": f"(mu - D - {self.decay})*X/{self.second}", "range": [0, TOP * self.x_unit]},
                "S": {"rate": f"{self.s_unit}*(D*(1 - {s}) - mu*{x})/{self.second}", "range": [0, TOP * self.s_unit]},
            },
            inputs={"D": {"range": DILUTION, "value": np.mean(DILUTION), "held": self.held}},
            outputs={"y": {"value": f"{self.y_unit}*{s}", "noise": noise}},
        )

    def scenario(self) -> gs.Scenario:
        step, (x, s) = self.sample_time * self.second, self.random.uniform(0, TOP, 2)
        start = {"X": x * self.x_unit, "S": s * self.s_unit}
        return gs.Scenario(duration=ROWS * step, sample_time=step, initial=start, estimate=start)

    def method(self) -> gs.BoundedError:
        return gs.BoundedError(biomass="X", substrate="S", k=self.k, growth_error=self.growth_error / self.second)

    def course(self, time: np.ndarray, steady_input: bool) -> tuple[np.ndarray, np.ndarray]:
        """D and (x, s) at each time, until the plant leaves its box. δ jumps between its extremes.

        An input that is not held takes its next value at once, which is the farthest from what the observer assumes.
        """
        jumps = np.cumsum(self.random.random((2, len(time))) < 0.1, axis=1)
        D = self.random.uniform(*DILUTION, len(time) + 1)[jumps[0] * (not steady_input)]
        delta = self.growth_error * self.random.choice([-1, 1]) * (-1.0) ** jumps[1]

        def rates(t: float, v: np.ndarray, D: float, delta: float) -> list[float]:
            growth = LAWS[self.law](v[1], self.K) + delta
            return [(growth - D - self.decay) * v[0], D * (1 - v[1]) - growth * v[0]]

        def leaves(t: float, v: np.ndarray, *inputs: float) -> float:
            return min(v.min(), TOP - v.max())

        leaves.terminal = True
        states = [self.random.uniform(0.1, 0.8, 2)]
        for k in range(1, len(time)):
            inputs = D[k - self.held], delta[k]
            run = solve_ivp(rates, time[k - 1 : k + 1], states[-1], events=leaves, args=inputs, rtol=1e-9, atol=1e-11)
            if run.status:
                break
            states.append(run.y[:, -1])
        return D[: len(states)], np.array(states)

    def estimates(self, design: gs.Design, time: np.ndarray, D: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The estimate of x, and the ends of its band, from readings of ``s`` with the most noise there can be."""
        readings = (s + self.noise * self.random.choice([-1, 1], len(s))) * self.y_unit
        run = design.stepper.run(time[: len(s)] * self.second, D[:, None], readings[:, None])
        return run.stack(["X", "X_lower", "X_upper"]).T / self.x_unit


def band(culture: Culture, design: gs.Design) -> str | None:
    """The truth lies in the band in every row: at uneven times, before the first sample, and in a long gap."""
    random = culture.random
    time = np.cumsum(culture.sample_time * random.exponential(size=ROWS))
    D, states = culture.course(time, steady_input=False)
    row, gap = np.arange(len(D)), random.integers(ROWS)
    fresh = (random.random(len(D)) < 0.6) & (row >= random.integers(4)) & ((row < gap) | (row > gap + 12))
    _, lower, upper = culture.estimates(design, time, D, np.where(fresh, states[:, 1], np.nan))
    inside = (lower <= states[:, 0]) & (states[:, 0] <= upper)
    return None if inside.all() else f"the truth is outside in {(~inside).sum()} of {len(D)} rows"


def settled_band(culture: Culture, design: gs.Design) -> str | None:
    """At the design's sample time, the error falls at the stated rate into the stated band."""
    claim, time = design.certificate.sampled, culture.sample_time * np.arange(ROWS)
    D, states = culture.course(time, steady_input=not culture.held)
    error = np.abs(culture.estimates(design, time, D, states[:, 1])[0] - states[:, 0])
    first = error[0] + design.observer.k * culture.noise * culture.s_unit / culture.x_unit
    allowed = claim.band / culture.x_unit + first * np.exp(-claim.decay_rate * culture.second * time[: len(D)])
    excess = (error - allowed).max()
    return None if excess <= INTEGRATION else f"the error passes its bound by {excess:.3g}"


def _without_drift(design: gs.Design) -> gs.Design:
    """The band that holds for a continuous and exact measurement."""
    return replace(design, observer=design.observer.replace(drift=None))


def _narrower(design: gs.Design) -> gs.Design:
    claim = design.certificate.sampled
    claim = claim.replace(band=claim.band / 10, decay_rate=3 * claim.decay_rate)
    return replace(design, certificate=design.certificate.replace(sampled=claim))


BAND_CLAIMS = {
    "band": Claim(lambda design: design.guarantee == "proved", band, _without_drift),
    "settled band": Claim(lambda design: design.sampled == "proved", settled_band, _narrower),
}
