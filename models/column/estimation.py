"""A column as an observer sees it."""

from collections.abc import Mapping, Sequence

from ..model import Model
from ..schema import memoised
from .builder import balances, steady_values
from .layout import Layout
from .spec import Column


def estimation_model(model: Model, lumps: Mapping[str, Sequence[str]] | None = None) -> Model:
    """A column with any controller's flow as a known input, and optionally lumped. Any other model stays as it is."""
    if (layout := model.column) is None:
        return model
    spec, changes = layout.spec, {}
    if spec.control:
        flow = spec.control.manipulates
        changes = {"control": None, flow: steady_values(model, layout)[flow]}
    if lumps:
        changes |= {"lumps": lumps, "guess": None}
    if not changes:
        return model
    built = _built(spec.replace(**changes), model.time_unit)
    built = built.with_parameters({k: v for k, v in model.parameters.items() if k in built.parameters})
    return built.with_sensors(model.outputs)


@memoised  # a ranking asks for the same column under many sensors
def _built(spec: Column, time_unit: str) -> Model:
    layout = Layout(spec)
    dae = balances(layout, time_unit)
    return Model(dae.declared, dae.graph, layout)
