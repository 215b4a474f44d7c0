"""The default observers on twelve plants from the literature.

    python benchmarks/plants.py [exact | wrong | declared] [PLANT ...]

Each observer is designed from the file as it stands, and run on three logs with new noise. The true plant is the model
itself ("exact"), or has two parameters that are off by 5 to 9 % ("wrong"), which the study may declare as doubtful by
7 % ("declared"). The error is the RMS over the targets from `after` on, in percent of their ranges.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import gainsmith as gs
import numpy as np

FOLDER = Path(__file__).with_suffix("")
WRONG = tomllib.loads((FOLDER / "mismatch.toml").read_text("utf-8"))
DECLARED = 0.07


class Outcome(NamedTuple):
    error: float
    seconds: float
    design: gs.Design


def outcome(study: gs.Study, method: gs.Lmi | gs.Ekf | gs.OpenLoop, wrong: dict[str, float], declared: bool) -> Outcome:
    model, scenario = study.model, study.scenario
    assert scenario is not None
    doubts = {"parameters": {name: {"relative": DECLARED} for name in wrong}}
    start = time.perf_counter()
    design = gs.design_observer(model.with_uncertainty(doubts) if declared else model, method, scenario)
    seconds = time.perf_counter() - start
    try:
        errors = gs.simulate(
            design, model, scenario.replace(plant=wrong, seed=101, replicates=3)
        ).metrics.rmse_by_variable
    except gs.DivergedError:
        return Outcome(np.inf, seconds, design)
    shares = [errors[name] / np.ptp(model.states[name].range) for name in scenario.targets]
    return Outcome(100 * float(np.sqrt(np.mean(np.square(shares)))), seconds, design)


def main(case: str = "exact", *names: str) -> None:
    print("| Plant | Open loop | `ekf` | `lmi` | Label | Sampled | Also estimates | Seconds |\n" + "|---" * 8 + "|")
    ratios = []
    for name in names or WRONG:
        study, wrong = gs.load_study(FOLDER / f"{name}.toml"), {} if case == "exact" else WRONG[name]
        alone, ekf, lmi = (
            outcome(study, method(), wrong, case == "declared") for method in (gs.OpenLoop, gs.Ekf, gs.Lmi)
        )
        design, more = lmi.design, ", ".join(doubt.name for doubt in lmi.design.model.estimated)
        design.verify()
        cells = [name, *(f"{side.error:.3g}" for side in (alone, ekf, lmi)), design.guarantee, design.sampled, more]
        print("|", " | ".join(cells), f"| {lmi.seconds:.0f} |", flush=True)
        ratios.append((lmi.error / ekf.error, lmi.error / alone.error))
    to_filter, to_model = np.array(ratios).T
    print(f"\n`lmi` has a median of {np.median(to_filter):.2f} times the EKF's error.")
    print(
        f"It is no worse than open loop on {(to_model <= 1).sum()}, and at worst {to_model.max():.2f} times as far off."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
