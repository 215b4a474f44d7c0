"""Soft sensors for chemical and bio processes: observer gains with proofs that anyone can recheck.

The names below are the public interface. Each is imported on first use, so `import gainsmith` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .models.display import Shown as _Shown

if TYPE_CHECKING:
    from .design.method import Design
    from .design.methods.batch import Batch, BatchLuenberger, BatchRobust
    from .design.methods.bounded_error import BoundedError
    from .design.methods.ekf import Ekf
    from .design.methods.fixed import Fixed
    from .design.methods.geometric import Geometric
    from .design.methods.high_gain import HighGain
    from .design.methods.lmi.method import Lmi
    from .design.methods.mhe import Mhe
    from .design.methods.open_loop import OpenLoop
    from .design.methods.triangular.method import TriangularHighGain
    from .design.placement.placement import place_sensors
    from .design.placement.sensors import Sensors
    from .design.proof.bounds.polytope import jacobian_bounds
    from .design.registry import design_observer, simulate
    from .design.tuning.space import Tuning
    from .design.tuning.tuner import tune
    from .models.column.equilibrium import bubble_point
    from .models.errors import CertificateError, DivergedError, GainsmithError, InputError, NoDesignError
    from .models.model import Model
    from .models.uncertainty import Uncertainty
    from .observers.simulation.plant import simulate_plant
    from .observers.simulation.scenario import Scenario
    from .studies.calibration import fit_study
    from .studies.demo import run_demo
    from .studies.design_file import export_c, load_design, save_design
    from .studies.logs import LogFormat
    from .studies.matching import LogOptions
    from .studies.replay import estimate
    from .studies.report.figures import plot_errors, plot_estimates, plot_replay
    from .studies.report.placement_figures import plot_pctg, plot_profiles, plot_ranking, plot_structures
    from .studies.report.tuning_figures import plot_front, plot_history, plot_landscape
    from .studies.runner import Resources, check_study, design_study, rank_study, run_study, tune_on_logs, tune_study
    from .studies.study import ObserverPlan, Study, load_example, load_study

_HOMES = {
    "design.methods.batch": ("Batch", "BatchLuenberger", "BatchRobust"),
    "design.methods.bounded_error": ("BoundedError",),
    "design.proof.bounds.polytope": ("jacobian_bounds",),
    "design.methods.ekf": ("Ekf",),
    "design.methods.fixed": ("Fixed",),
    "design.methods.geometric": ("Geometric",),
    "design.methods.high_gain": ("HighGain",),
    "design.methods.lmi.method": ("Lmi",),
    "design.method": ("Design",),
    "design.methods.mhe": ("Mhe",),
    "design.methods.open_loop": ("OpenLoop",),
    "design.placement.placement": ("place_sensors",),
    "design.placement.sensors": ("Sensors",),
    "design.registry": ("design_observer", "simulate"),
    "design.methods.triangular.method": ("TriangularHighGain",),
    "design.tuning.space": ("Tuning",),
    "design.tuning.tuner": ("tune",),
    "models.column.equilibrium": ("bubble_point",),
    "models.errors": ("GainsmithError", "InputError", "NoDesignError", "CertificateError", "DivergedError"),
    "models.model": ("Model",),
    "models.uncertainty": ("Uncertainty",),
    "observers.simulation.plant": ("simulate_plant",),
    "observers.simulation.scenario": ("Scenario",),
    "studies.calibration": ("fit_study",),
    "studies.demo": ("run_demo",),
    "studies.design_file": ("export_c", "load_design", "save_design"),
    "studies.logs": ("LogFormat",),
    "studies.replay": ("estimate",),
    "studies.report.figures": ("plot_estimates", "plot_errors", "plot_replay"),
    "studies.report.placement_figures": ("plot_pctg", "plot_profiles", "plot_ranking", "plot_structures"),
    "studies.report.tuning_figures": ("plot_front", "plot_history", "plot_landscape"),
    "studies.runner": (
        "check_study",
        "design_study",
        "rank_study",
        "run_study",
        "tune_on_logs",
        "tune_study",
        "Resources",
    ),
    "studies.matching": ("LogOptions",),
    "studies.study": ("Study", "ObserverPlan", "load_study", "load_example"),
}

__all__ = [
    "Batch",
    "BatchLuenberger",
    "BatchRobust",
    "BoundedError",
    "CertificateError",
    "Design",
    "DivergedError",
    "Ekf",
    "Fixed",
    "GainsmithError",
    "Geometric",
    "HighGain",
    "InputError",
    "Lmi",
    "LogFormat",
    "LogOptions",
    "Mhe",
    "Model",
    "NoDesignError",
    "ObserverPlan",
    "OpenLoop",
    "Resources",
    "Scenario",
    "Sensors",
    "Study",
    "TriangularHighGain",
    "Tuning",
    "Uncertainty",
    "bubble_point",
    "check_study",
    "design_observer",
    "design_study",
    "estimate",
    "export_c",
    "fit_study",
    "jacobian_bounds",
    "load_design",
    "load_example",
    "load_study",
    "place_sensors",
    "plot_errors",
    "plot_estimates",
    "plot_front",
    "plot_history",
    "plot_landscape",
    "plot_pctg",
    "plot_profiles",
    "plot_ranking",
    "plot_replay",
    "plot_structures",
    "rank_study",
    "run_demo",
    "run_study",
    "save_design",
    "simulate",
    "simulate_plant",
    "tune",
    "tune_on_logs",
    "tune_study",
]


_Shown.render = lambda result: import_module(".studies.report.notebook", __name__).fragment(result)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
