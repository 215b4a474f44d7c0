"""From measured runs to a checked band, with no observer setting: fit on some runs, and score on another.

    python benchmarks/measured.py FOLDER [cell | heater | tanks | yeast ...]

FOLDER holds the public data, as docs/measured-data.md lists it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from pathlib import Path
from typing import NamedTuple

import gainsmith as gs
import numpy as np
import pandas as pd
from gainsmith.studies import examples

STUDIES = Path(__file__).with_suffix("")
EXAMPLES = Path(examples.__file__).parent


class Case(NamedTuple):
    study: Path
    fitted_on: list[Path] | pd.DataFrame
    scored_on: list[Path] | pd.DataFrame
    target: str
    parameters: str = ""
    known: tuple[str, ...] = ()
    options: gs.LogOptions | None = None


def case(name: str, data: Path) -> Case:
    if name == "cell":
        runs = [data / "battery/cycle1.csv"], [data / "battery/us06.csv"]
        return Case(STUDIES / "cell.toml", *runs, "soc", "R0 R1 tau")
    if name == "heater":
        runs = [data / "tclab/run1.csv"], [data / "tclab/run2.csv"]
        return Case(STUDIES / "heater.toml", *runs, "T2", "U Us a1 a2 tau")
    if name == "tanks":
        table = pd.read_csv(data / "tanks/tanks.csv")
        return Case(EXAMPLES / "tanks.toml", table[: len(table) // 2], table[len(table) // 2 :], "upper")
    files = [data / "yeast" / run / file for run in ("F4", "F5", "F6") for file in ("CO2.dat", "offline.csv")]
    parameters, options = "qs_max qO2_max Y_ox Y_e glycerol recovery", gs.LogOptions(columns={"CO2": "Concentration"})
    return Case(EXAMPLES / "yeast.toml", files[:4], files[4:], "cX", parameters, ("V",), options)


def main(folder: str, *names: str) -> None:
    print("| Data | Method | RMS error | Mean relative | Model alone | In the band | sd / error | Fit, s |")
    print("|---" * 8 + "|")
    for name in names or ("cell", "heater", "tanks", "yeast"):
        c, start = case(name, Path(folder)), time.perf_counter()
        study = gs.fit_study(gs.load_study(c.study), c.fitted_on, c.parameters.split(), c.known, c.options).study
        seconds = time.perf_counter() - start
        # A fed-batch passes through regimes that no one constant gain suits.
        for method in [gs.Ekf()] + [gs.Lmi()] * (name != "yeast"):
            replay = gs.estimate(gs.design_observer(study.model, method, study.scenario), c.scored_on, c.options)
            error, sd = replay.rmse[c.target], np.sqrt(np.mean(replay.estimate[f"{c.target}_sd"] ** 2))
            print(
                f"| {name} | `{method.name}` | {error:.3g} | {100 * replay.relative[c.target]:.1f} % "
                f"| {replay.alone_rmse[c.target]:.3g} | {100 * replay.coverage[c.target]:.0f} % | {sd / error:.1f} "
                f"| {seconds:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
