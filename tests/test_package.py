import ast
import graphlib
import re
import shutil
import subprocess
import sys
import zipfile

import gainsmith as gs
import pytest

LAYERS = ["models", "observers", "design", "studies"]


def imports(path, root):
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = ["gainsmith", *package[: len(package) - node.level + 1]] if node.level else []
            yield from ([*start, *(node.module or "").split("."), alias.name] for alias in node.names)


def test_folders_import_in_one_direction(root):
    inner = 0
    for rank, layer in enumerate(LAYERS):
        for path in (root / layer).rglob("*.py"):
            for name in imports(path, root):
                if name[0] == "gainsmith":
                    inner += 1
                    assert name[1] in LAYERS[: rank + 1], f"{path} imports {name}"
                elif layer != "studies":
                    assert name[0] not in ("matplotlib", "rich", "typer", "jinja2"), f"{path} imports {name}"
    assert inner > 100


def import_graph(root):
    """For each source file, the files that it imports: at its top, inside a function or for type checkers alike."""
    paths = [path for layer in LAYERS for path in (root / layer).rglob("*.py")]
    files = {".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}

    def source(name):
        parts = [part for part in name[1:] if part]
        return next(module for end in (None, -1) if (module := ".".join(parts[:end])) in files)

    return {
        module: {source(name) if name[0] == "gainsmith" else name[0] for name in imports(path, root)}
        for module, path in files.items()
    }


def test_no_files_import_each_other_in_a_circle(root):
    graphlib.TopologicalSorter(import_graph(root)).prepare()


def test_a_circle_hidden_in_a_function_is_noticed(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "a.py").write_text("from .b import thing")
    (tmp_path / "models" / "b.py").write_text("def thing():\n    from . import a")
    with pytest.raises(graphlib.CycleError):
        test_no_files_import_each_other_in_a_circle(tmp_path)


def test_the_proof_reaches_no_solver_and_no_search(root):
    graph = import_graph(root)
    reached = {module for module in graph if module.startswith("design.proof")}
    while more := set().union(*(graph.get(module, ()) for module in reached)) - reached:
        reached |= more
    assert {"design.proof.certificate", "fractions"} <= reached
    assert not reached & {"cvxpy", "scs", "clarabel", "optuna"}
    assert [name for name in reached if name.startswith("design.") and not name.startswith("design.proof")] == []


def test_design_has_few_loose_files(root):
    assert len(list((root / "design").glob("*.py"))) <= 7


def test_general_code_does_not_ask_for_a_column(root):
    about_columns = re.compile(r"column|geometric|triangular|pctg|structures")
    general = [p for layer in LAYERS for p in (root / layer).rglob("*.py")]
    general = [path for path in general if not about_columns.search(str(path.relative_to(root)))]
    asking = [path.name for path in general if re.search(r"model\.column\b(?!\])", path.read_text("utf-8"))]
    assert len(asking) <= 4, asking


def test_wheel_holds_every_source_file(root, tmp_path):
    source = tmp_path / "source"
    for layer in LAYERS:
        shutil.copytree(root / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("__init__.py", "py.typed"):
        shutil.copy(root / name, source)
    expected = {f"gainsmith/{path.relative_to(source).as_posix()}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(root / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True, capture_output=True
    )
    (wheel,) = (source / "dist").glob("*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if name.startswith("gainsmith/")} == expected


def test_every_public_name_exists_and_is_documented(root):
    reference = (root / "docs" / "python.md").read_text("utf-8")
    for name in gs.__all__:
        assert getattr(gs, name).__doc__, name
        assert f"`{name}" in reference, name


def test_help_loads_no_numerical_library_beside_a_users_own_modules(tmp_path):
    for layer in LAYERS:
        (tmp_path / f"{layer}.py").write_text("raise RuntimeError('the wrong module')")
    script = (
        "import sys, gainsmith.studies.cli; assert 'numpy' not in sys.modules; import gainsmith; gainsmith.run_study"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
