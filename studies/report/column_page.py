"""What a report adds for a column. For any other plant, each of these is empty."""

from matplotlib.figure import Figure

from ..findings import StudyFindings
from .placement_figures import plot_profiles


def _is_lumped(result: StudyFindings) -> bool:
    fractions = {name for name in result.study.model.states if name.startswith("x_")}
    return any(not entry.design.model.states.keys() >= fractions for entry in result.observers.values())


def column_variables(result: StudyFindings) -> list[str]:
    """The key components at both ends or, where they are lumped, three temperatures."""
    if (layout := result.study.model.column) is None:
        return []
    spec = layout.spec
    top, feed, bottom = spec.from_top[0], spec.feed.stage, spec.from_top[-1]
    if _is_lumped(result):
        return [f"T_{stage}" for stage in (top, feed, bottom) if spec.has_temperatures]
    keys = sorted(spec.groups, key=lambda label: -spec.feed.composition.get(label, 0))[:2]
    ends = [f"x_{label}_{stage}" for stage in (top, bottom) for label in keys]
    return [*ends, *[f"T_{feed}"] * spec.has_temperatures, f"x_{keys[0]}_{feed}"]


def compound_sentences(result: StudyFindings) -> list[str]:
    """Which compound each component's name was taken for, and whose constants it got."""
    layout = result.study.model.column
    return list(layout.sources) if layout else []


def steady_profiles(result: StudyFindings) -> list[str | Figure]:
    """The compounds, and their profiles at the steady state."""
    model = result.study.model
    profiles = [plot_profiles(model, result.steady_state)] if model.column and result.steady_state else []
    return [*compound_sentences(result), *profiles]


def final_profiles(result: StudyFindings) -> list[str | Figure]:
    """The plant's last profile, beside each observer's."""
    model, simulations = result.study.model, result.simulations
    if not (model.column and result.plant):
        return []
    last = {name: signal[-1] for name, signal in next(iter(simulations.values())).truth.values.items()}
    lumps = "A lump's estimate includes all of its members, so it lies above its namesake's line."
    return [plot_profiles(model, last, simulations), *[lumps] * _is_lumped(result)]
