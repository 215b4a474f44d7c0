"""Soft sensors for chemical and bio processes: observer gains with proofs that anyone can recheck.

The names below are the public interface. Each is imported on first use, so `import gainsmith` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .design.bounds.polytope import jacobian_bounds
    from .design.fixed import Fixed
    from .design.lmi.method import Lmi
    from .design.method import Design
    from .design.open_loop import OpenLoop
    from .design.registry import design_observer, simulate
    from .design.tuning.space import Tuning
    from .design.tuning.tuner import tune
    from .models.errors import CertificateError, DivergedError, GainsmithError, InputError, NoDesignError
    from .models.model import Model
    from .observers.simulation.plant import simulate_plant
    from .observers.simulation.scenario import Scenario
    from .studies.demo import run_demo
    from .studies.design_file import load_design, save_design
    from .studies.replay import estimate
    from .studies.report.figures import plot_errors, plot_estimates, plot_replay
    from .studies.report.tuning_figures import plot_history
    from .studies.runner import check_study, design_study, run_study
    from .studies.study import ObserverPlan, Study, load_example, load_study

_HOMES = {
    "design.bounds.polytope": "jacobian_bounds",
    "design.fixed": "Fixed",
    "design.lmi.method": "Lmi",
    "design.method": "Design",
    "design.open_loop": "OpenLoop",
    "design.registry": "design_observer simulate",
    "design.tuning.space": "Tuning",
    "design.tuning.tuner": "tune",
    "models.errors": "GainsmithError InputError NoDesignError CertificateError DivergedError",
    "models.model": "Model",
    "observers.simulation.plant": "simulate_plant",
    "observers.simulation.scenario": "Scenario",
    "studies.demo": "run_demo",
    "studies.design_file": "load_design save_design",
    "studies.replay": "estimate",
    "studies.report.figures": "plot_estimates plot_errors plot_replay",
    "studies.report.tuning_figures": "plot_history",
    "studies.runner": "check_study design_study run_study",
    "studies.study": "Study ObserverPlan load_study load_example",
}

__all__ = [
    "CertificateError",
    "Design",
    "DivergedError",
    "Fixed",
    "GainsmithError",
    "InputError",
    "Lmi",
    "Model",
    "NoDesignError",
    "ObserverPlan",
    "OpenLoop",
    "Scenario",
    "Study",
    "Tuning",
    "check_study",
    "design_observer",
    "design_study",
    "estimate",
    "jacobian_bounds",
    "load_design",
    "load_example",
    "load_study",
    "plot_errors",
    "plot_estimates",
    "plot_history",
    "plot_replay",
    "run_demo",
    "run_study",
    "save_design",
    "simulate",
    "simulate_plant",
    "tune",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
