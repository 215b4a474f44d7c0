from dataclasses import replace

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.solvers import sdp, search
from gainsmith.models.operating import linearisations
from hypothesis import given, settings
from hypothesis import strategies as st


def assert_proved(design, rate):
    """The contract, on Jacobians from CasADi and with none of the certificate's own code."""
    assert design.guarantee == "proved"
    assert design.certificate.decay_rate >= rate
    R = np.linalg.cholesky(design.certificate.P).T
    for _, local in linearisations(design.model, design.model.points(100)):
        M = R @ (local.A - design.gain @ local.C) @ np.linalg.inv(R)
        assert np.linalg.eigvalsh(M + M.T).max() <= -2 * design.certificate.decay_rate
    assert design.verify()


@pytest.mark.parametrize(("gain", "rate", "settling"), [([100, 25, 8], 0.029, 11.7), ([95, 35, 5], 0.129, 7.5)])
def test_given_steam_gains_match_their_reference_values(steam, gain, rate, settling):
    design = gs.design_observer(steam.model, gs.Fixed(gain=gain), steam.scenario)
    assert design.certificate.decay_rate == pytest.approx(rate, abs=6e-4)
    assert gs.simulate(design, steam.model, steam.scenario).metrics.settling == pytest.approx(settling, abs=0.15)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("form", ["vertex", "structured"])
def test_fastest_steam_gain(steam, solver, form):
    design = gs.design_observer(steam.model, gs.Lmi(max_gain=103.4, solver=solver, form=form))
    assert_proved(design, 0.196)
    assert np.linalg.norm(design.gain, 2) <= 103.4


@settings(max_examples=6)
@given(st.integers(-6, 6), st.integers(-6, 6), st.integers(-6, 6), st.integers(-4, 4))
def test_units_change_no_guarantee(plant, a, b, y, t):
    def tanks(a, b, y, t):
        upper = f"{a * t}*(0.05 - 0.03286*sqrt(A/{a}))", 0.2 * a, 10 * a
        lower = f"{b * t}*(0.04611*sqrt(A/{a}) - 0.05011*sqrt(B/{b}))", 0.2 * b, 10 * b
        return plant({"A": upper, "B": lower}, f"B*{y / b}"), np.array([[1.6 * a], [0.32 * b]]) * t / y

    a, b, y, t = 10.0 ** np.array([a, b, y, t])
    (model, gain), (plain, plain_gain) = tanks(a, b, y, t), tanks(1, 1, 1, 1)
    assert_proved(gs.design_observer(model, gs.Lmi(decay_rate=0.04 * t)), 0.04 * t)
    rates = [
        gs.design_observer(m, gs.Fixed(gain=L)).certificate.decay_rate for m, L in ((model, gain), (plain, plain_gain))
    ]
    assert rates[0] / t == pytest.approx(rates[1], rel=0.01)


def test_the_smallest_gain_of_a_scalar_plant_is_the_closed_form(plant):
    design = gs.design_observer(plant({"x": ("x + 2*sin(x)", -5, 5)}, "x/2"), gs.Lmi(decay_rate=1))
    assert design.gain.item() == pytest.approx((3 + 1) * 2, rel=2e-3)


def test_the_least_noise_of_a_linear_plant_is_the_closed_form(plant):
    """With two sensors of one state, the least variance for a given rate weights them as 1/σ²."""
    model = plant({"x": ("-x", -5, 5)}, {"value": "x", "noise": 1}, {"value": "x", "noise": 2})
    design = gs.design_observer(model, gs.Lmi(decay_rate=6, objective="noise"))
    assert design.gain.ravel() == pytest.approx([4, 1], rel=0.02)


def test_the_robot_needs_the_structure():
    model = gs.load_example("robot").model
    assert_proved(gs.design_observer(model, gs.Lmi(decay_rate=2)), 2)
    with pytest.raises(gs.NoDesignError, match=r"infeasible for γ = 3\.33.*admits γ up to 0\.9") as refusal:
        gs.design_observer(model, gs.Lmi(decay_rate=2, form="lipschitz"))
    assert refusal.value.impossible


def test_an_understated_gamma_proves_nothing_by_itself(plant):
    model = plant({"a": ("b", -9, 9), "b": ("-a - b + 5*sin(b)", -9, 9)}, "a")
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.5, gamma=0.01))
    assert design.guarantee == "none"
    assert "below the model's Lipschitz constant, 5" in design.warnings[0]


@pytest.mark.parametrize("form", ["lipschitz", "structured", "vertex"])
def test_every_form_handles_nonlinear_outputs(plant, form):
    model = plant({"a": ("b", -3, 3), "b": ("-a - 2*b + 0.2*sin(a)", -3, 3)}, "a + 0.1*tanh(a)")
    assert_proved(gs.design_observer(model, gs.Lmi(decay_rate=1, form=form)), 1)


def test_many_slopes_fall_back_to_the_structured_form(plant):
    states = {f"x{k}": (f"x{(k + 1) % 8} - 2*x{k} + 0.3*sin(x{k})", -4, 4) for k in range(8)}
    design = gs.design_observer(plant(states, "x0", "x4"), gs.Lmi(decay_rate=1))
    assert design.certificate.form == "structured"
    assert_proved(design, 1)


@pytest.mark.parametrize("solver", [None, "scs"])
@pytest.mark.parametrize("rate", [1e-4, 1e-2])
def test_a_badly_scaled_plant_is_proved(plant, rate, solver):
    states = {
        "fast": ("-1e2*fast + 30*middle + sin(fast)", -10, 10),
        "middle": ("-0.1*middle + 1e-3*slow - 1e-2*middle^3", -1, 1),
        "slow": ("-1e-5*slow + 1e-5*tanh(fast)", 0, 1000),
    }
    assert_proved(gs.design_observer(plant(states, "fast"), gs.Lmi(decay_rate=rate, solver=solver)), rate)


def test_the_bound_holds_from_far_outside_the_box(tanks):
    scenario = tanks.scenario.replace(estimate={"upper": -40, "lower": 90}, sample_time=0.05, inputs={"pump": 1.2})
    model = gs.Model.parse(tanks.model.to_dict() | {"outputs": {"level": {"value": "lower"}}})
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.04), scenario)
    run = gs.simulate(design, model, scenario.replace(duration=300))
    errors = run.estimate.stack(["upper", "lower"]) - run.truth.stack(["upper", "lower"])
    energy = np.einsum("ti,ij,tj->t", errors, design.certificate.P, errors)
    assert np.all(energy <= 1.01 * energy[0] * np.exp(-0.08 * run.truth.time))


@pytest.mark.parametrize(
    ("states", "settings", "message", "impossible"),
    [
        ({"a": ("-a", 0, 1), "b": ("0.5*b + a", 0, 1)}, {}, "no output sees b, .* unstable", True),
        ({"a": ("-a", 0, 1), "b": ("-0.3*b", 0, 1)}, {"decay_rate": 1}, "only at the rate 0.3", True),
        ({"a": ("b", 0, 1), "b": ("0", 0, 1)}, {"decay_rate": 5, "max_gain": 2}, r"best rate.*needs a gain", False),
        (
            {"a": ("(b - 0.3)^2", 0, 1), "b": ("0", 0, 1)},
            {"decay_rate": 1},
            r"range of b, \[0, 1\], is too wide",
            False,
        ),
    ],
)
def test_a_refusal_says_why(plant, states, settings, message, impossible):
    with pytest.raises(gs.NoDesignError, match=message) as refusal:
        gs.design_observer(plant(states, "a"), gs.Lmi(**settings))
    assert refusal.value.impossible is impossible


def test_a_solver_that_lies_gets_no_certificate(plant, monkeypatch):
    model = plant({"a": ("b*(2 + sin(a)) + 9*sin(a)", -9, 9), "b": ("5*sin(a)", -9, 9)}, "a")
    monkeypatch.setattr(search, "minimise", lambda program, size, solver: np.zeros(size))
    monkeypatch.setattr(search, "_ENOUGH", -np.inf)
    with pytest.raises(gs.NoDesignError):
        gs.design_observer(model, gs.Lmi(decay_rate=1))


def test_verification_needs_no_solver_and_notices_changes(tank_design, monkeypatch):
    monkeypatch.setattr(sdp, "minimise", None)
    design, proof = tank_design, tank_design.certificate
    assert design.verify()
    for changed in (
        replace(design, certificate=proof.replace(decay_rate=0.0401)),
        replace(design, certificate=proof.replace(P=(-np.array(proof.P)).tolist())),
        replace(design, certificate=None),
        replace(design, observer=design.observer.replace(gain=design.gain * 0.99)),
        replace(design, observer=design.observer.replace(continued=())),
        replace(design, model=design.model.with_parameters({"k2": 0.04})),
    ):
        with pytest.raises(gs.CertificateError):
            changed.verify()


def test_the_largest_safe_sample_time_is_safe(steam):
    coarse = steam.scenario.replace(sample_time=2.5, duration=400)
    design = gs.design_observer(steam.model, gs.Fixed(gain=[100, 25, 8]), coarse)
    safe = design.observer.longest_span
    assert f"largest safe sample time is {safe:g} min" in design.warnings[0]
    scenario = coarse.replace(sample_time=safe, inputs={"Q": 25000})
    design = gs.design_observer(steam.model, gs.Fixed(gain=[100, 25, 8]), scenario)
    assert not design.warnings
    assert gs.simulate(design, steam.model, scenario).metrics.final < 0.1
    scenario = scenario.replace(sample_time=1.5 * safe)
    design = gs.design_observer(steam.model, gs.Fixed(gain=[100, 25, 8]), scenario)
    assert gs.simulate(design, steam.model, scenario).metrics.final > 1
    assert (design.guarantee, design.sampled) == ("none", None)


def test_a_gain_that_claims_nothing_has_nothing_to_fail(plant):
    design = gs.design_observer(plant({"x": ("x", 0, 1)}, "x"), gs.Fixed(gain=[0.5]))
    assert design.guarantee == "none" and design.verify() == []
