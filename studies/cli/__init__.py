"""The command line. Each command imports what it needs when it runs, so that --help is instant."""

import io
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...models.errors import GainsmithError, InputError, located
from .options import DesignFile, Figures, Folder, Jobs, LogFiles, StudyFile, names, protect, reads_logs

if TYPE_CHECKING:
    from ..matching import LogOptions
    from ..results import StudyResult
    from ..runner import Progress, Resources
    from ..study import Study

app = typer.Typer(
    help="Design soft sensors for chemical and bio processes, with proofs that anyone can recheck.",
    epilog="Exit codes: 0 done, 2 bad input, 3 no design or a failed check, 1 a fault in gainsmith.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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
def demo(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR")] = Path("gainsmith-demo"),
    figures: Figures = None,
) -> None:
    """Run the five papers' studies, and write DIR/index.html."""
    from ..demo import run_demo
    from .console import progress_bar, say

    with progress_bar() as progress:
        index = run_demo(output, progress, figures)
    say(f"Open {index}")


@app.command()
def init(
    example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]")] = None,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="[default: EXAMPLE.toml]")] = None,
) -> None:
    """List the examples, or write a commented copy of one."""
    from ..examples import example_text, titles
    from ..files import write_files
    from .console import say

    if example is None:
        for name, title in titles().items():
            say(f"{name:14} {title}")
        return
    text, name = example_text(example), f"{example.removesuffix('.toml')}.toml"
    path = output / name if output and output.is_dir() else output or Path(name)
    if path.exists():
        raise InputError("this file exists, and is left as it is. Choose another name with -o", file=str(path))
    write_files({path: text})
    say(f"Wrote {path}. Next: gainsmith run {path}")


def _study_command(
    path: Path,
    output: Path | None,
    figures: str | None,
    work: Callable[["Study", "Progress", Callable[..., "Resources"]], "StudyResult"],
) -> None:
    from ..files import require_folder
    from ..report.column_page import compound_sentences
    from ..report.summary import answer, comparison
    from ..results import IncompleteStudyError, complete
    from ..runner import Resources
    from ..study import load_study
    from .console import progress_bar, show

    study, folder = load_study(path), output or Path(f"{path.stem}-results")
    require_folder(folder)
    store = (folder / "tuning.db").resolve().as_posix()
    with progress_bar() as progress:
        try:
            result = work(study, progress, partial(Resources, storage=f"sqlite:///{store}", restart=True))
        except IncompleteStudyError as error:
            result = error.result
            if not (result.observers or result.placement or len(result.failures) > 1):
                raise  # the error says all that a report could, so earlier results stay whole
        progress("Writing the report", 0, 1)
        report = result.save(folder, figures)
    notes = compound_sentences(result)
    notes += [note for entry in result.observers.values() if entry.tuned for note in entry.tuned.notes]
    show([*notes, *answer(result)], result.warnings, report, comparison(result) if result.observers else None)
    complete(result)


@app.command()
def check(study: StudyFile, output: Folder = None, figures: Figures = None) -> None:
    """Validate a study, and find its steady state and observable states."""
    from ..runner import check_study

    _study_command(study, output, figures, lambda loaded, *_: check_study(loaded))


@app.command()
def design(study: StudyFile, output: Folder = None, jobs: Jobs = 1, figures: Figures = None) -> None:
    """Design every observer, tuning those with a tune table."""
    from ..runner import design_study

    _study_command(
        study, output, figures, lambda loaded, progress, kept: design_study(loaded, progress, kept(jobs=jobs))
    )


@app.command()
def rank(study: StudyFile, output: Folder = None, figures: Figures = None) -> None:
    """Rank sensor locations and estimator structures."""
    from ..runner import rank_study

    _study_command(study, output, figures, lambda loaded, progress, _: rank_study(loaded, progress))


@app.command()
@reads_logs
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
    log: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Tune on this log, not on the scenario. May be repeated.")
    ] = None,
    holdout: Annotated[float, typer.Option(help="The last share of one run, kept back to score the winner.")] = 0.3,
    figures: Figures = None,
    *,
    options: "LogOptions",
) -> None:
    """Run or extend one observer's tuning. It resumes after any stop."""
    from ..runner import tune_on_logs, tune_study

    def work(loaded: "Study", progress: "Progress", kept: Callable[..., "Resources"]) -> "StudyResult":
        resources = kept(jobs=jobs, scheduler=scheduler, restart=restart, **({"storage": storage} if storage else {}))
        if log:
            return tune_on_logs(loaded, name, log, options, holdout, trials, progress, resources)
        return tune_study(loaded, name, trials, progress, resources)

    _study_command(study, output, figures, work)


@app.command()
def run(study: StudyFile, output: Folder = None, jobs: Jobs = 1, figures: Figures = None) -> None:
    """Do all that a study asks for, then simulate and compare."""
    from ..runner import run_study

    _study_command(study, output, figures, lambda loaded, progress, kept: run_study(loaded, progress, kept(jobs=jobs)))


@app.command()
def verify(design: DesignFile) -> None:
    """Recheck a saved design from its file alone, with no solver."""
    from ..design_file import load_design
    from ..findings import ObserverResult
    from ..report.claims import sampled_line, width_remarks
    from .console import say

    loaded = load_design(design)
    with located(file=str(design)):
        findings = loaded.verify()
    say(f"{design}: {loaded.guarantee}")
    say(sampled_line(loaded))
    for finding in findings or ["This design holds no proof, so there is nothing to recheck."]:
        say(finding)
    for remark in width_remarks(ObserverResult(loaded)):
        say(remark)


@app.command()
@reads_logs
def estimate(
    design: DesignFile,
    logs: LogFiles,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="OUT.csv", help="[default: LOG-estimates.csv]")
    ] = None,
    correct: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Correct this estimate's offset by its logged values.")
    ] = None,
    timestamps: Annotated[bool, typer.Option("--timestamps", help="Add a column with the date and time.")] = False,
    smooth: Annotated[bool, typer.Option("--smooth", help="Use later rows too, for work after the run.")] = False,
    figures: Figures = None,
    *,
    options: "LogOptions",
) -> None:
    """Run a saved design on measured data."""
    from .. import replay
    from ..design_file import load_design
    from ..report.replay_page import replay_answer
    from .console import show

    output = output or Path(f"{logs[0].stem}-estimates.csv")
    if output.is_dir():
        raise InputError("this is a folder. Name a CSV file with -o", file=str(output))
    protect([design, *logs], output, replay.report_beside(output))
    result = replay.estimate(load_design(design), logs, options.replace(correct=names(correct)), smooth=smooth)
    report = result.save(output, timestamps, figures)
    show([*result.signals.notes, *replay_answer(result), f"Estimates: {output}"], result.warnings, report)


@app.command()
@reads_logs
def fit(
    study: StudyFile,
    logs: LogFiles,
    output: Folder = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option("-p", "--parameter", "--parameters", metavar="NAME", help="Fit these.  [default: all]"),
    ] = None,
    known: Annotated[list[str] | None, typer.Option(metavar="STATE", help="It starts as in scenario.initial.")] = None,
    signed: Annotated[list[str] | None, typer.Option(metavar="NAME", help="This parameter may cross zero.")] = None,
    figures: Figures = None,
    *,
    options: "LogOptions",
) -> None:
    """Learn parameters, noise and uncertainty from logs, and write the fitted study."""
    from ..calibration import FITTED, fit_study
    from ..files import require_folder
    from ..report.fit_page import fit_answer, parameter_table
    from ..study import load_study
    from .console import progress_bar, say, show

    loaded, folder = load_study(study), output or Path(f"{study.stem}-results")
    protect([study], folder / FITTED)
    require_folder(folder)
    with progress_bar() as progress:
        result = fit_study(loaded, logs, names(parameter), names(known), options, progress, names(signed))
        report = result.save(folder, figures)
    for warning in result.absent:  # before any figure that it would spoil
        say(f"Warning: {warning}", error=True, style="yellow")
    sentences = [*result.notes, *fit_answer(result.fit), f"Fitted study: {folder / FITTED}"]
    show(sentences, result.fit.warnings, report, parameter_table(result.fit))


@app.command()
def export(
    design: DesignFile,
    output: Annotated[Path | None, typer.Option("-o", "--output", metavar="DIR", help="[default: NAME-c]")] = None,
) -> None:
    """Write a design as C99 with no dependency."""
    from ..design_file import export_c, load_design
    from .console import say

    name = design.name.removesuffix(".json").removesuffix(".design")
    for path in export_c(load_design(design), output or Path(f"{name}-c"), name):
        say(f"Wrote {path}")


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
    except MemoryError:
        print("The problem does not fit in this machine's memory. Use fewer samples or states.", file=sys.stderr)
        sys.exit(2)
