"""How time and memory grow with the size of the problem. Prints two Markdown tables.

    python benchmarks/scaling.py [lmi | columns]

Each case runs in a new process, whose peak memory includes the libraries. Reading that needs Linux or macOS.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import gainsmith as gs
from measure import spelt, timed


def lmi(states: int, slopes: int) -> list[str]:
    """A chain of compartments, every third one measured, in which the first ``slopes`` have a nonlinear source."""
    import cvxpy  # noqa: F401  (its import is not part of the time)

    rates = [f"x{max(k - 1, 0)} + x{min(k + 1, states - 1)} - 2*x{k}" for k in range(states)]
    model = gs.Model.from_equations(
        states={
            f"x{k}": {"rate": rate + f" + 0.2*sin(x{k})" * (k < slopes), "range": [-4, 4]}
            for k, rate in enumerate(rates)
        },
        outputs={f"y{k}": {"value": f"x{k}"} for k in range(1, states, 3)},
    )
    start = time.process_time()
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.3))
    designed = time.process_time()
    design.verify()
    seconds = designed - start, time.process_time() - designed
    return [design.certificate.form, "SDP" if design.settings.solver else "Riccati", *map(spelt, seconds)]


def column(stages: int, components: int) -> list[str]:
    """The paraffins from propane up, in equal shares, split in the middle."""
    names = ["propane", "isobutane", "butane", "isopentane", "pentane", "hexane"][:components]
    table = {
        "stages": stages,
        "numbering": "top-down",
        "components": {name: name for name in names},
        "pressure": "8 bar",
        "feed": {"stage": stages // 2, "flow": 1, "composition": dict.fromkeys(names, 1 / components)},
        "reflux": 4,
        "boilup": 4.45,
        "holdup": {"condenser": 2, "tray": 0.2, "reboiler": 2},
    }
    gs.bubble_point({"propane": 1}, "1 bar")  # loading the property tables is not part of the time
    outputs = {"T": {"value": f"T_{stages // 4}", "noise": 0.05}}
    scenario = gs.Scenario(duration=20, sample_time=0.1, estimate="steady", inputs={"feed": "1 + 0.02*sin(t)"})
    building, model = timed(lambda: gs.Model.from_column(table, outputs), 1)
    solving, _ = timed(lambda: gs.check_study(gs.Study(model)), 1)
    plant = gs.simulate_plant(model, scenario)
    designing, design = timed(lambda: gs.design_observer(model, gs.Geometric(), scenario), 1)
    first, again = (timed(lambda: gs.simulate(design, plant), 1)[0] for _ in range(2))
    return [str(len(model.states)), spelt(building + solving), spelt(designing + first - again), spelt(again / 201)]


def _with_memory(work: Callable[..., list[str]], *sizes: int) -> list[str]:
    cells = work(*sizes)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [*map(str, sizes), *cells, f"{peak:,.0f} MB"]


TABLES = {
    "lmi": (
        lmi,
        ["States", "Slopes", "Form", "Search", "Design", "Verify"],
        [(3, 1), (6, 3), (10, 1), (10, 5), (10, 10), (20, 1), (20, 20), (30, 1), (30, 20), (50, 50)],
    ),
    "columns": (
        column,
        ["Stages", "Components", "States", "Steady state", "Geometric estimator: set-up", "A sample"],
        [(18, 3), (60, 3), (180, 3), (60, 6), (180, 6), (600, 6)],
    ),
}

if __name__ == "__main__":
    for work, header, cases in (TABLES[key] for key in sys.argv[1:] or TABLES):
        print("\n| " + " | ".join([*header, "Memory"]) + " |\n" + "|---" * (len(header) + 1) + "|")
        for sizes in cases:
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                print("| " + " | ".join(process.submit(_with_memory, work, *sizes).result()) + " |", flush=True)
