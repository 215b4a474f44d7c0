"""Moving-horizon estimation, against Kalman's filter, a general optimiser and simulated plants."""

import io
import json
import shutil
import subprocess

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.optimize import least_squares, lsq_linear

DT, NOISE, DRIFT = 0.1, 0.05, 0.1
RUN = gs.Scenario(duration=4, sample_time=DT, estimate={"a": 1, "b": 1})
DOUBTS = {"drift": {"a": DRIFT, "b": DRIFT}, "initial": {"a": 0.5, "b": 0.5}}


def log_of(readings):
    return pd.DataFrame({"t": DT * np.arange(len(readings)), "y0": readings})


@pytest.fixture(scope="module")
def reactor(root):
    study = gs.load_study(root / "tests" / "cases" / "design" / "stuck-at-bound.toml")
    return study, gs.design_observer(study.model, gs.Mhe(), study.scenario)


@pytest.fixture(scope="module")
def reactor_log(reactor):
    study, _ = reactor
    return gs.simulate_plant(study.model, study.scenario).log().to_pandas()[["t", "P"]]


@pytest.mark.parametrize(("A", "tolerance"), [([[-0.2, 1], [-1, 0]], 0.01), ([[-0.2, 1], [0, -300]], 0.05)])
def test_on_a_linear_plant_within_its_ranges_it_is_kalmans_filter(plant, A, tolerance):
    """The reference is discretised exactly, by Van Loan's method. The second plant is stiff."""
    rates = {name: (f"{p}*a + {q}*b", -50, 50) for name, (p, q) in zip("ab", A, strict=True)}
    model = plant(rates, {"value": "a", "noise": NOISE}).with_uncertainty(DOUBTS)
    readings = np.cos(DT * np.arange(60)) + np.random.default_rng(0).normal(0, NOISE, 60)
    readings[[7, 20, 21, 22]] = np.nan
    found = gs.estimate(gs.design_observer(model, gs.Mhe(horizon=4, reject_spikes=False), RUN), log_of(readings))
    A, x, P, expected = np.array(A), np.ones(2), 0.25 * np.eye(2), []
    block = expm(np.block([[-A, DRIFT**2 * np.eye(2)], [0 * A, A.T]]) * DT / 100)
    flow = block[2:, 2:].T
    for reading in readings:
        if np.isfinite(reading):
            gain = P[0] / (P[0, 0] + NOISE**2)
            x, P = x + gain * (reading - x[0]), P - np.outer(gain, P[0])
        expected.append([*x, *np.sqrt(P.diagonal())])
        for _ in range(100):
            x, P = flow @ x, flow @ P @ flow.T + flow @ block[:2, 2:]
    found, expected = found.estimate.stack(["a", "b", "a_sd", "b_sd"])[2:], np.array(expected)[2:]
    assert (np.abs(found - expected) / expected[:, [2, 3, 2, 3]]).max() < tolerance


@pytest.mark.parametrize("seed", range(4))
def test_with_active_bounds_it_finds_the_bounded_least_squares_path(plant, seed):
    """Two random walks, whose sum is driven beyond what their ranges allow, and back."""
    model = plant({"a": ("0", 0, 3), "b": ("0", 0.8, 1.1)}, {"value": "a + b", "noise": NOISE})
    design = gs.design_observer(model.with_uncertainty(DOUBTS), gs.Mhe(horizon=12, reject_spikes=False), RUN)
    readings = 1.3 + 0.9 * np.cos(0.5 * np.arange(12) + seed) + np.random.default_rng(seed).normal(0, 0.2, 12)
    found, touched = gs.estimate(design, log_of(readings)).estimate.stack(["a", "b"]), 0
    for count in range(1, 13):
        moves = np.kron(np.diff(np.eye(count), axis=0), np.eye(2)) / (DRIFT * DT**0.5)
        rows = np.vstack([np.eye(2, 2 * count) / 0.5, np.kron(np.eye(count), [1, 1]) / NOISE, moves])
        wanted = np.concatenate([[2, 2], readings[:count] / NOISE, np.zeros(len(moves))])
        best = lsq_linear(rows, wanted, np.tile(model.box.T, count), method="bvls")
        touched += best.active_mask.any()
        assert found[count - 1] == pytest.approx(best.x[-2:], abs=1e-3)
    assert touched >= 4


def test_on_a_nonlinear_plant_it_finds_the_optimisers_path(reactor, reactor_log):
    """Without drift the path follows from its start, in closed form."""
    study, log = reactor[0], reactor_log[:10]
    design = gs.design_observer(study.model, gs.Mhe(process_noise=0), study.scenario)

    def path(start):
        A = start[0] / (1 + 2 * 0.16 * start[0] * log.t.to_numpy())
        return np.column_stack([A, start[1] + (start[0] - A) / 2])

    def misses(start):
        return np.concatenate([(start - [0.1, 4.5]) / 1.25, (path(start).sum(axis=1) - log.P) / 0.1])

    best = min((least_squares(misses, guess, bounds=(0, 5)) for guess in ([0.1, 4], [3, 1])), key=lambda fit: fit.cost)
    assert gs.estimate(design, log).estimate.stack(["A", "B"])[-1] == pytest.approx(path(best.x)[-1], abs=0.01)


def test_it_leaves_the_bound_that_holds_a_clipped_filter(reactor):
    study, design = reactor
    for seed in range(20):
        run = gs.simulate(design, study.model, study.scenario.replace(seed=seed))
        estimates = run.estimate.stack(["A", "B"])
        assert run.metrics.rmse <= 0.1 and estimates.min() >= 0 and estimates.max() <= 5


def test_a_fast_mode_that_the_design_missed_does_no_harm(root):
    """Uptake is far faster near the plant than in most of the box."""
    study = gs.load_study(root / "benchmarks" / "plants" / "droop.toml")
    scenario = study.scenario.replace(duration=2.5)
    mhe, ekf = (
        gs.simulate(gs.design_observer(study.model, method, scenario), study.model, scenario)
        for method in (gs.Mhe(), gs.Ekf())
    )
    assert mhe.metrics.rmse < 1.2 * ekf.metrics.rmse
    assert mhe.estimate["S_sd"][-1] == pytest.approx(ekf.estimate["S_sd"][-1], rel=0.3)


def test_it_finds_a_parameter_through_an_algebraic_variable(plant):
    tables = {
        "parameters": {"k": 1},
        "inputs": {"u": {"range": [0, 2]}},
        "algebraic": {"z": {"residual": "z + z^3 - a", "guess": 0.5}},
    }
    model = plant({"a": ("u - k*z", 0, 9)}, {"value": "z", "noise": 0.01}, **tables)
    scenario = gs.Scenario(duration=30, sample_time=DT, inputs={"u": "1 + sin(t)"}, plant={"k": 1.2})
    design = gs.design_observer(model.with_uncertainty({"parameters": {"k": 0.2}}), gs.Mhe(), scenario)
    found = gs.simulate(design, model, scenario).estimate
    assert abs(found["k"][-1] - 1.2) < 3 * found["k_sd"][-1] < 0.03
    assert found["z"] + found["z"] ** 3 == pytest.approx(found["a"], abs=1e-3)


def test_a_stored_design_goes_on_online_as_in_a_replay(reactor, reactor_log, tmp_path):
    """With a restart, a gap, a spike and a late reading."""
    gs.save_design(reactor[1], tmp_path / "d.json")
    design, log = gs.load_design(tmp_path / "d.json"), reactor_log.drop(index=range(40, 70))
    log.loc[80, "P"] += 3
    expected, online = gs.estimate(reactor[1], log).to_pandas(), design.online(horizon=1)
    for k, time, reading in log.itertuples():
        if k == 15:
            saved, online = json.dumps(online.state(), allow_nan=False), design.online(horizon=1)
            online.restore(json.loads(saved))
        online.step(time, {"P": None if k == 95 else reading})
    assert online.late(log.t[95], {"P": log.P[95]}) == pytest.approx(expected.iloc[-1, 1:].to_dict(), rel=1e-9)
    clean = gs.estimate(design, reactor_log).to_pandas().iloc[log.index]
    assert np.abs(expected.to_numpy() - clean.to_numpy()).max() < 0.15


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_exported_c_matches_python(reactor, reactor_log, tmp_path):
    """The run starts on a bound, and has a lost reading and a gap."""
    log = reactor_log.drop(index=range(12, 60))
    log.loc[70, "P"] = np.nan
    sources = [path for path in gs.export_c(reactor[1], tmp_path, "soft") if path.suffix == ".c"]
    subprocess.run(["cc", "-std=c99", *sources, "-o", tmp_path / "run", "-lm"], check=True)
    done = subprocess.run([tmp_path / "run"], input=log.to_csv(index=False).encode(), capture_output=True, check=True)
    expected = gs.estimate(reactor[1], log).to_pandas()
    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(done.stdout)), expected, rtol=1e-9, atol=1e-9)


def test_too_large_a_problem_is_refused_with_advice(plant):
    model = plant({f"x{k}": (f"-x{k}", 0, 1) for k in range(51)}, "x0")
    with pytest.raises(gs.InputError, match='method = "ekf"'):
        gs.design_observer(model, gs.Mhe())
    with pytest.raises(gs.InputError, match="horizon"):
        gs.Mhe.parse({"horizon": 201})
