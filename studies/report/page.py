"""A report as plain data, and its rendering as one self-contained HTML page."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources

import jinja2
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Link:
    text: str
    href: str


Cell = str | float | Link | None


@dataclass(frozen=True)
class Table:
    """A ``folded`` table shows only its caption until it is opened."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and figures."""

    title: str
    blocks: Sequence[str | Table | Figure]


@dataclass(frozen=True)
class Page:
    title: str
    answer: Sequence[str]
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = field(default_factory=list)

    def html(self) -> str:
        """Every piece of text is escaped, so nothing from a study file can become markup."""
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters |= {"figure": _data_uri, "number": number}
        environment.tests |= {"table": lambda v: isinstance(v, Table), "link": lambda v: isinstance(v, Link)}
        template = (resources.files(__name__.rpartition(".")[0]) / "page.html").read_text("utf-8")
        return environment.from_string(template).render(page=self)


def number(value: float | None, digits: int = 3) -> str:
    """A figure for a reader, or a dash where there is none."""
    if value is None or value != value:
        return "–"
    if isinstance(value, int) or 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def _data_uri(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
