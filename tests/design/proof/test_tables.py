"""Slope bounds of tables, in every spelling, against their known slopes and against sampling."""

from itertools import pairwise

import gainsmith as gs
import numpy as np
import pytest
from gainsmith.design.proof.bounds.exact_model import exact_model
from gainsmith.studies.study import parse_study
from hypothesis import given, settings
from hypothesis import strategies as st

XS = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
YS = [3, 3.35, 3.45, 3.55, 3.61, 3.65, 3.71, 3.81, 3.9, 3.99, 4.08, 4.19]


def spellings(x, xs, ys):
    """One table in five ways, which agree between its ends."""
    pieces = [(a, b, p, (q - p) / (b - a)) for (a, p), (b, q) in pairwise(zip(xs, ys, strict=True))]
    lines = [f"({p} + {s}*({x} - {a}))" for a, _, p, s in pieces]
    bends = [(right[0], right[3] - left[3]) for left, right in pairwise(pieces)]
    nested = "".join(f"where({x} < {b}, {line}, " for b, line in zip(xs[1:-1], lines, strict=False))
    return {
        "interp": f"interp({x}, {xs}, {ys})",
        "clip": f"({ys[0]}" + "".join(f" + {s}*clip({x} - {a}, 0, {b - a:.12g})" for a, b, _, s in pieces) + ")",
        "where": nested + lines[-1] + ")" * len(bends),
        "max": f"({lines[0]}" + "".join(f" + {bend}*max({x} - {a}, 0)" for a, bend in bends) + ")",
        "abs": f"({lines[0]}" + "".join(f" + {bend}/2*(abs({x} - {a}) + {x} - {a})" for a, bend in bends) + ")",
    }


def slope_range(model, row=0, column=0):
    polytope = gs.jacobian_bounds(model)
    reach = sum(abs(slope.deviation[row, column]) for slope in polytope.slopes)
    return float(polytope.centre[row, column] - reach), float(polytope.centre[row, column] + reach)


@pytest.mark.parametrize("spelling", spellings("x", XS, YS))
@pytest.mark.parametrize(("box", "slopes"), [((0, 1), (0.4, 7)), ((0.1, 0.3), (0.6, 1)), ((0.72, 0.95), (0.9, 1.1))])
def test_a_table_has_its_own_slopes_in_every_spelling(plant, spelling, box, slopes):
    assert slope_range(plant({"x": (spellings("x", XS, YS)[spelling], *box)})) == pytest.approx(slopes, rel=1e-9)


@pytest.mark.parametrize(
    ("rate", "slopes"),
    [
        ("interp(x, [1, 2, 3], [0, 2, 3])", (0, 2)),
        ("min(3*x, 2*x + 1, x + 3)", (1, 3)),
        ("1.4*min(x, 0.5) + max(x - 0.5, 0)", (1, 1.4)),
        ("(x < 1)*2*x + (x >= 1)*(x < 3)*(x + 1) + (x >= 3)*(3*x - 5)", (1, 3)),
        ("where(x < 1, u*(1 + x), 2*x*u)", (1, 4)),
        ("interp(x, [0, 1, 4], [0, u, 4*u])", (1, 2)),
        ("x*interp(u, [1, 1.5, 2], [3, 7, 4])", (3, 7)),
        ("x*interp(x, [0, 1, 4], [1, 3, 0])", (-4, 5)),
        ("interp(x*u, [-1, 3, 9], [0, 4, 16])", (1, 4)),
        ("interp(interp(x, [0, 2, 4], [0, 2, 8]), [0, 1, 8], [0, 5, 12])", (1, 5)),
        ("interp((x + 273.15) - 273.15 + 0.1, [0.1, 1.1, 4.1], [0, 2, 5])", (1, 2)),
    ],
)
def test_slopes_that_are_known_by_hand(plant, rate, slopes):
    model = plant({"x": (rate, 0, 4)}, inputs={"u": {"range": [1, 2]}})
    assert slope_range(model) == pytest.approx(slopes, abs=1e-3)


def test_long_tables_on_one_grid_move_with_one_slope_each(plant):
    xs = np.linspace(0, 1, 120).round(6)
    first, second = np.sqrt(xs + 0.01), np.exp(xs)
    terms = {"p": spellings("x", xs.tolist(), first.tolist())["interp"]}
    terms["q"] = spellings("x", xs.tolist(), second.tolist())["clip"]
    model = plant({"x": ("-p", 0, 1), "w": ("p - q - w", 0, 1)}, "q", terms=terms)
    assert len(gs.jacobian_bounds(model).slopes) == 2
    for row, ys in ((0, -first), (2, second)):
        slopes = np.diff(ys) / np.diff(xs)
        assert slope_range(model, row) == pytest.approx((slopes.min(), slopes.max()), rel=1e-9)


@pytest.mark.parametrize(
    "rate",
    [
        "where(x < 2, x, 2*x - 1.999999999)",
        "where(x < 1, x, where(x < 2, 2*x - 1, x))",
        "(x < 2)*x + (x > 2)*x",
        "where(x > 0, x + 1, 0)",
        "where(x < 2, x*u, 2*x - 2)",
        "where(x < u, x, 2*x)",
        "interp(x, [0, 1, 4], [0, 1, 2]) + 1e-9*(x > 3)",
        "interp(x, [0, 1, 4], [0, 1, 2]) + clip((x - 3)*1e17, 0, 1)",
        "interp(x, [0, 1, 4], [0, 1, 2]) + max(0, 1 - 1e17*abs(x - 3))",
    ],
)
def test_a_jump_is_not_proved(plant, rate):
    with pytest.raises(gs.NoDesignError, match="switch"):
        gs.jacobian_bounds(plant({"x": (rate, 0, 4)}, inputs={"u": {"range": [1, 2]}}))


def test_a_steep_narrow_piece_counts(plant):
    model = plant({"x": ("interp(x, [0, 1, 1.000000000001, 4], [0, 1, 2, 3])", 0, 4)})
    assert slope_range(model)[1] == pytest.approx(1e12, rel=1e-3)


def test_a_lone_kink_keeps_the_bounds_of_stored_certificates(plant):
    polytope = gs.jacobian_bounds(plant({"x": ("max(x, 0)", 0, 4)}))
    assert [(slope.low, slope.high) for slope in polytope.slopes] == [(0, 1)] and not polytope.continued


@st.composite
def tables(draw):
    xs = sorted(k / 10 for k in draw(st.sets(st.integers(-15, 25), min_size=2, max_size=6)))
    ys = [draw(st.integers(-30, 30)) / 10 for _ in xs]
    argument = draw(st.sampled_from(["a", "a", "b", "u", "(0.3 - 2*a)", "(a - b)", "a^2", "abs(a)"]))
    return draw(st.sampled_from(list(spellings(argument, xs, ys).values())))


@settings(max_examples=max(40, settings().max_examples // 5))
@given(tables(), tables(), st.sampled_from(["{} + {}", "{}*b - {}", "{}*{}", "max({}, {})", "tanh({}) + a*{}"]))
def test_bounds_hold_every_sampled_value_and_chord(plant, first, second, form):
    states = {"a": (form.format(first, second), -1, 2), "b": ("a", 0, 1.5)}
    model = plant(states, inputs={"u": {"range": [-1, 1]}})
    exact = exact_model(model, 0.05)
    count, step = 3000, 1e-4
    points = np.random.default_rng(0).uniform([-1, 0, -1], [2 - step, 1.5 - step, 1], (count, 3))
    points[::2] = np.minimum(points[::2].round(1), [1.9, 1.4, 1])  # on the knots

    def rate(at):
        return np.array(model.function.map(count)(at[:, :2].T, np.empty((0, count)), at[:, 2:].T)[0])[0]

    values = rate(points)
    checks = [(exact.rows[0], values)]
    for j in range(2):
        chords = (rate(points + step * np.eye(3)[j]) - values) / step
        checks.append((exact.domain.algebra.derivative(exact.rows[0], j), chords))
    for poly, seen in checks:
        (low, high), slack = exact.domain.enclose(poly), 1e-8 * (1 + np.abs(values).max())
        assert low - slack <= seen.min() and seen.max() <= high + slack


@pytest.mark.parametrize("name", ["table", "table-as-clips", "table-as-wheres"])
def test_a_cell_with_a_voltage_table_is_proved(root, tmp_path, name):
    text = (root / "tests/cases/design" / f"{name.replace('wheres', 'clips')}.toml").read_text()
    if name == "table-as-wheres":
        clips = next(line for line in text.splitlines() if line.startswith("terms.ocv"))
        text = text.replace(clips, f'terms.ocv = "{spellings("soc", XS, YS)["where"]}"')
    study = parse_study(text)
    assert slope_range(study.model, 3) == pytest.approx((1, 1.4) if name == "table" else (0.4, 7))
    gs.save_design(gs.design_observer(study.model, study.observers["lmi"].method, study.scenario), tmp_path / "d.json")
    design = gs.load_design(tmp_path / "d.json")
    design.verify()
    assert design.guarantee == "proved"
