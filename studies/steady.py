"""Which steady state each part of a study takes, where there is a choice."""

from contextlib import suppress
from dataclasses import dataclass

from ..models.errors import InputError
from ..models.model import Model
from ..models.operating import Point, values_at
from ..models.steady import SteadyState, in_box, is_same
from .study import Study


@dataclass(frozen=True)
class ListedState:
    """A steady state in the box, with the value of every variable. The one that is ``used`` is `steady_state`."""

    values: dict[str, float]
    stable: bool
    used: bool

    @property
    def label(self) -> str:
        return ("stable" if self.stable else "unstable") + ", used" * self.used


def listed_states(model: Model, used: Point | None) -> tuple[ListedState, ...]:
    """The steady states in the box at the nominal inputs, by rising value of the first state."""
    states = model.steady_states(model.nominal_inputs)
    if used and in_box(model, used) and not any(is_same(model, used, state.point) for state in states):
        states.append(SteadyState.at(model, used))  # only the scenario's first state led to it
    return tuple(
        ListedState(values_at(model, state.point), state.stable, bool(used and is_same(model, used, state.point)))
        for state in sorted(states, key=lambda state: state.point.x.tolist())
    )


def study_point(study: Study) -> Point | None:
    """The steady state at the nominal inputs. Of several, the scenario's first state picks one."""
    model, scenario = study.model, study.scenario
    return model.steady_point(model.nominal_inputs, scenario.stated_start(model) if scenario else None)


def steady_notes(study: Study, point: Point | None) -> tuple[str, ...]:
    """Which steady state ``point`` is, and any other that the scenario or the designs take."""
    model, scenario = study.model, study.scenario
    if not model.kind.fills_box:
        return ()
    taken = {"the study takes": point}
    if scenario and scenario.initial == "steady":
        taken["the scenario, under its first inputs, starts at"] = model.steady_point(scenario.first_inputs(model))
    if scenario and study.observers:
        with suppress(InputError):  # designing reports a first estimate that cannot be used
            start = scenario.observer_start(model)
            centre = model.operating_point(start)
            if any(is_same(model, centre, state.point) for state in model.steady_states(start.u)):
                taken["the designs, which go by the first estimate, take"] = centre
    notes, named = [], []
    for user, found in taken.items():
        if found and not any(is_same(model, found, other) for other in named):
            named.append(found)
            notes.append(model.steady_note(found, user))
    return tuple(filter(None, notes))
