"""The default design of lmi, against closed forms and against runs that it has not seen."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import gainsmith as gs
import numpy as np
import pytest

NOISY = {"value": "a", "noise": 0.05}


def rmse(design, model, scenario, **changes):
    return gs.simulate(design, model, scenario.replace(**{"seed": 77, "replicates": 4, **changes})).metrics.rmse


def test_a_random_walk_gets_the_kalman_gain_and_its_error(plant):
    """For x' = w and y = x + v, the gain is √(q/r) and the variance √(qr), with r = σ²h."""
    model = plant({"a": ("0", -10, 10)}, NOISY).with_uncertainty({"drift": {"a": 0.02}, "initial": {"a": 0.02}})
    design = gs.design_observer(model, gs.Lmi(), gs.Scenario(duration=40, sample_time=0.1, initial={"a": 0}))
    q, r = 0.02**2, 0.05**2 * 0.1
    assert design.gain.item() == pytest.approx(np.sqrt(q / r), rel=0.3)
    assert design.forecast.errors["a"] == pytest.approx((q * r) ** 0.25, rel=0.15)
    assert (q * r) ** 0.25 * 0.9 < design.error_bound["a"] < 1.5 * (q * r) ** 0.25
    assert (design.settings.objective, design.guarantee, design.sampled) == ("error", "proved", "proved")


@pytest.mark.parametrize("name", ["cstr-feed", "gasbatch", "haldane-s"])
def test_the_default_gain_is_proved_and_as_accurate_as_the_filter(root, name, tmp_path):
    study = gs.load_study(root / "benchmarks" / "plants" / f"{name}.toml")
    methods = gs.Lmi(), gs.Ekf(bounds="clip")  # a constant gain cannot learn from the ranges, as truncation does
    design, peer = (gs.design_observer(study.model, method, study.scenario) for method in methods)
    gs.save_design(design, tmp_path / "design.json")
    loaded = gs.load_design(tmp_path / "design.json")
    assert loaded.sampled == "proved" and loaded.verify() and loaded.forecast == design.forecast
    assert rmse(loaded, study.model, study.scenario) < 2 * rmse(peer, study.model, study.scenario)


def test_a_design_never_reads_the_true_plant(plant):
    model = plant({"a": ("b - k*a", 0, 2), "b": ("0", 0, 2)}, NOISY, parameters={"k": 1})
    one = gs.Scenario(duration=20, sample_time=0.1, initial={"a": 1, "b": 1}, estimate={"a": 0.5, "b": 0.5})
    other = one.replace(initial={"a": 0.1, "b": 1.9}, plant={"k": 3}, seed=5)
    assert (gs.design_observer(model, gs.Lmi(), one).gain == gs.design_observer(model, gs.Lmi(), other).gain).all()


def test_a_doubtful_parameter_is_estimated_where_that_pays(plant, tmp_path):
    tables = {"parameters": {"load": 1}, "derived": {"b": {"value": "a + load", "range": [-5, 5]}}}
    model = plant({"a": ("load - a", -5, 5)}, NOISY, **tables)
    scenario = gs.Scenario(duration=40, sample_time=0.1, targets=["b"], after=10, plant={"load": 1.5})
    blind = gs.design_observer(model, gs.Lmi(), scenario)
    gs.save_design(
        gs.design_observer(model.with_uncertainty({"parameters": {"load": 0.5}}), gs.Lmi(), scenario),
        tmp_path / "d.json",
    )
    design = gs.load_design(tmp_path / "d.json")
    assert design.guarantee == "proved" and design.verify()
    assert gs.simulate(design, model, scenario).estimate["load"][-1] == pytest.approx(1.5, abs=0.05)
    assert rmse(design, model, scenario) < 0.2 * rmse(blind, model, scenario)


@pytest.mark.parametrize(
    ("doubts", "truth"),
    [({"parameters": {"k": 0.2}}, {"k": 0.8}), ({"parameters": {"offset": 0.3}}, {"offset": 0.3})],
)
def test_the_error_bound_covers_a_stated_model_error(plant, doubts, truth):
    states = {"a": ("2 - k*a", 0.5, 3), "b": ("k*a - b", 0, 4)}
    tables = {"parameters": {"k": 1, "offset": 0}, "derived": {"flow": {"value": "k*a"}}}
    model = plant(states, {"value": "b + offset", "noise": 0.001}, **tables)
    scenario = gs.Scenario(duration=60, sample_time=0.1, targets=["a", "flow"], after=30, plant=truth)
    blind, design = (
        gs.design_observer(m, gs.Lmi(decay_rate=1.5), scenario) for m in (model, model.with_uncertainty(doubts))
    )
    errors = gs.simulate(design, model, scenario).metrics.rmse_by_variable
    assert blind.error_bound["a"] < errors["a"] <= design.error_bound["a"] < 6 * errors["a"]
    assert errors["flow"] <= design.error_bound["flow"] and design.verify()
    with pytest.raises(gs.CertificateError):
        replace(blind, model=design.model).verify()


def test_without_a_proof_the_gain_is_local_unless_the_mode_is_fixed(plant):
    model = plant({"a": ("b^3 - a", 0, 8), "b": ("0", 0, 2)}, NOISY)  # b hides at 0
    scenario = gs.Scenario(
        duration=30, sample_time=0.1, initial={"a": 1, "b": 1.5}, estimate={"a": 1, "b": 1}, after=15
    )
    design = gs.design_observer(model, gs.Lmi(), scenario)
    assert design.guarantee == "local" and design.verify() and "has no proof" in design.warnings[0]
    assert rmse(design, model, scenario) < 0.05
    with pytest.raises(gs.NoDesignError, match="the outputs show b in operation"):
        gs.design_observer(model, gs.Lmi(mode="proved"), scenario)
    assert gs.check_study(gs.Study(model)).observable["b"]


def test_sensors_that_add_nothing_are_named(plant):
    model = plant({"a": ("-a", -1, 1), "b": ("-b", -1, 1)}, NOISY)
    design = gs.design_observer(model, gs.Lmi(), gs.Scenario(duration=30, sample_time=0.1, targets=["b"]))
    assert any("sensors add nothing" in warning for warning in design.warnings)


def test_an_unseen_product_does_not_block_the_proof_for_the_biomass(root, tmp_path):
    study = gs.load_study(root / "tests" / "cases" / "design" / "unseen-product.toml")
    scenario = study.scenario.replace(targets=["X"])
    gs.save_design(gs.design_observer(study.model, gs.Lmi(), scenario), tmp_path / "d.json")
    design = gs.load_design(tmp_path / "d.json")
    assert design.guarantee == "proved" and "Nothing is claimed of P" in " ".join(design.verify())
    assert rmse(design, study.model, scenario) < 0.3 * rmse(
        gs.design_observer(study.model, gs.OpenLoop(), scenario), study.model, scenario
    )
    with pytest.raises(gs.CertificateError, match="leaves out X"):
        replace(design, observer=design.observer.replace(excluded=("X", "P"))).verify()
    with pytest.raises(gs.NoDesignError, match="no output sees P"):
        gs.design_observer(study.model, gs.Lmi(), study.scenario)


def test_a_state_that_switches_another_is_not_left_out(plant):
    model = plant({"a": ("(b > 0.5) - a", 0, 1), "b": ("0", 0, 1)}, NOISY)
    scenario = gs.Scenario(duration=30, sample_time=0.1, initial={"a": 0, "b": 0}, targets=["a"])
    with pytest.raises(gs.NoDesignError):
        gs.design_observer(model, gs.Lmi(decay_rate=1), scenario)


def test_a_stated_rate_binds_the_least_error(tanks):
    design = gs.design_observer(tanks.model, gs.Lmi(objective="error", decay_rate=0.04), tanks.scenario)
    assert design.decay_rate >= 0.04 and design.verify() and design.forecast


def test_a_time_limit_returns_the_best_gain_so_far(tanks):
    tasks = []
    design = gs.design_observer(
        tanks.model, gs.Lmi(time_limit=1e-6), tanks.scenario, lambda task, *_: tasks.append(task)
    )
    assert design.verify() and any("time_limit" in note for note in design.notes) and "proving" in tasks


def test_the_advised_range_keeps_the_operating_point_and_works(plant):
    states = {"a": ("(b - 0.3)^2", 0, 1), "b": ("0", 0, 1)}
    scenario = gs.Scenario(duration=5, sample_time=0.01, initial={"a": 0, "b": 0.9}, estimate={"b": 0.9})
    with pytest.raises(gs.NoDesignError) as refusal:
        gs.design_observer(plant(states, "a"), gs.Lmi(decay_rate=1), scenario)
    low, high = tomllib.loads("r = " + re.search(r"wide: (\[.*?\])", str(refusal.value))[1])["r"]
    assert low <= 0.9 <= high
    assert gs.design_observer(plant(states | {"b": ("0", low, high)}, "a"), gs.Lmi(decay_rate=1), scenario).sampled


def test_the_advised_rate_has_a_gain_that_is_of_use(plant):
    model = plant({"a": ("b", -1, 1), "b": ("0", -1, 1)}, NOISY)
    scenario = gs.Scenario(duration=200, sample_time=0.1, initial={"a": 0, "b": 0}, after=100)
    with pytest.raises(gs.NoDesignError) as refusal:
        gs.design_observer(model, gs.Lmi(decay_rate=500, max_gain=1e4), scenario)
    rate = float(re.search(r"suits the samples is (\d[\d.]*\b)", str(refusal.value))[1])
    assert rmse(gs.design_observer(model, gs.Lmi(decay_rate=rate), scenario), model, scenario) < 0.2


def test_the_report_shows_the_trade_off(cli, root):
    done = cli("run", root / "benchmarks" / "plants" / "haldane-s.toml", "-o", "out")
    assert done.code == 0, done.err
    page = Path("out/report.html").read_text("utf-8")
    assert "What a faster proof costs in accuracy" in page and "each state starts anywhere in its range" in page


def test_the_first_sample_corrects_the_first_estimate_as_a_kalman_filter_would(plant):
    model = plant({"a": ("b - a", 0, 10), "b": ("-b/10", 0, 10)}, {"value": "a", "noise": 1})
    model = model.with_uncertainty({"initial": {"a": 2, "b": 2}})
    design = gs.design_observer(model, gs.Lmi(), gs.Scenario(duration=20, sample_time=0.1, estimate={"a": 3, "b": 4}))
    first = design.online().step(0, {"y0": 8})
    assert (first["a"], first["b"]) == pytest.approx((3 + 5 * 4 / (4 + 1), 4), rel=1e-5)
    assert design.verify()


def test_a_batch_that_rests_at_its_start_gets_a_gain_with_no_claim(plant):
    """The catalyst shows only once the feed flows, so no linearisation at the first inputs is detectable."""
    model = plant(
        {"catalyst": ("0", 0, 2), "product": ("catalyst*feed", 0, 25)},
        {"value": "product", "noise": 0.01},
        inputs={"feed": {"range": [0, 1]}},
    )
    scenario = gs.Scenario(
        duration=10,
        sample_time=0.1,
        initial={"catalyst": 1.6, "product": 1},
        inputs={"feed": [[0, 0], [1, 1]]},
        after=5,
    )
    design = gs.design_observer(model, gs.Lmi(), scenario)
    assert design.guarantee == "none" and "carries no claim" in design.warnings[0]
    assert gs.simulate(design, model, scenario).metrics.rmse_by_variable["catalyst"] < 0.05
    with pytest.raises(gs.NoDesignError):
        gs.design_observer(model, gs.Lmi(mode="proved"), scenario)


def test_a_filter_leaves_a_first_estimate_near_a_bound_where_it_is(plant):
    model = plant({"seen": ("-seen", 0, 1), "unseen": ("0", 0, 1)}, {"value": "seen", "noise": 0.01})
    scenario = gs.Scenario(duration=1, sample_time=0.1, initial={"seen": 1, "unseen": 0.02}, estimate={"unseen": 0.02})
    run = gs.simulate(gs.design_observer(model, gs.Ekf(), scenario), model, scenario)
    assert run.estimate["unseen"] == pytest.approx(0.02)


def test_the_most_accurate_gain_still_suits_the_sample_time_in_every_corner(tanks):
    """With so clean a sensor, the best gain on the planned run overshoots where the tanks are nearly empty."""
    data = tanks.model.to_dict()
    data["outputs"]["level"]["noise"] = 0.0036
    doubts = {"drift": {"upper": 0.1, "lower": 0.0007}, "initial": {"upper": 0.85, "lower": 2.9}}
    design = gs.design_observer(gs.Model.parse(data).with_uncertainty(doubts), gs.Lmi(), tanks.scenario)
    assert design.guarantee == "proved" and design.sampled
