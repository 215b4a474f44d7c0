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

from compiled import column_c, online_step, steam_c, steam_numba
from designing import plant_do_mpc, ranking_riccati, tuning_optuna
from measure import Side, spelt
from observing import (
    column_ekf_filterpy,
    small_ekf_do_mpc,
    small_ekf_filterpy,
    splitter_ekf_filterpy,
    steam_observer,
    ternary_idas,
)

warnings.simplefilter("ignore")


CASES: dict[str, tuple[str, str, float, Callable[[], tuple[Side, Side]]]] = {
    "c-steam": ("steam observer, a sample", "its exported C at `gcc -O2`", 0.67, steam_c),
    "c-column": ("36-state column's local gain, a sample", "its exported C at `gcc -O2`", 0.67, column_c),
    "observer": ("steam observer, a sample", "a `solve_ivp` loop", 400, steam_observer),
    "numba": ("steam observer, a sample", "an RK4 loop in Numba", 1, steam_numba),
    "online": ("steam observer, an online `step`", "the same, interpreted", 5, online_step),
    "ekf-do-mpc": ("EKF, 3 states, a sample", "do-mpc", 50, small_ekf_do_mpc),
    "ekf-filterpy": ("EKF, 3 states, a sample", "FilterPy with RK4", 5, small_ekf_filterpy),
    "ekf-column": ("EKF, 36-state column, a sample", "FilterPy", 5, column_ekf_filterpy),
    "ekf-splitter": ("EKF, 342-state column, a sample", "FilterPy with `expm`", 2, splitter_ekf_filterpy),
    "plant-steam": ("steam plant, a sample", "do-mpc", 50, lambda: plant_do_mpc("steam")),
    "plant-splitter": ("splitter plant, a sample", "do-mpc", 5, lambda: plant_do_mpc("splitter")),
    "ternary": ("ternary estimator, a sample", "IDAS restarted", 30, ternary_idas),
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
        verdict = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.2g}"
        cells = [work, name, spelt(ours.each), spelt(peer.each), verdict, f"{target}{', missed' * (ratio < target)}"]
        cells += [f"{spelt(ours.setup)}, {spelt(peer.setup)}", f"{ours.error:.2g}, {peer.error:.2g}"]
        print("| " + " | ".join(cells) + " |", flush=True)
