import gainsmith as gs
import pytest


@pytest.fixture(scope="module")
def splitter():
    study = gs.load_example("splitter")
    return study, gs.rank_study(study).placement


@pytest.mark.slow
def test_the_splitters_measures_match_their_reference_values(splitter):
    _, placement = splitter
    top, bottom = placement.sections["rectifying"], placement.sections["stripping"]
    assert (top.stage, top.component, top.admissible) == (45, "IC4", True)
    assert pytest.approx((1.33, 0.93, 1.36, 0.91, 0.97), abs=0.01) == (top.S, top.Q, bottom.S, bottom.Q, bottom.I)
    assert [fault[0] for fault in bottom.faults] == ["I"]
    assert not placement.diagram.measures(45, placement.sensors.thresholds.replace(sensitivity=2)).admissible


@pytest.mark.slow
def test_the_search_finds_the_papers_ternary_model_unprompted(splitter):
    _, placement = splitter
    choice = placement.recommended
    assert choice.lumps == {"IC4": ("C3", "IC4"), "NC4e": ("IC4e", "NC4e"), "NC4": ("NC4", "C4T", "C4C")}
    assert choice.error < 0.08
    assert {s.stages[0] for s in placement.structures if s.lumps == choice.lumps and s.error} >= set(range(43, 50))
    assert placement.recommendation.sensors == choice.sensors
    rivals = [s.error for s in placement.structures if s.error and len(s.stages) == len(choice.stages)]
    assert choice.error < 1.1 * min(rivals)
