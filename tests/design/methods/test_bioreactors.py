from dataclasses import replace

import casadi as ca
import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.tuning.scoring import Scorer

NAMES = {"biomass": "x", "substrate": "s"}
SCENARIO = gs.Scenario(duration=16, sample_time=0.002, initial={"x": 1.5, "s": 1.1}, estimate={"x": 1})
MONOD, HILL, HALDANE = "s/(1 + s)", "s^2/(0.25 + s^2)", "s/(1 + s + s^2/0.2)"


@pytest.fixture(scope="module")
def culture(plant):
    def build(mu=MONOD, output="mu*x", uptake="-mu*x", **more):
        return plant({"x": ("mu*x", 0.01, 5), "s": (uptake, 0, 5), **more}, output, terms={"mu": mu})

    return build


def run(model, method, scenario=SCENARIO):
    return gs.simulate(gs.design_observer(model, method, scenario), model, scenario)


@pytest.mark.parametrize(("mu", "left"), [(MONOD, 1e-5), (HILL, 0.02)])
def test_the_plain_observer_is_an_upper_bound_whose_error_falls(culture, mu, left):
    result = run(culture(mu), gs.Batch(**NAMES))
    error = result.estimate["x"] - result.truth["x"]
    assert np.isnan(error[0])
    assert np.all(np.diff(error[1:]) < 1e-7)
    assert -1e-5 < error[-1] < left


@pytest.mark.parametrize("method", [gs.Batch(**NAMES), gs.BatchRobust(**NAMES, T=1, N=4, rule="gauss")])
@pytest.mark.parametrize("counter", [False, True])
def test_any_yield_and_gas_factor_with_a_flow_or_a_counter(culture, method, counter):
    model = culture(HALDANE, "G + 7" if counter else "30*mu*x", "-mu*x/0.4", G=("30*mu*x", 0, 99))
    estimate = run(model, method, SCENARIO.replace(initial={"x": 1.5, "s": 1.1, "G": 0})).estimate
    assert [estimate[name][-1] for name in ("x", "final_biomass", "initial_substrate")] == pytest.approx(
        [1.94, 1.94, 1.1], abs=2e-3
    )


@pytest.mark.parametrize(
    ("rule", "end", "tolerance"), [("rectangle", 2.577, 1e-3), ("midpoint", 2.6, 1e-3), ("gauss", 2.6, 1e-5)]
)
def test_the_quadrature_error_of_each_rule(culture, rule, end, tolerance):
    result = run(culture(), gs.BatchRobust(**NAMES, T=1, N=10, rule=rule))
    assert np.isnan(result.estimate["x"][result.truth.time <= 1]).all()
    assert result.estimate["x"][-1] == pytest.approx(end, abs=tolerance)


def test_periodic_noise_biases_only_the_plain_observer(culture):
    model = culture()
    truth = gs.simulate_plant(model, SCENARIO).truth
    noisy = truth["y0"] + 0.3 * np.cos(2 * np.pi * truth.time / 0.2)
    methods = gs.Batch(**NAMES), gs.BatchRobust(**NAMES, T=0.2, N=40, rule="midpoint")
    steppers = (gs.design_observer(model, method, SCENARIO).stepper for method in methods)
    plain, robust = (stepper.run(truth.time, np.empty((len(noisy), 0)), noisy)["x"][-1] for stepper in steppers)
    assert plain == pytest.approx(2.6 + 0.3 * 2.1 / 1.1, abs=1e-3)  # the paper's equation 8
    assert robust == pytest.approx(2.6, abs=1e-3)


@pytest.mark.parametrize(("G1", "end"), [(-20, 1.02), (None, 2.45)])
def test_the_luenberger_observer_keeps_its_bias(culture, G1, end):
    assert run(culture(), gs.BatchLuenberger(**NAMES, G1=G1)).estimate["x"][-1] == pytest.approx(end, abs=0.02)


@pytest.mark.parametrize("method", [gs.Batch(**NAMES), gs.BatchRobust(**NAMES, T=0.3137, N=7)])
@pytest.mark.parametrize("value", ["mu*x", "2*x"])
def test_the_closed_form_for_tuning_equals_the_stepped_observer(culture, method, value):
    model = culture(output={"value": value, "noise": {"relative": 0.001}})
    design, plant = gs.design_observer(model, method, SCENARIO), gs.simulate_plant(model, SCENARIO)
    quick, stepped = (
        Scorer(plant, objectives).sample(design, range(3)).squared for objectives in (("final",), ("rmse",))
    )
    assert (quick.shape, stepped.shape) == ((3, 1), (3, 8001))
    assert quick[:, 0] == pytest.approx(stepped[:, -1], rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uptake": "0.1*(2 - s) - mu*x"}, "the rate of s is not a negative constant times"),
        ({"mu": "s/(x + s)"}, r"is not μ\(s\)·x"),
        ({"mu": "0.1 + s"}, "growth does not stop"),
        ({"output": "x^2"}, "neither a constant times"),
    ],
)
def test_another_kind_of_plant_is_explained(culture, changes, message):
    with pytest.raises(gs.InputError, match=message):
        gs.design_observer(culture(**changes), gs.Batch(**NAMES))


def test_the_chemostat_matches_its_reference_values():
    study = gs.load_example("chemostat")
    bounded, high = gs.run_study(study).simulations.values()
    X = bounded.truth["X"]
    assert (X[-1], bounded.estimate["X"][-1], high.estimate["X"][-1]) == pytest.approx(
        (28.707, 29.346, 36.035), abs=5e-3
    )
    assert np.all((bounded.estimate["X_lower"] <= X) & (bounded.estimate["X_upper"] >= X))
    assert high.estimate["X"].min() >= 0
    exact = gs.run_study(replace(study, scenario=study.scenario.replace(plant={})))
    assert max(simulation.metrics.final for simulation in exact.simulations.values()) < 1e-5


def test_the_band_is_the_papers_and_is_rechecked():
    model, names = gs.load_example("chemostat").model, {"biomass": "X", "substrate": "S", "growth_error": 0.06}
    design = gs.design_observer(model, gs.BoundedError(**names, k=1))
    rate = 0.1 + (1 / 0.9 - 1) * 0.8 * 5 / (145 + 25 / 81.25)
    assert (design.certificate.decay_rate, design.certificate.band) == pytest.approx(
        (rate, 0.06 * 80 / 9 / rate), rel=3e-3
    )
    assert design.verify()
    with pytest.raises(gs.CertificateError):
        replace(design, model=model.with_parameters({"D": 0.09})).verify()
    with pytest.raises(gs.InputError, match=r"0\.9 ≤ k ≤ 11,"):
        gs.design_observer(model, gs.BoundedError(**names, k=12))
    chosen = [gs.design_observer(model, gs.BoundedError(**names | {"growth_error": a})).settings.k for a in (0.06, 0)]
    assert 0.9 < chosen[0] < 1 < 5 < chosen[1] <= 11


def test_high_gain_places_every_pole_at_theta_on_a_chain(plant):
    model = plant({"a": ("2*b", -9, 9), "b": ("5*c", -9, 9), "c": ("0", -9, 9)}, "a")
    design = gs.design_observer(model, gs.HighGain(theta=3))
    gain = design.observer.gain_at(model, ca.SX.zeros(3), ca.SX(0, 1), ca.SX(0, 1), ca.SX(3))
    assert [float(gain[k]) for k in range(3)] == pytest.approx([9, 27 / 2, 27 / 10], rel=1e-4)
    with pytest.raises(gs.NoDesignError, match="does not determine a"):
        gs.design_observer(plant({"a": ("b", 0, 1), "b": ("-b", 0, 1)}, "b"), gs.HighGain())


def test_high_gain_passes_through_a_singularity(plant):
    model = plant({"a": ("b*u - a", -3, 3), "b": ("0", 0, 3)}, "a", inputs={"u": {"range": [-1, 1]}})
    start = {"a": 0, "b": 2}
    scenario = gs.Scenario(
        duration=30, sample_time=0.005, initial=start, estimate=start | {"b": 0.2}, inputs={"u": "sin(t/5)"}
    )
    result = run(model, gs.HighGain(theta=4), scenario)
    assert "Observability is lost" in gs.design_observer(model, gs.HighGain()).notes[0]
    assert result.metrics.final < 0.03
