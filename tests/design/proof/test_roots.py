"""The enclosure of an algebraic variable that has no closed form in the algebra."""

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.proof.bounds.enclosure import Values
from gainsmith.design.proof.bounds.exact_model import exact_model


@pytest.mark.parametrize("guess", [-1e9, -3, 0.5, 9.99, np.nan])
def test_a_root_is_enclosed_tightly_from_any_first_guess(guess):
    model = gs.Model.from_equations(
        states={"x": {"rate": "-x", "range": [0.01, 100]}},
        algebraic={"z": {"residual": "exp(z) - x", "guess": 0, "range": [-10, 10]}},
        outputs={"y": {"value": "z"}},
    )
    exact, ends = exact_model(model, 1e-4), np.geomspace(0.01, 100, 30)
    low, high = (np.column_stack([side, np.full(29, guess)]) for side in (ends[:-1], ends[1:]))
    with np.errstate(all="ignore"):
        root = Values(exact.domain, low, high).of(exact.rows[-1])
    for room in (np.log(ends[:-1]) - root.low, root.high - np.log(ends[1:])):
        assert ((room >= 0) & (room < 1e-9)).all()
