"""A small seeded run of benchmarks/soundness.py."""

import importlib
from dataclasses import replace

import gainsmith as gs
import pytest

PLANTS, CHEMOSTATS = [0, 1, 2, 5, 6, 8, 9, 12, 13, 19, 86], [30, 70]


@pytest.fixture(scope="module")
def soundness(root):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(root / "benchmarks")
        return importlib.import_module("soundness")


@pytest.fixture(scope="module")
def outcomes(soundness):
    return [*map(soundness.plant_trial, PLANTS), *map(soundness.culture_trial, CHEMOSTATS)]


def test_no_claim_is_contradicted(outcomes):
    assert [line for outcome in outcomes for line in outcome.contradictions] == []


def test_the_run_meets_each_kind_of_plant_and_of_claim(soundness, outcomes):
    proved = [outcome for outcome in outcomes if outcome.label == "lmi: proved, sampled proved"]
    assert {feature for outcome in proved for feature in outcome.features} >= set(soundness.FEATURES)
    assert {kind for outcome in outcomes for kind in outcome.faults} >= set(soundness.OVERSTATED) - {"impossible"}


def test_a_target_that_no_sensor_sees_is_impossible_in_both_copies(soundness):
    plant = soundness.Plant(86)
    with pytest.raises(gs.NoDesignError) as refusal:
        gs.design_observer(
            plant.model(), soundness.plant_method(plant, 86), plant.scenario().replace(targets=plant.names)
        )
    assert refusal.value.impossible
    assert soundness.no_hidden_mode(plant, plant.model()) is None


def test_an_overstated_claim_of_each_kind_is_caught(soundness, outcomes):
    caught = {kind for outcome in outcomes for kind, found in outcome.caught.items() if found}
    assert caught == set(soundness.OVERSTATED)


def test_the_report_fails_on_a_contradiction_and_on_a_blind_check(soundness, outcomes, capsys):
    assert soundness.report(outcomes)
    assert not soundness.report([*outcomes, soundness.Outcome("plant 99", "lmi: proved", faults={"band": "missed"})])
    assert "plant 99 (lmi: proved), band: missed" in capsys.readouterr().out
    assert not soundness.report(outcomes[: len(PLANTS)])
    assert "band: no overstated claim was caught" in capsys.readouterr().out


def test_the_backup_filter_stays_on_between_the_readings_of_a_slow_sensor(soundness):
    plant = soundness.Plant(27)
    design = gs.design_observer(plant.model(), soundness.plant_method(plant, 27), plant.scenario())
    hasty = replace(design, backup=design.backup.replace(dwell=design.backup.together / 2.5))
    claim = soundness.CLAIMS["missing samples"]
    assert soundness.fault_of(claim, plant, design) is None
    assert soundness.fault_of(claim, plant, hasty).startswith("slow")
    with pytest.raises(gs.CertificateError, match="dwell"):
        hasty.verify()


def test_the_backup_filter_takes_over_before_a_lost_sensor_lets_the_error_grow(soundness):
    plant = soundness.Plant(251)
    design = gs.design_observer(plant.model(), soundness.plant_method(plant, 251), plant.scenario())
    tardy = replace(design, backup=design.backup.replace(apart=design.backup.together / 2))
    claim = soundness.CLAIMS["missing samples"]
    assert soundness.fault_of(claim, plant, design) is None
    assert soundness.fault_of(claim, plant, tardy).startswith("y0 lost")
    with pytest.raises(gs.CertificateError, match="apart"):
        tardy.verify()


def test_the_estimate_of_a_dae_can_cross_the_edge_of_its_box():
    model = gs.Model.from_equations(
        states={"x": {"rate": "2 - 2*x - z", "range": [0.5, 2]}},
        algebraic={"z": {"residual": "exp(z) - 2*x", "range": [-1, 2], "guess": 0.5}},
        outputs={"y": {"value": "x"}},
    )
    scenario = gs.Scenario(duration=10, sample_time=0.5, initial={"x": 1}, estimate={"x": 0.3})
    result = gs.simulate(gs.design_observer(model, gs.Lmi(decay_rate=1, objective="gain"), scenario), model, scenario)
    assert result.estimate["x"][-1] == pytest.approx(result.truth["x"][-1], abs=1e-6)


def test_a_large_first_error_is_not_taken_for_spikes(soundness):
    plant, claim = soundness.Plant(891), soundness.CLAIMS["sampled rate"]
    design = gs.design_observer(plant.model(), soundness.plant_method(plant, 891), plant.scenario())
    assert soundness.fault_of(claim, plant, replace(design, observer=design.observer.replace(transient=None)))
    assert not soundness.fault_of(claim, plant, design)


def test_the_backup_filter_does_not_lose_a_steep_slow_sensor(soundness):
    plant = soundness.Plant(889)
    design = gs.design_observer(plant.model(), soundness.plant_method(plant, 889), plant.scenario())
    assert not soundness.fault_of(soundness.CLAIMS["missing samples"], plant, design)
