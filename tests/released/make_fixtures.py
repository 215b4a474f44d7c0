"""Write what a user could have stored with the installed release: python make_fixtures.py FOLDER

Run it once, with the release that is to stay readable. The files in a folder are never written again.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd

CULTURE = {"biomass": "x", "substrate": "s"}
COLUMN = """
[model]
time_unit = "min"
[model.column]
stages = 6
numbering = "top-down"
components = ["light", "heavy"]
vle = { relative_volatility = [3, 1], boiling_points = [340, 360] }
feed = { stage = 3, flow = 1, composition = { light = 0.5, heavy = 0.5 } }
reflux = 2
boilup = 2.5
holdup = { condenser = 1, tray = 0.5, reboiler = 1 }
[model.outputs]
T_2 = { value = "T_2", noise = 0.05 }
[scenario]
duration = 10
sample_time = 0.25
inputs = { z_light = [[0, 0.5], [1, 0.55]] }
unmeasured = ["z_light"]
"""
ACID = """
[model]
inputs.feed = { range = [0, 2], value = 1 }
states.x = { rate = "feed - z", range = [0, 3] }
algebraic.z = { residual = "z^3 + z - x - feed", guess = 1 }
outputs.probe = { value = "z", noise = 0.01 }
[scenario]
duration = 4
sample_time = 0.1
initial = { x = 1 }
estimate = { x = 2.5 }
inputs = { feed = [[0, 1], [2, 0.6]] }
"""
TUNED = """
[model]
inputs.pump = { range = [0, 2.5] }
states.upper = { rate = "0.052*pump - 0.033*sqrt(upper)", range = [0.2, 10] }
states.lower = { rate = "0.046*sqrt(upper) - 0.05*sqrt(lower)", range = [0.2, 10] }
outputs.level = { value = "lower", noise = 0.03 }
[observers.ekf]
method = "ekf"
tune = { trials = 4, replicates = 1 }
[observers.lmi]
method = "lmi"
tune = { trials = 4, replicates = 1 }
[scenario]
duration = 200
sample_time = 4
initial = { upper = 4, lower = 3 }
estimate = { upper = 1, lower = 3 }
inputs = { pump = 1.2 }
"""


def study_of(text, scratch):
    (scratch / "study.toml").write_text(text, "utf-8")
    return gs.load_study(scratch / "study.toml")


def store(folder, name, study, method, sample_time=None):
    """A design, a log with gaps, its estimates, and the online state after half of it."""
    step = sample_time or study.scenario.sample_time
    scenario = study.scenario.replace(sample_time=step, duration=40 * step, after=0)
    design, plant = gs.design_observer(study.model, method, scenario), gs.simulate_plant(study.model, scenario)
    readings = plant.readings(study.model)
    readings[[3, 11, 12, 25], -1] = np.nan
    columns = ["t", *study.model.inputs, *study.model.outputs]
    log = pd.DataFrame(np.column_stack([plant.truth.time, plant.inputs(study.model), readings]), columns=columns)
    online = design.online(horizon=3 * step)
    for row in log[:20].to_dict("records"):
        online.step(row.pop("t"), row)
    gs.save_design(design, folder / f"{name}.design.json")
    record = {
        "log": log.to_dict("list"),
        "estimates": gs.estimate(design, log).to_pandas().to_dict("list"),
        "online": online.state(),
    }
    (folder / f"{name}.run.json.gz").write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))


def main(folder, scratch):
    tanks, steam, batch, chemostat, robot = map(gs.load_example, ("tanks", "steam", "batch", "chemostat", "robot"))
    column, acid = study_of(COLUMN, scratch), study_of(ACID, scratch)
    cases = {
        "lmi": (tanks, gs.Lmi(decay_rate=0.04)),
        "lmi-default": (tanks, gs.Lmi()),
        "lmi-structured": (robot, gs.Lmi(decay_rate=2, form="structured"), 0.02),
        "lmi-local": (tanks, gs.Lmi(mode="local")),
        "lmi-dae": (acid, gs.Lmi(decay_rate=1)),
        "fixed": (steam, gs.Fixed(gain=[100, 25, 8]), 0.2),
        "high-gain": (chemostat, gs.HighGain(theta=2), 0.1),
        "triangular-high-gain": (tanks, gs.TriangularHighGain()),
        "geometric": (column, gs.Geometric()),
        "batch": (batch, gs.Batch(**CULTURE), 0.1),
        "batch-robust": (batch, gs.BatchRobust(**CULTURE, T=1, N=5), 0.1),
        "batch-luenberger": (batch, gs.BatchLuenberger(**CULTURE), 0.1),
        "bounded-error": (chemostat, gs.BoundedError(biomass="X", substrate="S", k=1, growth_error=0.06), 0.5),
        "ekf": (tanks, gs.Ekf()),
        "ekf-column": (column, gs.Ekf()),
        "open-loop": (tanks, gs.OpenLoop()),
    }
    for name, case in cases.items():
        store(folder, name, *case)
    (folder / "tuned.toml").write_text(TUNED.lstrip(), "utf-8")
    resources = gs.Resources(storage=f"sqlite:///{scratch / 'tuning.db'}")
    gs.run_study(gs.load_study(folder / "tuned.toml"), resources=resources).save(scratch)
    (folder / "tuning.db.gz").write_bytes(gzip.compress((scratch / "tuning.db").read_bytes(), mtime=0))
    (folder / "results.json").write_bytes((scratch / "results.json").read_bytes())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
