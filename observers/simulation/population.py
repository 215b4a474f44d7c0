"""The true plants of a scenario that draws one for each replicate."""

import numpy as np

from ...models.errors import DivergedError, InputError
from ...models.model import Model
from ...models.operating import Point, consistent
from ..runtime.kernel import is_stiff
from ..runtime.trajectory import Trajectory
from .draws import Drawer
from .integration import Integration, require_finite
from .scenario import Scenario

_KEPT_VALUES = 20_000_000  # of all truths together; a later one is simulated again whenever it is needed
_STREAM = 1  # sets these draws apart from those of the sensors' noise


class Population:
    """A plant depends only on the scenario's seed and on its number, so every observer meets the same ones.

    Where nothing is drawn, the scenario's own parameters and first state stand.
    """

    def __init__(self, model: Model, scenario: Scenario) -> None:
        drawn = {doubt.subject for doubt in model.doubts if doubt.source == "parameters"}
        self.model = model.with_parameters({name: v for name, v in scenario.plant.items() if name not in drawn})
        self._seed, self._start = scenario.seed, scenario.plant_start(model)
        self._estimate, self._integration = scenario.observer_start(model).x, Integration(model, scenario)
        initial = model.expand(model.uncertainty.initial)
        self._errors = np.array([initial.get(name, np.nan) for name in model.states])
        # SUNDIALS would have to start afresh at every sample of a plant that is pushed about at random.
        self._is_pushed = any(doubt.source in ("disturbances", "drift") for doubt in self.model.doubts)
        stiff = self._is_pushed and is_stiff(self.model, self._start, scenario.sample_time)
        self._drawer = Drawer(self.model, scenario.time, self._integration.inputs, self._start, stiff)
        self._kept: dict[int, Trajectory] = {}

    def truth(self, number: int) -> Trajectory:
        """Every variable, input and noise-free output, then each drawn parameter, disturbance and bias."""
        if (truth := self._kept.get(number)) is None:
            try:
                truth = self._stepped(number) if self._is_pushed else self._integrated(number)
            except DivergedError:
                raise _refusal("a state grows without bound, or an equation is undefined") from None
            except InputError as error:
                raise _refusal(error.message.partition(". ")[0]) from None
            if len(self._kept) * len(truth.values) * len(truth.time) < _KEPT_VALUES:
                self._kept[number] = truth
        return truth

    def error(self) -> float:
        """The `Integration.error` of the first plant, or 0 if it is stepped."""
        return 0 if self._is_pushed else self._integration.error(*self._plant(0), self.truth(0))

    def _key(self, number: int) -> list[int]:
        return [self._seed, number, _STREAM]

    def _stepped(self, number: int) -> Trajectory:
        model, truth = self.model, self._drawer.draw(self._key(number), self._estimate, self._errors)
        names = [*model.variables, *model.inputs, *model.outputs, *(doubt.name for doubt in model.doubts)]
        return require_finite(Trajectory(truth.time, {name: truth[name] for name in names if name in truth.values}))

    def _plant(self, number: int) -> tuple[Model, Point]:
        key, start = self._key(number), self._start
        courses = zip(self.model.doubts, self._drawer.courses(key), strict=True)
        values = {doubt.subject: float(course[0]) for doubt, course in courses if doubt.source == "parameters"}
        plant = self.model.with_parameters(values) if values else self.model
        return plant, consistent(plant, self._drawer.first_states(key, self._estimate, self._errors), start.u, start.z)

    def _integrated(self, number: int) -> Trajectory:
        truth = self._integration.truth(*self._plant(number))
        values = dict(truth.values)
        for doubt, course in zip(self.model.doubts, self._drawer.courses(self._key(number)), strict=True):
            values[doubt.name] = course
            if doubt.source == "bias" and doubt.subject not in self.model.variables:
                values[doubt.subject] = values[doubt.subject] + course
        return Trajectory(truth.time, values)


def _refusal(cause: str) -> InputError:
    return InputError(f"a plant that was drawn from [uncertainty] cannot be simulated: {cause}. State less doubt")
