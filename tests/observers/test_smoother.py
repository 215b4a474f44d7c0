"""The smoother against least squares over the whole log, and the filter's blindness to later rows."""

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

A, DRIFT, NOISE, FIRST = np.array([[-0.5, 1], [-1, -0.2]]), np.array([0.1, 0.3]), 0.2, 1.5
RUN = gs.Scenario(duration=6, sample_time=0.1, estimate={"a": 1, "b": 0})


@pytest.fixture(scope="module")
def model(plant):
    states = {"a": ("-0.5*a + b", -99, 99), "b": ("-a - 0.2*b", -99, 99)}
    model = plant(states, {"value": "a", "noise": NOISE}, derived={"total": {"value": "a + b"}})
    return model.with_uncertainty({"drift": dict(zip("ab", DRIFT, strict=True)), "initial": {"a": FIRST, "b": FIRST}})


@pytest.fixture(scope="module")
def log():
    random = np.random.default_rng(0)
    time = np.cumsum(random.uniform(0.05, 0.3, 40))
    readings = np.cos(time) + random.normal(0, NOISE, 40)
    return pd.DataFrame({"t": time, "y0": np.where(random.random(40) < 0.2, np.nan, readings)})


def least_squares(log):
    """All the states at once, and their covariance, from the whitened prior, steps and readings."""
    at = np.eye(2 * len(log)).reshape(len(log), 2, -1)
    rows, targets = [at[0] / FIRST], [np.array([1, 0]) / FIRST]
    for k, h in enumerate(np.diff(log.t)):
        van_loan = expm(h * np.block([[-A, np.diag(DRIFT**2)], [0 * A, A.T]]))
        flow = van_loan[2:, 2:].T
        rows.append(np.linalg.solve(np.linalg.cholesky(flow @ van_loan[:2, 2:]), at[k + 1] - flow @ at[k]))
        targets.append(np.zeros(2))
    seen = log.y0.notna().to_numpy()
    M, v = np.vstack([*rows, at[seen, 0] / NOISE]), np.concatenate([*targets, log.y0[seen] / NOISE])
    return np.linalg.lstsq(M, v, rcond=None)[0].reshape(-1, 2), np.linalg.inv(M.T @ M)


@pytest.mark.parametrize("method", [gs.Ekf(), gs.Mhe(), gs.OpenLoop()], ids=lambda method: method.name)
def test_smoothing_is_least_squares_over_the_whole_log(model, log, method):
    replay, (x, P) = gs.estimate(gs.design_observer(model, method, RUN), log, smooth=True), least_squares(log)
    assert replay.estimate.stack(["a", "b"]) == pytest.approx(x, abs=1e-5)
    assert replay.estimate.stack(["a_sd", "b_sd"]).ravel() == pytest.approx(np.sqrt(P.diagonal()), rel=1e-5)
    total = np.kron(np.eye(len(log)), [1, 1])
    assert replay.estimate["total_sd"] == pytest.approx(np.sqrt((total @ P @ total.T).diagonal()), rel=1e-5)


def test_only_smoothed_estimates_see_the_future(model, log):
    design = gs.design_observer(model, gs.Ekf(), RUN)
    for smooth in (False, True):
        whole, part = (gs.estimate(design, rows, smooth=smooth).to_pandas()[:20] for rows in (log, log[:20]))
        assert whole.equals(part) != smooth


def test_a_spike_is_left_out_of_the_smoothing_too(model, log):
    design, spot = gs.design_observer(model, gs.Ekf(), RUN), log.index == log.y0.dropna().index[20]
    spiked, blank = (gs.estimate(design, log.assign(y0=log.y0.mask(spot, v)), smooth=True) for v in (30, np.nan))
    pd.testing.assert_frame_equal(spiked.to_pandas(), blank.to_pandas())


def test_the_command_smooths_away_a_wrong_start(cli, tanks, tank_design):
    log = gs.simulate_plant(tanks.model, tanks.scenario).log().to_pandas()
    log.to_csv("log.csv", index=False)
    gs.save_design(tank_design, "d.json")
    done = cli("estimate", "d.json", "log.csv", "--smooth", "-o", "out.csv")
    assert done.code == 0
    assert "smoothed" in done.out
    error = pd.read_csv("out.csv").upper - log.upper
    assert np.sqrt(np.mean(error**2)) < gs.estimate(tank_design, log).rmse["upper"] / 3
