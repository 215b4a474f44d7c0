"""A design as one JSON file, which is enough to recheck it and to run it."""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..design.method import Design, Forecast, Guarantee
from ..design.registry import method_named
from ..models.errors import InputError, listing, located
from ..models.model import Model
from ..models.operating import Point
from ..models.schema import NonNegative, Number, Spec
from ..observers.constant_gain import ConstantGain
from ..observers.export import c_sources
from ..observers.runtime.backup import Backup
from ..observers.runtime.kernel import Stepping
from .files import PathLike, decode, json_text, read_bytes, write_files

FORMAT = 2
MAX_BYTES = 64 * 2**20


class _Document(Spec):
    format: int
    method: str
    states: list[str]
    outputs: list[str]
    settings: dict[str, Any]
    guarantee: Guarantee
    sampled: Literal["proved", "checked"] | None = None
    error_bound: dict[str, NonNegative] = {}
    gain: Any = None
    certificate: dict[str, Any] | None = None
    observer: dict[str, Any]
    backup: Backup | None = None
    forecast: Forecast | None = None
    start: dict[str, Number]
    stepping: Stepping
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    model: dict[str, Any]


def _start_names(model: Model) -> list[str]:
    return [*model.states, *model.algebraic, *model.inputs]


def design_text(design: Design) -> str:
    model, start, observer = design.model, design.start, design.observer.to_dict()
    document = {
        "format": FORMAT,
        "method": design.method,
        "states": list(model.states),
        "outputs": list(model.outputs),
        "settings": design.settings.to_dict(),
        "guarantee": design.guarantee,
        "sampled": design.sampled,
        "error_bound": design.error_bound,
        "gain": observer.pop("gain", None),
        "certificate": design.certificate and design.certificate.to_dict(),
        "observer": observer,
        "backup": design.backup and design.backup.to_dict(),
        "forecast": design.forecast and design.forecast.to_dict(),
        "start": dict(zip(_start_names(model), np.concatenate([start.x, start.z, start.u]).tolist(), strict=True)),
        "stepping": design.stepping.to_dict(),
        "notes": design.notes,
        "warnings": design.warnings,
        "model": model.to_dict(),
    }
    return json_text({key: value for key, value in document.items() if value is not None or key == "sampled"})


def save_design(design: Design, path: PathLike) -> None:
    """Write a design, with its model and its certificate, to one JSON file."""
    write_files({Path(path): design_text(design)})


def export_c(design: Design, folder: PathLike, name: str = "observer") -> list[Path]:
    """Write a design as C99 that needs no library and no heap, with an example program. Returns the files."""
    files = {Path(folder, file): text for file, text in c_sources(design.stepper, name).items()}
    write_files(files)
    return list(files)


def load_design(path: PathLike) -> Design:
    """Read a saved design. Its guarantee is only a claim until `Design.verify` has rechecked it."""
    with located(file=str(path)):
        text = decode(read_bytes(path, MAX_BYTES))
        try:
            data = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not valid JSON ({error}). Expected a NAME.design.json file") from None
        if not isinstance(data, dict) or "format" not in data:
            raise InputError("this is not a design. Expected a NAME.design.json file, as `gainsmith design` writes")
        if data["format"] not in range(1, FORMAT + 1):
            found = f"{data['format']!r:.20}"
            raise InputError(f"this release reads formats 1 to {FORMAT}, found {found}. Upgrade gainsmith", "format")
        return _design(_Document.parse(data))


def _design(document: _Document) -> Design:
    method = method_named(document.method)
    with located("model"):
        model = Model.parse(document.model)
    for key, names in (("states", document.states), ("outputs", document.outputs)):
        if names != list(getattr(model, key)):
            raise InputError(f"expected the model's {key} in their order: {listing(getattr(model, key))}", key)
    if document.start.keys() != set(_start_names(model)):
        raise InputError(f"expected a value for each of {listing(_start_names(model))}", "start")
    with located("settings"):
        settings = method.parse(document.settings)
    observer = method.observer_type.parse(
        document.observer | ({} if document.gain is None else {"gain": document.gain})
    )
    observer.check(model)
    if document.backup:
        with located("backup"):
            if not isinstance(observer, ConstantGain):
                raise InputError(f"the method {method.name} has no backup filter")
            document.backup.check(model)
    certificate = None
    if document.certificate is not None:
        with located("certificate"):
            if method.certificate_type is None:
                raise InputError(f"the method {method.name} has no certificate")
            certificate = method.certificate_type.parse(document.certificate)
    tables = (model.states, model.algebraic, model.inputs)
    start = Point(*(np.array([document.start[name] for name in table], float) for table in tables))
    return Design(
        settings,
        model,
        observer,
        start,
        document.stepping.replace(safeguarded=False) if document.format == 1 else document.stepping,
        document.guarantee,
        certificate,
        document.notes,
        document.warnings,
        document.sampled,
        document.error_bound,
        document.backup,
        document.forecast,
    )
