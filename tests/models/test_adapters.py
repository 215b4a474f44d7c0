import casadi as ca
import control
import gainsmith as gs
import numpy as np
import pytest
from scipy import signal

BOX = {"range": [0, 2]}


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_casadi_dae_keeps_its_values_and_its_parameters(kind, as_function):
    x, z, u, p = kind.sym("x", 2), kind.sym("z"), kind.sym("u"), kind.sym("p")
    dae = {"x": x, "z": z, "u": u, "p": p, "ode": ca.DM([[0, 1], [-1, 0]]) @ x * p + u, "alg": z**3 - x[0], "y": z}
    if as_function:
        dae = ca.Function("dae", [x, z, u, p], [dae["ode"], dae["alg"], z], list("xzup"), ["ode", "alg", "y"])
    model = gs.Model.from_casadi(
        dae,
        states={"a": BOX, "b": BOX},
        algebraic={"c": {"guess": 1}},
        inputs={"u": BOX},
        outputs={"c": {}},
        parameters={"k": 3},
    )
    values = model.with_parameters({"k": 5}).function([1, 2], 3, 0.5)
    assert ca.vertcat(*values).full().ravel() == pytest.approx([10.5, -4.5, 26, 3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: {"ode": ca.vertcat(x, x)}, "ode has 2 entries"),
        (lambda x: {"quad": x}, 'unknown key "quad"'),
        (lambda x: {"ode": x * ca.MX.sym("loose")}, "elementary operations"),
        (lambda x: {"ode": ca.interpolant("table", "linear", [[0, 1]], [0, 1])(x)}, "elementary"),
        (lambda x: {"y": 2 * x}, "a variable's name"),
    ],
)
def test_a_casadi_model_that_does_not_fit_is_refused(change, message):
    x = ca.MX.sym("x")
    with pytest.raises(gs.InputError, match=message):
        gs.Model.from_casadi({"x": x, "ode": -x, "y": x} | change(x), states={"a": BOX}, outputs={"a": {}})


@pytest.mark.parametrize("system", [control.tf([1, 3], [1, 1, 2]), signal.lti([1, 3], [1, 1, 2])])
def test_a_linear_system_has_its_step_response_and_gets_its_poles(system):
    model = gs.Model.from_statespace(system)
    scenario = gs.Scenario(duration=5, sample_time=0.1, initial={"x": 0}, inputs={"u_0": 1})
    response = gs.simulate_plant(model, scenario).truth["y_0"]
    assert response == pytest.approx(signal.step(([1, 3], [1, 1, 2]), T=scenario.time)[1], abs=1e-7)
    gain, matrices = gs.design_observer(model, gs.Lmi(decay_rate=2)).gain, system.to_ss()
    assert np.linalg.eigvals(matrices.A - gain @ matrices.C).real.max() <= -2


def test_a_discrete_system_is_refused():
    with pytest.raises(gs.InputError, match="discrete"):
        gs.Model.from_statespace(control.ss(0.5, 1, 1, 0, dt=0.1))
