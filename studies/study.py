"""The study file: one model, the observers to design for it, and a scenario to try them in."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..design.method import Method
from ..design.placement.sensors import Sensors
from ..design.registry import METHODS, method_named
from ..design.tuning.space import Tuning
from ..models.errors import InputError, listing, located, unknown, within_limit
from ..models.model import Model
from ..models.schema import Names, Spec
from ..observers.simulation.scenario import Scenario
from .examples import example_text
from .files import PathLike, decode, read_bytes

MAX_BYTES = 4 * 2**20
MAX_OBSERVERS = 500

# "plant" would overwrite plant.csv; the rest are devices on Windows.
_RESERVED = re.compile(r"plant|con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


@dataclass(frozen=True)
class ObserverPlan:
    """One observer to design: its method, the ``outputs`` that it uses (by default all), and how to tune it."""

    method: Method
    outputs: tuple[str, ...] | None = None
    tuning: Tuning | None = None

    def view(self, model: Model) -> Model:
        """The model with only this observer's sensors."""
        with located("outputs"):
            return model if self.outputs is None else model.with_outputs(self.outputs)


@dataclass(frozen=True)
class Study:
    """Everything that a study file says. ``source`` names the file in messages, and ``text`` is its content."""

    model: Model
    observers: Mapping[str, ObserverPlan] = field(default_factory=dict)
    scenario: Scenario | None = None
    sensors: Sensors | None = None
    title: str = "Study"
    source: str = ""
    text: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        if self.scenario:
            with located("scenario"):
                self.scenario.check(self.model)
        if self.sensors:
            with located("sensors"):
                self.sensors.check(self.model)
        folded = [name.casefold() for name in self.observers]
        for name, plan in self.observers.items():
            with located(f"observers.{name[:80]}"):
                if not re.fullmatch(r"\w[\w -]{0,59}", name) or _RESERVED.fullmatch(name):
                    raise InputError(
                        "this name cannot be used for the observer's files. Use up to 60 letters, digits, _ or -, "
                        'and not "plant"'
                    )
                if folded.count(name.casefold()) > 1:
                    raise InputError("two observers' names differ only in case, so their files would clash")
                plan.view(self.model)


class _Document(Spec):
    model: dict[str, Any]
    title: str | None = None
    observers: dict[str, dict[str, Any]] = {}
    scenario: Scenario | None = None
    sensors: dict[str, Any] | None = None
    uncertainty: dict[str, Any] | None = None


class _Common(Spec):
    method: str
    outputs: Names | None = None
    tune: dict[str, Any] | None = None


def load_study(path: PathLike) -> Study:
    """Read and validate a study file. Raises `InputError` with the key at fault, the cause and a remedy."""
    with located(file=str(path)):
        return parse_study(decode(read_bytes(path, MAX_BYTES)), str(path))


def parse_study(text: str, source: str = "") -> Study:
    """A study from the text of a study file."""
    try:
        document = _Document.parse(tomllib.loads(text := re.sub(r"\r+\n?", "\n", text)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {error}. {_advice(text, str(error))}") from None
    except RecursionError:
        raise InputError("its tables or lists are nested too deeply") from None
    with located("model"):
        if "estimated" in document.model or "uncertainty" in document.model:
            raise InputError("what is not known of the plant has its own table. Write [uncertainty], outside [model]")
        model = Model.parse(document.model)
    if document.uncertainty:
        model = model.with_uncertainty(document.uncertainty)
    within_limit(len(document.observers), MAX_OBSERVERS, "observers", "Split the study", "observers")
    plans = {}
    for name, table in document.observers.items():
        with located(f"observers.{name[:80]}"):
            plans[name] = _plan(table)
    scenario, sensors = document.scenario, None
    if document.sensors is not None:
        with located("sensors"):
            sensors = Sensors.parse(({"sample_time": scenario.sample_time} if scenario else {}) | document.sensors)
    if scenario and sensors and not scenario.targets and set(sensors.targets) <= model.variables.keys():
        scenario = scenario.replace(targets=sensors.targets)
    return Study(model, plans, scenario, sensors, document.title or Path(source).stem or "Study", source, text)


def _advice(text: str, error: str) -> str:
    """A word processor's quotes and spaces look like the plain ones, so a message must name them."""
    if place := re.search(r"line (\d+), column (\d+)", error):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if found.isalpha() and not found.isascii():
            return "Put a name with such letters in quotes"
        if not found.isascii():
            return f"Replace the {unicodedata.name(found, 'special character').lower()} there by a plain character"
    return "Check the quotes and brackets there"


def _plan(table: dict[str, Any]) -> ObserverPlan:
    if "method" not in table:
        raise InputError(f"this key is required. Choose one of: {listing(METHODS)}", "method")
    method = method_named(table["method"])
    known = [*_Common.model_fields, *method.model_fields]
    for key in table:
        if key not in known:
            raise InputError(unknown("key", key, known), key[:80])
    common = _Common.parse({key: table[key] for key in table if key in _Common.model_fields})
    settings = method.parse({key: table[key] for key in table if key not in _Common.model_fields})
    with located("tune"):
        return ObserverPlan(settings, common.outputs, None if common.tune is None else _tuning(common.tune, method))


def _tuning(table: dict[str, Any], method: type[Method]) -> Tuning:
    """In a file, the settings' ranges stand beside the study's own keys."""
    own = [key for key in Tuning.model_fields if key != "ranges"]
    ranges = {}
    for key, value in table.items():
        if key not in own:
            if key not in method.model_fields:
                raise InputError(unknown("key", key, [*own, *method.model_fields]), key[:80])
            ranges |= {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
    try:
        return Tuning(ranges=ranges, **{key: table[key] for key in own if key in table})
    except InputError as error:
        raise InputError(error.message, error.where.removeprefix("ranges.")) from None


def load_example(name: str) -> Study:
    """One of the bundled studies."""
    return parse_study(example_text(name), f"{name}.toml")
