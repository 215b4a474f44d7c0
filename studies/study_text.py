"""Editing the text of a study file, so that the user's comments stay."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from ..models.families import Families
from ..models.uncertainty import Uncertainty


def inline(value: Any) -> Any:
    """A table that stays on one line. Any other value is kept as it is."""
    if not isinstance(value, Mapping):
        return value
    table = tomlkit.inline_table()
    table.update({key: inline(entry) for key, entry in value.items()})
    return table


def section(name: str, table: Mapping[str, Any]) -> str:
    """A table with a header, and a line for each entry."""
    return f"[{name}]\n" + tomlkit.dumps({key: inline(value) for key, value in table.items()}).strip()


def with_entries(text: str, table: str, changes: Mapping[str, Any]) -> str:
    """The text with new values in one of the model's tables. Of an entry that is a table, the given keys change.

    A member of a family gets an entry of its own, which wins over the family's.
    """
    document: Any = tomlkit.parse(text)
    model = document["model"]
    plain = model.unwrap()
    sources = Families(plain).sources.get(table, {})
    owners = {name: sources[name] for name in changes if name in sources}
    anew = any(known[-1].family for known in owners.values())
    if table not in model:
        model[table] = tomlkit.inline_table()
    # A table that is spread over the file cannot take new entries in place, so it is written anew at the end.
    entries = plain[table] if anew else model[table]
    for name, value in changes.items():
        known = owners.get(name, [])
        key = known[-1].key if known and not known[-1].family else name
        if not isinstance(value, Mapping):
            entries[key] = value
            continue
        if key not in entries:
            entries[key] = {}
        for field, setting in value.items():
            entries[key][field] = setting
        if "noise" in value:  # a new size is a standard deviation
            entries[key].pop("distribution", None)
            if known and known[0].family and "distribution" in plain[table][known[0].key]:
                entries[key]["distribution"] = "normal"
    if not anew:
        return tomlkit.dumps(document)
    del model[table]
    return f"{tomlkit.dumps(document).rstrip()}\n\n{section(f'model.{table}', entries)}\n"


def with_uncertainty(text: str, uncertainty: Uncertainty) -> str:
    """The text with this ``[uncertainty]`` at its end, in place of any other."""
    if not (tables := uncertainty.to_dict()):
        return text
    document = tomlkit.parse(text)
    document.pop("uncertainty", None)
    lines = [f"{key} = {inline(table).as_string()}" for key, table in tables.items()]
    return "\n".join([tomlkit.dumps(document).rstrip(), "", "[uncertainty]", *lines, ""])
