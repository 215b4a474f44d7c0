"""Machine code against its reference, CasADi's interpreter."""

import ctypes
import json
from pathlib import Path

import casadi as ca
import gainsmith as gs
import numpy as np
import pytest
from gainsmith.observers.runtime.native import engine
from gainsmith.observers.runtime.native.emit import Module, UnsupportedError
from gainsmith.observers.runtime.native.policy import SETTING

RELEASED = sorted((Path(__file__).parents[2] / "released" / "format-1").glob("*.design.json"))


def both(monkeypatch, work):
    found = []
    for wish in ("never", "always"):
        monkeypatch.setenv(SETTING, wish)
        found.append(work())
    return found


def log_for(design, rows=120):
    """Uneven times, and readings around the first estimate's, of which some are missing."""
    model, random = design.model, np.random.default_rng(0)
    time = np.cumsum(random.choice([1, 1, 1, 0.5, 3], rows)) * design.stepping.sample_time
    level = np.array(model.function(design.start.x, design.start.z, design.start.u)[2]).ravel()
    readings = level * (1 + 0.003 * random.normal(size=(rows, len(level))))
    readings[random.random(readings.shape) < 0.1] = np.nan
    return time, np.tile(design.start.u, (rows, 1)), readings


def assert_alike(monkeypatch, design):
    slow, quick = both(monkeypatch, lambda: design.stepper.run(*log_for(design)))
    assert design.stepper.compiler.program(0) is not None
    for name, values in slow.values.items():
        assert quick[name] == pytest.approx(values, rel=1e-9, abs=1e-12, nan_ok=True)


def test_each_operation_gives_the_interpreters_bits():
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    unary = [ca.exp, ca.log, ca.sqrt, ca.sin, ca.tanh, ca.erf, ca.fabs, ca.sign, ca.floor, ca.logic_not, ca.asinh]
    binary = [ca.fmin, ca.fmax, ca.power, ca.atan2, ca.lt, ca.le, ca.eq, ca.ne, ca.logic_and, ca.logic_or]
    values = [*(f(a) for f in unary), *(f(a, b) for f in binary), ca.if_else(a, b, 3), a**0.5, a * a, -a, 1 / a]
    function, module = ca.Function("f", [ca.vertcat(a, b)], [ca.vertcat(*values)]), Module()
    module.add("f", function)
    for effort in (0, 1):
        code = engine.Code(str(module), module.library, effort)
        call = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(code.address("f"))
        special = [0.0, -1.5, 0.3, 2.0, np.inf, -np.inf, np.nan]
        for point in np.array([(x, y) for x in special for y in special]):
            result = np.empty(len(values))
            call(point.ctypes.data, result.ctypes.data)
            np.testing.assert_array_equal(result, function(point).full().ravel())


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_every_method_agrees_with_the_interpreter(monkeypatch, path):
    assert_alike(monkeypatch, gs.load_design(path))


@pytest.mark.parametrize("speed", [1, 1000], ids=["explicit", "stiff"])
def test_a_covariance_in_loops_agrees_with_the_interpreter(monkeypatch, plant, speed):
    chain = {f"x{k}": (f"{speed ** (k % 2)}*({f'x{k - 1}' if k else 1} - x{k}^2)", 0, 2) for k in range(7)}
    model = plant(chain, {"value": "x6", "noise": 0.01}, {"value": "x2*x3", "noise": 0.01})
    design = gs.design_observer(model, gs.Ekf(), gs.Scenario(duration=5, sample_time=0.1))
    assert design.stepping.stiff == (speed > 1)
    assert_alike(monkeypatch, design)


def test_a_divergence_is_reported_at_the_same_time(monkeypatch, plant):
    scenario = gs.Scenario(duration=5, sample_time=0.1, estimate={"x": 1})
    design = gs.design_observer(plant({"x": ("x^2", 0, 2)}, "x"), gs.OpenLoop(), scenario)

    def message():
        with pytest.raises(gs.DivergedError) as error:
            design.stepper.run(scenario.time, np.empty((51, 0)), np.zeros((51, 1)))
        return error.value.message

    slow, quick = both(monkeypatch, message)
    assert slow == quick and "t = 1" in quick


def test_online_samples_of_every_kind_agree_with_the_interpreter(monkeypatch, tank_design):
    def session():
        observer, seen = tank_design.online(), []
        for k in range(60):
            values = {"pump": 1.2, "level": None if k in (20, 21) else 3 + np.sin(k / 5)}
            seen.append(observer.step(4 * k + 400 * (k > 40), values))
            if k % 25 == 10:
                with pytest.raises(gs.InputError):
                    observer.step(4 * k + 1000, {"levle": 1.0})
                saved, observer = json.dumps(observer.state()), tank_design.online()
                observer.restore(json.loads(saved))
        return seen, observer.estimates, observer.state()

    slow, quick = both(monkeypatch, session)
    assert quick == slow


def test_a_short_run_is_interpreted_and_a_long_one_compiled(monkeypatch, plant):
    monkeypatch.delenv(SETTING, raising=False)
    design = gs.design_observer(plant({"x": ("1 - x", 0, 2)}, "x"), gs.Ekf(), gs.Scenario(duration=5, sample_time=0.1))
    for rows, compiled in ((50, False), (200_000, True)):
        design.stepper.run(*log_for(design, rows))
        assert (design.stepper.compiler.program(0) is not None) == compiled


def test_the_interpreter_stands_in_where_no_code_may_run(monkeypatch, plant):
    def forbidden():
        raise UnsupportedError("no executable memory")

    monkeypatch.setattr(engine, "_llvm", forbidden)
    monkeypatch.setenv(SETTING, "always")
    design = gs.design_observer(plant({"x": ("-x", 0, 2)}, "x"), gs.OpenLoop(), gs.Scenario(duration=1, sample_time=1))
    assert design.stepper.run(np.arange(2.0), np.empty((2, 0)), np.zeros((2, 1)))["x"][1] == pytest.approx(np.exp(-1))
