"""What the command line shows. Users' text is never read as markup."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console
from rich.table import Column
from rich.table import Table as Grid
from rich.text import Text

if TYPE_CHECKING:
    from ..report.page import Table
    from ..runner import Progress


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str, error: bool = False, style: str = "") -> None:
    Console(stderr=error, soft_wrap=True).print(Text(_printable(text), style))


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A bar with the time left on a terminal, and a line per task elsewhere."""
    console = Console(stderr=True)
    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TimeRemainingColumn()
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        line, current = bar.add_task("Starting", total=None), None

        def show(task: str, done: int, total: int) -> None:
            nonlocal current
            if task != current:
                current = task
                bar.reset(line, description=task, total=total, completed=done)
                if not console.is_terminal:
                    say(task, error=True)
            bar.update(line, completed=done)

        yield show


def show(sentences: Iterable[str], warnings: Iterable[str], report: Path, table: "Table | None" = None) -> None:
    from ..report.page import number

    if table:
        grid = Grid(*(Column(Text(title)) for title in table.header), box=None)
        for row in table.rows:
            grid.add_row(*(Text(number(cell) if isinstance(cell, float | int | None) else str(cell)) for cell in row))
        console = Console()
        console.width = console.width if console.is_terminal else 200
        console.print(grid)
    for sentence in sentences:
        say(sentence)
    for text in warnings:
        say(f"Warning: {text}", error=True, style="yellow")
    say(f"Report: {report}")
