"""The observer that runs stays on its root, on the proof's slopes and short of an overshoot, and hides no NaN."""

import io
import shutil
import subprocess

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.studies.study import parse_study

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def named(method):
    return method.name + "-local" * (getattr(method, "mode", None) == "local")


@pytest.fixture(scope="module")
def claims(root):
    return root / "tests" / "cases" / "claims"


@pytest.fixture(scope="module")
def variant(claims):
    """A study of cases/claims, with one piece of its text replaced."""

    def load(name, old="", new=""):
        text = (claims / f"{name}.toml").read_text("utf-8")
        assert old in text
        return parse_study(text.replace(old, new))

    return load


def simulated(model, method, scenario):
    design = gs.design_observer(model, method, scenario)
    return design, gs.simulate(design, model, scenario)


def in_c(design, log, folder):
    """The exit code of the exported program, and the rows that it wrote."""
    sources = [path.name for path in gs.export_c(design, folder, "soft") if path.suffix == ".c"]
    subprocess.run(["cc", "-std=c99", *sources, "-o", "run", "-lm"], cwd=folder, check=True)
    done = subprocess.run([folder / "run"], input=log.to_csv(index=False).encode(), capture_output=True)
    return done.returncode, pd.read_csv(io.BytesIO(done.stdout))


def positive_root(excess, product):
    """Of h − product/h = excess, without cancellation."""
    larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * product)) / 2
    return np.where(excess > 0, larger, product / larger)


@pytest.mark.parametrize(
    "method", [gs.Lmi(decay_rate=0.02, mode="local"), gs.Lmi(decay_rate=0.02), gs.Ekf()], ids=named
)
def test_a_drained_tank_leaves_the_temperature_alone(variant, claims, method):
    study = variant("drained")
    replay = gs.estimate(gs.design_observer(study.model, method, study.scenario), claims / "drained.csv")
    assert np.abs(replay.estimate["T"] - 350).max() < 2
    assert "level sits on or past a bound" in " ".join(replay.warnings)


@needs_compiler
def test_a_drained_tank_leaves_the_temperature_alone_in_c(case, claims, tmp_path):
    log = pd.read_csv(claims / "drained.csv")
    code, rows = in_c(case("claims/drained")[1], log, tmp_path)
    assert code == 0 and len(rows) == len(log)
    assert np.all(np.abs(rows["T"] - 350) < 2)


@pytest.fixture
def undefined(plant):
    """A model whose rate has no value once x is under 0.5, with a log that takes it there."""

    def build(rate, method):
        model = plant({"x": ("-0.1", 0, 1), "w": (f"{rate} - w", 0, 9)}, {"value": "x", "noise": 0.01})
        scenario = gs.Scenario(duration=8, sample_time=1, initial={"x": 0.95, "w": 1}, estimate={"x": 0.95, "w": 1})
        log = pd.DataFrame({"t": np.arange(8.0), "y0": 0.95 - 0.1 * np.arange(8)})
        return gs.design_observer(model, method, scenario), log

    return build


@pytest.mark.parametrize("method", [gs.OpenLoop(), gs.Ekf()], ids=named)
@pytest.mark.parametrize("rate", ["sqrt(x - 0.5)", "min(sqrt(x - 0.5), 2)", "clip(1 - (x - 0.5)^0.7, 0, 5)"])
def test_an_undefined_rate_stops_the_run(undefined, rate, method):
    with pytest.raises(gs.DivergedError, match="t = 5"):
        gs.estimate(*undefined(rate, method))


@needs_compiler
@pytest.mark.parametrize("rate", ["sqrt(x - 0.5)", "min(sqrt(x - 0.5), 2)"])
def test_an_undefined_rate_stops_the_run_in_c(undefined, rate, tmp_path):
    code, rows = in_c(*undefined(rate, gs.Ekf()), tmp_path)
    assert code == 3 and list(rows["t"]) == [0, 1, 2, 3, 4]


def test_a_maximum_may_guard_the_edge_of_a_domain(undefined):
    outside, inside = (
        undefined(rate, gs.OpenLoop()) for rate in ("max(3*sqrt(x - 0.5), 0)", "3*sqrt(max(x - 0.5, 0))")
    )
    assert gs.estimate(*outside).estimate["w"] == pytest.approx(gs.estimate(*inside).estimate["w"])


@pytest.mark.parametrize("entry", [{"value": "log(x)", "range": [-5, 5]}, {"value": "min(log(x), 5)"}])
def test_an_undefined_derived_value_is_reported_as_missing(plant, entry):
    model = plant({"x": ("-1", -9, 9)}, "x", derived={"d": entry})
    scenario = gs.Scenario(duration=2, sample_time=1, initial={"x": 1.5}, estimate={"x": 1.5})
    run = gs.estimate(gs.design_observer(model, gs.OpenLoop(), scenario), pd.DataFrame({"t": [0, 1, 2], "y0": 0}))
    assert run.estimate["d"] == pytest.approx([np.log(1.5), np.log(0.5), np.nan], nan_ok=True)


@pytest.mark.parametrize(
    "method", [gs.Lmi(decay_rate=1), gs.Lmi(decay_rate=1, mode="local"), gs.Ekf(), gs.Geometric()], ids=named
)
def test_a_correction_does_not_jump_to_another_root(variant, method):
    study = variant("root-jump")
    _, run = simulated(study.model, method, study.scenario)
    for signals in (run.truth, run.estimate):
        assert signals["h"] == pytest.approx(positive_root(signals["excess"], 0.01), rel=1e-5)
        assert signals["product"][-1] == pytest.approx(0.0099, abs=1e-5)


@pytest.mark.parametrize("guess", [-1, 0.005, 4])
def test_the_range_picks_the_first_root_whatever_the_guess(variant, guess):
    study = variant("root-jump", "guess = 0.005", f"guess = {guess}")
    assert study.scenario.plant_start(study.model).z[0] == pytest.approx(positive_root(-1, 0.01))
    assert study.scenario.observer_start(study.model).z[0] == pytest.approx(positive_root(1.5, 0.01))


def test_a_first_estimate_on_another_root_is_refused(variant):
    study = variant("root-jump")
    scenario = study.scenario.replace(estimate={"excess": 1.5, "h": -0.007})
    with pytest.raises(gs.InputError, match="another root"):
        gs.design_observer(study.model, gs.Ekf(), scenario)


@pytest.mark.parametrize(
    ("residual", "limits", "root"),
    [
        ("q^2 - x - 2", [-3, -0.05], lambda x: -np.sqrt(x + 2)),
        ("q^3 - 3*q - x", [1.01, 3], lambda x: 2 * np.cos(np.arccos(x / 2) / 3)),
    ],
)
def test_a_correction_does_not_cross_a_fold(plant, residual, limits, root):
    algebraic = {"q": {"residual": residual, "guess": 0, "range": limits}}
    model = plant({"x": ("0.05*(-1.8 - x)", -1.9, 1.9), "p": ("q - p", -3, 3)}, "x", algebraic=algebraic)
    scenario = gs.Scenario(duration=30, sample_time=1, initial={"x": -1.8, "p": 0}, estimate={"x": 1.8, "p": 0})
    _, run = simulated(model, gs.Lmi(decay_rate=0.8, mode="local"), scenario)
    assert run.estimate["q"] == pytest.approx(root(run.estimate["x"]), rel=1e-4)
    assert run.estimate["p"][-1] == pytest.approx(root(-1.8), rel=1e-4)


def titration(plant, rate, feed):
    """Water's own ions, in mol/L, with a pH log in which a tank passes its equivalence point."""
    ions = {"h": {"residual": "h - 1e-14/h - x", "guess": 1e-7, "range": [1e-14, 1]}}
    model = plant({"x": (f"{rate}*({feed} - x)", -0.01, 0.01)}, "-log10(h)", algebraic=ions)
    time = np.arange(60.0)
    x = feed * (1 - 2 * np.exp(-rate * time))
    scenario = gs.Scenario(duration=60, sample_time=1, initial={"x": -feed}, estimate={"x": -feed})
    log = pd.DataFrame({"t": time, "y0": -np.log10(positive_root(x, 1e-14))})
    return model, scenario, log


@pytest.mark.parametrize("feed", [-0.005, 0.005])
@pytest.mark.parametrize("rate", [0.05, 5, 50])
def test_the_model_alone_passes_an_equivalence_point(plant, rate, feed):
    model, scenario, log = titration(plant, rate, feed)
    run = gs.estimate(gs.design_observer(model, gs.OpenLoop(), scenario), log)
    assert -np.log10(run.estimate["h"]) == pytest.approx(log["y0"].to_numpy(), abs=1e-3)


@needs_compiler
def test_c_finds_the_same_roots(plant, tmp_path):
    model, scenario, log = titration(plant, 0.05, -0.005)
    design = gs.design_observer(model, gs.Ekf(), scenario.replace(estimate={"x": -0.008}))
    code, rows = in_c(design, log, tmp_path)
    assert code == 0 and rows["h"].to_numpy() == pytest.approx(gs.estimate(design, log).estimate["h"], rel=1e-6, abs=0)
    assert -np.log10(rows["h"].iloc[-1]) == pytest.approx(log["y0"].iloc[-1], abs=1e-3)


@pytest.mark.parametrize("guess", [1, -1])
def test_no_witness_of_impossible_lies_on_another_root(variant, guess):
    study = variant("false-impossible", "guess = 1,", f"guess = {guess},")
    design = gs.design_observer(study.model, study.observers["soft"].method)
    assert design.guarantee == "proved" and design.verify()


def test_a_weir_converges_however_its_power_is_written(variant):
    runs = []
    for power in ("upper*sqrt(upper)", "upper^1.5", "upper*upper^0.5", "max(upper, 0)^1.5"):
        study = variant("weir", "upper*sqrt(upper)", power)
        design, run = simulated(study.model, study.observers["soft"].method, study.scenario)
        assert design.sampled == "proved" and run.estimate["upper"].min() < 0
        runs.append(run.estimate["upper"][-1] - run.truth["upper"][-1])
    assert np.abs(runs).max() < 1e-6


@pytest.mark.parametrize("method", [gs.Ekf(), gs.Geometric(), gs.HighGain(theta=0.4)], ids=named)
@pytest.mark.parametrize("power", ["upper*sqrt(upper)", "sqrt(upper^3)", "where(upper > 0, upper^1.5, 0)"])
def test_an_observer_can_start_from_an_empty_basin(variant, power, method):
    study = variant("weir", "upper*sqrt(upper)", power)
    _, run = simulated(study.model, method, study.scenario.replace(estimate={"upper": 0, "lower": 3}))
    assert run.estimate["upper"][-1] == pytest.approx(run.truth["upper"][-1], abs=1e-3)


CORRECTING = [
    gs.Lmi(decay_rate=0.3),
    gs.Lmi(decay_rate=0.3, mode="local"),
    gs.Ekf(),
    gs.Geometric(),
    gs.HighGain(theta=0.3),
    gs.TriangularHighGain(),
]


@pytest.mark.parametrize("method", CORRECTING, ids=named)
@pytest.mark.parametrize("output", ["7 + asinh(x/0.002)/ln(10)", "atan(200*x)"])
def test_no_method_overshoots_on_a_steep_output(variant, output, method):
    study = variant("steep-output", "7 + asinh(x/0.002)/ln(10)", output)
    _, run = simulated(study.model, method, study.scenario)
    assert run.estimate["x"].min() > -0.01
    assert run.estimate["x"][-1] == pytest.approx(0.001, abs=1e-6)


@pytest.mark.parametrize("method", CORRECTING[1:5], ids=named)
def test_no_method_overshoots_on_an_output_of_an_algebraic_variable(plant, method):
    model, scenario, log = titration(plant, 0.001, 0.001)
    run = gs.estimate(gs.design_observer(model, method, scenario.replace(estimate={"x": 0.005})), log)
    assert run.estimate["x"].min() > -0.001 - 0.006 / 2  # past the truth by no more than half of the first error
    assert run.estimate["x"][-1] == pytest.approx(0.001 * (1 - 2 * np.exp(-0.059)), rel=0.05)
