"""The five papers' studies, run to one index page."""

from pathlib import Path
from typing import Any

import joblib

from ..design.setup import Progress, silent
from .examples import titles
from .files import PathLike, require_folder, write_files
from .report.page import Link, Page, Section, Table
from .report.summary import answer
from .runner import run_study
from .study import load_example

# The example, the question that it answers, and its paper.
_STUDIES = {
    "steam": (
        "A gain with a proof",
        'Ramos-Hernández et al., "Estimation of process variables in a steam distillation plant"',
    ),
    "splitter": (
        "Where the sensors go",
        'Porru et al., "A distillate composition estimator for an industrial multicomponent IC4-NC4 splitter with '
        'experimental temperature measurements"',
    ),
    "btx": (
        "A whole column from four measurements",
        'Afri et al., "Observer design for a ternary distillation column with side stream"',
    ),
    "batch": (
        "Tuning against noise",
        'Dochain and Rapaport, "A robust asymptotic observer for batch processes with single biogas measurement"',
    ),
    "chemostat": (
        "A bound on the error when the model is wrong",
        'Mata-Machuca et al., "Differential algebraic estimator for the monitoring of a class of partially known '
        'bioreactor models"',
    ),
}
_LONGEST = "btx"


def _run(name: str, folder: Path, figures: str | None, progress: Progress = silent) -> Section:
    study, (topic, paper) = load_example(name), _STUDIES[name]
    result = run_study(study, lambda task, done, total: progress(f"{name}: {task}", done, total))
    result.save(folder / name, figures)
    source = f"After {paper}. To copy the study: gainsmith init {name}"
    return Section(topic, [Link(study.title, f"{name}/report.html"), " ".join(answer(result)[:2]), source])


def run_demo(folder: PathLike, progress: Progress = silent, figures: str | None = None) -> Path:
    """Run each paper's study into a folder of its own. Returns the path of the page that links their reports."""
    require_folder(folder := Path(folder))
    # The longest study runs here and shows its progress, while other processes take the rest.
    others = [name for name in _STUDIES if name != _LONGEST]
    parallel = joblib.Parallel(min(joblib.cpu_count(), len(others)), return_as="generator", pre_dispatch="all")
    pending: Any = iter(parallel(joblib.delayed(_run)(name, folder.absolute(), figures) for name in others))
    sections = {_LONGEST: _run(_LONGEST, folder, figures, progress)}
    for done, name in enumerate(others):
        progress("Finishing the other studies", done, len(others))
        sections[name] = next(pending)
    more = [[f"gainsmith init {name}", title] for name, title in titles().items() if name not in _STUDIES]
    page = Page(
        "gainsmith: worked examples",
        ["Each report below comes from one short study file. Copy the nearest one, and put in your own plant."],
        sections=[*(sections[name] for name in _STUDIES), Section("More examples", [Table(["to copy it", ""], more)])],
    )
    index = folder / "index.html"
    write_files(page.files(index))
    return index
