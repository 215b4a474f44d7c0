"""gainsmith beside other tools, on the same work in the same run. Prints a Markdown table.

    pip install -e ".[benchmarks]" && python benchmarks/peers.py [NAME ...]

Each peer gets the model as fast compiled or hand-written functions. Each row gives both sides' error against a
reference, so that the accuracy can be seen to match.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import warnings
from collections.abc import Callable

from designing import plant_do_mpc, ranking_riccati, tuning_optuna
from measure import Side, spelt
from observing import column_ekf_filterpy, small_ekf_do_mpc, small_ekf_filterpy, steam_observer, ternary_idas

warnings.simplefilter("ignore")


CASES: dict[str, tuple[str, str, float, Callable[[], tuple[Side, Side]]]] = {
    "observer": ("steam observer, a sample", "a `solve_ivp` loop", 50, steam_observer),
    "ekf-do-mpc": ("EKF, 3 states, a sample", "do-mpc", 50, small_ekf_do_mpc),
    "ekf-filterpy": ("EKF, 3 states, a sample", "FilterPy with RK4", 5, small_ekf_filterpy),
    "ekf-column": ("EKF, 36-state column, a sample", "FilterPy", 3, column_ekf_filterpy),
    "plant-steam": ("steam plant, a sample", "do-mpc", 50, lambda: plant_do_mpc("steam")),
    "plant-splitter": ("splitter plant, a sample", "do-mpc", 5, lambda: plant_do_mpc("splitter")),
    "ternary": ("ternary estimator, a sample", "IDAS restarted", 10, ternary_idas),
    "ranking": ("splitter ranking, a pair", "a Riccati solve", 100, ranking_riccati),
    "tuning": ("batch tuning, a trial", "Optuna over `solve_ivp`", 50, tuning_optuna),
}


if __name__ == "__main__":
    print(
        "| Work | Peer | Ours | Peer's | Ratio | Target | Set-up: ours, peer's | Error: ours, peer's |\n"
        + "|---" * 8
        + "|"
    )
    for work, name, target, measure in (CASES[key] for key in sys.argv[1:] or CASES):
        ours, peer = measure()
        ratio = peer.each / ours.each
        verdict = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.1f}"
        cells = [work, name, spelt(ours.each), spelt(peer.each), verdict, f"{target}{', missed' * (ratio < target)}"]
        cells += [f"{spelt(ours.setup)}, {spelt(peer.setup)}", f"{ours.error:.2g}, {peer.error:.2g}"]
        print("| " + " | ".join(cells) + " |", flush=True)
