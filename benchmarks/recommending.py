"""Whether the error that `rank` expects comes true.

    python benchmarks/recommending.py [PLANT ...]

Each plant is ranked as its file stands. The study that `rank` writes is then read back, and run on its own new draws.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
import time
from pathlib import Path

import gainsmith as gs

FOLDER = Path(__file__).with_name("plants")
COLUMNS = ("column-a", "splitter")


def main(*names: str) -> None:
    print("| Plant | Sensors | Estimator | Expected | Nine runs in ten | The written study | Ratio | Seconds |")
    print("|---" * 8 + "|")
    for name in names or [*COLUMNS, *sorted(path.stem for path in FOLDER.glob("*.toml") if path.stem != "mismatch")]:
        study = gs.load_example(name) if name in COLUMNS else gs.load_study(FOLDER / f"{name}.toml")
        start, result = time.process_time(), gs.rank_study(study)
        seconds = time.process_time() - start
        best = result.placement and result.placement.recommendation
        assert best and study.sensors
        with tempfile.TemporaryDirectory() as folder:
            result.save(folder)
            written = gs.load_study(Path(folder, "recommended.toml"))
        error = gs.run_study(written).simulations["recommended"].metrics.rmse_by_variable[study.sensors.targets[0]]
        print(
            f"| {name} | {', '.join(best.sensors)} | `{best.method.name}` | {best.error:.2g} "
            f"| {best.interval[0]:.2g} to {best.interval[1]:.2g} | {error:.2g} | {error / best.error:.2f} "
            f"| {seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
