"""A column as an observer sees it."""

from collections.abc import Mapping, Sequence

from ..model import Model
from .builder import balances, steady_values
from .layout import Layout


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
    layout = Layout(spec.replace(**changes))
    dae = balances(layout, model.time_unit)
    built = Model(dae.declared, dae.graph, layout)
    built = built.with_parameters({k: v for k, v in model.parameters.items() if k in built.parameters})
    return built.with_sensors(model.outputs)
