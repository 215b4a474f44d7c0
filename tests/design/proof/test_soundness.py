import runpy

import gainsmith as gs
import pytest


@pytest.fixture(scope="module")
def soundness(root):
    return runpy.run_path(str(root / "benchmarks" / "soundness.py"))


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 9, 10, 11, 12, 14])
def test_a_random_plant_in_random_units_is_proved_and_not_contradicted(soundness, seed):
    assert soundness["trial"](seed) == "proved"


def test_the_check_notices_an_overstated_rate(soundness):
    plant = soundness["Plant"](1)
    design = gs.design_observer(plant.model(), gs.Lmi(decay_rate=1 / plant.second))
    assert soundness["contradiction"](plant, design) is None
    assert soundness["contradiction"](plant, design, exaggeration=3)
