from itertools import combinations

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.placement import optimum, search
from gainsmith.design.placement.course import Course, Run
from gainsmith.design.placement.objective import Objective
from gainsmith.design.placement.prediction import Steady, coarse_and_fine, fitted, predicted_error
from gainsmith.design.placement.problem import Lineariser
from gainsmith.design.placement.ranking import rank
from gainsmith.design.placement.task import task_of
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

WANDER = {"u": {"sd": 1, "time_constant": 3}}


def ranked(model, sensors, scenario=None):
    return rank(task_of(model, sensors, scenario))


def system_of(model, sensors, u=None):
    return Lineariser(task_of(model, sensors)).steady(model.steady_point(model.nominal_inputs if u is None else u))


def riccati_error(system, chosen):
    """By SciPy's solvers, with a state for the bias of each chosen sensor."""
    n, chosen, k = len(system.A), list(chosen), len(chosen)
    A, Q = (np.diag(np.r_[np.zeros(n), factor * system.offset_rates[chosen]]) for factor in (-1, 2))
    A[:n, :n], Q[:n, :n] = system.A, system.B @ system.B.T
    A[n:, n:] -= np.diag(system.offsets[chosen] == 0)
    C = np.hstack([system.C[chosen], np.diag(system.offsets[chosen])])
    X = solve_continuous_are(A.T, C.T, Q, np.eye(k)) if k else solve_continuous_lyapunov(A, -Q)
    return np.sqrt(np.trace(system.target @ X[:n, :n] @ system.target.T))


def random_plant(plant, random, size=8):
    """A stable network whose slopes change with the input."""
    states = {}
    for k in range(size):
        links = "".join(f" + {random.uniform(-1, 1):.3f}*x{j}" for j in range(k) if random.random() < 0.5)
        rate = f"{random.uniform(-1, 1):.3f}*u - ({random.uniform(0.3, 2):.3f} + {random.random():.3f}*u^2)*x{k}"
        states[f"x{k}"] = (rate + links, -50, 50)
    model = plant(states, inputs={"u": {"range": [-1, 2]}})
    return model.with_uncertainty({"drift": {name: random.uniform(0.05, 0.6) for name in states}})


def test_column_a_matches_its_reference_ranking():
    study = gs.load_example("column-a")
    ranking = ranked(study.model, study.sensors)
    assert (ranking.best(1).sensors, ranking.best(2).sensors, ranking.sets[-1].sensors) == (
        ("T_24",),
        ("T_24", "T_25"),
        ("T_41",),
    )
    errors = [ranking.unaided, ranking.best(1).error, ranking.best(2).error, ranking.sets[-1].error]
    assert errors == pytest.approx([0.01124, 1.722e-4, 1.242e-4, 2.544e-3], rel=0.005)
    for doubt in ({"bias": 0.2}, {"model_error": 0.02}):
        assert ranked(study.model, study.sensors.replace(count=1, **doubt)).best(1).error > 1.5 * errors[1]


def test_column_as_best_pairs_are_those_of_an_exhaustive_search():
    study = gs.load_example("column-a")
    system = coarse_and_fine(system_of(study.model, study.sensors), 2)[0].system
    pairs = sorted(combinations(range(41), 2), key=lambda pair: predicted_error(system, pair))
    ranking = ranked(study.model, study.sensors)
    assert {e.sensors for e in ranking.sets if len(e.sensors) == 2} == {
        (f"T_{a + 1}", f"T_{b + 1}") for a, b in pairs[:20]
    }
    assert ranking.tried < len(pairs) / 4


def test_the_reduced_ranking_agrees_with_the_full_riccati_equation():
    study = gs.load_example("splitter")
    ranking, system = ranked(study.model, study.sensors), system_of(study.model, study.sensors)
    assert (ranking.gap, ranking.choice) == (0, ranking.sets[0])
    for entry in (ranking.choice, ranking.best(1)):
        chosen = [int(name[2:]) - 1 for name in entry.sensors]
        assert entry.error == pytest.approx(predicted_error(system, chosen), rel=0.005)


def test_a_sensor_on_the_disturbance_gives_the_closed_form(plant):
    model = plant({"x": ("k*u - x", -9, 9)}, parameters={"k": 1}, inputs={"u": {"range": [0, 4]}})
    for name in ("u", "k"):
        wander = {"disturbances": {name: {"sd": 2, "time_constant": 4}}}
        sensors = gs.Sensors(target=name, candidates=[name], noise=0.3, sample_time=0.1)
        for ranking in (ranked(model, sensors.replace(**wander)), ranked(model.with_uncertainty(wander), sensors)):
            r, q = 0.009, 2 * 4 / 4
            assert ranking.unaided == pytest.approx(2)
            assert ranking.sets[0].error ** 2 == pytest.approx(r * (np.sqrt(1 / 16 + q / r) - 1 / 4))


def test_a_sensor_that_misses_an_unstable_mode_ranks_last(plant):
    model = plant({"a": ("a + u", -1, 1), "b": ("u - b", -1, 1)}, inputs={"u": {"range": [-1, 1], "value": 0}})
    ranking = ranked(model, gs.Sensors(target="a", noise=0.1, sample_time=1, disturbances=WANDER))
    assert [(e.sensors, np.isinf(e.error)) for e in ranking.sets] == [(("a",), False), (("b",), True)]


@pytest.mark.parametrize("seed", range(8))
def test_branch_and_bound_equals_an_exhaustive_search(plant, monkeypatch, seed):
    monkeypatch.setattr(search, "_LISTED", 4)  # or so small a problem would never branch
    monkeypatch.setattr(optimum, "KEPT", 1)
    random = np.random.default_rng(seed)
    model, spare, worst = random_plant(plant, random), int(seed % 3 == 1), seed % 4 == 3
    names, costs = list(model.states), random.integers(0, 6, 8).astype(float)
    inputs = [0.2, 1.5] if seed % 2 else [0.5]
    sensors = gs.Sensors(
        target={"x7": 1, "x4": 2} if seed % 3 else "x7",
        noise=random.choice([0.05, 0.5]),
        sample_time=1,
        count=4,
        disturbances=WANDER,
        bias=0.3 * (seed % 5 < 2),
        cost=dict(zip(names, costs.tolist(), strict=True)),
        budget=9,
        spare=spare,
        operating_points=[{"u": u} for u in inputs],
        over="worst" if worst else "mean",
    )
    systems = [system_of(model, sensors, np.array([u])) for u in inputs]
    sets = [s for size in range(1, 5) for s in combinations(range(8), size) if costs[list(s)].sum() <= 9]
    intact = {s: (np.max if worst else np.mean)([riccati_error(system, s) for system in systems]) for s in sets}
    table = [
        (costs[list(s)].sum(), max(intact[rest] for rest in combinations(s, len(s) - spare)))
        for s in sets
        if len(s) > spare
    ]
    ranking = ranked(model, sensors)
    assert (ranking.choice.error, ranking.gap) == (pytest.approx(min(error for _, error in table)), 0)
    for budget in {cost for cost, _ in table}:
        best = min(error for cost, error in table if cost <= budget)
        assert min(e.error for e in ranking.front if e.cost <= budget) == pytest.approx(best)

    limit = 1.001 * np.quantile([error for _, error in table], 0.15)
    ranking = ranked(model, sensors.replace(max_error=limit))
    assert (ranking.choice.cost, ranking.choice.error) == pytest.approx(min(e for e in table if e[1] <= limit))
    assert ranking.gap == 0


def test_a_search_that_is_cut_short_gives_a_gap_that_holds(plant, monkeypatch):
    model = random_plant(plant, np.random.default_rng(1), 10)
    sensors = gs.Sensors(target=list(model.states), noise=0.05, sample_time=1, count=3, disturbances=WANDER)
    whole = ranked(model, sensors)
    for allowance in ("_FOR_CHOICE", "_FOR_SIZES"):
        monkeypatch.setattr(optimum, allowance, 2)
    short = ranked(model, sensors)
    assert whole.gap == 0 < short.gap < 1
    assert short.choice.error * (1 - short.gap) <= whole.choice.error <= short.choice.error


@pytest.mark.parametrize("along", [False, True])
def test_the_planes_are_tangents(plant, along):
    model = random_plant(plant, np.random.default_rng(3), 5)
    sensors = gs.Sensors(target=["x4", "x2"], noise=0.2, sample_time=0.5, disturbances=WANDER, bias=0.3)
    scenario = gs.Scenario(duration=10, sample_time=0.5, inputs={"u": "sin(t)"}, after=2)
    task = task_of(model, sensors, scenario)
    run, lineariser = Run(task, scenario, 20), Lineariser(task)
    course = Course(run, run.systems(lineariser), lineariser.first_errors, 20)
    predictors = [course] if along else [Steady(system_of(model, sensors, np.array([u]))) for u in (0.0, 1.0)]
    objective, weights = Objective(predictors, 5, worst=False, spare=0, bounding=True), fitted([1, 3], 5)
    here = objective.relaxed(weights) ** -2
    rises = [(objective.relaxed(weights + 1e-6 * step) ** -2 - here) / 1e-6 for step in np.eye(5)]
    assert objective.slopes[0] == pytest.approx(rises, rel=5e-3)


def test_an_error_that_no_set_meets_gives_the_best_with_a_note(plant):
    model = random_plant(plant, np.random.default_rng(0), 4)
    ranking = ranked(model, gs.Sensors(target="x3", noise=0.5, sample_time=1, max_error=1e-6))
    assert ranking.choice.error == pytest.approx(ranking.sets[0].error)
    assert "max_error" in ranking.notes[-1]


def test_max_error_is_met_on_the_model_that_is_reported(plant):
    """The search's longer steps flatter a sensor on a fast state."""
    model = plant({"x": ("-x", -9, 9), "c": ("0", 0, 1)}).with_uncertainty({"drift": {"x": 1}})
    scenario = gs.Scenario(duration=40, sample_time=0.1, initial={"x": 0, "c": 0.5}, after=5)
    sensors = gs.Sensors(target="x", candidates=[f"x + {k}" for k in range(6)], noise=0.3, sample_time=0.1)
    single = ranked(model, sensors, scenario).choice.error
    choice = ranked(model, sensors.replace(count=6, max_error=0.99 * single), scenario).choice
    assert len(choice.sensors) == 2
    assert choice.error <= 0.99 * single


def test_a_constant_state_is_learnt_as_the_mean_of_its_samples(plant):
    model = plant({"c": ("0", 0, 4), "x": ("u - x", -9, 9)}, inputs={"u": {"range": [-1, 1], "value": 0}})
    scenario = gs.Scenario(duration=50, sample_time=1, initial={"c": 1, "x": 0}, estimate={"c": 1.5, "x": 0}, after=10)
    sensors = gs.Sensors(target="c", noise=0.4, sample_time=1, disturbances=WANDER)
    ranking = ranked(model, sensors, scenario)
    expected = np.sqrt(np.mean(1 / (1 / 0.5**2 + np.arange(11, 52) / 0.4**2)))
    assert ranking.basis == "trajectory"
    assert [e.error for e in ranking.sets] == pytest.approx([expected, 0.5])
    assert 0.01 < ranked(model, sensors).choice.error < 0.4
    with pytest.raises(gs.InputError, match="no isolated steady state was found at u = 1"):
        ranked(model, sensors.replace(operating_points=[{"u": 1}]))


def test_a_constant_parameter_or_bias_leaves_an_error_at_a_steady_state(plant):
    model = gs.Model.from_equations(
        states={"x": {"rate": "k - x", "range": [0, 4]}},
        parameters={"k": 2},
        outputs={"y": {"value": "x", "noise": 0.01}},
    )
    sensors = gs.Sensors(target="x", candidates=["y"], sample_time=0.01)
    doubtful = ranked(model.with_uncertainty({"parameters": {"k": 0.3}}), sensors)
    biased = ranked(model.with_uncertainty({"parameters": {"k": 0.3}, "bias": {"y": 0.1}}), sensors)
    assert doubtful.unaided == pytest.approx(0.3, rel=0.01)
    assert 1e-4 < doubtful.choice.error < 0.01
    assert biased.choice.error == pytest.approx((0.3**-2 + 0.1**-2) ** -0.5, rel=0.05)


def test_a_long_run_near_a_steady_state_has_its_error(plant):
    model = plant({"a": ("u - a", -9, 9), "b": ("a - b", -9, 9)}, inputs={"u": {"range": [-1, 1], "value": 0}})
    sensors = gs.Sensors(target="b", noise=2, sample_time=0.02, disturbances=WANDER)
    still = gs.Scenario(duration=30, sample_time=0.02, estimate="steady", after=15)
    assert ranked(model, sensors, still).choice.along is None
    for entry in ranked(model, sensors, still.replace(inputs={"u": "sin(t)"})).sets:
        assert entry.along == pytest.approx(entry.error, rel=0.03)


def test_of_two_steady_states_the_stable_one_is_ranked(plant):
    growth = "0.53*S/(0.12 + S + 0.4545*S^2)"
    states = {"X": (f"({growth} - 0.3)*X", 0.5, 1.8), "S": (f"0.3*(Sf - S) - {growth}*X/0.4", 0.03, 2)}
    wander = {"Sf": {"sd": 0.3, "time_constant": 10}}
    sensors = gs.Sensors(target="X", candidates=["S"], noise=0.02, sample_time=0.05, disturbances=wander)
    ranking = ranked(plant(states, parameters={"Sf": 4}), sensors)
    assert (ranking.unaided, ranking.choice.error) == pytest.approx((0.104, 0.044), abs=5e-4)
    assert "stable" in ranking.notes[0]
