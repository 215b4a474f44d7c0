"""Reading a culture's structure off its model, by comparing values at points spread over the operating box."""

import numpy as np

from ...models.errors import InputError, require_known
from ...models.model import Model
from ...models.operating import Point, evaluator, linearise
from ...models.schema import Array

_POINTS = 40


class Culture:
    """A model's rates, output and slopes at sample points. Each array has a row per point."""

    def __init__(self, model: Model, method: str, biomass: str, substrate: str) -> None:
        self.model, self.method = model, method
        for key, name in (("biomass", biomass), ("substrate", substrate)):
            require_known("state", [name], model.states, key)
        self.require(biomass != substrate, "the biomass and the substrate are the same state")
        self.require(not model.algebraic, "it has algebraic variables")
        self.require(len(model.outputs) == 1, f"it has {len(model.outputs)} outputs. Choose one with outputs = [...]")
        self.X, self.S = map(list(model.states).index, (biomass, substrate))
        box, n = np.vstack([model.box, model.input_box]), len(model.states)
        values = box[:, 0] + np.random.default_rng(0).uniform(0.02, 0.98, (_POINTS, len(box))) * np.ptp(box, axis=1)
        self.x, self.u = values[:, :n], values[:, n:]
        self.rates, self.y = self.at(self.x, self.u)
        self.require(
            bool(np.isfinite(self.rates).all() and np.isfinite(self.y).all()), "it is undefined inside its ranges"
        )
        slopes = [linearise(model, Point(x, np.empty(0), u)) for x, u in zip(self.x, self.u, strict=True)]
        self.C = np.array([local.C[0] for local in slopes])

    def at(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The rates and the output."""
        stack = np.array([evaluator(self.model).values(*pair) for pair in zip(x, u, strict=True)])
        return stack[:, : x.shape[1]], stack[:, x.shape[1]]

    def moved(self, changes: dict[int, Array | float]) -> Array:
        """The sample states with some of them replaced."""
        x = self.x.copy()
        for k, values in changes.items():
            x[:, k] = values
        return x

    def require(self, holds: bool, otherwise: str) -> None:
        if not holds:
            raise InputError(f"{self.method} does not fit this model: {otherwise}")


def same(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=1e-7, atol=1e-10 * np.abs(second).max()))


def ratio(values: Array, base: Array) -> float | None:
    """The constant c, other than 0, with values = c·base."""
    factor = float(values @ base / (base @ base)) if base.any() else 0.0
    return float(f"{factor:.13g}") if factor and same(values, factor * base) else None
