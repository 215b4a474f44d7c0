"""Carrying out a study."""

from dataclasses import asdict, dataclass, replace

from ..design.methods.open_loop import OpenLoop
from ..design.placement.placement import place_sensors
from ..design.registry import design_observer, relabelled, simulate
from ..design.setup import Progress, Setup, silent
from ..design.sweep import sweep_setting
from ..design.tuning.scoring import Scorer
from ..design.tuning.space import Tuning
from ..design.tuning.tuner import tune
from ..models.errors import DivergedError, InputError, NoDesignError, located, unknown
from ..models.model import Model
from ..models.observability import observable_states
from ..models.operating import values_at
from ..observers.observer import Observer
from ..observers.runtime.stepper import Stepper
from ..observers.simulation.excursions import excursions
from ..observers.simulation.montecarlo import Simulation, run_replicates
from ..observers.simulation.plant import PlantRun, simulate_plant
from ..observers.simulation.recording import Recording
from ..observers.simulation.scenario import Scenario
from .findings import ObserverResult
from .matching import LogOptions, Logs
from .results import StudyResult, complete
from .steady import listed_states, steady_notes, study_point
from .study import Study
from .tuning_logs import tuning_logs


@dataclass(frozen=True)
class Resources:
    """Where tuning keeps and runs its trials: an Optuna ``storage`` URL, local ``jobs``, or a Dask ``scheduler``.

    If the stored trials belong to a problem that has since changed, ``restart`` begins a new study beside them.
    """

    storage: str | None = None
    jobs: int = 1
    scheduler: str | None = None
    restart: bool = False


_HERE = Resources()


def check_study(study: Study) -> StudyResult:
    """The steady states at the nominal inputs, with the one that is used, and which states the outputs can see."""
    model = study.model
    with located("model", study.source):
        point = study_point(study)
        steady = values_at(model, point) if point else None
        warnings = model.kind.warnings(steady) if steady else []
        return StudyResult(
            study,
            steady,
            observable_states(model),
            plant_warnings=tuple(warnings),
            steady_states=listed_states(model, point),
            steady_notes=steady_notes(study, point),
        )


def design_study(study: Study, progress: Progress = silent, resources: Resources = _HERE) -> StudyResult:
    """Design every observer, tuning those that ask for it. Only one with no claim of its own is simulated.

    If one has no design, raises `NoDesignError`, whose ``result`` holds the others.
    """
    if not study.observers:
        raise InputError("the study has none to design. Add an [observers.NAME] table", "observers", study.source)
    return complete(_carry_out(study, progress, resources, simulate_all=False))


def run_study(study: Study, progress: Progress = silent, resources: Resources = _HERE) -> StudyResult:
    """Everything that the study asks for: design, tuning, simulation and comparison, and sensor ranking.

    If an observer has no design, raises `NoDesignError`, whose ``result`` holds everything else.
    """
    result = _carry_out(study, progress, resources, simulate_all=True)
    try:
        return complete(_ranked(result, progress) if study.sensors else result)
    except InputError as error:
        if not study.observers:
            raise
        warning = f"The sensors were not ranked. {error.where}: {error.message}."
        return complete(replace(result, plant_warnings=(*result.plant_warnings, warning)))


def tune_study(
    study: Study, name: str, trials: int | None = None, progress: Progress = silent, resources: Resources = _HERE
) -> StudyResult:
    """Run or extend one observer's tuning to ``trials`` in total, with or without a tune table."""
    return complete(_carry_out(_only(study, name, trials), progress, resources, simulate_all=True))


def tune_on_logs(
    study: Study,
    name: str,
    logs: Logs,
    options: LogOptions | None = None,
    holdout: float = 0.3,
    trials: int | None = None,
    progress: Progress = silent,
    resources: Resources = _HERE,
) -> StudyResult:
    """Tune one observer against the truth columns of logs. Separate runs are kept apart.

    The last run, or the last share ``holdout`` of a single one, only scores the winner, which starts afresh there.
    """
    study = _only(study, name, trials)
    model = study.observers[name].view(study.model)
    data = tuning_logs(study.model, model, study.scenario, logs, options or LogOptions(), holdout)
    with located(f"observers.{name}", study.source):
        result = _design(study, name, progress, resources, data.recordings)
    assert result.tuned is not None
    tuned, held_out = replace(result.tuned, notes=(*data.notes, *result.tuned.notes)), data.recordings[-1]
    simulation = tuned.fresh.simulation
    result = replace(result, design=relabelled(result.design, simulation), simulation=simulation, tuned=tuned)
    study, observers = replace(study, scenario=held_out.scenario), {name: result}
    open_loop = _open_loop(study, observers, held_out)
    return StudyResult(study, observers=observers, plant_warnings=data.warnings, open_loop=open_loop)


def _only(study: Study, name: str, trials: int | None) -> Study:
    """The study with just one observer, which is to be tuned."""
    if name not in study.observers:
        raise InputError(unknown("observer", name, study.observers), file=study.source)
    plan = study.observers[name]
    tuning = plan.tuning or Tuning()
    return replace(
        study, observers={name: replace(plan, tuning=tuning if trials is None else tuning.replace(trials=trials))}
    )


def rank_study(study: Study, progress: Progress = silent) -> StudyResult:
    """Recommend sensors and an estimator. Saving the result also writes a study that has them."""
    return _ranked(check_study(study), progress)


def _ranked(result: StudyResult, progress: Progress) -> StudyResult:
    study = result.study
    with located("sensors", study.source):
        if study.sensors is None:
            raise InputError("ranking needs this table, with a target and disturbances. Add it")
        return replace(result, placement=place_sensors(study.model, study.sensors, study.scenario, progress))


def _carry_out(study: Study, progress: Progress, resources: Resources, simulate_all: bool) -> StudyResult:
    checked, scenario = check_study(study), study.scenario
    plant = None
    if scenario:
        with located("scenario", study.source):
            scenario.observer_start(study.model)
            if simulate_all or any(plan.tuning for plan in study.observers.values()):
                progress("Simulating the plant", 0, 1)
                plant = _plants(study.model, scenario)
    observers, failures = {}, {}
    for name in sorted(study.observers, key=lambda name: study.observers[name].tuning is not None):  # quick ones first
        try:
            with located(f"observers.{name}", study.source):
                observers[name] = _design(study, name, progress, resources)
        except NoDesignError as error:
            failures[name] = error
    for name, result in observers.items():
        if scenario and (simulate_all or result.design.guarantee == "none"):
            progress(f"Simulating {name}", 0, 1)
            with located("scenario", study.source):
                plant = plant or _plants(study.model, scenario)
            with located(f"observers.{name}", study.source):
                observers[name] = _validated(_simulated(result, plant), study, plant)
    ordered = {name: observers[name] for name in study.observers if name in observers}
    warnings = checked.plant_warnings + _plant_warnings(study, plant)
    open_loop = _open_loop(study, ordered, plant) if plant else None
    return replace(
        checked, observers=ordered, plant=plant, plant_warnings=warnings, failures=failures, open_loop=open_loop
    )


def _plants(model: Model, scenario: Scenario) -> PlantRun:
    """Any drawn plant that cannot be simulated shows here, and is not laid at an observer's door."""
    plant = simulate_plant(model, scenario)
    for number in range(scenario.replicates):
        plant.replicate(number)
    return plant


def _open_loop(study: Study, observers: dict[str, ObserverResult], plant: PlantRun) -> Simulation | None:
    """The model alone on the same plant, if any observer was simulated and the model alone does not diverge."""
    if not any(result.simulation for result in observers.values()):
        return None
    for result in observers.values():
        if result.design.method == OpenLoop.name and result.simulation:
            return result.simulation
    try:
        setup = Setup.of(study.model, plant.scenario)
        stepper = Stepper(study.model, Observer(), setup.stepping, setup.start)
        replicates = range(plant.scenario.replicates if plant.population else 1)
        return run_replicates(stepper, plant, replicates, discount_noise=False)
    except DivergedError:
        return None


def _design(
    study: Study, name: str, progress: Progress, resources: Resources, logs: tuple[Recording, ...] = ()
) -> ObserverResult:
    plan = study.observers[name]
    model, tuning = plan.view(study.model), plan.tuning
    progress(f"Designing {name}", 0, 1)
    if tuning is None:
        return ObserverResult(design_observer(model, plan.method, study.scenario, _named(progress, name)))
    if (trial := logs or study.scenario) is None:
        raise InputError("tuning needs something to run on. Add a [scenario], or use gainsmith tune with --log", "tune")
    if isinstance(trial, Scenario) and not model.uncertainty:  # all that is in doubt may be a sensor that it lacks
        trial = trial.replace(draw=False)
    task = f"Tuning {name}"
    tuned = tune(
        model,
        plan.method,
        trial,
        tuning,
        name=name,
        progress=lambda done: progress(task, done, tuning.trials),
        **asdict(resources),
    )
    return ObserverResult(tuned.design, tuned=tuned, fresh=tuned.fresh.scores)


def _named(progress: Progress, name: str) -> Progress:
    return lambda task, done, total: progress(f"Designing {name}: {task}", done, total)


def _simulated(result: ObserverResult, plant: PlantRun) -> ObserverResult:
    try:
        simulation = simulate(result.design, plant)
    except DivergedError as error:
        return replace(result, failure=error.message)
    sweep = sweep_setting(result.design, plant)
    return replace(result, design=relabelled(result.design, simulation), simulation=simulation, sweep=sweep)


def _validated(result: ObserverResult, study: Study, plant: PlantRun) -> ObserverResult:
    """Score an observer that was not tuned on a tuned one's fresh draws, where that costs next to nothing."""
    tuning = next((plan.tuning for plan in study.observers.values() if plan.tuning), None)
    if tuning is None or result.tuned or not (scorer := Scorer(plant, tuning.objective)).is_quick(result.design):
        return result
    if study.model.uncertainty and not plant.population:
        scorer = Scorer(simulate_plant(study.model, plant.scenario.replace(draw=True)), tuning.objective)
    return replace(result, fresh=scorer.validate(result.design, tuning.fresh_draws, simulate=False).scores)


def _plant_warnings(study: Study, plant: PlantRun | None) -> tuple[str, ...]:
    if plant is None:
        return ()
    found = [f"The plant's {text}" for text in excursions(study.model, plant.truth)]
    others = range(1, plant.scenario.replicates if plant.population else 0)
    if astray := sum(bool(excursions(study.model, plant.replicate(k).truth)) for k in others):
        found.append(
            f"The plant leaves its ranges in {astray} of the replicates after the first. No proof holds there."
        )
    try:
        study.model.kind.check_inputs(plant.truth.values, plant.truth.time)
    except InputError as error:
        found.append(f"Under its controller, {error.message}.")
    if plant.error > 1e-4:
        found.append(
            f"The plant's simulation is sensitive to the integrator's tolerance: it moved by {plant.error:.2g} of a "
            "state's range. Expect this of a chaotic or unstable plant."
        )
    return tuple(found)
