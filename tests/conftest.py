import os
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gainsmith as gs
import pytest
from gainsmith.studies.cli import main
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("fuzz", max_examples=2000, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


def pytest_configure(config):
    if getattr(config.option, "dist", None) == "load":  # neighbouring tests then share their module's fixtures
        config.option.dist = "worksteal"


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.option.markexpr:
            item.add_marker(pytest.mark.skip(reason="a full-size case; run it with -m slow"))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    """Measured public data, which is not part of the project."""
    folder = Path(os.environ.get("GAINSMITH_DATA") or ROOT.parent / "shared" / "data").absolute()
    if not folder.is_dir():
        pytest.skip("set GAINSMITH_DATA to a folder with the public files that docs/measured-data.md lists")
    return folder


@pytest.fixture(scope="session")
def case():
    """A study in tests/cases, with the design of one of its observers."""

    def load(name, observer="soft"):
        study = gs.load_study(ROOT / "tests" / "cases" / f"{name}.toml")
        return study, gs.design_observer(study.model, study.observers[observer].method, study.scenario)

    return load


@pytest.fixture(scope="session")
def steam():
    return gs.load_example("steam")


@pytest.fixture(scope="session")
def tanks():
    return gs.load_example("tanks")


@pytest.fixture(scope="session")
def tank_design(tanks):
    return gs.design_observer(tanks.model, gs.Lmi(decay_rate=0.04), tanks.scenario)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=captured.out, err=captured.err)

    return run


@pytest.fixture(scope="session")
def plant():
    """A small model from {state: (rate, low, high)} and output expressions."""

    def build(states, *outputs, **tables):
        return gs.Model.from_equations(
            states={name: {"rate": rate, "range": span} for name, (rate, *span) in states.items()},
            outputs={f"y{k}": v if isinstance(v, dict) else {"value": v} for k, v in enumerate(outputs)},
            **tables,
        )

    return build
