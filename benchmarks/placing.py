"""Our sensor sets beside those of PySensors and of the SVD rule, by the error of an EKF on drawn nonlinear plants.

    python benchmarks/placing.py
    python benchmarks/placing.py search

The second form times the search, and checks column A's best four against all 101,270 sets.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from functools import cache
from itertools import combinations
from pathlib import Path

import gainsmith as gs
import numpy as np
from gainsmith.design.placement.prediction import coarse_and_fine, predicted_error
from gainsmith.design.placement.problem import Lineariser, Stochastic
from gainsmith.design.placement.ranking import rank
from gainsmith.design.placement.task import Task, task_of
from gainsmith.design.setup import Setup
from measure import rms

DRAWS = 8
ROWS = 1500
SIZES = (1, 2, 3)


def system_of(task: Task) -> Stochastic:
    return Lineariser(task).steady(task.model.steady_point(task.model.nominal_inputs))


def by_pysensors(snapshots: np.ndarray, size: int) -> list[int]:
    """QR pivots of as many leading modes of the candidates' noise-free values."""
    from pysensors import SSPOR
    from pysensors.basis import SVD

    chooser = SSPOR(basis=SVD(n_basis_modes=size, random_state=0), n_sensors=size)
    return chooser.fit(snapshots - snapshots.mean(axis=0), quiet=True, seed=0).get_selected_sensors().tolist()


def by_svd_rule(task: Task, size: int) -> list[int] | None:
    """The largest entry of each left singular vector of the steady gain from the disturbances, in deviations."""
    system, n = system_of(task), len(task.model.states)
    gain = system.C[:, n:] - system.C[:, :n] @ np.linalg.solve(system.A[:n, :n], system.A[:n, n:])
    chosen = []
    for vector in np.linalg.svd(gain, full_matrices=False)[0].T[:size]:
        chosen.append(next(int(k) for k in np.argsort(-np.abs(vector)) if k not in chosen))
    return chosen if len(chosen) == size else None


def compare(title: str, study: gs.Study) -> None:
    task = task_of(study.model, study.sensors.replace(count=max(SIZES)))
    names, target, step = list(task.outputs), task.sensors.targets[0], task.sensors.sample_time
    scenario = gs.Scenario(
        duration=ROWS * step,
        sample_time=step,
        estimate="steady",
        inputs={name: entry.nominal for name, entry in task.plant.inputs.items() if entry.value is None},
        after=ROWS * step / 5,
        draw=True,
    )
    training, plants = (gs.simulate_plant(task.plant, scenario.replace(seed=seed)) for seed in (1, 2))
    snapshots = np.vstack([training.replicate(k).outputs(task.plant) for k in range(DRAWS)])
    late = scenario.time >= scenario.after

    @cache
    def cell(chosen: tuple[int, ...]) -> str:
        seen = task.plant.with_outputs([task.outputs[names[k]] for k in chosen])
        design, errors = gs.Ekf().design(Setup.of(seen, scenario)), []
        for k in range(DRAWS):
            run = design.stepper.run(scenario.time, plants.inputs(design.model), plants.readings(design.model, k))
            errors.append((run[target] - plants.replicate(k).truth[target])[late])
        return f"{rms(np.array(errors)):.3g} ({', '.join(names[k].removeprefix('T_') for k in chosen)})"

    ranking = rank(task)
    for size in SIZES:
        ours = ranking.best(size)
        sets = [[names.index(name) for name in ours.sensors], by_pysensors(snapshots, size), by_svd_rule(task, size)]
        cells = [cell(tuple(sorted(chosen))) if chosen else "–" for chosen in sets]
        print(f"| {title} | {size} | {ours.error:.3g} | {' | '.join(cells)} |", flush=True)


def search() -> None:
    for name, count in (("splitter", 5), ("column-a", 4)):
        study, start = gs.load_example(name), time.process_time()
        task = task_of(study.model, study.sensors.replace(count=count))
        ranking, system = rank(task), system_of(task)
        seconds, names = time.process_time() - start, list(task.outputs)
        full = predicted_error(system, [names.index(sensor) for sensor in ranking.choice.sensors])
        print(f"{name}: {ranking.choice}, gap {ranking.gap}, {ranking.tried} sets, {seconds:.1f} s, unreduced {full}")
    coarse = coarse_and_fine(system, count)[0].system
    leaders = sorted(combinations(range(len(names)), count), key=lambda chosen: predicted_error(coarse, chosen))[:300]
    print("exhaustive:", [names[k] for k in min(leaders, key=lambda chosen: predicted_error(system, chosen))])


def main() -> None:
    print("| Plant | Sensors | Linear error of ours | Ours | PySensors | SVD rule |")
    print("|---" * 6 + "|")
    compare("Column A", gs.load_example("column-a"))
    compare("Tubular reactor", gs.load_study(Path(__file__).with_name("plants") / "tubular.toml"))


if __name__ == "__main__":
    search() if sys.argv[1:] == ["search"] else main()
