from itertools import combinations

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.placement.prediction import predicted_error
from gainsmith.design.placement.problem import stochastic_model
from gainsmith.design.placement.ranking import rank_sets
from scipy.linalg import solve_continuous_are


def system_of(model, sensors):
    return stochastic_model(model, sensors, model.steady_point(model.nominal_inputs))


def ranked(model, sensors):
    return rank_sets(system_of(model, sensors), sensors.candidate_names(model), sensors.count, lambda *_: None)


@pytest.fixture(scope="module")
def splitter():
    study = gs.load_example("splitter")
    return study, gs.rank_study(study).placement


def test_column_a_matches_its_reference_ranking():
    study = gs.load_example("column-a")
    ranking = ranked(study.model, study.sensors)
    assert (ranking.best(1).sensors, ranking.best(2).sensors, ranking.sets[-1].sensors) == (
        ("T_24",),
        ("T_24", "T_25"),
        ("T_41",),
    )
    errors = [ranking.unaided, ranking.best(1).error, ranking.best(2).error, ranking.sets[-1].error]
    assert errors == pytest.approx([0.01124, 1.722e-4, 1.242e-4, 2.544e-3], rel=0.005)
    for doubt in ({"bias": 0.2}, {"model_error": 0.02}):
        assert ranked(study.model, study.sensors.replace(count=1, **doubt)).best(1).error > 1.5 * errors[1]


def test_a_sensor_on_the_disturbance_gives_the_closed_form(plant):
    model = plant({"x": ("k*u - x", -9, 9)}, parameters={"k": 1}, inputs={"u": {"range": [0, 4]}})
    common = {"noise": 0.3, "sample_time": 0.1}
    for name in ("u", "k"):
        sensors = gs.Sensors(
            target=name, candidates=[name], disturbances={name: {"sd": 2, "time_constant": 4}}, **common
        )
        ranking, r, q = gs.place_sensors(model, sensors).ranking, 0.009, 2 * 4 / 4
        assert ranking.unaided == pytest.approx(2)
        assert ranking.sets[0].error ** 2 == pytest.approx(r * (np.sqrt(1 / 16 + q / r) - 1 / 4))


def test_a_sensor_that_misses_an_unstable_mode_ranks_last(plant):
    model = plant({"a": ("a + u", -1, 1), "b": ("u - b", -1, 1)}, inputs={"u": {"range": [-1, 1]}})
    sensors = gs.Sensors(target="a", noise=0.1, sample_time=1, disturbances={"u": {"sd": 1, "time_constant": 3}})
    placement = gs.place_sensors(model, sensors)
    assert [(e["sensors"], e["error"] is None) for e in placement.to_dict()["ranking"]] == [
        (("a",), False),
        (("b",), True),
    ]


def test_exchanges_find_the_best_triple(plant):
    states = {f"x{k}": (f"{f'x{k - 1}' if k else 'u'} - {1 + k / 4}*x{k}", -9, 9) for k in range(7)}
    model = plant(states, inputs={"u": {"range": [-1, 1]}})
    sensors = gs.Sensors(
        target="x5", noise=0.1, sample_time=1, count=3, model_error=5, disturbances={"u": {"sd": 1, "time_constant": 3}}
    )
    system = system_of(model, sensors)
    best = min(predicted_error(system, chosen) for chosen in combinations(range(7), 3))
    assert ranked(model, sensors).best(3).error == pytest.approx(best)


def test_the_splitters_measures_match_their_reference_values(splitter):
    _, placement = splitter
    top, bottom = placement.sections["rectifying"], placement.sections["stripping"]
    assert (top.stage, top.component, top.admissible) == (45, "IC4", True)
    assert pytest.approx((1.33, 0.93, 1.36, 0.91, 0.97), abs=0.01) == (top.S, top.Q, bottom.S, bottom.Q, bottom.I)
    assert [fault[0] for fault in bottom.faults] == ["I"]
    assert not placement.diagram.measures(45, placement.sensors.thresholds.replace(sensitivity=2)).admissible


def test_the_search_finds_the_papers_ternary_model_unprompted(splitter):
    _, placement = splitter
    choice = placement.recommended
    assert choice.lumps == {"IC4": ("C3", "IC4"), "NC4e": ("IC4e", "NC4e"), "NC4": ("NC4", "C4T", "C4C")}
    assert choice.error < 0.08
    assert {s.stages[0] for s in placement.structures if s.lumps == choice.lumps and s.error} >= set(range(43, 50))
    assert any("disagree" in sentence for sentence in placement.advice())


def test_the_reduced_ranking_agrees_with_the_full_riccati_equation(splitter):
    study, placement = splitter
    system = system_of(study.model, study.sensors)
    assert placement.ranking.tried == 57 + 1596
    for entry in (placement.ranking.sets[0], placement.ranking.best(1)):
        C = system.C[[int(name[2:]) - 1 for name in entry.sensors]]
        X = solve_continuous_are(system.A.T, C.T, system.B @ system.B.T, np.eye(len(C)))
        assert entry.error == pytest.approx(np.sqrt(system.target @ X @ system.target), rel=0.005)
