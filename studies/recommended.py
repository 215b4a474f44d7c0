"""The study that ``rank`` writes: the user's own, with the recommended sensors and observer in place."""

from typing import Any

import tomlkit

from ..design.placement.confirmation import Recommendation
from .study import Study
from .study_text import section, with_uncertainty

RECOMMENDED = "recommended.toml"
OBSERVER = "recommended"


def recommended_text(study: Study, best: Recommendation) -> str:
    """The model keeps the user's own text and comments, where there is any."""
    data = best.model.to_dict()
    data.pop("uncertainty", None)
    document: Any = tomlkit.parse(study.text)
    for key in ("observers", "scenario", "sensors"):
        document.pop(key, None)
    # A table that is spread over the file cannot be edited in place, so the changed ones are written anew at the end.
    tables: dict[str, Any] = {} if study.text else {"model": data}
    for key in ("outputs", "derived") if study.text else ():
        if key in data and data[key] != study.model.to_dict().get(key):
            document["model"].pop(key, None)
            tables[f"model.{key}"] = data[key]
    tables[f"observers.{OBSERVER}"] = {"method": best.method.name} | best.method.to_dict()
    tables["scenario"] = best.scenario.model_dump(mode="json", exclude_defaults=True)
    parts = [tomlkit.dumps(document).strip(), *(section(name, table) for name, table in tables.items())]
    return with_uncertainty("\n\n".join(filter(None, parts)), best.model.uncertainty)
