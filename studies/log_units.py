"""A logged signal in the unit of the model."""

import re
from contextlib import suppress

import numpy as np

from ..models.errors import InputError
from ..models.model import Model
from ..models.schema import Array
from .logs.names import is_remark, is_unit
from .logs.series import Values
from .units import convert


def in_model_units(model: Model, name: str, column: str, read: Values, stated: str | None) -> tuple[Array, list[str]]:
    """The values of the model's ``name`` from a ``column``, and notes. A ``stated`` unit overrides the log's."""
    entry = model.outputs.get(name) or model.inputs.get(name) or model.variables[name]
    variable = model.variables.get((model.outputs[name].value or "").strip()) if name in model.outputs else None
    wanted, values = entry.unit or (variable.unit if variable else ""), read.values
    given = stated or ("" if is_remark(read.unit) else read.unit)
    if wanted and not given and column != name and (ending := _unit_at_the_end(column, wanted)):
        if len(ending) == 1 or ending == "in":  # as in T_C or F_in, these are more often subscripts
            return values, [f'If the "{ending}" in "{column}" is its unit, give --unit {name}={ending}.']
        given = ending
    if given and not wanted:
        return values, [f"{name} is logged in {given}. The model states no unit for it, so it is used as it is."]
    if not given or given == wanted:
        return values, []
    advice = f"If the log's label is wrong, give --unit {name}=UNIT"
    try:
        converted = convert(values, given, wanted)
    except InputError as error:
        if given == "-" and not stated:  # a dash stands for a missing unit as often as for a ratio
            return values, [f"The log states no unit for {name}, so it is taken to be in {wanted}."]
        raise InputError(f"{error.message}. {advice}", name) from None
    if converted is None:
        raise InputError(
            f'it is in "{given}", and no conversion to the model\'s "{wanted}" is known. Say what the log means with '
            f'--unit {name}=UNIT, or give --unit "{name}={wanted}" to use the values as they are',
            name,
        )
    return converted, [] if np.array_equal(values, converted, True) else [
        f"{name} was converted from {given} to {wanted}."
    ]


def _unit_at_the_end(column: str, wanted: str) -> str:
    """The unit in a name such as level_cm or flow_kg_h, if it measures what ``wanted`` does in another size."""
    parts = re.split(r"[_ ]", column)
    for count in (3, 2, 1):
        unit = "/".join(part for part in parts[-count:] if part != "per")
        with suppress(InputError):
            if len(parts) > count and (is_unit(unit) or unit == "in"):
                factor = convert(np.ones(1), unit, wanted)
                if factor is not None:
                    return unit if factor[0] != 1 else ""
    return ""
