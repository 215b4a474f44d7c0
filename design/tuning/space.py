"""What to tune, over which ranges, and towards what."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...models.errors import InputError, unknown
from ...models.schema import Count, Range, Spec, Whole
from ..method import Method, Span
from ..setup import Setup

MAX_TRIALS = 100_000

Objective = Literal["rmse", "final", "settling", "peak", "delay", "states"]


class Tuning(Spec):
    """A tuning study of ``trials`` trials, each simulated on the same ``replicates`` draws of noise and plant.

    ``ranges`` gives [low, high] for a setting. A ``batch`` of trials is proposed at once, and can run at once.
    """

    objective: Annotated[tuple[Objective, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = ("rmse",)
    trials: Annotated[Count, Field(le=MAX_TRIALS)] = 50
    replicates: Annotated[Count, Field(le=10_000)] = 3
    ranges: dict[str, Range] = {}
    seed: Whole = 0
    batch: Annotated[Count, Field(le=1000)] = 4

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if not self.objective or len(set(self.objective)) < len(self.objective):
            raise InputError("expected one objective, or a list of different ones", "objective")
        return self

    @property
    def fresh_draws(self) -> int:
        """On how many new draws the winner is scored."""
        return min(max(4 * self.replicates, 8), 400)

    def space(self, method: Method, setup: Setup) -> dict[str, Span]:
        """The settings to vary: those with a range here, and the method's usual ones that were not set by hand.

        If that leaves none, the settings that were set by hand are only a starting point.
        """
        offered = method.search_space(setup)
        if not offered:
            raise InputError(f"the method {method.name} has no setting to tune. Remove the tune table")
        if setup.model.algebraic and "constraint_rate" not in offered:
            offered = offered | {"constraint_rate": Span(0.01, 100, standard=False)}
        usual = {name: span for name, span in offered.items() if span.standard}
        space = {name: span for name, span in usual.items() if getattr(method, name.partition(".")[0]) is None}
        for key, (low, high) in self.ranges.items():
            names = [name for name in offered if key in (name, name.partition(".")[0])]
            if not names:
                keys = [*(name.partition(".")[0] for name in offered), *type(self).model_fields]
                raise InputError(unknown("key", key, dict.fromkeys(keys)), key)
            for name in names:
                span = offered[name]
                if span.whole and not (low.is_integer() and high.is_integer()):
                    raise InputError(f"expected whole numbers, found [{low:g}, {high:g}]", key)
                for end in (low, high):
                    method.with_values({name: end})  # refuses a value that the setting cannot take
                space[name] = span._replace(low=low, high=high, log=span.log and low > 0)
        return space or usual
