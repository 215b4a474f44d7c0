"""Proofs by Riccati equations, against the Kalman filter, closed forms and semidefinite programs."""

from dataclasses import replace

import cvxpy as cp
import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.methods.proving import best_certificate, certified
from gainsmith.design.proof.bounds.polytope import jacobian_bounds
from gainsmith.design.proof.forms import Form, build_form
from gainsmith.design.solvers.large import RiccatiSearch, searches
from gainsmith.design.solvers.robust import is_large, prove_gain, robust_gain
from gainsmith.design.solvers.search import SMALLEST, Search, norm, quietest
from scipy.linalg import solve_continuous_are


def chain(states, slopes):
    """Compartments in a row, every third one measured, of which the first ``slopes`` have a nonlinear source."""
    rates = [f"x{max(k - 1, 0)} + x{min(k + 1, states - 1)} - 2*x{k}" for k in range(states)]
    return gs.Model.from_equations(
        states={
            f"x{k}": {"rate": rate + f" + 0.2*sin(x{k})" * (k < slopes), "range": [-4, 4]}
            for k, rate in enumerate(rates)
        },
        outputs={f"y{k}": {"value": f"x{k}"} for k in range(1, states, 3)},
    )


def structured(model):
    return build_form("structured", jacobian_bounds(model)).as_floats()


def random_problem(seed, size):
    """Four states, two outputs and three slopes of that size, which also move the outputs; and Q, R and the weights."""
    draw = np.random.default_rng(seed).normal
    centre = draw(size=(1, 6, 4)) - np.eye(6, 4)
    form = Form(centre, size * draw(size=(6, 3)), draw(size=(3, 4)), np.arange(3))
    Q, R, weights = (root @ root.T + 0.1 * np.eye(len(root)) for root in (draw(size=(n, n)) for n in (4, 2, 4)))
    return form, Q, R, weights


WIDTHS = np.array([1, 3, 0.2, 10])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [1e-3, 4])
def test_narrow_slopes_give_the_kalman_gain(seed, rate):
    form, Q, R, weights = random_problem(seed, 1e-8)
    A, C = np.split(form.corners[0], [4])

    def kalman(shift):
        return solve_continuous_are((A + shift * np.eye(4)).T, C.T, Q, R) @ C.T @ np.linalg.inv(R)

    fast_enough = np.linalg.eigvals(A - kalman(0) @ C).real.max() < -rate
    assert fast_enough == (rate < 1)
    found = robust_gain(form, WIDTHS, rate, Q, R, weights)
    assert pytest.approx(kalman(0 if fast_enough else rate), abs=1e-3 * norm(found.L)) == found.L


@pytest.mark.parametrize("seed", [0, 1, 2, 4])  # Clarabel cannot solve the reference program of seed 3
def test_the_guaranteed_cost_is_that_of_the_semidefinite_program(seed):
    form, Q, R, weights = random_problem(seed, 0.03)
    P, X = cp.Variable((4, 4), symmetric=True), cp.Variable((4, 4), symmetric=True)
    Y, multipliers = cp.Variable((4, 2)), cp.Variable(3)
    K = cp.hstack([P, -Y])
    corner = K @ form.corners[0] + (K @ form.corners[0]).T + form.H.T @ cp.diag(multipliers) @ form.H
    side = cp.hstack([K @ form.G, P @ np.linalg.cholesky(Q), Y @ np.linalg.cholesky(R)])
    far = cp.diag(cp.hstack([multipliers, np.ones(6)]))
    limits = [cp.bmat([[corner, side], [side.T, -far]]) << 0, cp.bmat([[X, np.eye(4)], [np.eye(4), P]]) >> 0]
    least = cp.Problem(cp.Minimize(cp.trace(weights @ X)), limits).solve(solver="CLARABEL")

    found = robust_gain(form, WIDTHS, 1e-6, Q, R, weights)
    assert np.trace(weights @ np.linalg.inv(found.P)) == pytest.approx(least, rel=1e-3)
    assert pytest.approx(np.linalg.solve(P.value, Y.value), abs=0.01 * norm(found.L)) == found.L


def test_one_state_is_proved_up_to_its_exact_rate():
    """With x' = (1 ± 0.5)x and y = x, the gain 4 leaves the rate 2.5."""
    form = Form(np.array([[[1.0], [1.0]]]), np.array([[0.5], [0.0]]), np.ones((1, 1)), np.arange(1))
    assert prove_gain(form, np.ones(1), 2.49, np.array([[4.0]])) is not None
    assert prove_gain(form, np.ones(1), 2.501, np.array([[4.0]])) is None


def test_a_slow_mode_that_no_output_sees_has_no_gain():
    form = Form(np.array([[[-1.0, 0], [0, -0.1], [1, 0]]]), np.array([[0.1], [0], [0]]), np.eye(1, 2), np.arange(1))
    data = np.eye(2), np.eye(1), np.eye(2)
    assert robust_gain(form, np.ones(2), 0.09, *data) is not None
    assert robust_gain(form, np.ones(2), 0.11, *data) is None


@pytest.mark.parametrize("name", ["vertex", "structured"])
@pytest.mark.parametrize("slopes", [0, 3])
def test_the_answer_passes_the_exact_check_even_without_process_noise(name, slopes):
    model = chain(6, slopes)
    polytope = jacobian_bounds(model)
    form = build_form(name, polytope).as_floats()
    found = robust_gain(form, model.widths, 0.3, np.zeros((6, 6)), np.eye(2), np.diag([1.0, 0, 0, 0, 0, 0]))
    assert certified(polytope, name, found, 0.3)


@pytest.mark.slow
def test_the_searches_come_near_those_by_semidefinite_programs():
    model = chain(7, 7)
    form = structured(model)
    quiet = quietest(form.corners[0], model.widths, np.ones(2))
    figures, gain = [], Search(form, model.widths, "clarabel").feasible(0.3).L
    for search in (RiccatiSearch(form, model.widths, None), Search(form, model.widths, "clarabel")):
        small = search.improve(search.feasible(0.3), 0.3, SMALLEST)
        calm = search.improve(small, 0.3, quiet)
        assert certified(jacobian_bounds(model), "structured", calm, 0.3)
        given = replace(search, fixed=gain)
        figures.append([norm(small.L), quiet.cost(calm.L), given.fastest(1)[0], search.fastest(0.3, 1.5)[0]])
    assert figures[0] == pytest.approx(figures[1], rel=0.03)


def test_a_large_model_is_designed_and_its_gain_proved_again_without_a_solver(monkeypatch):
    monkeypatch.delattr(cp.Problem, "solve")
    model = chain(18, 12)
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.3))
    assert design.guarantee == "proved"
    design.verify()
    assert best_certificate(model, design.gain, None).decay_rate >= 0.29


@pytest.mark.parametrize("slopes", [1, 12])
@pytest.mark.slow
def test_a_large_model_takes_the_other_settings(slopes):
    model = chain(17, slopes)
    plain = gs.design_observer(model, gs.Lmi(decay_rate=0.3))
    boosted = gs.design_observer(model, gs.Lmi(decay_rate=0.3, boost=dict.fromkeys(model.states, 1.5)))
    assert pytest.approx(1.5 * plain.gain, abs=0.1 * norm(plain.gain)) == boosted.gain
    quiet = gs.design_observer(model, gs.Lmi(decay_rate=0.3, objective="noise", max_gain=2))
    goal = quietest(structured(model).corners[0], model.widths, np.ones(len(model.outputs)))
    assert goal.cost(quiet.gain) < 0.98 * goal.cost(plain.gain)
    quiet.verify()


def test_a_plant_that_is_fast_enough_needs_no_gain():
    model = gs.Model.from_equations(
        states={f"x{k}": {"rate": f"0.5*sin(x{(k + 1) % 17}) - x{k}", "range": [-4, 4]} for k in range(17)},
        outputs={"y": {"value": "x0"}},
    )
    assert not gs.design_observer(model, gs.Lmi(decay_rate=0.49)).gain.any()


def test_small_forms_and_named_solvers_keep_the_semidefinite_program():
    small, large = chain(6, 6), chain(18, 12)
    assert not is_large(structured(small))
    assert [search.solver for search in searches(structured(small), small.widths, None)] == ["clarabel", "scs"]
    assert [search.solver for search in searches(structured(large), large.widths, "scs")] == ["scs"]


@pytest.mark.parametrize("kind", [Search, RiccatiSearch])
def test_a_search_that_is_late_returns_what_it_has(kind):
    model, told = chain(4, 2), []
    search = kind(structured(model), model.widths, "clarabel", progress=lambda *step: told.append(step))
    late = replace(search, deadline=-np.inf)
    first = late.feasible(0.3)
    assert late.improve(first, 0.3, SMALLEST) is first
    assert late.fastest(0.05)[0] == 0.05
    told.clear()
    assert norm(search.improve(first, 0.3, SMALLEST).L) < norm(first.L)
    assert [done for _, done, _ in told] == list(range(len(told))) != []


def test_a_time_limit_gives_a_proved_gain_and_says_so():
    model = chain(4, 2)
    design = gs.design_observer(model, gs.Lmi(decay_rate=0.3, time_limit=1e-9))
    assert design.guarantee == "proved"
    design.verify()
    assert any("time_limit" in note for note in design.notes)
    with pytest.raises(gs.NoDesignError, match="within time_limit"):
        gs.design_observer(model, gs.Lmi(decay_rate=0.3, max_gain=1e-3, time_limit=1e-9))
