import tomllib

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.models.column.builder import steady_values
from gainsmith.models.column.databank import resolved
from gainsmith.models.column.equilibrium import log_activity
from gainsmith.models.column.mixture import Component, Vle
from gainsmith.models.operating import linearise
from gainsmith.studies.examples import example_text

COLUMN_A = tomllib.loads(example_text("column-a"))["model"]["column"]
BTX = {
    "stages": 18,
    "numbering": "top-down",
    "components": {"benzene": "benzene", "toluene": "108-88-3", "xylene": "o-xylene"},
    "pressure": "760 mmHg",
    "feed": {"stage": 9, "flow": 1.67, "composition": {"benzene": 0.6, "toluene": 0.3, "xylene": 0.1}},
    "side": {"stage": 6, "flow": 0.167},
    "reflux": 6.0017,
    "boilup": 7.0086,
    "holdup": {"condenser": 20, "tray": 8, "reboiler": 20},
}


def steady(table, **changes):
    model = gs.Model.from_column(table | changes)
    return steady_values(model, model.column)


def test_column_a_has_skogestads_gains_and_time_constant():
    model = gs.Model.from_column(COLUMN_A)
    local = linearise(model, model.steady_point(model.nominal_inputs))
    gains = -np.linalg.solve(local.A, local.B)[[40, 0], :2]
    assert gains == pytest.approx(np.array([[0.8754, -0.8618], [1.0846, -1.0982]]), abs=1e-4)
    assert -1 / np.linalg.eigvals(local.A).real.max() == pytest.approx(193.97, abs=0.01)


def test_column_a_has_skogestads_profile(data):
    values, reference = steady(COLUMN_A), pd.read_csv(data / "columns" / "column_a_profile.csv")
    assert [values[f"x_light_{k}"] for k in reference.stage_from_bottom] == pytest.approx(
        list(reference.x_light), abs=1e-6
    )


def test_the_ternary_column_matches_its_reference_values():
    v = steady(BTX)
    assert (v["x_benzene_1"], v["x_toluene_18"]) == pytest.approx((0.948, 0.664), abs=5e-4)
    assert v["x_benzene_18"] == pytest.approx(7.8e-5, rel=0.05)
    assert (v["T_1"], v["T_18"]) == pytest.approx((354.3, 392.1), abs=0.1)


def test_numbering_only_mirrors_the_stages():
    mirrored = {"numbering": "bottom-up", "feed": BTX["feed"] | {"stage": 10}, "side": BTX["side"] | {"stage": 13}}
    down, up = steady(BTX, efficiency=0.7), steady(BTX, efficiency=0.7, **mirrored)
    assert [up[f"T_{19 - k}"] for k in range(1, 19)] == pytest.approx([down[f"T_{k}"] for k in range(1, 19)], abs=1e-8)
    assert down["x_benzene_1"] < 0.94


@pytest.mark.parametrize("quality", [1, 0.6])
def test_every_component_is_conserved(quality):
    changes = {"feed": BTX["feed"] | {"quality": quality}, "efficiency": 0.8, "pressure_drop": "2 kPa", "boilup": 6.4}
    v = steady(BTX, vle={"activity": "unifac"}, **changes)
    distillate = 6.4 + (1 - quality) * 1.67 - 6.0017
    for name, share in BTX["feed"]["composition"].items():
        leaving = distillate * v[f"x_{name}_1"] + 0.167 * v[f"x_{name}_6"] + (1.503 - distillate) * v[f"x_{name}_18"]
        assert leaving == pytest.approx(1.67 * share, abs=1e-10)
    bottoms = {name: v[f"x_{label}_18"] for label, name in BTX["components"].items()}
    assert v["T_18"] == pytest.approx(gs.bubble_point(bottoms, "103.325 kPa", "unifac"), abs=1e-6)


def test_murphree_efficiencies_follow_their_definitions():
    v = steady(COLUMN_A, efficiency={"rectifying": 0.7, "stripping": 0.6})
    x, L, V = {k: v[f"x_light_{k}"] for k in range(1, 42)}, COLUMN_A["reflux"], COLUMN_A["boilup"]

    def equilibrium(x):
        return 1.5 * x / (1 + 0.5 * x)

    def vapour(k):  # from the balance around one end of the column
        return (L * x[k + 1] + 0.5 * x[41]) / V if k >= 21 else ((L + 1) * x[k + 1] - 0.5 * x[1]) / V

    assert (vapour(10) - vapour(9)) / (equilibrium(x[10]) - vapour(9)) == pytest.approx(0.6)
    assert equilibrium(x[31] + (x[30] - x[31]) / 0.7) == pytest.approx(vapour(30))


def test_a_high_purity_column_needs_no_guess():
    v = steady(COLUMN_A, stages=110, feed=COLUMN_A["feed"] | {"stage": 55}, reflux=5, boilup=5.5)
    assert v["x_light_1"] < 1e-7
    assert v["x_light_1"] == pytest.approx(v["x_heavy_110"], rel=1e-4)


def test_a_guess_selects_among_steady_states():
    """At high reflux, this homogeneous azeotropic column has several (Bekiaris et al.)."""
    feed = {"stage": 30, "flow": 1, "composition": {"acetone": 0.9, "benzene": 0.01, "heptane": 0.09}}
    table = BTX | {"stages": 46, "components": ["acetone", "benzene", "heptane"], "vle": {"activity": "unifac"}}
    table |= {"feed": feed, "side": None, "reflux": 200, "boilup": 200.93}
    guesses = [{"x_acetone": 0.05, "x_benzene": 0.9}, {"x_acetone": 0.9, "x_benzene": 0}]
    tops = [steady(table, guess=guess)["x_acetone_1"] for guess in guesses]
    assert abs(tops[0] - tops[1]) > 0.005


def test_the_temperature_loop_returns_to_its_set_point():
    model = gs.Model.from_column(BTX | {"control": {"stage": 12, "gain": 0.03, "integral_time": 40}})
    run = gs.simulate_plant(model, gs.Scenario(duration=6000, sample_time=10, inputs={"feed": [[100, 1.8]]})).truth
    assert run["T_12"][-1] == pytest.approx(run["setpoint"][0], abs=1e-3)
    assert run["boilup"][-1] > run["boilup"][0] + 0.02


def test_feed_fractions_make_room_without_giving_an_unmeasured_one_away():
    model = gs.Model.from_column(BTX)
    run = gs.simulate_plant(
        model, gs.Scenario(duration=1, sample_time=1, inputs={"z_benzene": 0.2}, unmeasured="z_benzene")
    )
    assert run.truth.stack(["z_toluene", "z_xylene"])[0] == pytest.approx([0.6, 0.2])
    assert run.inputs(model)[0] == pytest.approx(model.nominal_inputs)


@pytest.mark.parametrize("activity", ["wilson", "nrtl", "unifac"])
def test_activities_agree_with_thermo(activity):
    import casadi as ca
    import thermo
    from thermo.interaction_parameters import IPDB

    names, x, T = ["64-17-5", "7732-18-5", "67-56-1"], [0.2, 0.5, 0.3], 345.0
    components, vle, _ = resolved({name: Component(name=name) for name in names}, Vle(activity=activity))

    def table(source, key):
        return IPDB.get_ip_asymmetric_matrix(f"ChemSep {source}", names, key)

    peer = {
        "wilson": lambda: thermo.Wilson(T=T, xs=x, lambda_as=table("Wilson", "aij"), lambda_bs=table("Wilson", "bij")),
        "nrtl": lambda: thermo.NRTL(T=T, xs=x, tau_bs=table("NRTL", "bij"), alpha_cs=table("NRTL", "alphaij")),
        "unifac": lambda: thermo.UNIFAC.from_subgroups(T, x, [c.groups for c in components.values()]),
    }[activity]()
    assert ca.exp(log_activity(components, vle, ca.DM(x), T)).full().ravel() == pytest.approx(peer.gammas(), rel=1e-10)


@pytest.mark.parametrize("alcohol", ["ethanol", "methanol"])
@pytest.mark.parametrize("activity", ["nrtl", "unifac"])
def test_bubble_points_match_measurements(data, alcohol, activity):
    rows = pd.read_csv(data / "columns" / "vle_measured.csv").query("comp1 == @alcohol")
    found = [gs.bubble_point({alcohol: r.x1, "water": 1 - r.x1}, f"{r.P_kPa} kPa", activity) for r in rows.itertuples()]
    assert np.abs(found - rows.T_K).mean() < 0.7


def test_own_constants_in_textbook_units_give_the_same_column():
    own = {"antoine": {"A": 6.90565, "B": 1211.033, "C": 220.79, "pressure_unit": "mmHg", "temperature_unit": "C"}}
    model = gs.Model.from_column(BTX | {"components": BTX["components"] | {"benzene": own}})
    values = steady_values(again := gs.Model.parse(model.to_dict()), again.column)
    assert values["T_1"] == pytest.approx(354.3, abs=0.05)
    assert not any("benzene" in text for text in model.column.warnings(values))
    assert "benzene hold from 280 to 377 K" in gs.Model.from_column(BTX).column.warnings(values)[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reflux": 7.5}, "distillate flow would be -0.49"),
        ({"boilup": 8}, "bottoms flow would be"),
        ({"side": {"stage": 6, "flow": 7}}, "liquid flow"),
        ({"pressure": 1.2}, "give the unit"),
        ({"pressure": "1 atmos"}, 'Did you mean "atm"'),
        ({"vle": {"activity": "nrtl"}}, "no nrtl parameters are known for benzene with xylene"),
        ({"components": BTX["components"] | {"xylene": "xxylenne"}}, "components.xylene: no compound"),
        ({"feed": BTX["feed"] | {"stage": 18}}, "feed.stage: expected a tray"),
        ({"feed": BTX["feed"] | {"composition": {"benzene": 0.6}}}, "sum to 0.6"),
    ],
)
def test_a_bad_column_is_explained(changes, message):
    with pytest.raises(gs.InputError, match=message):
        gs.Model.from_column(BTX | changes)
