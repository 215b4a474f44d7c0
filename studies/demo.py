"""The bundled studies, run to one index page."""

from pathlib import Path

from .examples import examples
from .files import PathLike, require_folder, write_files
from .report.page import Link, Page, Section, Table
from .report.summary import answer
from .runner import Progress, run_study, silent
from .study import load_example


def run_demo(folder: PathLike, progress: Progress = silent) -> Path:
    """Run every bundled study into a folder of its own. Returns the path of the page that links their reports."""
    require_folder(Path(folder))
    rows = []
    for name in examples():
        study = load_example(name)
        result = run_study(study, lambda task, done, total, name=name: progress(f"{name}: {task}", done, total))
        result.save(Path(folder, name))
        rows.append([Link(study.title, f"{name}/report.html"), answer(result)[0], f"gainsmith init {name}"])
    page = Page(
        "gainsmith: worked examples",
        ["Each report below comes from one short study file. Copy the nearest one, and put in your own plant."],
        sections=[Section("Reports", [Table(["study", "finding", "to copy it"], rows)])],
    )
    index = Path(folder, "index.html")
    write_files({index: page.html()})
    return index
