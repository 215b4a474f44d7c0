"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import io
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..models.errors import GainsmithError, InputError, located

if TYPE_CHECKING:
    from .results import StudyResult
    from .runner import Progress, Resources
    from .study import Study

app = typer.Typer(
    help="Design soft sensors for chemical and bio processes, with proofs that anyone can recheck.",
    epilog="Exit codes: 0 done, 2 bad input, 3 no design or a failed check, 1 a fault in gainsmith.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")]
DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN", help="A NAME.design.json file.")]
Folder = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="DIR", help="Folder for the results.  [default: STUDY-results]")
]
Jobs = Annotated[int, typer.Option(help="Local processes for tuning; -1 uses every core.")]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gainsmith {version('gainsmith')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def demo(output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR")] = Path("gainsmith-demo")) -> None:
    """Run the bundled studies, and write DIR/index.html."""
    from .console import progress_bar, say
    from .demo import run_demo

    with progress_bar() as progress:
        index = run_demo(output, progress)
    say(f"Open {index}")


@app.command()
def init(
    example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]")] = None,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="[default: EXAMPLE.toml]")] = None,
) -> None:
    """List the examples, or write a commented copy of one."""
    import tomllib

    from .console import say
    from .examples import example_text, examples
    from .files import write_files

    if example is None:
        for name, text in examples().items():
            say(f"{name:14} {tomllib.loads(text)['title']}")
        return
    text, name = example_text(example), f"{example.removesuffix('.toml')}.toml"
    path = output / name if output and output.is_dir() else output or Path(name)
    if path.exists():
        raise InputError("this file exists, and is left as it is. Choose another name with -o", file=str(path))
    write_files({path: text})
    say(f"Wrote {path}. Next: gainsmith run {path}")


def _study_command(
    path: Path, output: Path | None, work: Callable[["Study", "Progress", Callable[..., "Resources"]], "StudyResult"]
) -> None:
    from .console import progress_bar, show_result
    from .files import require_folder
    from .runner import Resources
    from .study import load_study

    study, folder = load_study(path), output or Path(f"{path.stem}-results")
    require_folder(folder)
    store = (folder / "tuning.db").resolve().as_posix()
    with progress_bar() as progress:
        result = work(study, progress, partial(Resources, storage=f"sqlite:///{store}", restart=True))
        progress("Writing the report", 0, 1)
        report = result.save(folder)
    show_result(result, report)


@app.command()
def check(study: StudyFile, output: Folder = None) -> None:
    """Validate a study, and find its steady state and observable states."""
    from .runner import check_study

    _study_command(study, output, lambda loaded, *_: check_study(loaded))


@app.command()
def design(study: StudyFile, output: Folder = None, jobs: Jobs = 1) -> None:
    """Design every observer, tuning those with a tune table."""
    from .runner import design_study

    _study_command(study, output, lambda loaded, progress, kept: design_study(loaded, progress, kept(jobs=jobs)))


@app.command()
def rank(study: StudyFile, output: Folder = None) -> None:
    """Rank sensor locations and estimator structures."""
    from .runner import rank_study

    _study_command(study, output, lambda loaded, progress, _: rank_study(loaded, progress))


@app.command()
def tune(
    study: StudyFile,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The observer to tune.")],
    output: Folder = None,
    trials: Annotated[int | None, typer.Option(help="The total number of trials, stored ones included.")] = None,
    jobs: Jobs = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run trials on this Dask cluster.")] = None,
    storage: Annotated[
        str | None, typer.Option(metavar="URL", help="Optuna storage.  [default: DIR/tuning.db]")
    ] = None,
    restart: Annotated[bool, typer.Option("--restart", help="If the study has changed, tune it anew.")] = False,
) -> None:
    """Run or extend one observer's tuning. It resumes after any stop."""
    from .runner import tune_study

    options = {"jobs": jobs, "scheduler": scheduler, "restart": restart} | ({"storage": storage} if storage else {})
    _study_command(
        study, output, lambda loaded, progress, kept: tune_study(loaded, name, trials, progress, kept(**options))
    )


@app.command()
def run(study: StudyFile, output: Folder = None, jobs: Jobs = 1) -> None:
    """Do all that a study asks for, then simulate and compare."""
    from .runner import run_study

    _study_command(study, output, lambda loaded, progress, kept: run_study(loaded, progress, kept(jobs=jobs)))


@app.command()
def verify(design: DesignFile) -> None:
    """Recheck a saved design from its file alone, with no solver."""
    from .console import say
    from .design_file import load_design

    loaded = load_design(design)
    with located(file=str(design)):
        findings = loaded.verify()
    say(f"{design}: {loaded.guarantee}")
    for finding in findings or ["This design holds no proof, so there is nothing to recheck."]:
        say(finding)


@app.command()
def estimate(
    design: DesignFile,
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV file of inputs and measurements.")],
    output: Annotated[Path | None, typer.Option("-o", "--output", help="[default: LOG-estimates.csv]")] = None,
    time: Annotated[str, typer.Option(metavar="COLUMN", help="The log's time column.")] = "t",
    maps: Annotated[list[str] | None, typer.Option("--map", metavar="NAME=COLUMN", help="Where a name is.")] = None,
) -> None:
    """Run a saved design on measured data."""
    from . import replay
    from .console import say, warn
    from .design_file import load_design

    output = output or Path(f"{log.stem}-estimates.csv")
    if output.resolve() in (log.resolve(), design.resolve()):
        raise InputError("writing here would destroy an input. Choose another name with -o", file=str(output))
    result = replay.estimate(load_design(design), log, time, _pairs("--map", maps))
    result.save(output)
    for name, error in result.rmse.items():
        say(f"RMS error of {name} against the log: {error:.4g}")
    warn(result.warnings)
    say(f"Wrote {len(result.estimate.time):,} rows to {output}")


def _pairs(option: str, items: list[str] | None) -> dict[str, str]:
    pairs = {}
    for item in items or []:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value) or name in pairs:
            raise InputError(f'expected NAME=VALUE, once for each name, found "{item}"', option)
        pairs[name] = value
    return pairs


def main(arguments: list[str] | None = None) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on matrices this small, more threads only wait for each other
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no γ or ‖
    try:
        app(arguments, prog_name="gainsmith")
    except GainsmithError as error:
        from .console import say

        say(str(error), error=True, style="red")
        sys.exit(2 if isinstance(error, InputError) else 3)
