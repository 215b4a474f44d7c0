import casadi as ca
import gainsmith as gs
import numpy as np
import pytest
from gainsmith.observers.runtime.control import Cursor
from gainsmith.observers.runtime.schemes import kutta, merson, rodas
from gainsmith.observers.runtime.trajectory import Trajectory
from gainsmith.observers.simulation.metrics import running_index, summarise
from scipy.integrate import solve_ivp


@pytest.mark.parametrize(("scheme", "order"), [(kutta, 3), (merson, 4), (rodas, 3)])
def test_order_of_convergence(scheme, order):
    v, u, h = ca.SX.sym("v", 2), ca.SX.sym("u"), ca.SX.sym("h")
    step = ca.Function("step", [v, u, h], [scheme(lambda v, u: ca.vertcat(-u * v[0] ** 2, v[0]), v, u, ca.SX(1), h)[0]])
    errors = []
    for count in (20, 40):
        state = [1, 0]
        for k in range(count):
            state = step(state, 2 * k / count, 2 / count)
        errors.append(np.linalg.norm(ca.DM(state).full().ravel() - [1 / 3, np.sqrt(2) * np.arctan(np.sqrt(2))]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)


def test_the_stiff_scheme_keeps_its_order_on_a_dae_that_starts_off_its_constraint():
    """x' = −z with g = z³ − x³ = exp(−2t), against SciPy on the ODE in x."""
    v, u, h = ca.SX.sym("v", 2), ca.SX(0, 1), ca.SX.sym("h")
    new, _ = rodas(lambda v, u: ca.vertcat(-v[1], v[1] ** 3 - v[0] ** 3), v, u, u, h, algebraic=1, pull=2)
    step, errors = ca.Function("step", [v, h], [new]), []
    x = solve_ivp(lambda t, x: -np.cbrt(x**3 + np.exp(-2 * t)), (0, 0.5), [1], rtol=1e-13, atol=1e-14).y[0, -1]
    for count in (20, 40):
        state = [1, np.cbrt(2)]
        for _ in range(count):
            state = step(state, 0.5 / count)
        errors.append(np.linalg.norm(ca.DM(state).full().ravel() - [x, np.cbrt(x**3 + np.exp(-1))]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.35)


def test_the_steam_plant_matches_its_reference_values(steam):
    states = gs.simulate_plant(steam.model, steam.scenario).truth.stack(list(steam.model.states))
    assert states[500] == pytest.approx([74.10803, 11.92618, 66.21578], abs=1e-4)
    assert states[1500] == pytest.approx([17.55825, 12.68532, 122.00643], abs=1e-4)
    assert states.sum(axis=1) == pytest.approx(152.25, abs=1e-7)


def test_a_pulse_between_two_samples_reaches_the_plant(plant):
    model = plant({"x": ("u", 0, 1)}, inputs={"u": {"range": [0, 9]}})
    scenario = gs.Scenario(duration=2, sample_time=1, initial={"x": 0}, inputs={"u": [[0, 0], [0.3, 5], [0.4, 0]]})
    assert gs.simulate_plant(model, scenario).truth["x"] == pytest.approx([0, 0.5, 0.5], abs=1e-9)


def test_a_plant_that_blows_up_is_reported_with_the_time(plant):
    with pytest.raises(gs.InputError, match=r"past t = 0\.9"):
        gs.simulate_plant(plant({"x": ("x^2", 0, 1)}), gs.Scenario(duration=3, sample_time=0.1, initial={"x": 1}))


@pytest.mark.parametrize(("speed", "stiff"), [(5, False), (1e6, True)])
def test_steps_agree_with_scipy_on_long_and_uneven_intervals(plant, speed, stiff):
    model = plant({"a": ("-a*b", 0, 3), "b": (f"{speed}*(a^2 - b)", 0, 3)})
    start = {"a": 1.5, "b": 0.2}
    design = gs.design_observer(
        model, gs.OpenLoop(), gs.Scenario(duration=1, sample_time=0.5, initial=start, estimate=start)
    )
    time = np.array([0, 0.5, 0.6, 3, 3.01, 40])
    run = design.stepper.run(time, np.empty((6, 0)), np.empty((6, 0)))
    exact = solve_ivp(
        lambda t, v: [-v[0] * v[1], speed * (v[0] ** 2 - v[1])],
        (0, 40),
        [1.5, 0.2],
        "Radau",
        time,
        rtol=1e-11,
        atol=1e-12,
    )
    assert design.stepping.stiff is stiff
    assert run.stack(["a", "b"]) == pytest.approx(exact.y.T, rel=2e-5)


def test_the_error_vanishes_on_a_ramp(plant):
    model = plant({"x": ("v", 0, 99), "v": ("u - v", 0, 9)}, "x", inputs={"u": {"range": [0, 9]}})
    scenario = gs.Scenario(duration=20, sample_time=0.2, initial={"x": 0, "v": 0}, inputs={"u": "0.3*t"})
    design = gs.design_observer(model, gs.Lmi(decay_rate=1.5), scenario)
    assert gs.simulate(design, model, scenario).metrics.final < 1e-7


def test_a_dae_estimate_converges_and_keeps_its_constraint(plant):
    residual = {"z": {"residual": "z^3 + z - x - u", "guess": 1}}
    model = plant({"x": ("u - z", 0, 3)}, "z", algebraic=residual, inputs={"u": {"range": [0, 2]}})
    scenario = gs.Scenario(
        duration=12, sample_time=0.05, initial={"x": 1}, estimate={"x": 3}, inputs={"u": [[0, 1], [2, 0.6]]}
    )
    design = gs.design_observer(model, gs.Lmi(decay_rate=1), scenario)
    run = gs.simulate(design, model, scenario)
    assert design.guarantee == "proved"
    assert run.metrics.final < 1e-4
    assert run.estimate["z"] ** 3 + run.estimate["z"] == pytest.approx(run.estimate["x"] + run.truth["u"], abs=1e-4)


def test_a_measurement_acts_at_its_own_instant_and_never_earlier(tank_design):
    source = np.random.default_rng(1)
    time, pump, level = (
        np.cumsum(source.uniform(1, 30, 300)),
        source.uniform(1, 2, (300, 1)),
        source.uniform(3, 4, (300, 1)),
    )
    first = tank_design.stepper.run(time, pump, level)["upper"]
    level[200:] += 1
    time[201:] += 5000
    second = tank_design.stepper.run(time, pump, level)["upper"]
    assert np.array_equal(first[:200], second[:200])
    assert abs(first[200] - second[200]) > 0.1


def test_one_row_at_a_time_gives_the_same_numbers(tank_design):
    source = np.random.default_rng(2)
    rows = np.column_stack([source.choice([4, 4, 4, 400], 400), source.uniform(1, 2, 400), source.uniform(3, 4, 400)])
    stepper, time = tank_design.stepper, np.cumsum(rows[:, 0])
    cursor = Cursor(stepper.initial)
    singly = np.vstack([stepper.advance(cursor, time[k : k + 1], rows[k : k + 1]) for k in range(400)])
    assert np.array_equal(singly, stepper.advance(Cursor(stepper.initial), time, rows))


def test_a_runaway_estimate_raises(plant):
    model = plant({"x": ("-x", -1, 1)}, "x")
    scenario = gs.Scenario(duration=50, sample_time=0.05, initial={"x": 1})
    design = gs.design_observer(model, gs.Fixed(gain=[[-4]]), scenario)
    assert design.guarantee == "none"
    with pytest.raises(gs.DivergedError, match="diverged at t"):
        gs.simulate(design, model, scenario)


def test_noise_is_seeded_and_of_the_stated_size(plant):
    uniform = {"value": "x", "noise": {"relative": 0.5, "distribution": "uniform"}}
    model = plant({"x": ("0", 0, 9)}, {"value": "x", "noise": 0.2}, uniform)
    run = gs.simulate_plant(model, gs.Scenario(duration=2, sample_time=1e-4, initial={"x": 4}, seed=3))
    readings = run.readings(model)
    assert readings.std(axis=0) == pytest.approx([0.2, 2 / np.sqrt(3)], rel=0.02)
    assert np.array_equal(readings[:, 1:], run.readings(model.with_outputs(["y1"])))
    assert abs(np.corrcoef(readings[:, 0], run.readings(model, 1)[:, 0])[0, 1]) < 0.03


def test_mismatch_and_replicates_match_theory(plant):
    model = plant({"x": ("b - x", 0, 9)}, {"value": "x", "noise": 0.5}, parameters={"b": 1})
    scenario = gs.Scenario(duration=5, sample_time=0.01, initial={"x": 2}, plant={"b": 2}, replicates=300)
    run = gs.simulate(gs.design_observer(model, gs.Fixed(gain=[[3]]), scenario), model, scenario)
    assert run.mean["x"][-100:].mean() == pytest.approx((1 + 3 * 2) / 4, abs=0.01)
    assert run.spread["x"][-100:].mean() == pytest.approx(np.sqrt(9 * 0.25 * 0.01 / 8), rel=0.08)


def test_metrics_of_an_exponential():
    time = np.linspace(0, 10, 10001)
    squared = 9 * np.exp(-2 * time)
    metrics = summarise(Trajectory(time, {"x": time}), squared[:, None], ["x"], ["x"])
    assert (metrics.peak, metrics.settling, metrics.rmse) == pytest.approx((3, np.log(100), np.sqrt(0.45)), rel=1e-3)
    assert running_index(time, squared)[1000] == pytest.approx(4.5 * (1 - np.exp(-2)) / 1.001, rel=1e-6)
