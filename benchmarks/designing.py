"""Plant simulation, sensor ranking and tuning, beside their peers."""

from itertools import combinations
from typing import Any

import gainsmith as gs
import numpy as np
from gainsmith.design.placement.problem import Lineariser
from gainsmith.design.placement.ranking import rank
from gainsmith.design.placement.task import task_of
from measure import Side, do_mpc_model, rms, timed
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are


def plant_do_mpc(example: str) -> tuple[Side, Side]:
    """A step in the inputs, so that holding them is exact. The reference is a third run, at a tolerance of 1e-12."""
    import do_mpc

    study = gs.load_example(example)
    name, values = ("Q", (25000, 15000)) if example == "steam" else ("reflux", (4.7, 4.71))
    model, scenario = study.model, study.scenario.replace(inputs={name: [[0, values[0]], [4, values[1]]]}, after=0)
    short = scenario.replace(duration=scenario.sample_time)
    setup, _ = timed(lambda: gs.simulate_plant(model, short))
    whole, run = timed(lambda: gs.simulate_plant(model, scenario))
    u, start = run.truth.stack(list(model.inputs)), scenario.plant_start(model)

    def build(tolerance: float) -> Any:
        peer = do_mpc.simulator.Simulator(do_mpc_model(model))
        tool = "idas" if model.algebraic else "cvodes"
        peer.set_param(t_step=scenario.sample_time, integration_tool=tool, abstol=tolerance, reltol=tolerance)
        peer.setup()
        peer.x0 = start.x
        if model.algebraic:
            peer.z0 = start.z
            peer.set_initial_guess()
        return peer

    def march(peer: Any) -> np.ndarray:
        return np.array([(peer.make_step(row[:, None]), peer.x0.cat.full().ravel())[1] for row in u[:-1]])

    peers, reference = [], march(build(1e-12))
    peer_setup, _ = timed(lambda: peers.append(build(1e-10)))
    seconds, path = timed(lambda: march(peers.pop()))
    ours = Side(setup, (whole - setup) / len(path), rms(run.truth.stack(list(model.states))[1:] - reference))
    return ours, Side(peer_setup, seconds / len(path), rms(path - reference))


def ranking_riccati() -> tuple[Side, Side]:
    """The peer is timed on three of the 1,596 pairs. The error is relative to its answer for the best pair."""
    study = gs.load_example("splitter")
    model, names = study.model, study.sensors.candidate_names(study.model)
    task = task_of(model, study.sensors)
    setup, system = timed(lambda: Lineariser(task).steady(model.steady_point(model.nominal_inputs)), 1)
    seconds, ranking = timed(lambda: rank(task))
    pairs = [
        [names.index(name) for name in ranking.best(2).sensors],
        *map(list, list(combinations(range(57), 2))[400::800]),
    ]
    full, solutions = timed(
        lambda: [solve_continuous_are(system.A.T, system.C[p].T, system.B @ system.B.T, np.eye(2)) for p in pairs], 1
    )
    error = abs(ranking.best(2).error / np.sqrt(np.vdot(system.target @ solutions[0], system.target)) - 1)
    return Side(setup, seconds / 1596, error), Side(setup, full / len(pairs), 0)


def tuning_optuna() -> tuple[Side, Side]:
    """The peer is timed on the winning trial, on 2 of its 50 draws. The error is that of the final biomass on those."""
    import optuna

    study = gs.load_example("batch")
    plan, plant = study.observers["tuned"], gs.simulate_plant(study.model, study.scenario)
    setup, _ = timed(lambda: gs.tune(study.model, plan.method, study.scenario, plan.tuning.replace(trials=1)), 2)
    whole, tuned = timed(lambda: gs.tune(study.model, plan.method, study.scenario, plan.tuning), 2)
    t, final = plant.truth.time, plant.truth["x"][-1]
    logs = [plant.readings(study.model, draw)[:, 0] for draw in range(2)]

    def objective(trial: Any) -> float:
        T, N, errors = trial.suggest_float("T", 0.02, 4), trial.suggest_int("N", 1, 400), []
        for y in logs:
            # Steps of one sample, or the integrator would skip most of the noisy readings.
            options = {"first_step": t[1], "max_step": t[1], "rtol": 1, "atol": 1}
            options["t_eval"] = [*np.arange(N) * T / N, T, t[-1]]
            V = solve_ivp(lambda s, _, y=y: [y[int(s / t[1] + 0.5)]], (0, t[-1]), [0.0], "RK23", **options).y[0]
            v = V[-1] - V[:N]
            errors.append((V[N] / T + np.mean(v * v / (1 + v))) / np.mean(v / (1 + v)) - final)
        return rms(np.array(errors))

    search = optuna.create_study()
    search.enqueue_trial(tuned.best.settings)
    seconds, _ = timed(lambda: search.optimize(objective, n_trials=1), 1)
    ends = np.array([tuned.design.stepper.run(t, np.empty((len(t), 0)), y)["x"][-1] for y in logs])
    return Side(setup, (whole - setup) / (plan.tuning.trials - 1), rms(ends - final)), Side(
        0, seconds * plan.tuning.replicates / 2, search.best_value
    )
