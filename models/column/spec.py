"""A column as it is declared. Stages count the condenser and the reboiler; flows and holdups are molar."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..equations import MAX_STATES
from ..errors import InputError, listing, require_known
from ..expressions import is_name
from ..schema import Count, NonNegative, Number, Positive, Spec
from .mixture import Component, Pressure, Vle

MAX_COMPONENTS = 50

Share = Annotated[Number, Field(gt=0, le=1)]


class Feed(Spec):
    """``quality`` is the share that joins the liquid: 1 for a saturated liquid, 0 for a saturated vapour."""

    stage: Count
    flow: Positive
    composition: dict[str, NonNegative]
    quality: Number = 1


class SideDraw(Spec):
    stage: Count
    flow: NonNegative
    phase: Literal["liquid", "vapor"] = "liquid"


class Holdup(Spec):
    condenser: Positive
    tray: Positive
    reboiler: Positive


class Efficiency(Spec):
    """Murphree efficiencies: of the liquid above the feed, and of the vapour from the feed stage down."""

    rectifying: Share = 1
    stripping: Share = 1


class Control(Spec):
    """A PI loop from one stage's temperature. ``gain`` is in flow per K; its sign follows from ``manipulates``.

    The ``setpoint`` (K) is by default that stage's steady temperature at the nominal flows.
    """

    stage: Count
    gain: Positive
    integral_time: Positive
    setpoint: Positive | None = None
    manipulates: Literal["boilup", "reflux"] = "boilup"


def _components(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        labels = [re.sub(r"\W", "_", name) for name in value]
        if len(set(labels)) < len(labels):
            raise ValueError("a component is listed twice")
        value = dict(zip(labels, value, strict=True))
    if isinstance(value, Mapping):
        return {label: {"name": entry} if isinstance(entry, str) else entry for label, entry in value.items()}
    return value


def _efficiency(value: Any) -> Any:
    return value if isinstance(value, Mapping | Efficiency) else {"rectifying": value, "stripping": value}


class Column(Spec):
    """A column with a total condenser and constant molar overflow.

    ``pressure`` is the condenser's, and ``pressure_drop`` the rise from there to the reboiler. ``lumps`` keeps only
    the named components, each standing for those listed under it. ``guess`` starts the steady-state search.
    """

    stages: Annotated[Count, Field(ge=3)]
    numbering: Literal["top-down", "bottom-up"]
    components: Annotated[dict[str, Component], BeforeValidator(_components)]
    feed: Feed
    reflux: Positive
    boilup: Positive
    holdup: Holdup
    vle: Vle = Vle()
    pressure: Pressure | None = None
    pressure_drop: Pressure | None = None
    side: SideDraw | None = None
    efficiency: Annotated[Efficiency, BeforeValidator(_efficiency)] = Efficiency()
    control: Control | None = None
    lumps: dict[str, tuple[str, ...]] | None = None
    guess: dict[str, Number] | None = None

    @model_validator(mode="before")
    @classmethod
    def _labels_in_the_feed(cls, data: Any) -> Any:
        """A listed "o-xylene" is labelled o_xylene, and the feed may call it by either."""
        if isinstance(data, Mapping) and isinstance(data.get("components"), list | tuple):
            feed = data.get("feed")
            if isinstance(feed, Mapping) and isinstance(feed.get("composition"), Mapping):
                composition = {re.sub(r"\W", "_", str(key)): value for key, value in feed["composition"].items()}
                return {**data, "feed": {**feed, "composition": composition}}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_mixture()
        self._check_lumps()
        for key in ("feed", "side"):
            if (stream := getattr(self, key)) and not 1 < stream.stage < self.stages:
                raise InputError(f"expected a tray, from 2 to {self.stages - 1}, found {stream.stage}", f"{key}.stage")
        if self.control and (self.control.stage > self.stages or not self.has_temperatures):
            raise InputError(f"expected a stage from 1 to {self.stages} that has a temperature", "control.stage")
        self.check_flows(self.nominal_flows)
        return self

    def _check_mixture(self) -> None:
        count, composition = len(self.components), self.feed.composition
        if not 2 <= count <= MAX_COMPONENTS:
            raise InputError(f"expected 2 to {MAX_COMPONENTS} components, found {count}", "components")
        if self.stages * (count - 1) > MAX_STATES:
            raise InputError(f"they give {self.stages * (count - 1):,} states; the limit is {MAX_STATES:,}", "stages")
        for label in self.components:
            if not is_name(f"x_{label}"):
                raise InputError("a component's label is made of letters, digits and _", f"components.{label[:80]}")
        require_known("component", composition, self.components, "feed.composition")
        if abs(sum(composition.values()) - 1) > 1e-3:
            raise InputError(f"the mole fractions sum to {sum(composition.values()):.5g}, not 1", "feed.composition")
        for key in ("relative_volatility", "boiling_points"):
            if (values := getattr(self.vle, key)) is not None and len(values) != count:
                raise InputError(f"expected {count} values, one per component, found {len(values)}", f"vle.{key}")
        if not self.vle.relative_volatility and not self.pressure:
            raise InputError('this key is required. Add it with its unit, as in "1 atm"', "pressure")
        if self.vle.relative_volatility and self.pressure_drop:
            raise InputError("it has no effect with a constant relative volatility. Remove it", "pressure_drop")

    def _check_lumps(self) -> None:
        if self.lumps is None:
            return
        members = [label for group in self.lumps.values() for label in group]
        require_known("component", (*self.lumps, *members), self.components, "lumps")
        if wrong := [label for label in self.components if members.count(label) != 1]:
            raise InputError(f"each component belongs in exactly one lump, and {listing(wrong)} does not", "lumps")
        if len(self.lumps) < 2 or any(label not in group for label, group in self.lumps.items()):
            raise InputError("expected two lumps or more, each named after one of its members", "lumps")

    @property
    def has_temperatures(self) -> bool:
        return not self.vle.relative_volatility or self.vle.boiling_points is not None

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The modelled components, each with those that it stands for."""
        return self.lumps or {label: (label,) for label in self.components}

    @property
    def from_top(self) -> list[int]:
        """The stage numbers from the condenser down."""
        numbers = list(range(1, self.stages + 1))
        return numbers if self.numbering == "top-down" else numbers[::-1]

    @property
    def nominal_flows(self) -> dict[str, float]:
        flows = {"reflux": self.reflux, "boilup": self.boilup, "feed": self.feed.flow}
        return flows | ({"side": self.side.flow} if self.side else {})

    def traffic(self, flows: Mapping[str, Any]) -> tuple[list[Any], list[Any]]:
        """The liquid that falls from, and the vapour that rises to, each stage but the reboiler, from the top down."""
        feed, side, q = self.from_top.index(self.feed.stage), self.side, self.feed.quality
        draw = self.from_top.index(side.stage) if side else -1
        liquid_draw, vapor_draw = (flows["side"] if side and side.phase == p else 0 for p in ("liquid", "vapor"))
        gaps = range(self.stages - 1)
        liquid = [flows["reflux"] + q * flows["feed"] * (k >= feed) - liquid_draw * (k >= draw) for k in gaps]
        vapor = [flows["boilup"] + (1 - q) * flows["feed"] * (k < feed) - vapor_draw * (k < draw) for k in gaps]
        return liquid, vapor

    def check_flows(self, flows: Mapping[str, float], when: str = "") -> None:
        """Raise `InputError`, naming the flow, if these flows leave a product or an internal stream empty."""
        liquid, vapor = self.traffic(flows)
        streams = {
            **{f"{name} flow": (value, "It cannot be negative") for name, value in flows.items() if value < 0},
            "liquid flow inside the column": (min(liquid), "Raise the reflux, or lower the side draw"),
            "vapour flow inside the column": (min(vapor), "Raise the boilup, or lower the side draw"),
            "distillate flow": (vapor[0] - liquid[0], "Raise the boilup, or lower the reflux"),
            "bottoms flow": (liquid[-1] - vapor[-1], "Lower the boilup, or raise the reflux or the feed"),
        }
        for name, (value, remedy) in streams.items():
            if value <= 0:
                raise InputError(f"the {name} would be {value:.4g}{when}, and must be positive. {remedy}")
