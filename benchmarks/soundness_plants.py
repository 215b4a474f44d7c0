"""Random plants, each written twice: as text for gainsmith in random units, and in NumPy in units of order 1.

The copies share no derivative, root finder or integrator.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import gainsmith as gs
import numpy as np
from scipy.integrate import solve_ivp

LOW, HIGH = 0.2, 2.0  # the range of every state, and of the input u
MOST_PUSH = 100.0  # the range of the inputs that steer the plant
NOISE = 0.01
COARSE = 0.5  # a sample time, in time constants of the plant

# In two states a and b and the input u. All take complex numbers, for derivatives without cancellation.
SMOOTH: dict[str, Callable] = {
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
    "({a} - 0.1999)*sqrt({a} - 0.1999)": lambda a, b, u: (a - 0.1999) ** 1.5,
}
PIECEWISE: dict[str, Callable] = {
    "abs({a} - 1)": lambda a, b, u: np.where(a.real > 1, a - 1, 1 - a),
    "min({a}, {b})": lambda a, b, u: np.where(a.real < b.real, a, b),
    "max({a} - {u}, 0)": lambda a, b, u: np.where(a.real > u, a - u, 0),
    "clip(2*{a}, 1.5, 2.5)": lambda a, b, u: np.where(a.real < 0.75, 1.5, np.where(a.real > 1.25, 2.5, 2 * a)),
}
STEEP: dict[str, Callable] = {
    "asinh(40*({a} - 1))": lambda a, b, u: np.arcsinh(40 * (a - 1)),
    "tanh(12*({a} - 1.2))": lambda a, b, u: np.tanh(12 * (a - 1.2)),
    "exp(3*{a})/20": lambda a, b, u: np.exp(3 * a) / 20,
}


class Root(NamedTuple):
    """An algebraic variable z: its residual, its range, and its value in closed form."""

    residual: str
    range: tuple[float, float]
    value: Callable


ROOTS = [
    Root("{z}^2 - {a}*{b}", (0.1, 3), lambda a, b, u: np.sqrt(a * b)),
    Root("{z}^2 + {z} - {a} - {u}", (0.1, 3), lambda a, b, u: np.sqrt(0.25 + a + u) - 0.5),
    Root("{z}^2 - {a}", (-2, -0.2), lambda a, b, u: -np.sqrt(a)),
    Root("exp({z}) - {a} - {b}", (-2, 2), lambda a, b, u: np.log(a + b)),
]


class Term(NamedTuple):
    row: int
    weight: float
    text: str
    value: Callable
    a: int
    b: int


class Place(NamedTuple):
    """The states and the input u."""

    s: np.ndarray
    u: float


class Course(NamedTuple):
    """A run of the plant, a row per sample. The inputs are u, then the pushes."""

    time: np.ndarray
    inputs: np.ndarray
    states: np.ndarray
    outputs: np.ndarray


class Plant:
    """[s'; y] = linear·(s − 1) + terms, with a known push on each s' that steers even an unstable plant.

    The model's variables are these times random units, from 1e-3 to 1e3.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.random = random = np.random.default_rng(seed)
        self.n, self.p = n, p = int(random.choice([2, 3, 4], p=[0.55, 0.35, 0.1])), int(random.integers(1, 3))
        self.linear = random.normal(size=(n + p, n)) * (random.random((n + p, n)) < 0.7) - np.eye(n + p, n)
        measured = random.permutation(n)[:p]
        self.linear[n + np.arange(p), measured] += 1
        # Each term multiplies the corners of the proof, and with them the time to design, so few plants have two.
        # A DAE takes four times as long, so only half of the seeds may draw one.
        offered = ["smooth", "piecewise", "steep", "algebraic" if seed % 4 < 2 else "smooth"]
        kinds = random.choice(offered, 1 + (random.random() < 0.12)).tolist()
        self.features = sorted(set(kinds))
        self.terms = [self._term(SMOOTH) for _ in range(kinds.count("smooth"))]
        if "piecewise" in self.features:
            self.terms.append(self._term(PIECEWISE))
        if "steep" in self.features:
            rising = np.copysign(0.5, self.linear[n, measured[0]])
            self.terms.append(self._term(STEEP)._replace(row=n, weight=rising, a=measured[0]))
        self.root = ROOTS[random.integers(len(ROOTS))] if "algebraic" in self.features else None
        if self.root:
            self.terms.append(self._term({"{z}": self.root.value}))
        if any(term.row >= n for term in self.terms):
            self.features.append("nonlinear output")
        self.state_units, self.output_units = 10 ** random.uniform(-3, 3, n), 10 ** random.uniform(-3, 3, p)
        self.input_units = 10 ** random.uniform(-3, 3, n + 1)
        self.root_unit, self.second = 10 ** random.uniform(-3, 3, 2)
        self.sample_time = 10 ** random.uniform(-1.7, 0.2)  # the plant's time constants are of order 1
        if self.sample_time > COARSE:
            self.features.append("coarse")
        self.rate = random.uniform(0.05, 1)  # the decay rate to ask for
        self.names = [f"x{k}" for k in range(n)]
        self.target = self.names[random.integers(n)]

    def _term(self, table: dict[str, Callable]) -> Term:
        text, (a, b) = str(self.random.choice(list(table))), self.random.integers(self.n, size=2)
        b = (b + 1) % self.n if a == b else b  # z² = a·a has a constant slope in disguise, which is slow to bound
        return Term(self.random.integers(self.n + self.p), self.random.normal() / 2, text, table[text], a, b)

    def __call__(self, s: np.ndarray, u: float) -> np.ndarray:
        """The rates without their pushes, then the outputs. The last axis of ``s`` holds the states."""
        values = (s - 1) @ self.linear.T
        for term in self.terms:
            values[..., term.row] += term.weight * term.value(s[..., term.a], s[..., term.b], u)
        return values

    def jacobian(self, s: np.ndarray, u: float) -> np.ndarray:
        return self(s + 1e-30j * np.eye(self.n), u).imag.T / 1e-30

    def model(self) -> gs.Model:
        s = [f"({name}/{unit})" for name, unit in zip(self.names, self.state_units, strict=True)]
        input_names = ["u", *(f"push{k}" for k in range(self.n))]
        u, *pushes = (f"({name}/{unit})" for name, unit in zip(input_names, self.input_units, strict=True))

        def spelt(text: str, term: Term) -> str:
            return text.format(a=s[term.a], b=s[term.b], u=u, z=f"(z/{self.root_unit})")

        rows = [" + ".join(f"{c}*({name} - 1)" for c, name in zip(row, s, strict=True)) for row in self.linear]
        for term in self.terms:
            rows[term.row] += f" + {term.weight}*{spelt(term.text, term)}"
        algebraic = {}
        if self.root:
            span = self.root_unit * np.array(self.root.range)
            residual = spelt(self.root.residual, self.terms[-1])
            algebraic["z"] = {"residual": residual, "range": span, "guess": span[0] + 0.6 * np.ptp(span)}
        spans = self.input_units[:, None] * [[LOW, HIGH], *[[-MOST_PUSH, MOST_PUSH]] * self.n]
        return gs.Model.from_equations(
            states={
                name: {"rate": f"{unit}*({row} + {push})/{self.second}", "range": [LOW * unit, HIGH * unit]}
                for name, unit, row, push in zip(self.names, self.state_units, rows, pushes, strict=False)
            },
            algebraic=algebraic,
            outputs={
                f"y{k}": {"value": f"{unit}*({rows[self.n + k]})", "noise": NOISE * unit}
                for k, unit in enumerate(self.output_units)
            },
            inputs={
                name: {"range": span, "value": span.mean(), "held": True}
                for name, span in zip(input_names, spans, strict=True)
            },
        )

    def scenario(self) -> gs.Scenario:
        step, middle = self.sample_time * self.second, (LOW + HIGH) / 2 * self.state_units
        start = dict(zip(self.names, middle.tolist(), strict=True))
        return gs.Scenario(duration=100 * step, sample_time=step, initial=start, estimate=start, targets=[self.target])

    def inner_point(self) -> np.ndarray:
        return self.random.uniform(LOW + 0.2, HIGH - 0.2, self.n)

    def anywhere(self) -> Place:
        return Place(self.inner_point(), self.random.uniform(LOW, HIGH))

    def place_of(self, x: np.ndarray, inputs: np.ndarray) -> Place:
        """A point of the model, in the plant's own units."""
        return Place(x / self.state_units, inputs[0] / self.input_units[0])

    def resting(self, s: np.ndarray, u: float, samples: int) -> Course:
        """The plant held at ``s`` by constant pushes."""
        values = self(s, u)
        rows = (np.tile(row, (samples, 1)) for row in ([u, *-values[: self.n]], s, values[self.n :]))
        return Course(self.sample_time * np.arange(samples), *rows)

    def wandering(self, samples: int) -> Course:
        """The plant pushed towards new random points, under steps of u. The run ends before it leaves the box."""
        n, h, s, rows = self.n, self.sample_time, self.inner_point(), []

        def leaves(t: float, s: np.ndarray, *inputs: object) -> float:
            return min(s.min() - LOW, HIGH - s.max())

        def rates(t: float, s: np.ndarray, u: float, push: np.ndarray) -> np.ndarray:
            return self(np.clip(s, LOW, HIGH), u)[:n] + push

        leaves.terminal = True
        for k in range(samples):
            if k % 8 == 0:
                goal, u = self.inner_point(), self.random.uniform(LOW, HIGH)
            values = self(s, u)
            push = (goal - s) * min(3, 0.4 / h) - values[:n]
            rows.append(([u, *push], s, values[n:]))
            run = solve_ivp(rates, (0, h), s, "DOP853", events=leaves, args=(u, push), rtol=1e-10, atol=1e-12)
            if run.status:
                break
            s = run.y[:, -1]
        return Course(h * np.arange(len(rows)), *map(np.array, zip(*rows, strict=True)))

    def errors(self, design: gs.Design, course: Course, first: np.ndarray) -> np.ndarray:
        """The errors of the design's reported estimates, when it starts from the states ``first``."""
        z = np.empty(0)
        if self.root:
            inside, term = np.clip(first, LOW, HIGH), self.terms[-1]
            z = np.array([self.root_unit * term.value(inside[term.a], inside[term.b], course.inputs[0, 0])])
        inputs = course.inputs * self.input_units
        start = type(design.start)(first * self.state_units, z, inputs[0])
        run = replace(design, start=start).stepper.run(
            course.time * self.second, inputs, course.outputs * self.output_units
        )
        return run.stack(self.names) / self.state_units - course.states
