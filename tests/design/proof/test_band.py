"""The band of ``bounded-error``, against plants that SciPy integrates."""

import json
from dataclasses import replace

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

METHOD = gs.BoundedError(biomass="X", substrate="S", k=1, growth_error=0.06)


@pytest.fixture(scope="module")
def study():
    return gs.load_example("chemostat")


@pytest.fixture(scope="module")
def design(study):
    return gs.design_observer(study.model, METHOD, study.scenario.replace(sample_time=0.5))


def true_course(time, delta):
    """S and X of the chemostat example, with ``delta`` added to its growth rate."""

    def rates(t, v):
        S, X = v
        mu = 0.8 * S / (140 + S + S**2 / 81.25) + delta(t)
        return [0.1 * (50 - S) - mu * X / 0.9 + 0.01 * X, (mu - 0.11) * X]

    S, X = solve_ivp(rates, (0, time[-1]), [45, 12], t_eval=time, rtol=1e-10, atol=1e-10).y
    assert 5 < S.min() < S.max() < 70
    return S, X


def run(design, time, readings):
    return design.stepper.run(time, np.empty((len(time), 0)), readings)


def holds(estimates, X):
    return (estimates["X_lower"] <= X) & (estimates["X_upper"] >= X)


def test_the_band_holds_when_the_substrate_comes_every_eighth_row(root):
    case = gs.load_study(root / "tests/cases/claims/band.toml")
    design = gs.design_observer(case.model, case.observers["soft"].method, case.scenario)
    log = pd.read_csv(root / "tests/cases/claims/band.csv")
    estimates = gs.estimate(design, log).to_pandas()
    assert holds(estimates, log["X"]).sum() == 201
    assert (estimates["X_upper"] - estimates["X_lower"])[log["substrate"].notna()].iloc[-1] < 2
    assert (design.guarantee, design.sampled) == ("proved", "proved")


def test_under_fast_sampling_the_band_is_the_papers(study):
    design = gs.design_observer(study.model, METHOD, study.scenario)
    estimate = gs.simulate(design, study.model, study.scenario).estimate
    rate = 0.1 + (1 / 0.9 - 1) * 0.8 * 5 / (145 + 25 / 81.25)
    papers = 0.06 * 80 / 9 / rate
    reach = estimate["X_upper"][-1] - estimate["X"][-1]
    assert papers <= reach <= design.certificate.sampled.band <= 1.01 * papers
    assert 0.99 * rate <= design.sampled_rate <= rate


@pytest.mark.parametrize("delta", [lambda t: 0.04, lambda t: -0.06, lambda t: 0.06 * np.tanh(9 * np.sin(t / 3))])
@pytest.mark.parametrize("every", [1, 7, 150])
def test_the_band_holds_before_the_first_sample_and_through_gaps(design, delta, every):
    time = np.arange(400) / 4
    S, X = true_course(time, delta)
    rows = np.arange(len(time))
    estimates = run(design, time, np.where((rows % every == 0) & (rows > 10), S, np.nan))
    assert (estimates["X_lower"][0], estimates["X_upper"][0]) == (0, 80)
    assert holds(estimates, X).all()


def test_the_band_survives_a_gap_whose_bound_overflows(design):
    time = np.array([0, 1, 20_000, 20_001.0])
    S, X = true_course(time, lambda t: 0.03)
    assert holds(run(design, time, np.where([1, 1, 0, 1], S, np.nan)), X).all()


@pytest.mark.parametrize(("distribution", "off", "words"), [("uniform", 0.5, "uniform"), ("normal", 2, "no bound")])
def test_the_band_covers_the_noise_that_it_states(study, distribution, off, words):
    (output,) = study.model.outputs.values()
    noisy = output.replace(noise={"absolute": 0.5, "distribution": distribution})
    method, scenario = METHOD.replace(growth_error=0), study.scenario.replace(sample_time=0.5)
    designs = [gs.design_observer(study.model.with_sensors({"y": o}), method, scenario) for o in (noisy, output)]
    time = np.arange(300) / 2
    S, X = true_course(time, lambda t: 0)
    assert [holds(run(design, time, S + off), X).all() for design in designs] == [True, False]
    assert words in " ".join(designs[0].verify())
    assert "if the readings are exact" in " ".join(designs[1].verify())


def test_a_band_that_shrinks_to_nothing_still_covers_the_integration(plant):
    model = plant({"X": ("(S/(0.3 + S) - 0.5)*X", 0, 1), "S": ("0.5*(1 - S) - S/(0.3 + S)*X", 0, 1)}, "S")
    scenario = gs.Scenario(duration=200, sample_time=0.5, initial={"X": 0.2, "S": 0.6})
    result = gs.simulate(gs.design_observer(model, METHOD.replace(growth_error=0), scenario), model, scenario)
    assert holds(result.estimate, result.truth["X"]).all()
    assert 1e-6 < result.estimate["X_upper"][-1] - result.estimate["X_lower"][-1] < 1e-4


def test_a_growth_law_with_an_infinite_slope_still_gets_a_band(plant):
    model = plant({"X": ("(sqrt(S) - 0.5)*X", 0, 1), "S": ("0.5*(1 - S) - sqrt(S)*X", 0, 1)}, "S")
    scenario = gs.Scenario(duration=20, sample_time=0.5, initial={"X": 0.2, "S": 0.6})
    result = gs.simulate(gs.design_observer(model, METHOD.replace(k=1.05), scenario), model, scenario)
    assert holds(result.estimate, result.truth["X"]).all()


def test_a_coarse_sample_time_lowers_the_chosen_k_and_a_useless_band_is_named(study):
    method = METHOD.replace(k=None, growth_error=0)
    fine, coarse = (study.scenario.replace(sample_time=h) for h in (0.001, 5))
    assert gs.design_observer(study.model, method, coarse).settings.k < 1.5
    assert gs.design_observer(study.model, method, fine).settings.k > 5
    assert "says little" in gs.design_observer(study.model, method.replace(k=10), coarse).warnings[0]


def test_without_a_sample_time_nothing_is_claimed_for_one(study):
    design = gs.design_observer(study.model, METHOD)
    assert (design.sampled, design.sampled_rate) == (None, None)
    assert design.verify()


@pytest.mark.parametrize(
    ("path", "factor"),
    [
        *((f"observer.drift.{name}", 0.99) for name in ("z_from_s", "z_push", "s_from_s", "s_from_z", "s_push")),
        ("observer.decay_rate", 1.01),
        ("observer.k", 1.01),
        ("certificate.band", 0.99),
        ("certificate.sampled.band", 0.99),
        ("certificate.sampled.decay_rate", 1.01),
        ("certificate.sampled.sample_time", 2),
        ("stepping.sample_time", 2),
        ("stepping.tolerance", 1000),
        ("settings.growth_error", 1.01),
    ],
)
def test_verify_recomputes_each_stored_number(design, tmp_path, path, factor):
    file = tmp_path / "design.json"
    gs.save_design(design, file)
    assert gs.load_design(file).verify() == design.verify()
    table = document = json.loads(file.read_text("utf-8"))
    *tables, key = path.split(".")
    for name in tables:
        table = table[name]
    table[key] *= factor
    file.write_text(json.dumps(document), "utf-8")
    with pytest.raises(gs.CertificateError):
        gs.load_design(file).verify()


def test_a_design_of_format_1_says_what_its_band_lacks(root):
    design = gs.load_design(root / "tests/released/format-1/bounded-error.design.json")
    assert design.sampled is None
    assert "This proof is the continuous one" in " ".join(design.verify())
    with pytest.raises(gs.CertificateError):
        replace(design, sampled="proved").verify()
