"""`mhe` beside do-mpc's moving-horizon estimator, in the same run. Prints a Markdown table.

    pip install -e ".[benchmarks]" && python benchmarks/horizon.py [plants]

Both get the same logs, horizon, ranges, noise and first estimate. do-mpc's arrival cost is a constant weight, which the
user must choose: it gets the best of several, judged against the true states.

With "plants", `mhe` stands beside `ekf` on the twelve plants of plants.py, and is scored as there.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import casadi as ca
import gainsmith as gs
import numpy as np
from measure import Side, rms, spelt
from plants import FOLDER, WRONG, outcome

warnings.simplefilter("ignore")

ROOT = Path(__file__).parents[1]
STUDIES = ROOT / "tests/cases/design/stuck-at-bound.toml", ROOT / "benchmarks/plants/gasbatch.toml"
SEEDS = 3
ARRIVAL_SHARES = 10, 3, 1, 0.3, 0.1  # of the first estimate's standard deviation


def do_mpc_estimator(design: gs.Design, share: float) -> Any:
    import do_mpc

    model, tuning, dt = design.model, design.observer.filter, design.stepping.sample_time
    plant = do_mpc.model.Model("continuous")
    rates, _, outputs, _ = model.at(plant.set_variable("_x", "x", (len(model.states), 1)), ca.SX(0, 1), ca.SX(0, 1))
    plant.set_rhs("x", rates, process_noise=True)
    plant.set_meas("y", outputs)
    plant.setup()
    peer = do_mpc.estimator.MHE(plant)
    settings = peer.settings
    settings.n_horizon, settings.t_step, settings.meas_from_data = design.observer.horizon, dt, True
    settings.store_lagr_multiplier, settings.store_solver_stats = False, []
    settings.supress_ipopt_output()
    # Its process noise is a rate that is held over the interval.
    peer.set_default_objective(
        P_x=np.diag(1 / (share**2 * np.array(tuning.variance))),
        P_v=np.diag([1 / output.noise.variance(1) for output in model.outputs.values()]),
        P_w=np.diag(dt / np.array(tuning.diffusion)),
    )
    peer.bounds["lower", "_x", "x"], peer.bounds["upper", "_x", "x"] = model.box.T
    peer.setup()
    peer.x0 = design.start.x
    peer.set_initial_guess()
    return peer


def compared(study: gs.Study) -> tuple[Side, Side, Side]:
    """gainsmith over a log, gainsmith online, and do-mpc. Times are CPU times."""
    model, scenario, names = study.model, study.scenario, list(study.model.states)
    plants = [gs.simulate_plant(model, scenario.replace(seed=seed)) for seed in range(SEEDS)]
    design, times = gs.design_observer(model, gs.Mhe(), scenario), plants[0].truth.time

    def side(build: Any, run: Any) -> Side:
        """A first run over the first log counts as set-up, for what it takes longer."""
        setups, seconds, errors = [], [], []
        for plant in plants[:1] + plants:
            start = time.process_time()
            estimator, readings = build(), plant.readings(model)
            built = time.process_time()
            path = run(estimator, readings)
            seconds.append(time.process_time() - built)
            setups.append(built - start)
            errors.append((np.array(path) - plant.truth.stack(names))[times >= scenario.after])
        setup = setups[0] + max(0, seconds[0] - seconds[1])
        return Side(setup, float(np.mean(seconds[1:])) / len(times), rms(np.array(errors[1:])))

    def replay(stepper: Any, readings: np.ndarray) -> np.ndarray:
        return stepper.run(times, np.empty((len(times), 0)), readings).stack(names)

    def online(observer: Any, readings: np.ndarray) -> list:
        steps = (
            observer.step(t, dict(zip(model.outputs, y, strict=True))) for t, y in zip(times, readings, strict=True)
        )
        return [[step[name] for name in names] for step in steps]

    def march(peer: Any, readings: np.ndarray) -> list:
        return [peer.make_step(y[:, None]).ravel() for y in readings]

    peers = [side(lambda share=share: do_mpc_estimator(design, share), march) for share in ARRIVAL_SHARES]
    return side(lambda: design.stepper, replay), side(design.online, online), min(peers, key=lambda peer: peer.error)


def beside_the_filter() -> None:
    print("| Plant | Exact: `ekf` | `mhe` | Declared: `ekf` | `mhe` |\n" + "|---" * 5 + "|")
    for name, wrong in WRONG.items():
        study = gs.load_study(FOLDER / f"{name}.toml")
        runs = [outcome(study, method(), plant, bool(plant)) for plant in ({}, wrong) for method in (gs.Ekf, gs.Mhe)]
        print(f"| {name} |", " | ".join(f"{run.error:.3g}" for run in runs), "|", flush=True)


def beside_do_mpc() -> None:
    print("| Plant | Over a log | Online | do-mpc | Ratios | Error: ours, do-mpc's |\n" + "|---" * 6 + "|")
    for path in STUDIES:
        replayed, stepped, peer = compared(gs.load_study(path))
        cells = [f"`{path.stem}`", *(spelt(side.each) for side in (replayed, stepped, peer))]
        cells += [f"{peer.each / replayed.each:.0f}, {peer.each / stepped.each:.0f}"]
        print("|", " | ".join(cells), f"| {replayed.error:.2g}, {peer.error:.2g} |", flush=True)


if __name__ == "__main__":
    beside_the_filter() if sys.argv[1:] == ["plants"] else beside_do_mpc()
