from dataclasses import replace

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.proof.exact import _has_positive_minors, _is_dominant_after_congruence


@pytest.mark.parametrize(
    ("example", "name", "rate"),
    [
        ("tanks", "certified", 0.04),
        ("steam", "paper", 0.0286),
        ("steam", "certified", 0.2076),
        ("robot", "certified", 2),
    ],
)
def test_the_examples_are_proved_as_they_run(example, name, rate, tmp_path):
    study = gs.load_example(example)
    gs.save_design(gs.design_observer(study.model, study.observers[name].method, study.scenario), tmp_path / "d.json")
    design = gs.load_design(tmp_path / "d.json")
    assert (design.guarantee, design.sampled) == ("proved", "proved")
    assert design.decay_rate == pytest.approx(rate, rel=0.01)
    assert rate / 2 <= design.sampled_rate <= rate
    assert "With a sample every" in design.verify()[1]


def test_a_design_with_no_sample_time_claims_nothing_of_samples(tanks):
    design = gs.design_observer(tanks.model, gs.Lmi(decay_rate=0.04))
    assert design.sampled is None and not design.error_bound
    assert "The proof is the continuous one" in design.verify()[1]


def test_a_steep_output_is_not_overshot(case):
    study, design = case("claims/steep-output")
    run = gs.simulate(design, study.model, study.scenario)
    error = run.estimate["x"] - 0.001
    assert design.sampled == "proved" and design.verify()
    assert error.min() > -1e-9 and abs(error[-1]) < 1e-9
    assert np.all(error[1:60] <= error[:59] * np.exp(-design.sampled_rate) + 1e-12)


@pytest.mark.parametrize("mode", ["proved", "local"])
def test_a_sample_time_that_hides_a_mode_loses_the_label(case, mode):
    study, _ = case("claims/aliased")
    design = gs.design_observer(study.model, gs.Lmi(decay_rate=0.05, mode=mode), study.scenario)
    assert (design.guarantee, design.sampled) == ("none", None)
    assert "hides a mode" in design.warnings[0] and design.observer.longest_span < np.pi


def test_the_error_bound_of_a_linear_plant_is_near_the_closed_form(plant):
    model = plant({"x": ("-x", -5, 5)}, {"value": "x", "noise": 0.3}, derived={"twice": {"value": "2*x"}})
    scenario = gs.Scenario(duration=1, sample_time=0.1, initial={"x": 0}, targets=("x", "twice"))
    design = gs.design_observer(model, gs.Fixed(gain=[3]), scenario)
    K = 1 - np.exp(-0.3)
    exact = 0.3 * K / np.sqrt(1 - (1 - K) ** 2 * np.exp(-0.2))
    assert exact <= design.error_bound["x"] <= 1.03 * exact
    assert 2 * exact <= design.error_bound["twice"] <= 2.06 * exact


@pytest.mark.parametrize("output", ["b", "b + 0.3*b^2", "asinh(30*(b - 2))"])
def test_the_error_bound_holds_in_a_long_run(plant, output):
    states = {"a": ("1 - sqrt(a)", 0.3, 3), "b": ("sqrt(a) - 0.5*b", 0.5, 4)}
    model = plant(states, {"value": output, "noise": {"absolute": 0.03, "relative": 0.01}})
    scenario = gs.Scenario(duration=2000, sample_time=0.1, after=100, estimate={"a": 1, "b": 2})
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.4), scenario)
    errors = gs.simulate(design, model, scenario).metrics.rmse_by_variable
    assert design.verify() and design.error_bound.keys() == {"a", "b"}
    assert all(errors[name] < bound for name, bound in design.error_bound.items())


def changes(design):
    proof, observer, backup = design.certificate, design.observer, design.backup
    longer = design.stepping.replace(sample_time=6)
    return {
        "sample time": {"stepping": longer},
        "sample time and period": {"stepping": longer, "observer": observer.replace(period=6)},
        "sampled rate": {"certificate": proof.replace(sampled=proof.sampled.replace(decay_rate=0.04))},
        "no sampled proof": {"certificate": proof.replace(sampled=None)},
        "error bound": {"error_bound": {"upper": 0.9 * design.error_bound["upper"]}},
        "unknown target": {"error_bound": {"other": 1.0}},
        "noise": {"model": design.model.with_sensors({"level": design.model.outputs["level"].replace(noise=0.05)})},
        "short span": {"observer": observer.replace(longest_span=1e-3)},
        "no span": {"observer": observer.replace(longest_span=None)},
        "passes": {"observer": observer.replace(slopes=[[0, 30]])},
        "backup always": {"backup": backup.replace(together=1e-3)},
        "stated rate": {"settings": design.settings.replace(decay_rate=0.4)},
        "start": {"start": replace(design.start, x=np.array([1e12, 1]))},
        "tolerance": {"stepping": design.stepping.replace(tolerance=10)},
        "label": {"guarantee": "simulated"},
    }


def test_verify_notices_each_number_that_decides_what_runs(tank_design):
    for name, change in changes(tank_design).items():
        with pytest.raises(gs.CertificateError):
            replace(tank_design, **change).verify()
            pytest.fail(f"the changed {name} passed")


def test_a_format_1_design_says_that_its_proof_is_continuous(root):
    design = gs.load_design(root / "tests" / "released" / "format-1" / "lmi.design.json")
    assert design.sampled is None and "The proof is the continuous one" in design.verify()[1]
    with pytest.raises(gs.CertificateError, match="longest span"):
        replace(design, observer=design.observer.replace(longest_span=1e-3)).verify()


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_test_of_definiteness_never_says_yes_wrongly(seed):
    random = np.random.default_rng(seed)
    factor = np.array(random.integers(-(10**6), 10**6, (6, 5 + seed % 2)).tolist(), object)
    matrix = factor @ factor.T + int(random.integers(-1, 2)) * np.eye(6, dtype=int).astype(object)
    assert _is_dominant_after_congruence(matrix) <= _has_positive_minors(matrix)
    assert _is_dominant_after_congruence(matrix) or seed % 2 == 0
