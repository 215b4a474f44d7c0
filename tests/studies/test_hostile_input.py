"""Whatever a file holds, the answer is a result or a `GainsmithError`, and nothing in it is executed.

For a long run with new cases: pytest tests/studies/test_hostile_input.py --hypothesis-profile fuzz
"""

import contextlib
import copy
import json
import tomllib
from functools import cache
from pathlib import Path

import casadi as ca
import gainsmith as gs
import numpy as np
import pytest
import tomlkit
from gainsmith.design.registry import METHODS
from gainsmith.models.expressions import FUNCTIONS, Scope
from gainsmith.studies.design_file import design_text
from gainsmith.studies.examples import example_text
from gainsmith.studies.logs import read_log
from gainsmith.studies.study import parse_study
from hypothesis import given
from hypothesis import strategies as st

WORDS = ["x", "t", "pi", "1", "0", "1e308", "1e-320", ".", ",", "(", ")", "[", "]", "'", "__import__", " ", *FUNCTIONS]
EXPRESSIONS = st.lists(st.sampled_from([*WORDS, *"+-*/^<>=", "**"]) | st.characters(), max_size=25).map("".join)
NUMBERS = st.sampled_from([0, -1, 1, 2, 0.5, 1e-320, 1e-30, 1e30, 1e308, -1e308, 2**62, float("nan"), float("inf")])
NAMES = st.sampled_from(["", "../x", "steady", "1/0", "log(-1)", "sqrt(-upper)", "1/(x - x)", "t", "<b>", *METHODS])
TEXT = st.text(st.characters(codec="utf-8"), max_size=8)
VALUES = NUMBERS | st.recursive(
    NUMBERS | NAMES | TEXT | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES | TEXT, inner, max_size=2),
    max_leaves=4,
)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


def damaged(document, data):
    """A copy in which an entry or two are replaced, removed or renamed."""
    document = copy.deepcopy(document)
    for _ in range(data.draw(st.integers(1, 2))):
        found = list(places(document))
        node, key = found[data.draw(st.integers(0, 10**6)) % len(found)]
        action = data.draw(st.sampled_from(["replace", "replace", "replace", "remove", "rename"]))
        if action == "replace":
            node[key] = data.draw(VALUES)
        elif action == "rename" and isinstance(node, dict):
            node[data.draw(NAMES | TEXT)] = node.pop(key)
        else:
            del node[key]
    return document


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("hostile") / "file"


@given(EXPRESSIONS)
def test_any_text_parses_to_a_scalar_or_is_refused(text):
    with contextlib.suppress(gs.InputError):
        assert Scope([("x", ca.SX.sym("x"))]).parse(text).is_scalar()


@pytest.mark.parametrize("example", ["tanks", "steam", "batch", "chemostat", "column-a", "btx"])
@given(data=st.data())
def test_a_damaged_study_loads_or_is_refused(example, data):
    with contextlib.suppress(gs.InputError):
        document = damaged(tomllib.loads(example_text(example)), data)
        study = parse_study("\n".join(f"{json.dumps(key)} = {inline(value)}" for key, value in document.items()))
        assert np.isfinite(study.model.box).all() and (study.model.widths > 0).all()


def inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {inline(entry)}" for key, entry in value.items()) + "}"
    return "[" + ", ".join(map(inline, value)) + "]" if isinstance(value, list) else tomlkit.item(value).as_string()


@cache
def saved(example, method):
    study = gs.load_example(example)
    method = study.observers[method].method if isinstance(method, str) else method
    return json.loads(design_text(gs.design_observer(study.model, method, study.scenario)))


@pytest.mark.parametrize(
    ("example", "method"),
    [
        ("tanks", gs.Lmi(decay_rate=0.04)),
        ("tanks", gs.Ekf()),
        ("tanks", gs.Geometric()),
        ("tanks", gs.TriangularHighGain()),
        ("batch", "paper"),
        ("chemostat", "bounded"),
        ("chemostat", "high_gain"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
@given(data=st.data())
def test_a_damaged_design_verifies_and_runs_or_is_refused(file, example, method, data):
    file.write_text(json.dumps(damaged(saved(example, method), data)))
    with contextlib.suppress(gs.GainsmithError):
        design = gs.load_design(file)
        with contextlib.suppress(gs.CertificateError):
            design.verify()
        u, y = np.tile(design.start.u, (3, 1)), np.ones((3, len(design.model.outputs)))
        run = design.stepper.run(np.array([0, 0.1, 0.2]), u, y)
        assert not np.isinf(run.stack(list(run.values))).any()


CELLS = ["1", "2.5", "1,5", "-", "", "Bad", '"', "1e999", "12:30", "25:61:00", "2024-03-31", "31.02.2024 01:00", "t"]
CELLS += ["9999-12-31T23:59:59+14:00", "0001-01-01", "1" * 400, "Time [h]", "#", "sep=;", "\0", "\ufeff", "١٢"]
CELLS += ["3 cm", "T#9d", "DT#", "Value", "Time", "0x80000000", "1710410400000", "1e18", "Quality", "Year", "rig"]
LOGS = [
    "t,level\n0,1\n1,2\n2,3\n3,4\n",
    "Rig 3\nDate;Time;level\n;;cm\n30.03.2024;23:59:58;1,5\n30.03.2024;23:59:59;1,6\n31.03.2024;00:00:00;Bad\n",
    "timestamp\tlevel\n2024-10-27T02:59:00+02:00\t1\n2024-10-27T02:00:00+01:00\t2\n",
    "Tag,Time,Value,Quality,Unit\n" + "".join(f"{tag},171041040{k},{k}.5,192,cm\n" for k in range(4) for tag in "ab"),
    "a,,b,\nTime,Value,Time,Value\n10:00,1 m,10:01,2\n10:02,-9999,10:03,3\n10:04,3 cm,,\n",
    "Year,Month,Day,Hour,Minute,rig,level\n" + "".join(f"2024,3,14,10,{k},R{k // 4},{k}\n" for k in range(8)),
    "Time,elapsed,level\n45365.41667,T#0s,1\n45365.41667,T#4s,2\n45365.41736,T#1m4s,3\n",
]
EDITS = st.tuples(st.integers(0, 120), st.integers(0, 12), st.sampled_from([*CELLS, *",;\t\n\r |"]) | TEXT)


@given(
    st.sampled_from(LOGS),
    st.lists(EDITS, max_size=6),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from([b"", b"", b"", b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", b"\xff\xfe", b"\x1f\x8b"]),
    st.sampled_from([None, None, 4]),
)
def test_a_damaged_log_has_a_rising_time_or_is_refused(file, text, edits, encoding, mark, sample_time):
    for start, length, new in edits:
        text = text[:start] + new + text[start + length :]
    file.write_bytes(mark + text.encode(encoding, errors="replace"))
    with contextlib.suppress(gs.InputError):
        log = read_log(file, gs.LogFormat(sample_time=sample_time))
        assert np.isfinite(log.time).all() and (np.diff(log.time) > 0).all()
        for name in log.columns:
            assert len(log.numbers(name)[0]) == len(log.time)


@pytest.mark.parametrize("name", ["log.parquet", "log.mat", "log.zip", "log.csv.gz", "zip_times_differ.xlsx"])
@given(edits=st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_binary_log_reads_or_is_refused(root, file, name, edits):
    content = bytearray((root / "tests/cases/logs" / name).read_bytes())
    for place, byte in edits:
        content[place % len(content)] = byte
    file.write_bytes(content)
    with contextlib.suppress(gs.InputError):
        log = read_log(file)
        assert len(log.numbers("level").values) == len(log.time)


FAMILY_WORDS = ["C", "T", "[", "]", "..", "i", "n", "1", "0", "-", "+", ",", "sum(", "interp(", ")", "1e9", "0.5", "*"]


@given(st.lists(st.sampled_from(FAMILY_WORDS), max_size=14).map("".join), st.booleans())
def test_any_family_or_table_loads_or_is_refused(text, as_index):
    index, rate = (text, "-C[i]") if as_index else ("1..n", text)
    states = {f"C[{index}]": {"rate": rate, "range": [0, 1]}}
    with contextlib.suppress(gs.InputError):
        model = gs.Model.parse({"sizes": {"n": 3}, "terms": {"C[0]": 1}, "states": states})
        assert all(name.startswith("C_") for name in model.states)


def states(count, rate="-x_0"):
    return "".join(f'states.x_{k} = {{ rate = "{rate}", range = [0, 1] }}\n' for k in range(count))


TOO_LARGE = {
    "characters": states(1, "x_0" + "+1" * 50_000),
    "nested": states(1, "(" * 200 + "1" + ")" * 200),
    "5000 states": states(5001),
    "Jacobian": states(1100, "s") + f'terms.s = "{"+".join(f"x_{k}" for k in range(1100))}"',
    "samples times signals": states(20) + "[scenario]\nduration = 4e6\nsample_time = 1",
    "pieces": states(1) + f"[scenario]\nduration = 1\nsample_time = 1\ninputs.u = {[[k, 0] for k in range(10_001)]}",
    "observers exceed": states(1) + "".join(f'[observers.o{k}]\nmethod = "ekf"\n' for k in range(501)),
    "operations": states(1)
    + "".join(f'outputs.y{k}.value = "x_0"\n' for k in range(200))
    + '[observers.o]\nmethod = "lmi"\nmode = "local"\n[scenario]\nduration = 1\nsample_time = 1\ninitial.x = 1',
    "MiB": "#" * 5 * 2**20,
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_a_study_past_a_limit_is_refused(cli, message):
    Path("study.toml").write_text("[model]\n" + TOO_LARGE[message])
    done = cli("run", "study.toml")
    assert done.code == 2 and message in done.err and "study.toml: " in done.err


@pytest.mark.parametrize("name", ["../up", "/tmp/x", "a\\\\b", "C:x", "con", "plant", ".hidden"])
def test_an_observers_name_cannot_lead_out_of_the_folder(cli, name):
    Path("study.toml").write_text(example_text("tanks").replace("observers.certified", f'observers."{name}"'))
    assert cli("run", "study.toml", "-o", "deep/out").code == 2
    assert [path.name for path in Path().rglob("*")] == ["study.toml"]
