"""Our machine code beside other compiled code: our own exported C, and a loop in Numba."""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import gainsmith as gs
import numpy as np
from measure import Side, rms, timed
from observing import Case, steam_gain, steam_loop

LOOP = """#include "soft.h"
static soft_observer observer;
int replay(int rows, const double *t, const double *u, const double *y, double *estimates) {
    int status = 0;
    soft_init(&observer);
    for (int k = 0; k < rows && !status; k++)
        status = soft_step(&observer, t[k], u + k * SOFT_INPUTS, y + k * SOFT_OUTPUTS, estimates + k * SOFT_ESTIMATES);
    return status;
}
"""


def exported(case: Case) -> tuple[Side, Side]:
    """The C runs over arrays in memory, as we do. The error is each side's distance from the other."""
    arrays = [*map(np.ascontiguousarray, case.log), np.empty((len(case.log[0]), len(case.design.stepper.kernel.names)))]
    with tempfile.TemporaryDirectory() as folder:
        gs.export_c(case.design, folder, "soft")
        Path(folder, "loop.c").write_text(LOOP)
        command = ["gcc", "-O2", "-shared", "-fPIC", "-o", "soft.so", "loop.c", "soft.c", "soft_equations.c", "-lm"]
        setup, _ = timed(lambda: subprocess.run(command, cwd=folder, check=True), 1)
        replay = ctypes.CDLL(str(Path(folder, "soft.so"))).replay
    seconds, status = timed(lambda: replay(len(arrays[0]), *(ctypes.c_void_p(a.ctypes.data) for a in arrays)), 5)
    assert status == 0
    ours = case.ours(arrays[-1][:, : len(case.names)], slice(None))
    return ours, Side(setup, seconds / len(arrays[0]), ours.error)


def steam_c() -> tuple[Side, Side]:
    return exported(steam_gain()[0])


def column_c() -> tuple[Side, Side]:
    study = gs.load_example("btx")
    return exported(Case(study.model, study.observers["constant_gain"].method, study.scenario))


def steam_numba() -> tuple[Side, Side]:
    """One classical Runge-Kutta step a sample, in scalars, with no control of its error and no checks."""
    from numba import njit

    @njit
    def rates(plant: float, layer: float, Q: float) -> tuple[float, float, float]:
        kg = 4.7e-4 * Q - 3.567
        flux = kg * Q * 1e-3 * layer / (Q * 0.0115 + kg * layer)
        return -0.072 * plant, 0.072 * plant - flux, flux

    @njit
    def loop(start: np.ndarray, u: np.ndarray, y: np.ndarray, K: np.ndarray, h: float) -> np.ndarray:
        path = np.empty((len(y), 3))
        path[0] = start
        for k in range(1, len(y)):
            x, Q = path[k - 1], u[k - 1, 0]
            a = rates(x[0], x[1], Q)
            b = rates(x[0] + h / 2 * a[0], x[1] + h / 2 * a[1], Q)
            c = rates(x[0] + h / 2 * b[0], x[1] + h / 2 * b[1], Q)
            d = rates(x[0] + h * c[0], x[1] + h * c[1], Q)
            for j in range(3):
                path[k, j] = x[j] + h / 6 * (a[j] + 2 * b[j] + 2 * c[j] + d[j])
            miss = y[k, 0] - path[k, 2]
            for j in range(3):
                path[k, j] += K[j] * miss
        return path

    case, K = steam_gain()
    arguments, reference = (case.design.start.x, *case.log[1:], K, case.dt), steam_loop(case, K, 1e-13)
    setup, _ = timed(lambda: loop(*arguments), 1)
    seconds, path = timed(lambda: loop(*arguments), 5)
    return case.ours(reference, slice(None)), Side(setup, seconds / len(path), rms(path - reference))


def online_step() -> tuple[Side, Side]:
    """The peer is the same call with CasADi's interpreter behind it."""
    case, _ = steam_gain()
    time, u, y = (part.ravel().tolist() for part in case.log)
    rows = [(t, {"Q": Q, "oil": oil}) for t, Q, oil in zip(time, u, y, strict=True)]

    def side(setting: str) -> Side:
        def march() -> list[dict[str, float]]:
            step = case.design.online().step
            return [step(t, values) for t, values in rows]

        with mock.patch.dict(os.environ, GAINSMITH_NATIVE=setting):
            seconds, path = timed(march)
        return Side(0, seconds / len(rows), rms([[row[name] for name in case.names] for row in path] - case.estimates))

    return side("auto"), side("never")
