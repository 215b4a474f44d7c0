"""Plants with several steady states, against closed forms and a scan in one variable."""

from pathlib import Path

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.proof.rechecking import at_its_steady_state
from gainsmith.studies.report.summary import answer
from scipy.optimize import brentq

CSTR = """
[model]
inputs.Tc = { range = [290, 310], value = 295 }
terms.r = "7.2e10*exp(-8750/T)*C"
states.C = { rate = "1 - C - r", range = [0, 1] }
states.T = { rate = "350 - T + 209.205*r + 2.09205*(Tc + 5 - T)", range = [310, 390] }
outputs.temp = { value = "T", noise = 0.1 }
"""
# μ(S) = D is a quadratic in S.
LOW, HIGH = sorted(np.roots([0.3 * 0.4545, 0.3 - 0.53, 0.3 * 0.12]))


def chemostat(rate="0.53*S/(0.12 + S + 0.4545*S^2)", X=(0, 1.8), S=(0, 4)):
    states = {"X": {"rate": "(mu - 0.3)*X", "range": X}, "S": {"rate": "0.3*(4 - S) - mu*X/0.4", "range": S}}
    return gs.Model.from_equations(states=states, terms={"mu": rate})


def checked(tmp_path, text):
    (tmp_path / "study.toml").write_text(text, "utf-8")
    return gs.check_study(gs.load_study(tmp_path / "study.toml"))


def test_a_chemostat_has_a_node_a_saddle_and_a_washout():
    model = chemostat()
    found = sorted((state.point.x[1], state.stable) for state in model.steady_states(model.nominal_inputs))
    assert found == [(pytest.approx(LOW), True), (pytest.approx(HIGH), False), (pytest.approx(4), True)]


@pytest.mark.parametrize(
    ("start", "substrate"), [(None, LOW), ([0.8, 0.9], LOW), ([1.0, 1.45], HIGH), ([0.02, 3.9], 4)], ids=str
)
def test_a_start_picks_a_stable_state_unless_it_is_at_another(start, substrate):
    model = chemostat()
    assert model.steady_point(model.nominal_inputs, start and np.array(start)).x[1] == pytest.approx(substrate)


def test_an_inoculum_does_not_pick_the_unstable_washout():
    model = chemostat("0.5*S/(0.2 + S)")
    assert model.steady_point(model.nominal_inputs, np.array([0.01, 4])).x[1] == pytest.approx(0.3)


def test_only_a_choice_or_an_unstable_state_is_remarked_on():
    calm, tipping = chemostat(X=(1.2, 1.8), S=(0, 1)), chemostat(X=(0.8, 1.2), S=(1, 2))
    assert calm.steady_note(calm.steady_point(calm.nominal_inputs)) == ""
    assert "in the box is unstable" in tipping.steady_note(tipping.steady_point(tipping.nominal_inputs))


def test_stability_counts_the_algebraic_variables():
    model = gs.Model.from_equations(
        states={"x": {"rate": "w - x^3", "range": [-2, 2]}}, algebraic={"w": {"residual": "w - x", "guess": 0}}
    )
    found = sorted((round(state.point.z[0], 9), state.stable) for state in model.steady_states(model.nominal_inputs))
    assert found == [(-1, True), (0, False), (1, True)]
    assert abs(model.operating_point(next(model.points(1))).x[0]) == pytest.approx(1)


def test_forty_coupled_cells_have_their_three_level_profiles():
    def rate(k):
        return f"x{k} - x{k}^3 + 400*(x{max(k - 1, 0)} - 2*x{k} + x{min(k + 1, 39)})"

    model = gs.Model.from_equations(states={f"x{k}": {"rate": rate(k), "range": [-1.5, 2]} for k in range(40)})
    found = sorted((round(s.point.x.mean(), 6), s.stable) for s in model.steady_states(model.nominal_inputs))
    assert found == [(-1, True), (0, False), (1, True)]


def test_changing_a_result_does_not_change_the_next():
    model = chemostat()
    model.steady_point(model.nominal_inputs).x[:] = 0
    assert model.steady_point(model.nominal_inputs).x[1] == pytest.approx(LOW)


def test_check_lists_the_three_states_of_a_reactor(tmp_path):
    def heat(T):
        k = 7.2e10 * np.exp(-8750 / T)
        return 350 - T + 209.205 * k / (1 + k) + 2.09205 * (300 - T)

    result = checked(tmp_path, CSTR)
    listed = result.to_dict()["steady_states"]
    expected = [brentq(heat, *ends) for ends in ((360, 390), (340, 360), (310, 340))]
    assert [state["values"]["T"] for state in listed] == pytest.approx(expected)
    assert [(state["stable"], state["used"]) for state in listed] == [(False, False), (False, False), (True, True)]
    assert result.steady_state == listed[2]["values"]
    assert "Of the 3 steady states in the box, the study takes the stable one" in answer(result)[-1]
    assert "The steady states in the box" in result.save(tmp_path / "out").read_text("utf-8")


def test_a_scenario_that_starts_at_the_saddle_stays_with_it(tmp_path):
    scenario = '[scenario]\nduration = 1\nsample_time = 0.1\ninitial = { C = 0.5, T = 350 }\nestimate = "steady"'
    result = checked(tmp_path, CSTR + scenario)
    model = result.study.model
    assert result.steady_state["T"] == pytest.approx(350, abs=0.1)
    assert model.operating_point(result.study.scenario.observer_start(model)).x[1] == pytest.approx(350, abs=0.1)
    assert "the unstable one" in answer(result)[-1]


def test_a_released_design_that_was_made_at_the_saddle_says_so():
    design = gs.load_design(Path(__file__).with_name("made-at-the-saddle.design.json"))
    findings = at_its_steady_state(design, type(design).verify)
    assert "hold at the unstable steady state X = 0.9951, S = 1.512" in findings[0]
