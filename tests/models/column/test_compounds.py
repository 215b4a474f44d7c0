"""Names become the right compounds, with vapour pressures that boil where they should."""

import tomllib
from pathlib import Path

import gainsmith as gs
import pytest
from gainsmith.models.column import databank
from gainsmith.models.column.databank import resolved
from gainsmith.models.column.mixture import Component, Vle
from gainsmith.studies.examples import example_text


def looked_up(name, **vle):
    return resolved({"a": Component(name=name)}, Vle(**vle))


@pytest.mark.parametrize("formula", ["C2H6O", "C2H5OH", "CH3OCH3"])
def test_a_formula_of_several_compounds_is_refused(formula):
    with pytest.raises(gs.InputError, match=r"components\.a: .*ethanol \(64-17-5\).*name or CAS number") as refusal:
        looked_up(formula)
    assert "dimethyl ether" in str(refusal.value)


@pytest.mark.parametrize(("name", "compound"), [("H2O", "water"), ("CH3OH", "methanol"), ("xylene", "o-xylene")])
def test_a_compound_is_named(name, compound):
    assert looked_up(name).sources[0].startswith(f"Component a is {compound} (")


@pytest.mark.parametrize(("name", "boils"), [("octanoic acid", 513), ("nitrogen trifluoride", 144.1)])
def test_a_fit_that_misses_the_boiling_point_is_passed_over(name, boils):
    assert gs.bubble_point({name: 1}, "1 atm") == pytest.approx(boils, abs=2)
    assert "since the Antoine constants" in looked_up(name).sources[0]


def test_a_compound_with_no_sound_fit_is_refused(monkeypatch):
    monkeypatch.setattr(databank, "boiling_points", lambda cas: [400.0])
    with pytest.raises(gs.InputError, match=r"no vapour pressure can be trusted.*353 K.*400 K. Give your own"):
        looked_up("benzene")


def test_a_compound_that_sublimes_is_not_held_to_a_boiling_point():
    assert "unchecked" in looked_up("carbon dioxide", vapor_pressure="wagner").sources[0]


def test_stored_constants_are_kept_whatever_their_name():
    table = tomllib.loads(example_text("btx"))["model"]["column"]
    stored = gs.Model.from_column(table).to_dict()
    stored["column"]["components"]["xylene"]["name"] = "C8H10"
    stored["column"]["components"]["xylene"]["antoine"]["B"] *= 1.1
    again = gs.Model.parse(stored)
    assert again.to_dict() == stored
    assert again.column.sources == ()


def test_check_names_the_compounds(cli):
    Path("s.toml").write_text(example_text("btx"), "utf-8")
    shown = " ".join(cli("check", "s.toml", "-o", "out").out.split())
    for text in (shown, Path("out/report.html").read_text("utf-8")):
        assert "Component xylene is o-xylene (C8H10, CAS 95-47-6)" in text
