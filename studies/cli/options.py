"""The arguments that several commands share."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...models.errors import InputError

if TYPE_CHECKING:
    from ..matching import LogOptions

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")]
DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN", help="A NAME.design.json file.")]
LogFiles = Annotated[
    list[Path], typer.Argument(metavar="LOG...", help="Text, workbooks, Parquet, MAT-files, or archives of them.")
]
Folder = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="DIR", help="Folder for the results.  [default: STUDY-results]")
]
Jobs = Annotated[int, typer.Option(help="Local processes for tuning; -1 uses every core.")]


class FigureFormat(StrEnum):
    svg = "svg"
    pdf = "pdf"
    png = "png"


Figures = Annotated[FigureFormat | None, typer.Option(help="Also save each of the report's figures in this format.")]

# Python name: (flag, value, may be repeated, help)
_LOG_FLAGS = {
    "time": ("--time", "COLUMN", True, "The time column; again for each part of a date and a time."),
    "columns": ("--map", "NAME=COLUMN", True, "The column, tag, FILE or FILE:COLUMN that holds a name."),
    "where": ("--where", "COLUMN=VALUE", True, "Read only these rows, such as those of one rig."),
    "sample_time": ("--sample-time", "TIME", False, "The time between rows, in a log that has no times."),
    "missing": ("--missing", "NUMBER", True, "A number that stands for no value."),
    "units": ("--unit", "NAME=UNIT", True, "The unit in the log, where it states none. NAME may be t."),
    "delay": ("--delay", "NAME=TIME", True, "The value was sampled this long before its row's time."),
    "arrived": ("--arrived", "NAME=COLUMN", True, "The column that says when the value became known."),
    "decimal": ("--decimal", "MARK", False, "The decimal mark, . or ,"),
    "date_order": ("--date-order", "ORDER", False, "dmy, mdy or ymd."),
    "separator": ("--separator", "TEXT", False, "What separates the cells."),
    "encoding": ("--encoding", "NAME", False, "The text encoding, such as cp1250."),
    "sheet": ("--sheet", "NAME", False, "The sheet of a workbook."),
    "header_row": ("--header-row", "N", False, "The line of the column names, counted from 1."),
    "timezone": ("--timezone", "ZONE", False, "The zone of local times, such as Europe/Berlin."),
}


def reads_logs(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that describe logs. It receives them as one `LogOptions`, named ``options``."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _LOG_FLAGS}
        flags["keep_flagged"] = arguments.pop("keep_flagged")
        command(**arguments, options=_log_options({name: value for name, value in flags.items() if value}))

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    for name, (flag, value, repeated, text) in _LOG_FLAGS.items():
        option = typer.Option(flag, metavar=value, help=text)
        annotation = Annotated[list[str] | None, option] if repeated else Annotated[str | None, option]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    switch = Annotated[bool, typer.Option("--keep-flagged", help="Use values with a bad quality, and sentinels.")]
    parameters.append(
        inspect.Parameter("keep_flagged", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=switch)
    )
    setattr(run, "__signature__", inspect.Signature(parameters))  # noqa: B010
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _log_options(flags: dict[str, Any]) -> "LogOptions":
    from ..logs import LogFormat
    from ..matching import LogOptions

    tables: dict[str, Any] = {
        name: _pairs(name, flags.pop(name, [])) for name in ("columns", "units", "delay", "arrived")
    }
    tables["delay"] = {name: _number("delay", value) for name, value in tables["delay"].items()}
    flags["where"] = _pairs("where", flags.get("where", []))
    flags["missing"] = [_number("missing", value) for value in flags.get("missing", [])]
    flags |= {name: _number(name, flags[name]) for name in ("header_row", "sample_time") if name in flags}
    return LogOptions(format=LogFormat(**flags), **tables)


def _number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'expected a number, found "{text}"', _LOG_FLAGS[option][0]) from None


def _pairs(option: str, items: list[str]) -> dict[str, str]:
    pairs, (flag, form, *_) = {}, _LOG_FLAGS[option]
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or name in pairs:
            raise InputError(f'expected {form}, once for each name, found "{item}"', flag)
        pairs[name] = value
    return pairs


def names(items: list[str] | None) -> list[str]:
    """Names from a flag that is repeated, or that lists them with commas."""
    return [name.strip() for item in items or [] for name in item.split(",") if name.strip()]


def protect(inputs: list[Path], *outputs: Path) -> None:
    for path in outputs:
        if path.resolve() in [source.resolve() for source in inputs]:
            raise InputError("writing here would destroy an input. Choose another place with -o", file=str(path))
