"""Equations that exist in Python already: as a function, in CasADi, or as state-space matrices."""

import re
import warnings
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from .equations import EQUATION_KEYS, Equations, Graph, Table, column
from .errors import InputError, listing, unknown
from .expressions import Expr

# CasADi's name for each part of a model, and the table that declares its entries.
_SYMBOLS = {"x": "states", "z": "algebraic", "u": "inputs", "p": "parameters"}
_VALUES = {"ode": "states", "alg": "algebraic", "y": "outputs"}


def traced_graph(equations: Callable[[Any], Mapping[str, Expr]], declared: Equations) -> Graph:
    """What a function returns under each variable's name, when it is called on new symbols."""
    symbols = declared.symbols()
    named = dict(zip(declared.symbol_names(), ca.vertsplit(ca.vertcat(*symbols)), strict=True))
    given = _traced(equations, named)
    expected = [name for table in EQUATION_KEYS for name in getattr(declared, table)]
    if extra := [name for name in given if name not in expected]:
        raise InputError(unknown("variable", extra[0], expected), "equations")
    if missing := [name for name in expected if name not in given]:
        raise InputError(f"no equation was returned for {listing(missing)}", "equations")
    columns = [
        column([named.get(name, given[name]) if table == "outputs" else given[name] for name in entries])
        for table, entries in ((table, getattr(declared, table)) for table in EQUATION_KEYS)
    ]
    return Graph(*symbols, *columns)


def _traced(equations: Callable[[Any], Mapping[str, Expr]], symbols: dict[str, Expr]) -> dict[str, Expr]:
    """Call a user's function on symbols, and explain the two usual ways in which that goes wrong."""
    advice = "Use NumPy's or CasADi's functions in place of math's, and casadi.if_else in place of if"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # CasADi's notice on NumPy calls, moot for scalars
            given = {name: ca.SX(value) for name, value in equations(SimpleNamespace(**symbols)).items()}
    except (RuntimeError, TypeError) as error:
        raise InputError(f"the function failed on symbols ({str(error)[-160:]}). {advice}", "equations") from error
    for name, value in given.items():
        if not value.is_scalar():
            raise InputError(f"expected one value, found {value.numel()}", f"equations.{name}")
        if _holds_nan(value):
            raise InputError(f"it holds a NaN. {advice}", f"equations.{name}")
    return given


def _holds_nan(value: Expr) -> bool:
    function = ca.Function("probe", ca.symvar(value), [value])
    steps = range(function.n_instructions())
    return any(function.instruction_id(k) == ca.OP_CONST and np.isnan(function.instruction_constant(k)) for k in steps)


def casadi_graph(dae: Any, declared: Equations) -> Graph:
    """A function or a table with CasADi's usual keys, on new symbols that have the declared names."""
    try:
        if isinstance(dae, Mapping):
            for key in dae.keys() - _SYMBOLS.keys() - _VALUES.keys():
                raise InputError(unknown("key", str(key), [*_SYMBOLS, *_VALUES]), "dae")
            given, made = ([key for key in keys if key in dae] for keys in (_SYMBOLS, _VALUES))
            dae = ca.Function("dae", [dae[key] for key in given], [dae[key] for key in made], given, made)
        if not (isinstance(dae, ca.Function) and set(dae.name_in()) <= _SYMBOLS.keys() and "ode" in dae.name_out()):
            raise InputError(
                "expected a dict or a Function from x, z, u and p to ode, alg and y, by these names", "dae"
            )
        sizes = {key: dae.numel_in(key) for key in dae.name_in()} | {key: dae.numel_out(key) for key in dae.name_out()}
        for key, table in (_SYMBOLS | _VALUES).items():
            if (size := sizes.get(key, 0)) != len(getattr(declared, table)):
                raise InputError(f"{key} has {size} entries. Declare exactly as many, in their order", table)
        symbols = dict(zip(_SYMBOLS, declared.symbols(), strict=True))
        values = dae.call({key: ca.reshape(symbols[key], dae.size_in(key)) for key in dae.name_in()})
    except RuntimeError as error:
        raise InputError(f"it cannot be written out in elementary operations ({str(error)[-200:]})", "dae") from error
    return Graph(*symbols.values(), *(ca.vec(values.get(key, ca.SX(0, 1))) for key in [*_VALUES, "derived"]))


def linear_parts(system: Any, tables: dict[str, Table | None]) -> tuple[dict[str, Expr], dict[str, Any]]:
    """x' = Ax + Bu and y = Cx + Du in CasADi, and the tables with those that were left out filled in."""
    system = system.to_ss() if hasattr(system, "to_ss") else system
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"expected a state-space system or a transfer function, found {type(system).__name__}", "system"
        )
    if getattr(system, "dt", None):
        raise InputError("it is in discrete time. Convert it to continuous time first", "system")
    A, B, C, D = (ca.sparsify(ca.DM(np.asarray(getattr(system, name), float))) for name in "ABCD")
    x, u, filled = ca.SX.sym("x", A.size1()), ca.SX.sym("u", B.size2()), {}
    for table, letter, count in (("states", "x", A.size1()), ("inputs", "u", B.size2()), ("outputs", "y", C.size1())):
        labels = getattr(system, f"{table[:-1]}_labels", None) or [f"{letter}_{k}" for k in range(count)]
        entry = {} if table == "outputs" else {"range": [-1, 1]}
        filled[table] = tables[table] or {re.sub(r"\W+", "_", label).strip("_"): entry for label in labels}
    return {"x": x, "u": u, "ode": A @ x + B @ u, "y": C @ x + D @ u}, filled
