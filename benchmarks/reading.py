"""Time and memory to read a historian's long table of 50 tags, every tag of it.

    python benchmarks/reading.py [ROWS ...]

Each size is read in a process of its own. The peer is pandas, which is told the layout and checks nothing.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from gainsmith.studies.logs import read_log

TAGS = 50


def write(path: Path, rows: int) -> None:
    """Each tag has its own times, as when values are stored on change."""
    random = np.random.default_rng(0)
    for start in range(0, rows, 500_000):
        k = np.arange(start, min(start + 500_000, rows))
        table = {
            "Tag": np.array([f"Plant1.Area2.FT{100 + tag}.PV" for tag in range(TAGS)])[
                random.integers(TAGS, size=len(k))
            ],
            "Timestamp": np.datetime64("2024-03-01") + k * np.timedelta64(80, "ms"),
            "Value": random.normal(50, 5, len(k)).round(4),
            "Quality": np.where(random.random(len(k)) < 0.001, "Bad", "Good"),
        }
        pd.DataFrame(table).to_csv(path, mode="a", header=not start, index=False)


def ours(path: str) -> float:
    return sum(np.nansum(signal.read().values) for signal in read_log(path).signals)


def peer(path: str) -> float:
    table = pd.read_csv(path, parse_dates=["Timestamp"])
    return sum(tag.sort_values("Timestamp").Value.sum() for _, tag in table[table.Quality == "Good"].groupby("Tag"))


def measured(reader: str, path: Path) -> list[float]:
    done = subprocess.run([sys.executable, __file__, reader, str(path)], capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


if __name__ == "__main__":
    if sys.argv[1:2] in (["ours"], ["peer"]):
        began = time.process_time()
        total = {"ours": ours, "peer": peer}[sys.argv[1]](sys.argv[2])
        print(time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, total)
        sys.exit()
    print("| Rows | File, MB | Seconds | Peak memory, GB | Times pandas' seconds |\n|---|---|---|---|---|")
    for rows in map(int, sys.argv[1:] or [500_000, 1_500_000, 5_000_000]):
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "long.csv"), rows)
            (seconds, memory, total), (theirs, _, expected) = measured("ours", path), measured("peer", path)
            assert abs(total / expected - 1) < 1e-9
            size = path.stat().st_size / 1e6
            print(f"| {rows:,} | {size:.0f} | {seconds:.1f} | {memory:.2f} | {seconds / theirs:.1f} |")
