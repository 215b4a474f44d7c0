"""Random nonlinear plants in random units: is any design labelled "proved" contradicted?

    python benchmarks/soundness.py [COUNT]

The plants are also written in NumPy, so the checks share no derivative and no integrator with gainsmith.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import gainsmith as gs
import numpy as np
from joblib import Parallel, delayed
from scipy.integrate import solve_ivp

# In two states a and b and an input u, each of which ranges from 0.2 to 2.
TERMS: dict[str, Callable] = {
    "sin(3*{a})": lambda a, b, u: np.sin(3 * a),
    "{a}*{b}": lambda a, b, u: a * b,
    "{a}*{u}": lambda a, b, u: a * u,
    "sqrt({a})": lambda a, b, u: np.sqrt(a),
    "{a}^3/4": lambda a, b, u: a**3 / 4,
    "{b}*{a}/(0.5 + {a})": lambda a, b, u: b * a / (0.5 + a),
    "{a}/(0.3 + {a} + {a}^2)": lambda a, b, u: a / (0.3 + a + a**2),
    "{b}*exp(-1/{a})": lambda a, b, u: b * np.exp(-1 / a),
    "tanh(2*({a} - {b}) + {u})": lambda a, b, u: np.tanh(2 * (a - b) + u),
    "log({a} + {b})": lambda a, b, u: np.log(a + b),
}


class Term(NamedTuple):
    row: int
    weight: float
    text: str
    a: int
    b: int


class Plant:
    """[s'; y] = linear·(s − 1) + terms. The model's variables are these times random units, from 1e-3 to 1e3."""

    def __init__(self, seed: int) -> None:
        self.random = random = np.random.default_rng(seed)
        self.n, self.p = n, p = random.integers(2, 6), random.integers(1, 3)
        self.linear = random.normal(size=(n + p, n)) * (random.random((n + p, n)) < 0.7) - np.eye(n + p, n)
        self.linear[n + np.arange(p), random.permutation(n)[:p]] += 1
        self.terms = [
            Term(random.integers(n + p), random.normal() / 2, random.choice(list(TERMS)), *random.integers(n, size=2))
            for _ in range(random.integers(1, 5))
        ]
        self.units, self.second = 10 ** random.uniform(-3, 3, n + p + 1), 10 ** random.uniform(-3, 3)

    def __call__(self, s: np.ndarray, u: float) -> np.ndarray:
        values = self.linear @ (s - 1)
        for term in self.terms:
            values[term.row] += term.weight * TERMS[term.text](s[term.a], s[term.b], u)
        return values

    def jacobian(self, s: np.ndarray, u: float) -> np.ndarray:
        return np.array([self(s + 1e-30j * step, u).imag / 1e-30 for step in np.eye(self.n)]).T

    def model(self) -> gs.Model:
        s = [f"(x{k}/{unit})" for k, unit in enumerate(self.units[: self.n])]
        rows = [" + ".join(f"{c}*({name} - 1)" for c, name in zip(row, s, strict=True)) for row in self.linear]
        for row, weight, text, a, b in self.terms:
            rows[row] += f" + {weight}*" + text.format(a=s[a], b=s[b], u=f"(u/{self.units[-1]})")
        rows = [f"{unit}*({row})" for unit, row in zip(self.units, rows, strict=False)]
        spans = [[0.2 * unit, 2 * unit] for unit in self.units]
        return gs.Model.from_equations(
            states={f"x{k}": {"rate": f"{rows[k]}/{self.second}", "range": spans[k]} for k in range(self.n)},
            outputs={
                f"y{k}": {"value": row, "noise": 0.01 * self.units[self.n + k]} for k, row in enumerate(rows[self.n :])
            },
            inputs={"u": {"range": spans[-1]}},
        )


def contradiction(plant: Plant, design: gs.Design, exaggeration: float = 1) -> str | None:
    """How the claimed rate, times ``exaggeration``, fails at sampled Jacobians or along simulated errors."""
    n, random, units = plant.n, plant.random, plant.units
    L = design.gain * plant.second * units[n:-1] / units[:n, None]
    rate = exaggeration * design.certificate.decay_rate * plant.second
    R = np.linalg.cholesky(np.array(design.certificate.P) * np.outer(units[:n], units[:n])).T  # eᵀPe = ‖Re‖²
    for *s, u in np.clip(random.uniform(-0.3, 2.5, (500, n + 1)), 0.2, 2):  # many lie on faces and corners
        J = plant.jacobian(np.array(s), u)
        loop = R @ (J[:n] - L @ J[n:]) @ np.linalg.inv(R)
        if np.linalg.eigvalsh(loop + loop.T)[-1] > -2 * rate + 1e-9 * np.abs(loop).max():
            return "a sampled Jacobian"
    free = ~np.isin(list(design.model.states), design.observer.continued)

    def both(t: float, v: np.ndarray) -> np.ndarray:
        u, s, guess = 1.1 + 0.9 * np.sin(5 * t), np.clip(v[:n], 0.2, 2), v[:n] + v[n:]
        edge = np.where(free, guess, np.clip(guess, 0.2, 2))
        true, seen = plant(s, u), plant(edge, u) + plant.jacobian(edge, u) @ (guess - edge)
        return np.concatenate([true[:n], (seen - true)[:n] + L @ (true - seen)[n:]])

    def leaves(t: float, v: np.ndarray) -> float:
        return 0.9 - np.abs(v[:n] - 1.1).max()

    leaves.terminal = True
    for _ in range(3):  # the first estimate may lie far outside the box
        start = np.concatenate([random.uniform(0.6, 1.6, n), 3 * random.normal(size=n)])
        run = solve_ivp(both, (0, 4 / rate), start, "LSODA", events=leaves, rtol=1e-9, atol=1e-11)
        size = np.linalg.norm(R @ run.y[n:], axis=0)
        if not run.success or (size > 1.0001 * size[0] * np.exp(-rate * run.t)).any():
            return "a simulation"
    return None


def trial(seed: int) -> str:
    """What becomes of one plant."""
    plant = Plant(seed)
    method = gs.Lmi(
        decay_rate=plant.random.uniform(0.05, 1) / plant.second,
        objective=("gain", "noise")[seed % 2],
        form=(None, "structured")[seed % 3 == 0],
    )
    try:
        design = gs.design_observer(plant.model(), method)
    except gs.NoDesignError as error:
        return "no design: " + ("impossible" if error.impossible else "not found")
    design.verify()
    cause = contradiction(plant, design)
    return f"CONTRADICTED by {cause} (seed {seed})" if cause else design.guarantee


if __name__ == "__main__":
    outcomes = Counter(Parallel(-1)(delayed(trial)(seed) for seed in range(int([*sys.argv, 200][1]))))
    for outcome, count in outcomes.most_common():
        print(f"{count:5} {outcome}")
    sys.exit(any("CONTRADICTED" in outcome for outcome in outcomes))
