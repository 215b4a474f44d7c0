"""Observers over a log, beside their peers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import gainsmith as gs
import numpy as np
from gainsmith.models.compiled import Compiled
from gainsmith.models.operating import consistent, evaluator, linearise
from gainsmith.observers.observer import Slopes, injection
from measure import Side, do_mpc_model, rms, timed
from scipy.integrate import solve_ivp
from scipy.linalg import expm


class Case:
    """A design with a simulated log, and gainsmith's own run over it."""

    def __init__(self, model: gs.Model, method: Any, scenario: gs.Scenario, repeats: int = 5) -> None:
        self.design, self.plant = gs.design_observer(model, method, scenario), gs.simulate_plant(model, scenario)
        self.model, self.dt, self.names = self.design.model, scenario.sample_time, list(self.design.model.states)
        self.log = self.plant.truth.time, self.plant.inputs(self.model), self.plant.readings(self.model)
        compiling, _ = timed(lambda: self.design.stepper.compiler.for_online_use(), 1)  # as a longer log would at once
        again, run = timed(lambda: self.design.stepper.run(*self.log), repeats)
        self.setup, self.each, self.estimates = compiling, again / len(run.time), run.stack(self.names)

    def ours(self, reference: np.ndarray, rows: slice) -> Side:
        return Side(self.setup, self.each, rms(self.estimates[rows] - reference[rows]))


def steam_rates(x: Any, Q: float) -> list:
    kg = 4.7e-4 * Q - 3.567
    flux = kg * Q * 1e-3 * x[1] / (Q * 0.0115 + kg * x[1])
    return [-0.072 * x[0], 0.072 * x[0] - flux, flux]


def steam_jacobian(x: np.ndarray, Q: float) -> np.ndarray:
    kg = 4.7e-4 * Q - 3.567
    a = kg * Q * 1e-3 * Q * 0.0115 / (Q * 0.0115 + kg * x[1]) ** 2
    return np.array([[-0.072, 0, 0], [0.072, -a, 0], [0, a, 0]])


def steam(method: Any, noise: float = 0) -> Case:
    """Inputs are held between samples here, as the peers hold them."""
    study = gs.load_example("steam")
    data = study.model.to_dict()
    data["inputs"]["Q"]["held"], data["outputs"]["oil"]["noise"] = True, noise
    return Case(gs.Model.parse(data), method, study.scenario)


def steam_gain() -> tuple[Case, np.ndarray]:
    """The paper's gain, and the correction that it makes at each sample."""
    case = steam(gs.Fixed(gain=[100, 25, 8]))
    return case, injection(case.design.gain * case.dt, np.array([[0, 0, 1.0]]), np.eye(1), np.linalg.solve)[:, 0]


def steam_loop(case: Case, K: np.ndarray, tolerance: float) -> np.ndarray:
    (_, u, y), options = case.log, {"rtol": tolerance, "atol": tolerance, "first_step": case.dt}
    path = [x := case.design.start.x]
    for Q, reading in zip(u[:-1, 0], y[1:, 0], strict=True):
        x = solve_ivp(lambda t, x, Q=Q: steam_rates(x, Q), (0, case.dt), x, **options).y[:, -1]
        path.append(x := x + K * (reading - x[2]))
    return np.array(path)


def steam_observer() -> tuple[Side, Side]:
    case, K = steam_gain()
    (seconds, path), reference = timed(lambda: steam_loop(case, K, 1e-6)), steam_loop(case, K, 1e-13)
    return case.ours(reference, slice(None)), Side(0, seconds / len(path), rms(path - reference))


def filterpy_ekf(case: Case, predict: Callable, correct: Callable = lambda x: x) -> tuple[Side, Side]:
    """``predict(x, u)`` gives the next state and the Jacobian. The error is against the plant, in the second half."""
    from filterpy.kalman import ExtendedKalmanFilter

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u: Any = 0) -> None:
            self.x, J = predict(self.x, u)
            self.F = expm(J * case.dt)

    (_, u, y), tuning, outputs = case.log, case.design.observer, list(case.model.outputs.values())
    H = np.array([[name == output.value for name in case.names] for output in outputs], float)
    absolute, relative = np.array([(output.noise.absolute, output.noise.relative) for output in outputs]).T

    def loop() -> np.ndarray:
        peer, path = Filter(len(case.names), len(H)), []
        peer.x, peer.P, peer.Q = (
            case.design.start.x.copy(),
            np.diag(tuning.variance),
            np.diag(tuning.diffusion) * case.dt,
        )
        for k, reading in enumerate(y):
            if k:
                peer.predict(u[k - 1])
            R = np.diag((absolute + relative * np.maximum(H @ peer.x, reading / 2)) ** 2 + tuning.noise_floor)
            peer.update(reading, lambda x: H, H.dot, R)
            peer.x = correct(peer.x)
            path.append(peer.x)
        return np.array(path)

    (seconds, path), truth, late = timed(loop), case.plant.truth.stack(case.names), slice(len(y) // 2, None)
    return case.ours(truth, late), Side(0, seconds / len(y), rms((path - truth)[late]))


def small_ekf_filterpy() -> tuple[Side, Side]:
    case = steam(gs.Ekf(bounds="clip"), 0.1)

    def predict(x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h, Q = case.dt, u[0]
        k1 = np.array(steam_rates(x, Q))
        k2 = np.array(steam_rates(x + h / 2 * k1, Q))
        k3 = np.array(steam_rates(x + h / 2 * k2, Q))
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + steam_rates(x + h * k3, Q)), steam_jacobian(x, Q)

    return filterpy_ekf(case, predict, lambda x: np.maximum(x, 0))


def column_ekf_filterpy() -> tuple[Side, Side]:
    """The peer's prediction is one compiled call: RK4, with two Newton steps for the temperatures at each stage."""
    study = gs.load_example("btx")
    case = Case(study.model, gs.Ekf(), study.scenario)
    model, h, (x, z, u, *_) = case.model, case.dt, case.model.graph
    residuals = model.at(x, z, u)[1]
    newton = ca.Function("newton", [x, z, u], [z - ca.solve(ca.jacobian(residuals, z), residuals)])
    T, slopes = newton(x, z, u), [0]
    for share in (0, 0.5, 0.5, 1):
        at = x + share * h * slopes[-1]
        T = newton(at, newton(at, T, u), u)
        slopes.append(model.at(at, T, u)[0])
    J = ca.densify(Slopes(model, x, T, u).along(ca.SX.eye(36))[0])
    step = Compiled(
        ca.Function("step", [x, z, u], [x + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]), T, J.T])
    )
    temperatures = case.design.start.z

    def predict(x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal temperatures
        x, temperatures, J = step(x, temperatures, u)
        return x, J.reshape(36, 36)

    def physical(x: np.ndarray) -> np.ndarray:
        stages = np.maximum(x, 0).reshape(18, 2)
        return (stages / np.maximum(1, stages.sum(axis=1, keepdims=True))).ravel()

    return filterpy_ekf(case, predict, physical)


def splitter_ekf_filterpy() -> tuple[Side, Side]:
    """The peer takes one exponential Euler step, with the matrix exponential that it needs for the covariance."""
    from filterpy.kalman import ExtendedKalmanFilter

    study = gs.load_example("splitter")
    scenario = study.scenario.replace(duration=3, after=0)
    designing, _ = timed(lambda: gs.design_observer(study.model, gs.Ekf(), scenario), 1)
    case = Case(study.model, gs.Ekf(), scenario, 1)
    (_, u, y), tuning, model, n = case.log, case.design.observer, case.model, len(case.names)
    stack = evaluator(model)

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u: Any = 0) -> None:
            point = consistent(model, self.x, u, self.point.z)
            rates = stack.values(point.x, point.z, u)[:n, None]
            flow = expm(np.block([[self.local.A, rates], [np.zeros(n + 1)]]) * case.dt)
            self.x, self.F = self.x + flow[:n, n], flow[:n, :n]

    def loop() -> np.ndarray:
        peer, path, first = Filter(n, y.shape[1]), [], n + len(model.algebraic)
        peer.point = case.design.start
        peer.x, peer.P, peer.Q = peer.point.x.copy(), np.diag(tuning.variance), np.diag(tuning.diffusion) * case.dt
        R = np.diag([output.noise.absolute**2 for output in model.outputs.values()])
        for k, reading in enumerate(y):
            if k:
                peer.predict(u[k - 1])
            peer.point = point = consistent(model, peer.x, u[k], peer.point.z)
            peer.local, seen = linearise(model, point), stack.values(point.x, point.z, u[k])[first : first + len(R)]
            peer.update(reading, lambda x: peer.local.C, lambda x, seen=seen: seen, R)
            path.append(peer.x)
        return np.array(path)

    (seconds, path), truth, late = timed(loop, 1), case.plant.truth.stack(case.names), slice(len(y) // 2, None)
    ours = replace(case.ours(truth, late), setup=designing + case.setup)
    return ours, Side(0, seconds / len(y), rms((path - truth)[late]))


def small_ekf_do_mpc() -> tuple[Side, Side]:
    import do_mpc

    case = steam(gs.Ekf(bounds="clip"), 0.1)
    (_, u, y), tuning = case.log, case.design.observer

    def build() -> Any:
        peer = do_mpc.estimator.EKF(do_mpc_model(case.model))
        peer.settings.t_step = case.dt
        peer.setup()
        peer.x0, peer.P0 = case.design.start.x, np.diag(tuning.variance)
        peer.set_initial_guess()
        return peer

    setup, peers = timed(build)[0], [build() for _ in range(3)]
    Q, R = np.diag(tuning.diffusion), np.array([[0.01]])

    def march(peer: Any) -> list:
        return [peer.make_step(y[k, None], u[k - 1, None], Q, R).ravel() for k in range(1, len(y))]

    seconds, path = timed(lambda: march(peers.pop()))
    truth, late = case.plant.truth.stack(case.names), slice(len(y) // 2, None)
    return case.ours(truth, late), Side(setup, seconds / len(path), rms(np.array(path)[late.start - 1 :] - truth[late]))


def ternary_idas() -> tuple[Side, Side]:
    """The same sampled gains, with IDAS predicting at the loosest tolerance that is as accurate as gainsmith."""
    study = gs.load_example("splitter")
    plan, inputs = study.observers["ternary49"], {k: v for k, v in study.scenario.inputs.items() if k != "reflux"}
    case = Case(plan.view(study.model), plan.method, study.scenario.replace(inputs=inputs))
    model, (_, u, y), D = case.model, case.log, case.design.observer.matrix(case.model)[:, 0]
    x, z, push = model.graph.x, model.graph.z, ca.SX.sym("push")
    rates, residuals, output, _ = model.at(x, z, u[0])
    sensor = Compiled(ca.Function("sensor", [x, z], [output, Slopes(model, x, z, u[0]).along(ca.SX(ca.DM(D)))[1]]))
    omega, xi = plan.method.frequency, plan.method.damping
    poles = np.exp(np.roots([1, 2 * xi * omega, omega**2]) * case.dt)
    problem = {"x": x, "z": z, "p": push, "ode": rates + ca.sparsify(ca.DM(D)) * push, "alg": residuals}

    def build(tolerance: float) -> Any:
        return ca.integrator("idas", "idas", problem, 0, case.dt, {"reltol": tolerance, "abstol": tolerance / 100})

    def loop(integrator: Any) -> np.ndarray:
        path, T, integral, slope = [case.design.start.x], case.design.start.z, 0.0, 1.0
        for reading in y[1:, 0]:
            step = integrator(x0=path[-1], z0=T, p=integral / slope)
            state, T = step["xf"].full().ravel(), step["zf"].full().ravel()
            (predicted,), (slope,) = sensor(state, T)
            integral += np.prod(1 - poles) / case.dt * (reading - predicted)
            path.append(state + D * (1 - np.prod(poles)) * (reading - predicted) / slope)
        return np.array(path)

    ours = case.ours(reference := loop(build(1e-9)), slice(None))
    tolerances = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6)
    loosest = next(each for each in tolerances if rms(loop(build(each)) - reference) <= 1.5 * ours.error)
    setup, integrator = timed(lambda: build(loosest))
    seconds, path = timed(lambda: loop(integrator))
    return ours, Side(setup, seconds / len(y), rms(path - reference))
