"""Random plants in random units: does the observer that really runs contradict a label, a bound or a band?

    python benchmarks/soundness.py [PLANTS] [--first SEED] [--jobs N]

For every tenth plant, each claim is also overstated, and a chemostat is added. The exit status is 1 if a claim is
contradicted, or if no overstated claim of some kind is caught.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from collections import Counter
from dataclasses import dataclass, field

import gainsmith as gs
import numpy as np
from joblib import Parallel, delayed
from soundness_claims import CLAIMS, Claim, no_hidden_mode
from soundness_cultures import BAND_CLAIMS, Culture
from soundness_plants import Plant

EVERY = 10
FEATURES = ["nonlinear output", "steep", "piecewise", "algebraic", "coarse"]
UNPROMISED = [kind for kind, claim in CLAIMS.items() if not claim.promised]
OVERSTATED = ["impossible", *(kind for kind, claim in (CLAIMS | BAND_CLAIMS).items() if claim.overstated)]


@dataclass
class Outcome:
    """``faults`` has how each claim that was made failed, or None. ``caught`` is for the overstated ones."""

    name: str
    label: str
    features: list[str] = field(default_factory=list)
    faults: dict[str, str | None] = field(default_factory=dict)
    caught: dict[str, bool] = field(default_factory=dict)

    @property
    def contradictions(self) -> list[str]:
        failed = [(kind, fault) for kind, fault in self.faults.items() if fault and kind not in UNPROMISED]
        return [f"{self.name} ({self.label}), {kind}: {fault}" for kind, fault in failed]


def fault_of(claim: Claim, plant: Plant | Culture, design: gs.Design) -> str | None:
    plant.random = np.random.default_rng([plant.seed, 1])  # a claim and its overstated twin meet the same runs
    try:
        return claim.check(plant, design)
    except gs.DivergedError:
        return "the run diverged"


def _examined(
    name: str, plant: Plant | Culture, design: gs.Design, claims: dict[str, Claim], overstate: bool
) -> Outcome:
    outcome = Outcome(name, f"{design.method}: {design.guarantee}, sampled {design.sampled or 'null'}")
    try:
        design.verify()
        outcome.faults["verify"] = None
    except gs.CertificateError as error:
        outcome.faults["verify"] = str(error)
    made = {kind: claim for kind, claim in claims.items() if claim.is_made(design)}
    for kind, claim in made.items():
        outcome.faults[kind] = fault_of(claim, plant, design)
    for kind, claim in made.items():
        if overstate and claim.overstated and not outcome.faults[kind]:
            outcome.caught[kind] = bool(fault_of(claim, plant, claim.overstated(design)))
    return outcome


def plant_method(plant: Plant, seed: int) -> gs.Lmi:
    rate = plant.rate / plant.second
    if seed % 7 == 6:
        return gs.Lmi(decay_rate=rate, objective="noise", mode="local")
    objective = "noise" if seed % 4 == 1 else "gain"
    return gs.Lmi(decay_rate=rate, objective=objective, form="structured" if seed % 3 == 0 else None, solver="clarabel")


def plant_trial(seed: int) -> Outcome:
    plant, name, overstate = Plant(seed), f"plant {seed}", seed % EVERY == 0
    model = plant.model()
    try:
        design = gs.design_observer(model, plant_method(plant, seed), plant.scenario())
    except gs.NoDesignError as error:
        if not error.impossible:
            return Outcome(name, "lmi: not found", plant.features)
        return Outcome(name, "lmi: impossible", plant.features, {"impossible": no_hidden_mode(plant, model)})
    outcome = _examined(name, plant, design, CLAIMS, overstate)
    outcome.features = plant.features
    if overstate and design.guarantee == "proved" and not design.observer.excluded:
        outcome.caught["impossible"] = bool(no_hidden_mode(plant, model))
    return outcome


def culture_trial(seed: int) -> Outcome:
    culture = Culture(seed)
    design = gs.design_observer(culture.model(), culture.method(), culture.scenario())
    return _examined(f"chemostat {seed}", culture, design, BAND_CLAIMS, overstate=True)


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def _heading(*cells: str) -> None:
    _row(*cells)
    print("|---" * len(cells) + "|")


def report(outcomes: list[Outcome]) -> bool:
    """Print the tables, and say whether all is well."""
    _heading("Label", "Plants", *FEATURES)
    for label, count in Counter(outcome.label for outcome in outcomes).most_common():
        _row(label, count, *(sum(o.label == label and name in o.features for o in outcomes) for name in FEATURES))
    print()
    _heading("Claim", "Tested", "Failed", "Overstated", "Caught")
    for kind in ["verify", "impossible", *CLAIMS, *BAND_CLAIMS]:
        faults = [outcome.faults[kind] for outcome in outcomes if kind in outcome.faults]
        caught = [outcome.caught[kind] for outcome in outcomes if kind in outcome.caught]
        _row(kind, len(faults), sum(map(bool, faults)), len(caught), sum(caught))
    complaints = [line for outcome in outcomes for line in outcome.contradictions]
    for kind in OVERSTATED:
        if not any(outcome.caught.get(kind) for outcome in outcomes):
            complaints.append(f"{kind}: no overstated claim was caught")
    print("", *complaints, sep="\n")
    return not complaints


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plants", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first plant's seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one per core")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.plants)
    trials = [*map(delayed(plant_trial), seeds), *map(delayed(culture_trial), seeds[::EVERY])]
    sys.exit(not report(Parallel(options.jobs)(trials)))
