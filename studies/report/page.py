"""A report as plain data, and its rendering as one self-contained HTML page."""

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from ...models.errors import InputError, unknown

_FORMATS = ("svg", "pdf", "png")


@dataclass(frozen=True)
class Link:
    text: str
    href: str


Cell = str | float | None


@dataclass(frozen=True)
class Table:
    """A ``folded`` table shows only its caption until it is opened."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, links, tables and figures."""

    title: str
    blocks: Sequence[str | Link | Table | Figure]


@dataclass(frozen=True)
class Page:
    title: str
    answer: Sequence[str]
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = field(default_factory=list)

    def html(self, whole: bool = True) -> str:
        """The ``whole`` document, or only its content. All text is escaped, so none can become markup."""
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters |= {"figure": _data_uri, "number": number}
        environment.tests |= {"table": lambda v: isinstance(v, Table), "link": lambda v: isinstance(v, Link)}
        template = (resources.files(__name__.rpartition(".")[0]) / "page.html").read_text("utf-8")
        return environment.from_string(template).render(page=self, whole=whole)

    def files(self, path: Path, figures: str | None = None) -> dict[Path, str | bytes]:
        """The page at ``path``, and if a format is named, each of its figures in a folder beside it."""
        files: dict[Path, str | bytes] = {path: self.html()}
        if figures is None:
            return files
        if figures not in _FORMATS:
            raise InputError(unknown("format", figures, _FORMATS), "figures")
        drawn = (block for section in self.sections for block in section.blocks if isinstance(block, Figure))
        for k, figure in enumerate(drawn, 1):
            words = "-".join(re.findall("[a-z0-9]+", re.split("[,:]", figure.get_suptitle().lower())[0]))[:60]
            files[path.with_name(f"{path.stem}-figures") / f"{k:02}-{words}.{figures}"] = _image(figure, figures, 300)
        return files


def number(value: float | None, digits: int = 3) -> str:
    """A figure for a reader, or a dash where there is none."""
    if value is None or value != value:
        return "–"
    if isinstance(value, int) or 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def _image(figure: Figure, format: str, dpi: int) -> bytes:
    image = io.BytesIO()
    # Publishers refuse the default Type 3 fonts, and a log axis reads better with 0.3 than with 3×10⁻¹.
    with rc_context({"pdf.fonttype": 42, "axes.formatter.min_exponent": 3}):
        figure.savefig(image, format=format, dpi=dpi)
    return image.getvalue()


def _data_uri(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(_image(figure, "png", 130)).decode()
