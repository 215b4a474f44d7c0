"""The design methods by name, and the two calls that serve them all."""

from dataclasses import replace

from ..models.errors import InputError, listing, unknown
from ..models.model import Model
from ..observers.simulation.montecarlo import Simulation, run_replicates
from ..observers.simulation.plant import PlantRun, simulate_plant
from ..observers.simulation.scenario import Scenario
from .method import Design, Method
from .methods.batch import Batch, BatchLuenberger, BatchRobust
from .methods.bounded_error import BoundedError
from .methods.ekf import Ekf
from .methods.fixed import Fixed
from .methods.geometric import Geometric
from .methods.high_gain import HighGain
from .methods.lmi.method import Lmi
from .methods.mhe import Mhe
from .methods.open_loop import OpenLoop
from .methods.triangular.method import TriangularHighGain
from .setup import Progress, Setup, silent

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Lmi,
        Fixed,
        HighGain,
        TriangularHighGain,
        Geometric,
        Batch,
        BatchRobust,
        BatchLuenberger,
        BoundedError,
        Ekf,
        Mhe,
        OpenLoop,
    )
}


def method_named(name: object) -> type[Method]:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(unknown("method", str(name), METHODS), "method")
    return METHODS[name]


def design_observer(
    model: Model, method: Method, scenario: Scenario | None = None, progress: Progress = silent
) -> Design:
    """Design an observer for a model. The scenario, if any, gives its first estimate and its sample time.

    Raises `NoDesignError`, with the reason, if there is none.
    """
    setup = method.paced(Setup.of(model, scenario, progress))
    design = method.finish(setup)
    if unused := [name for name in model.outputs if name not in setup.model.outputs]:
        note = (
            f"This observer leaves out {listing(unused)}, whose slow readings its claim could not cover. ekf uses all."
        )
        return replace(design, notes=(note, *design.notes))
    return design


def simulate(design: Design, plant: Model | PlantRun, scenario: Scenario | None = None) -> Simulation:
    """Run a design against a simulated plant: a model under ``scenario``, or a run that is already made.

    The observer starts where it was designed to. Raises `DivergedError` if its estimate runs away.
    """
    if isinstance(plant, Model):
        if scenario is None:
            raise TypeError("simulate() needs a scenario to run a model under")
        plant = simulate_plant(plant, scenario)
    return run_replicates(design.stepper, plant, range(plant.scenario.replicates))


def relabelled(design: Design, simulation: Simulation | None) -> Design:
    """A design with no claim of its own becomes "simulated" once it has converged in a simulation."""
    if design.guarantee == "none" and simulation is not None and simulation.converged:
        return replace(design, guarantee="simulated")
    return design
