"""The hook by which a result shows itself in a notebook."""

from collections.abc import Callable
from typing import ClassVar


class Shown:
    """A result with a table and a figure. The package supplies ``render``, since only its reports may plot."""

    render: ClassVar[Callable[[object], str]]

    def _repr_html_(self) -> str:
        return Shown.render(self)
