"""Vapour-liquid equilibrium with an ideal vapour: K = γ(x, T)·Psat(T)/P."""

import math
from collections.abc import Mapping
from itertools import product

import casadi as ca
import numpy as np
from scipy.optimize import root_scalar

from ..errors import InputError
from ..expressions import Expr
from ..schema import Array
from .databank import resolved
from .mixture import PASCALS, Component, Vle, pascals


def log_vapor_pressure(component: Component, vle: Vle, T: Expr) -> Expr:
    """ln(Psat/Pa). Above its critical point, Wagner's equation goes on with its first term alone."""
    if (w := component.wagner) and (vle.vapor_pressure == "wagner" or not component.antoine):
        # In Tc − T in place of τ, which takes the fewest operations.
        (m, n), Tc = w.powers, w.Tc
        gap = ca.fmax(Tc - T, 1e-9)
        power = gap**m
        curve = (w.C * Tc ** (1 - m) + w.D * Tc ** (1 - n) * (power if n == 2 * m else gap ** (n - m))) * power
        return (math.log(w.Pc) - w.A) + (w.A * Tc + w.B / math.sqrt(Tc) * gap * ca.sqrt(gap) + curve) / T
    a = component.antoine
    assert a is not None
    scale = math.log(10) if a.log == "log10" else 1
    shift = a.C - 273.15 * (a.temperature_unit == "C")
    return (scale * a.A + math.log(PASCALS[a.pressure_unit])) - scale * a.B / (T + shift)


def _binary_matrices(labels: list[str], vle: Vle, T: Expr) -> tuple[Expr, ca.DM]:
    """a + b/T, and the NRTL α, for each ordered pair."""
    a, b, alpha = np.zeros((3, len(labels), len(labels)))
    for pair in vle.pairs:
        if set(pair.components) <= set(labels):
            i, j = map(labels.index, pair.components)
            a[i, j], b[i, j], a[j, i], b[j, i] = pair.a12, pair.b12, pair.a21, pair.b21
            alpha[i, j] = alpha[j, i] = pair.alpha
    return ca.DM(a) + ca.DM(b) / T, ca.DM(alpha)


def log_activity(components: dict[str, Component], vle: Vle, x: Expr, T: Expr) -> Expr:
    """ln γ of each component."""
    if vle.activity == "ideal":
        return ca.SX.zeros(len(components))
    if vle.activity == "unifac":
        return _unifac(components, x, T)
    tau, alpha = _binary_matrices(list(components), vle, T)
    if vle.activity == "wilson":
        Lambda = ca.exp(tau)
        return 1 - ca.log(Lambda @ x) - Lambda.T @ (x / (Lambda @ x))
    G = ca.exp(-alpha * tau)
    mean = ((tau * G).T @ x) / (G.T @ x)
    share = x / (G.T @ x)
    return mean + (tau * G) @ share - G @ (share * mean)


def _unifac(components: dict[str, Component], x: Expr, T: Expr) -> Expr:
    from thermo import unifac

    counts = [component.groups or {} for component in components.values()]
    numbers = sorted({number for groups in counts for number in groups})
    if strange := [number for number in numbers if number not in unifac.UFSG]:
        raise InputError(f"{strange[0]} is not the number of a UNIFAC subgroup", "components")
    groups = [unifac.UFSG[number] for number in numbers]
    energies = np.zeros((len(groups), len(groups)))
    for (m, first), (n, second) in product(enumerate(groups), repeat=2):
        if first.main_group_id != second.main_group_id:
            if second.main_group_id not in unifac.UFIP.get(first.main_group_id, {}):
                raise InputError(
                    f"UNIFAC has no parameter for the groups {first.main_group} and {second.main_group}. "
                    'Use activity = "nrtl" or "wilson"',
                    "vle.activity",
                )
            energies[m, n] = unifac.UFIP[first.main_group_id][second.main_group_id]
    nu = np.array([[row.get(number, 0) for number in numbers] for row in counts], float)
    Q = np.array([group.Q for group in groups])
    r, q, areas = ca.DM(nu @ [group.R for group in groups]), ca.DM(nu @ Q), ca.DM(nu * Q)
    Psi = ca.exp(-ca.DM(energies) / T)

    def residual(area: Expr | ca.DM) -> Expr:  # ln Γ / Q of each group
        theta = area / ca.sum1(area)
        return 1 - ca.log(Psi.T @ theta) - Psi @ (theta / (Psi.T @ theta))

    V, F = r / (r.T @ x), q / (q.T @ x)
    pure = ca.vertcat(*(areas[k, :] @ residual(areas[k, :].T) for k in range(len(counts))))
    return 1 - V + ca.log(V) - 5 * q * (1 - V / F + ca.log(V / F)) + areas @ residual(areas.T @ x) - pure


def k_values(components: dict[str, Component], vle: Vle) -> ca.Function:
    """The function (x, T in K, P in Pa) → K, for a mixture whose constants are all there."""
    x, T, P = ca.SX.sym("x", len(components)), ca.SX.sym("T"), ca.SX.sym("P")
    pressures = ca.vertcat(*(log_vapor_pressure(component, vle, T) for component in components.values()))
    # An estimated fraction can dip below zero, where the activity models are undefined.
    liquid = ca.fmax(x, -1e-6)
    K = ca.exp(log_activity(components, vle, liquid / ca.sum1(liquid), T) + pressures - ca.log(P))
    return ca.Function("K", [x, T, P], [K], {"cse": True})


def boiling_temperature(K: ca.Function, x: Array, pressure: float) -> float:
    """The T at which Σ K·x = 1."""

    def excess(T: float) -> float:
        return float(K(x, T, pressure).T @ ca.DM(x)) - 1

    grid = np.geomspace(1500, 20, 90)  # downwards, since Antoine's equation has a pole at a low temperature
    values = np.array([excess(T) for T in grid])
    for k in np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))[:1]:
        return root_scalar(excess, bracket=(grid[k + 1], grid[k])).root
    raise InputError(f"the mixture does not boil at {pressure:.6g} Pa. Check the pressure, and the constants' units")


def bubble_point(
    composition: Mapping[str, float], pressure: str | float, activity: str = "ideal", vapor_pressure: str = "antoine"
) -> float:
    """The temperature (K) at which a liquid boils. ``composition`` maps compound names to mole fractions."""
    vle = Vle.parse({"activity": activity, "vapor_pressure": vapor_pressure})
    components, vle, _ = resolved({name: Component(name=name) for name in composition}, vle)
    x = np.array(list(composition.values()), float)
    if x.min() < 0 or abs(x.sum() - 1) > 1e-3:
        raise InputError("expected mole fractions that sum to 1", "composition")
    try:
        return boiling_temperature(k_values(components, vle), x / x.sum(), float(pascals(pressure)))
    except ValueError as error:
        raise InputError(str(error), "pressure") from None
