"""Indexed families and tables, against the same models written out by hand."""

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.studies.study import parse_study
from gainsmith.studies.study_text import with_entries


@pytest.fixture
def tubular(root):
    return (root / "tests/cases/models/tubular.toml").read_text()


def rates(model, values, *inputs):
    x = [values[name.replace("_", "")] for name in model.states]
    found = model.function(x, [], list(inputs))[0].full().ravel()
    return {name.replace("_", ""): rate for name, rate in zip(model.states, found, strict=True)}


def test_a_family_is_the_reactor_that_is_written_out(root, tubular):
    short, long = parse_study(tubular).model, gs.load_study(root / "tests/cases/models/tubular-long.toml").model
    point = np.random.default_rng(0).uniform(*long.box.T)
    values = {name.replace("_", ""): value for name, value in zip(long.states, point, strict=True)}
    assert rates(short, values, 330) == pytest.approx(rates(long, values, 330), rel=1e-12)
    assert list(short.outputs) == ["y_5", "y_10", "y_20"]


def test_the_size_is_one_number(tubular):
    model = parse_study(tubular.replace("n = 20", "n = 7")).model
    assert (len(model.states), list(model.outputs)) == (14, ["y_2", "y_4", "y_7"])


CHAIN = """[model]
sizes = { n = 3 }
parameters."k[1..n]" = [1, 2, 3]
states."x[1..n]" = { rate = "i*sum(k[1..n]*x[1..n]) - max(x[1..i])", range = [0, 1] }
states."x[n]" = { rate = "-k[n]*x[n]" }
"""


def test_a_member_overrides_its_family_and_sums_run_over_ranges():
    found = rates(parse_study(CHAIN).model, {"x1": 0.5, "x2": 0.25, "x3": 1})
    assert found == pytest.approx({"x1": 3.5, "x2": 7.5, "x3": -3})


def test_a_fitted_member_is_written_beside_its_family():
    model = parse_study(with_entries(CHAIN, "parameters", {"k_2": 7.0})).model
    assert dict(model.parameters) == {"k_1": 1, "k_2": 7, "k_3": 3}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max(x[1..i])", "x[i-1]", r'states.x\[1..n\].rate: in x_1.*terms."x\[0\]"'),
        ("max(x[1..i])", "x[1..i]", "needs a sum"),
        ("[1, 2, 3]", "[1, 2]", "or 3 of them"),
        ("n = 3", "n = 60000", "50000"),
        ("-k[n]*x[n]", "interp(x[n], [0, 2, 1], [1, 2, 3])", "must rise"),
        ("-k[n]*x[n]", "interp(x[n], [0, 1], [1, 2, 3])", "one length"),
    ],
)
def test_a_fault_is_named_where_it_was_written(old, new, words):
    with pytest.raises(gs.InputError, match=words):
        parse_study(CHAIN.replace(old, new))


def test_interp_is_numpys(plant):
    xs, ys = [0, 0.1, 0.5, 2], [3, 1, 1, 4]
    model = plant({"x": (f"interp(x, {xs}, {ys})", -1, 3)})
    points = [*np.linspace(-1, 3, 41), np.nan]
    found = [rates(model, {"x": x})["x"] for x in points]
    assert found == pytest.approx(np.interp(points, xs, ys), nan_ok=True)
