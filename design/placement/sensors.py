"""The table ``[sensors]``: what to estimate, from which candidates, and at what price."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...models.equations import NoiseLike
from ...models.errors import InputError, located, require_known
from ...models.model import Model
from ...models.schema import Count, Names, NonNegative, Number, Positive, Spec, Whole

MAX_CANDIDATES = 400
MAX_COUNT = 20
MAX_POINTS = 20


class Drift(Spec):
    """A first-order Gauss-Markov signal with standard deviation ``sd``."""

    sd: NonNegative
    time_constant: Positive


class Bias(Spec):
    """Each sensor's unknown offset. By default it drifts a hundred times slower than anything in the plant."""

    sd: NonNegative = 0
    time_constant: Positive | None = None


class Thresholds(Spec):
    """The limits of Porru et al.: S ≥ ``sensitivity`` (K), Q ≥ ``share``, I ≤ ``distance``, and |∂T/∂x| (K)."""

    sensitivity: NonNegative = 1
    share: NonNegative = 0.9
    distance: NonNegative = 0.5
    detectability: NonNegative = 1


def _bias(value: Any) -> Any:
    return value if isinstance(value, Mapping | Bias) else {"sd": value}


class Sensors(Spec):
    """Which of the ``candidates``, up to ``count`` of them, estimate the ``target`` best.

    ``target`` may be a list, or a table of weights. ``disturbances`` move inputs or parameters without the
    estimator's knowledge. ``noise`` is that of one sample, for every candidate that is not an output with a noise of
    its own. ``model_error`` lets each state drift by that share of its value within the plant's slowest time constant.

    A set may ``cost`` no more than the ``budget``. With ``max_error``, the cheapest set that meets it is sought. A
    set is judged after the worst loss of ``spare`` sensors, and by the mean or the worst ``over`` the steady states
    of the inputs in ``operating_points``.
    """

    target: str | tuple[str, ...] | dict[str, Positive]
    sample_time: Positive
    noise: NoiseLike | None = None
    count: Annotated[Count, Field(le=MAX_COUNT)] = 1
    candidates: Names | None = None
    disturbances: dict[str, Drift] = {}
    bias: Annotated[Bias, BeforeValidator(_bias)] = Bias()
    model_error: NonNegative = 0
    thresholds: Thresholds = Thresholds()
    cost: NonNegative | dict[str, NonNegative] = 1
    budget: NonNegative | None = None
    max_error: Positive | None = None
    spare: Whole = 0
    operating_points: Annotated[tuple[dict[str, Number], ...], Field(max_length=MAX_POINTS)] = ()
    over: Literal["mean", "worst"] = "mean"

    @model_validator(mode="before")
    @classmethod
    def _open_count(cls, data: Any) -> Any:
        """A budget or an error to meet stands in for a count. Spare sensors come on top of the usual one."""
        if not isinstance(data, Mapping) or "count" in data:
            return data
        if data.get("budget") is not None or data.get("max_error") is not None:
            return {**data, "count": MAX_COUNT}
        return (
            {**data, "count": 1 + spare} if type(spare := data.get("spare")) is int and 0 < spare < MAX_COUNT else data
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.targets:
            raise InputError("expected at least one name", "target")
        if self.spare >= self.count:
            raise InputError(f"a set of {self.count} cannot lose {self.spare}. Raise count", "spare")
        return self

    @property
    def targets(self) -> tuple[str, ...]:
        return (self.target,) if isinstance(self.target, str) else tuple(dict.fromkeys(self.target))

    @property
    def subject(self) -> str:
        """What an error is the error of, in words."""
        return self.targets[0] if len(self.targets) == 1 else f"{' and '.join(self.targets)}, weighted"

    def weights(self, model: Model) -> dict[str, float]:
        """The error is the norm of the targets' errors times these. Of a list, each counts as a share of its range."""
        if isinstance(self.target, dict):
            return self.target
        ranges = {name: entry.range for name, entry in model.variables.items() if len(self.targets) > 1}
        return {name: 1 / (span[1] - span[0]) if (span := ranges.get(name)) else 1 for name in self.targets}

    def candidate_names(self, model: Model) -> list[str]:
        """By default a column's temperatures; elsewhere the outputs, or the states if there is no choice of those."""
        if self.candidates is not None:
            return list(dict.fromkeys(self.candidates))
        return model.kind.usual_sensors or list(model.outputs if len(model.outputs) > 1 else model.states)

    def costs(self, model: Model) -> dict[str, float]:
        """The price of each candidate. In a table of them, "T" stands for all of T_1, T_2, ... that are not named."""
        names = self.candidate_names(model)
        if not isinstance(self.cost, dict):
            return dict.fromkeys(names, self.cost)
        families = {name: name if name in self.cost else name.rpartition("_")[0] for name in names}
        require_known("candidate", self.cost, [*names, *filter(None, families.values())], "cost")
        if missing := [name for name, key in families.items() if key not in self.cost]:
            raise InputError(f"the candidate {missing[0]} has no price. Add one, which may be 0", "cost")
        return {name: self.cost[key] for name, key in families.items()}

    def most(self, model: Model) -> int:
        """The size of the largest set."""
        return min(self.count, len(self.candidate_names(model)))

    def check(self, model: Model) -> None:
        """Raise `InputError` if the table names something that the model lacks."""
        names = self.candidate_names(model)
        least = 1 + self.spare if self.budget is not None or self.max_error else self.count
        if not least <= len(names) <= MAX_CANDIDATES:
            raise InputError(f"expected {least} to {MAX_CANDIDATES} of them, found {len(names)}", "candidates")
        require_known("input or parameter", self.disturbances, [*model.inputs, *model.parameters], "disturbances")
        for point in self.operating_points:
            require_known("input", point, model.inputs, "operating_points")
        for key, texts in (("candidates", names), ("target", self.targets)):
            with located(key):
                for text in (text for text in texts if text not in model.outputs):
                    model.scope.parse(text)
        cheapest = sum(sorted(self.costs(model).values())[: 1 + self.spare])
        if self.budget is not None and cheapest > self.budget:
            raise InputError(f"the cheapest set costs {cheapest:g}. Raise it", "budget")
