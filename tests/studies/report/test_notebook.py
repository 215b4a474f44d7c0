import gainsmith as gs
import pytest


@pytest.fixture(scope="module")
def results(tanks, tank_design, plant):
    study = gs.run_study(tanks)
    log = study.plant.log().to_pandas()
    lag = plant({"a": ("k - a", -9, 9)}, {"value": "a", "noise": 0.1}, parameters={"k": 0})
    sensors = gs.Sensors(target="a", noise=0.1, sample_time=0.1, disturbances={"k": {"sd": 1, "time_constant": 2}})
    return {
        "study": lambda: study,
        "simulation": lambda: gs.simulate(tank_design, study.plant),
        "design": lambda: gs.design_observer(lag, gs.Lmi(), gs.Scenario(duration=5, sample_time=0.1)),
        "replay": lambda: gs.estimate(tank_design, log[["t", "pump", "level"]]),
        "fit": lambda: gs.fit_study(tanks, log[:25], ["k1"]),
        "tuning": lambda: gs.tune(tanks.model, gs.Ekf(), tanks.scenario, gs.Tuning(trials=3, replicates=1)),
        "ranking": lambda: gs.place_sensors(lag, sensors),
    }


@pytest.mark.parametrize("name", ["study", "simulation", "design", "replay", "fit", "tuning", "ranking"])
def test_a_result_shows_a_table_and_a_figure(results, name):
    html = results[name]()._repr_html_()
    assert "<table>" in html and '<img alt="' in html and "<style" not in html and "<html" not in html


def test_a_users_text_stays_text(plant):
    model = gs.Model.from_equations(
        states={"a": {"rate": "-a", "range": [0, 1]}}, outputs={"y": {"value": "a"}}, time_unit="<b>"
    )
    html = gs.design_observer(model, gs.Lmi(decay_rate=2))._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html
