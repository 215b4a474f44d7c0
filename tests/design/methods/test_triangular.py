import json
import tomllib
from fractions import Fraction
from itertools import product

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.models.compiled import rowwise
from gainsmith.studies.examples import example_text

BTX = tomllib.loads(example_text("btx"))["model"]
LOCAL = gs.Lmi(mode="local", decay_rate=0.08)


@pytest.fixture(scope="module")
def btx():
    return gs.load_example("btx")


def named(run, family):
    return [name for name in run.estimate.values if name.startswith(family) and not name.endswith("_sd")]


def late_error(run, family):
    names, late = named(run, family), run.truth.time >= 150
    return np.sqrt(np.mean((run.estimate.stack(names) - run.truth.stack(names))[late] ** 2))


@pytest.mark.slow
def test_the_tuned_high_gain_meets_its_targets(btx):
    plan = btx.observers["high_gain"]
    tuned = gs.tune(btx.model, plan.method, btx.scenario, plan.tuning.replace(trials=40, replicates=1))
    run = gs.simulate(tuned.design, btx.model, btx.scenario)
    assert late_error(run, "x_") <= 0.007
    assert late_error(run, "T_") <= 0.3
    fractions = run.estimate.stack(named(run, "x_"))
    assert 0 <= fractions.min() <= fractions.max() <= 1
    table = tuned.to_pandas()
    assert (table.delta2 / table.delta1).between(15 / 21, 17 / 21).all()


def positive_definite(matrix):
    """Gaussian elimination in fractions, apart from the product's own."""
    rows = [list(row) for row in matrix]
    for k, pivot in enumerate(rows):
        if pivot[k] <= 0:
            return False
        for row in rows[k + 1 :]:
            row[:] = [a - row[k] / pivot[k] * b for a, b in zip(row, pivot, strict=True)]
    return True


@pytest.mark.slow
def test_the_full_chains_satisfy_condition_22(btx, cli, tmp_path):
    gs.save_design(gs.design_observer(btx.model, gs.TriangularHighGain(depth=3), btx.scenario), "d.json")
    document = json.loads((tmp_path / "d.json").read_text("utf-8"))
    chains = document["certificate"]["full_chains"]
    assert [len(chain["S"]) for chain in chains] == [8, 10, 8, 10]
    assert np.mean(chains[1]["ranges"], axis=1) == pytest.approx([0.375] + [0.938] * 8, abs=0.002)
    for chain in chains[:2]:
        S, n = np.array([[Fraction(v) for v in row] for row in chain["S"]]), len(chain["S"])
        assert not np.triu(S, 2).any()
        assert all(high / low >= 1.1 / 0.9 for low, high in chain["ranges"])
        for corner in list(product(*chain["ranges"]))[::5]:
            A = np.diag([Fraction(v) for v in corner], 1)
            bound = np.diag([Fraction(chain["rho"]) * (k == 0) - Fraction(chain["nu"]) for k in range(n)])
            assert positive_definite(bound - A.T @ S - S @ A)
    assert cli("verify", "d.json").code == 0
    for spoil in (
        lambda d: d["certificate"]["full_chains"][1].update(rho=0.5),
        lambda d: d["gain"][0].__setitem__(0, 0.1),
    ):
        edited = json.loads(json.dumps(document))
        spoil(edited)
        (tmp_path / "e.json").write_text(json.dumps(edited))
        assert cli("verify", "e.json").code == 3


@pytest.mark.parametrize("full", [False, True])
def test_a_cascade_in_any_order_with_a_negative_link(plant, full):
    states = {"c": ("-0.1*c", 1, 4), "a": ("sqrt(b) - a", 0, 9), "b": ("5 - c - 0.5*b", 1, 12)}
    model = plant(states, "2*a")
    scenario = gs.Scenario(duration=8, sample_time=0.005, initial={"a": 1, "b": 4, "c": 3.5})
    design = gs.design_observer(model, gs.TriangularHighGain(theta=6, full=full), scenario)
    (chain,) = design.certificate.chains
    assert chain.states == ["a", "b", "c"]
    assert chain.ranges[0][0] <= 0.5 / np.sqrt(12) and chain.ranges[0][1] >= 0.5 and chain.ranges[1][1] < 0
    assert (chain.S[0][2] != 0) is full
    assert gs.simulate(design, model, scenario).metrics.final < 0.02


def test_a_link_that_can_vanish_is_named(plant):
    model = plant({"a": ("b - a", 0, 1), "b": ("c^2 - b", 0, 1), "c": ("-c", -1, 1)}, "a")
    with pytest.raises(gs.NoDesignError, match=r"link from c to b breaks hypothesis H1.*depth = 2"):
        gs.design_observer(model, gs.TriangularHighGain())
    assert gs.design_observer(model, gs.TriangularHighGain(depth=2)).gain[2] == 0


@pytest.mark.parametrize("method", [gs.OpenLoop(), gs.TriangularHighGain(theta=0.1, depth=3)], ids=lambda m: m.name)
@pytest.mark.parametrize("rate", [0.3, 2])
def test_the_residual_decays_at_the_constraint_rate(btx, method, rate):
    scenario = btx.scenario.replace(duration=2, after=0)
    run = gs.simulate(
        gs.design_observer(btx.model, method.replace(constraint_rate=rate), scenario), btx.model, scenario
    )
    parts = (run.estimate.stack(list(btx.model.states)), run.estimate.stack(list(btx.model.algebraic)))
    residuals = rowwise(btx.model.function, *parts, run.truth.stack(list(btx.model.inputs)))[1]
    assert residuals == pytest.approx(np.exp(-rate * run.truth.time)[:, None] * residuals[0], rel=5e-3)


def test_the_constant_gain_meets_its_targets(btx):
    design = gs.design_observer(btx.model, LOCAL, btx.scenario)
    run = gs.simulate(design, btx.model, btx.scenario)
    assert design.guarantee == "local" and design.verify()
    assert late_error(run, "x_") <= 0.001
    assert run.error_norm[run.truth.time >= 90].max() / 6 < 0.02


@pytest.fixture(
    scope="module",
    params=[
        ({"vle": {"activity": "unifac"}}, {}),
        ({"efficiency": 0.7}, {}),
        ({}, {"z_benzene": [[100, 0.57]]}),
        ({"stages": 26, "feed": BTX["column"]["feed"] | {"stage": 13}}, {}),
    ],
    ids=["non-ideal", "murphree", "feed step", "26 stages"],
)
def other_column(request, btx):
    column, inputs = request.param
    last = str(column.get("stages", 18))
    outputs = {name: entry | {"value": entry["value"].replace("18", last)} for name, entry in BTX["outputs"].items()}
    model, scenario = (
        gs.Model.from_column(BTX["column"] | column, outputs),
        btx.scenario.replace(inputs=inputs, duration=500, after=350),
    )
    return model, gs.simulate_plant(model, scenario)


@pytest.mark.parametrize("method", [LOCAL, gs.TriangularHighGain(theta=0.2, depth=3)], ids=lambda m: m.name)
def test_convergence_on_other_columns(other_column, method):
    model, plant = other_column
    error = gs.simulate(gs.design_observer(model, method, plant.scenario), plant).metrics.rmse
    assert error < (0.002 if method is LOCAL else 0.012)


@pytest.mark.slow
def test_the_local_mode_serves_the_342_state_splitter():
    study = gs.load_example("splitter")
    design = gs.design_observer(study.model, gs.Lmi(mode="local", decay_rate=0.3), study.scenario)
    assert (design.guarantee, design.gain.shape) == ("local", (342, 2))
