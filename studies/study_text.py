"""Editing the text of a study file, so that the user's comments stay."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from ..models.uncertainty import Uncertainty


def inline(value: Any) -> Any:
    """A table that stays on one line. Any other value is kept as it is."""
    if not isinstance(value, Mapping):
        return value
    table = tomlkit.inline_table()
    table.update({key: inline(entry) for key, entry in value.items()})
    return table


def with_uncertainty(text: str, uncertainty: Uncertainty) -> str:
    """The text with this ``[uncertainty]`` at its end, in place of any other."""
    if not (tables := uncertainty.to_dict()):
        return text
    document = tomlkit.parse(text)
    document.pop("uncertainty", None)
    lines = [f"{key} = {inline(table).as_string()}" for key, table in tables.items()]
    return "\n".join([tomlkit.dumps(document).rstrip(), "", "[uncertainty]", *lines, ""])
