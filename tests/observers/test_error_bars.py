"""Standard deviations, truncation and the spike gate, against closed forms and drawn plants."""

import casadi as ca
import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.observers.truncation import truncated
from scipy.stats import truncnorm

WALK = {"drift": {"a": 0.02}, "initial": {"a": 0.5}}
RUN = gs.Scenario(duration=60, sample_time=0.1, initial={"a": 0})


@pytest.fixture(scope="module")
def walk(plant):
    model = plant({"a": ("0", -10, 10)}, {"value": "a", "noise": 0.05}, derived={"twice": {"value": "2*a"}})
    return model.with_uncertainty(WALK)


def log_of(readings):
    return pd.DataFrame({"t": 0.1 * np.arange(len(readings)), "y0": readings})


@pytest.mark.parametrize("mean", [-0.5, -1, -2.5, -6])
def test_truncation_gives_the_moments_of_the_truncated_normal(mean):
    P = np.array([[1, 0.6], [0.6, 2]])
    x, U = (
        ca.evalf(v).full() for v in truncated(ca.SX([mean, 0]), ca.SX(P), ca.SX(2, 0), np.array([[0, 99], [-99, 99]]))
    )
    expected, variance = truncnorm.stats(-mean, np.inf, loc=mean)
    assert x.ravel() == pytest.approx([expected, 0.6 * (expected - mean)], rel=0.02)
    assert (P - U @ U.T)[0, 0] == pytest.approx(max(variance, 0.05), rel=0.02)


def test_a_mean_that_is_barely_outside_is_put_on_the_bound():
    P, box = ca.SX(np.array([[1, 0.6], [0.6, 2]])), np.array([[0, 99], [-99, 99]])
    x, U = (ca.evalf(v).full() for v in truncated(ca.SX([-1e-4, 0]), P, ca.SX(2, 0), box))
    assert 0 <= x[0, 0] < 1e-3 and x[1, 0] == pytest.approx(0.6 * (x[0, 0] + 1e-4)) and (U @ U.T).max() < 1e-3


def test_a_filter_leaves_the_bound_that_holds_a_clipped_one(case):
    study, design = case("design/stuck-at-bound", "ekf")
    runs = [study.scenario.replace(seed=seed) for seed in range(20)]
    assert max(gs.simulate(design, study.model, run).metrics.rmse for run in runs) <= 0.1
    clipping = gs.design_observer(study.model, gs.Ekf(bounds="clip"), study.scenario)
    assert gs.simulate(clipping, study.model, runs[0]).metrics.rmse > 0.5


def test_the_filters_deviation_is_the_steady_kalman_filters(walk):
    q, r = 0.02**2 * 0.1, 0.05**2
    table = gs.estimate(gs.design_observer(walk, gs.Ekf(), RUN), log_of(np.zeros(600))).to_pandas()
    assert list(table) == ["t", "a", "twice", "a_sd", "twice_sd"]
    steady = np.sqrt((np.sqrt(q**2 + 4 * q * r) - q) / 2)
    assert table.iloc[-1, -2:].tolist() == pytest.approx([steady, 2 * steady], rel=1e-6)


def test_a_constant_gains_deviation_is_the_closed_form(walk):
    """e ← a(e + w) + (1 − a)v, with a = exp(−Lh)."""
    a, q, r = np.exp(-2 * 0.1), 0.02**2 * 0.1, 0.05**2
    sd = gs.estimate(gs.design_observer(walk, gs.Fixed(gain=[2]), RUN), log_of(np.zeros(600))).estimate["a_sd"]
    assert sd[-1] == pytest.approx(np.sqrt((a**2 * q + (1 - a) ** 2 * r) / (1 - a**2)), rel=1e-3)
    assert 0.5 < sd[0] < 0.6 and a**10 * 0.5 < sd[10] < 3 * a**10 * 0.5


@pytest.mark.parametrize("method", [gs.Ekf(), gs.Lmi(decay_rate=0.04)], ids=["ekf", "lmi"])
def test_the_band_holds_drawn_plants(tanks, method):
    doubts = {"parameters": {"k1": {"relative": 0.03}}, "bias": {"level": 0.05}, "initial": {"upper": 1, "lower": 1}}
    model, scores = tanks.model.with_uncertainty(doubts), []
    scenario = tanks.scenario.replace(draw=True, estimate={"upper": 4, "lower": 4})
    design = gs.design_observer(model, method, scenario)
    for seed in range(25):
        run = gs.simulate(design, model, scenario.replace(seed=seed))
        scores.append(((run.estimate["upper"] - run.truth["upper"]) / run.estimate["upper_sd"])[50:])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_the_filter_finds_a_parameter_and_a_bias(plant):
    tables = {"parameters": {"k": 1}, "inputs": {"u": {"range": [0, 2]}}}
    model = plant({"a": ("u - k*a", 0, 3)}, {"value": "a", "noise": 0.01}, **tables)
    scenario = gs.Scenario(duration=60, sample_time=0.1, inputs={"u": "1 + sin(t)"}, plant={"k": 1.2})
    design = gs.design_observer(
        model.with_uncertainty({"parameters": {"k": 0.2}, "bias": {"y0": 0.1}}), gs.Ekf(), scenario
    )
    log = gs.simulate_plant(model, scenario).log().to_pandas().drop(columns="a")
    last = gs.estimate(design, log.assign(y0=log.y0 + 0.15)).to_pandas().iloc[-1]
    assert [last.k, last.y0_bias] == pytest.approx([1.2, 0.15], abs=0.01)


@pytest.mark.parametrize("method", [gs.Ekf, gs.Lmi])
def test_spikes_are_left_out_and_a_step_is_let_in(walk, method):
    readings = np.random.default_rng(1).normal(0, 0.05, 600) + 3 * (np.arange(600) >= 400)
    spiked = readings.copy()
    spiked[[100, 200, 201]] += [5, -4, 2]
    design = gs.design_observer(walk, method(), RUN)
    run = design.stepper.run(0.1 * np.arange(600), np.empty((600, 0)), spiked[:, None])
    assert np.flatnonzero(run.rejected["y0"]).tolist() == [100, 200, 201, 400, 401]
    assert np.abs(run["a"][50:400]).max() < 0.06 and run["a"][480] == pytest.approx(3, abs=0.06)
    credulous = gs.design_observer(walk, method(reject_spikes=False), RUN)
    assert gs.estimate(credulous, log_of(spiked)).estimate["a"][100] > 0.3


def test_a_sensor_that_is_noisier_than_stated_is_not_locked_out(walk):
    readings = np.random.default_rng(2).normal(0, 1, (2000, 1))
    run = gs.design_observer(walk, gs.Ekf(), RUN).stepper.run(0.1 * np.arange(2000), np.empty((2000, 0)), readings)
    assert run.rejected["y0"].mean() < 0.005
