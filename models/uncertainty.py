"""What is not known of a plant. Every size is a standard deviation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from .dae import Dae
from .errors import InputError, located, require_known, within_limit
from .schema import NonNegative, Positive, Spec

MOST_DOUBTS = 200
REACH = 3  # standard deviations; draws and proofs go no further from the nominal value


def _table(key: str) -> BeforeValidator:
    """Lets a bare number stand for a table with this one key."""
    return BeforeValidator(lambda value: value if isinstance(value, Mapping | Spec) else {key: value})


class Spread(Spec):
    """``sd`` in the quantity's own unit, or ``relative`` to its nominal value."""

    sd: NonNegative | None = None
    relative: NonNegative | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.sd is None) == (self.relative is None):
            raise InputError("expected either sd or relative")
        return self

    def size(self, nominal: float) -> float:
        return self.sd if self.sd is not None else (self.relative or 0) * abs(nominal)


class Wander(Spread):
    """A first-order Gauss-Markov signal, which forgets its past in ``time_constant``."""

    time_constant: Positive


class Offset(Spec):
    """A sensor's bias. Without a ``time_constant`` it stays as it is."""

    sd: NonNegative
    time_constant: Positive | None = None


@dataclass(frozen=True)
class Doubt:
    """One unknown quantity: an error in the parameter, input, output or rate of ``subject``.

    ``name`` is what its estimate is called. That of a parameter is the parameter itself, around its ``nominal``
    value; any other is the departure from it. A drift's ``sd`` is per square root of the time unit.
    """

    name: str
    source: Literal["parameters", "disturbances", "bias", "drift"]
    subject: str
    sd: float
    time_constant: float | None = None
    nominal: float = 0

    @property
    def intensity(self) -> float:
        """The variance that white noise adds to it, or to its drifting state, in unit time."""
        return self.sd**2 * (1 if self.source == "drift" else 2 / (self.time_constant or math.inf))

    def span(self, reach: float = REACH) -> tuple[float, float]:
        """Where it can lie. A parameter whose sign is known, being two deviations from zero, keeps that sign."""
        low, high = self.nominal - reach * self.sd, self.nominal + reach * self.sd
        if self.nominal >= 2 * self.sd:
            return max(low, self.nominal / 20), high
        return (low, min(high, self.nominal / 20)) if self.nominal <= -2 * self.sd else (low, high)


class Uncertainty(Spec):
    """``parameters`` are constant but not known exactly, and ``disturbances`` move inputs or parameters unseen.

    ``bias`` offsets outputs, ``drift`` is a random walk of states, per square root of the time unit, and ``initial``
    the error of their first estimate. ``unexplained`` is the error in a variable's estimate that all this leaves
    out: it widens the variable's band, and moves no estimate.
    """

    parameters: dict[str, Annotated[Spread, _table("sd")]] = {}
    disturbances: dict[str, Wander] = {}
    bias: dict[str, Annotated[Offset, _table("sd")]] = {}
    drift: dict[str, NonNegative] = {}
    initial: dict[str, NonNegative] = {}
    unexplained: dict[str, NonNegative] = {}

    def __bool__(self) -> bool:
        return any(table for _, table in self)

    def check(self, model: Dae) -> None:
        """Raise `InputError` if the table names something that the model lacks."""
        require_known("parameter", self.parameters, model.parameters, "parameters")
        require_known("input or parameter", self.disturbances, [*model.inputs, *model.parameters], "disturbances")
        require_known("output", self.bias, model.outputs, "bias")
        for key in ("drift", "initial"):
            with located(key):
                require_known("state", model.expand(getattr(self, key)), model.states)
        require_known("variable", self.unexplained, model.variables, "unexplained")
        nominal = _nominal_values(model)
        for key in ("parameters", "disturbances"):
            for name, entry in getattr(self, key).items():
                if entry.relative and not nominal[name]:
                    raise InputError(
                        "its nominal value is 0, so a relative size means nothing. Give sd", f"{key}.{name}"
                    )
        count = len(self.parameters) + len(self.disturbances) + len(self.bias)
        within_limit(count, MOST_DOUBTS, "parameters, disturbances and biases", "Keep those that matter most")

    def doubts(self, model: Dae) -> list[Doubt]:
        """Each entry with a size above 0, apart from ``initial``. A bias of an output that the model lacks is none."""
        nominal, taken = _nominal_values(model), {*model.declared.symbol_names(), *model.variables, *model.outputs}

        def free(name: str) -> str:
            return free(f"{name}_") if name in taken or name in model.declared.terms else name

        found = [Doubt(k, "parameters", k, v.size(nominal[k]), None, nominal[k]) for k, v in self.parameters.items()]
        for name, wander in self.disturbances.items():
            size = wander.size(nominal[name])
            found.append(Doubt(free(f"{name}_disturbance"), "disturbances", name, size, wander.time_constant))
        for name, offset in self.bias.items():
            if name in model.outputs:
                found.append(Doubt(free(f"{name}_bias"), "bias", name, offset.sd, offset.time_constant))
        found += [Doubt(free(f"{name}_drift"), "drift", name, sd) for name, sd in model.expand(self.drift).items()]
        return [doubt for doubt in found if doubt.sd]

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)


def _nominal_values(model: Dae) -> dict[str, float]:
    return {name: entry.nominal for name, entry in model.inputs.items()} | model.parameters


CERTAIN = Uncertainty()
