"""What a result draws and says is what its own tables hold, in words and digits that mean it."""

import errno
import itertools
import math
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import meanfield
from experiments import compare, load, run_ensemble, sweep
from experiments.output import rounding, style
from experiments.studies.description.run import describe
from experiments.studies.solution.run import solution
from frsir import Exponential, FrsirWarning, Move, Scenario
from tests.generated_models import generated
from tests.support import DATA, SMALL

SEEDS = [
    1,
    *(pytest.param(seed, marks=pytest.mark.thorough) for seed in (0, 2)),
    *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 30)),
]
NUMBER = r"-?\d[\d,]*\.?\d*(?:e-?\d+)?"


def assert_shown(text, *values):
    """The text has these numbers and no others, each to within its last digit that is not 0."""
    shown = re.findall(NUMBER, re.sub(r"95%|R0|time 0|\.$", "", text, flags=re.M))
    assert len(shown) == len(values), text
    for each, value in zip(shown, values, strict=True):
        whole, _, decimals = each.replace(",", "").partition(".")
        unit = 10.0 ** (-len(decimals) or len(whole) - len(whole.rstrip("0")))
        assert abs(float(each.replace(",", "")) - value) <= 0.501 * unit, text


def curves(result, picture):
    """Each panel's lines, as pairs of a label and values."""
    (figure,) = (each.figure for each in result.pictures() if each.name == picture)
    return [[(line.get_label(), line.get_ydata()) for line in ax.lines] for ax in figure.axes]


def band(ax, place=0):
    points = ax.collections[place].get_paths()[0].vertices
    return pd.Series(points[:, 1]).groupby(points[:, 0]).agg(["min", "max"]).to_numpy()


def facts(model):
    infectious = [c for c in model.people if any(c in x.by for x in model.flows.values())]
    return infectious, [label for label, link in model.flows.items() if link.by]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_comparison_draws_and_states_its_runs(seed):
    model, how = generated(seed), {"seed": 1, "flows": True, "record_every": 10}
    infectious, infections = facts(model)
    cases = {"one": model.scenario(t_end=8), "two": model.with_contacts(0.6).scenario(t_end=8)}
    result = compare(cases, 30, **how)
    (picture,) = result.pictures()
    for place, (name, scenario) in enumerate(cases.items()):
        paths = run_ensemble(scenario, 30, **how).paths
        for ax, parts in zip(picture.figure.axes, (infectious, infections), strict=True):
            runs = np.atleast_3d(sum(paths[part].to_numpy() for part in parts)).sum(axis=2)
            assert ax.lines[place].get_label() == name
            np.testing.assert_allclose(ax.lines[place].get_ydata(), runs.mean(axis=0))
            np.testing.assert_allclose(band(ax, place), np.quantile(runs, [0.05, 0.95], axis=0).T)
        assert runs.sum(axis=1).tolist() == result.outcomes.loc[name, "infections"].tolist()
    row, text = result.differences.loc["two", "infections"], result.page(False).headline
    values = row[["difference", "difference_low", "difference_high"]].to_numpy()
    if "do not tell" not in text:
        assert ("fewer" in text) == (values[0] < 0)
        values = [abs(values[0]), *sorted(abs(values[1:]))]
    assert_shown(text, *values)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_ensemble_draws_and_states_its_tables(seed):
    model = generated(seed)
    infectious, infections = facts(model)
    result = run_ensemble(
        model.scenario(t_end=8), 20, seed=1, flows=True, record_every=10, take_off=1
    )
    mean, field = (
        result.summary.filter(like="_mean").rename(columns=lambda c: c[:-5]),
        result.mean_field,
    )
    assert np.allclose(
        field.iloc[-1][list(model.people)],
        meanfield.solve(result.scenario).iloc[-1][list(model.people)],
    )
    expected = {
        "ensemble": [[[name] for name in model.people]],
        "infectious": [[infectious], [[name] for name in infections]],
        "flows": [[[name]] for name in list(model.flows)[:12]],
    }
    if result.scenario.groups:
        expected["groups"] = [[[f"{c}[{group}]"] for c in infectious] for group in "ab"]
    pictures = {each.name: each.figure for each in result.pictures()}
    for picture, panels in expected.items():
        for ax, sums in zip(pictures[picture].axes, panels, strict=True):
            tables = [table[parts].sum(axis=1) for table in (mean, field) for parts in sums]
            np.testing.assert_allclose([line.get_ydata() for line in ax.lines], tables)
    page = result.page(False)
    assert_shown(page.headline, 20, sum(model.people.values()).sum())
    for _, row in page.tables["All runs"].iterrows():
        values = result.outcomes[row["outcome"]].dropna()
        assert_shown(f"{row['mean']} {row['median']}", values.mean(), values.median())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_solution_a_description_and_a_sweep_draw_and_state_their_tables(seed):
    model = generated(seed)
    (infectious, infections), scenario = facts(model), model.scenario(t_end=8)
    solved = solution(scenario, continuous=False, tolerance=1e-6, ages=False)
    table, (everyone, (ill,), new) = solved.solution, curves(solved, "solution")
    assert [label for label, _ in everyone + new] == [*model.people, *infections]
    for label, values in everyone + new:
        np.testing.assert_array_equal(values, table[label])
    total = table[infectious].sum(axis=1)
    np.testing.assert_allclose(ill[1], total)
    assert_shown(solved.page(False).headline, total.max(), total.idxmax())

    described = describe(scenario)
    now, (first, *others, last) = (
        described.thresholds.iloc[0],
        described.page(False).headline.split("\n"),
    )
    assert_shown(first, now["r0"])
    assert_shown("".join(others), *[now["effective_r"]] * len(others))
    growth = math.log(2) / float(re.search(NUMBER, last)[0].replace(",", ""))
    assert (growth if "double" in last else -growth) == pytest.approx(
        now["effective_growth_rate"], rel=0.021
    )

    swept = sweep(scenario, {"t_end": [4, 2]}, replicates=5, seed=1)
    for panel, column in zip(
        curves(swept, "sweep"), ["died_out", "peak_mean", "peak_sd"], strict=False
    ):
        np.testing.assert_array_equal(panel[0][1], swept.table[column][::-1])


def test_a_stored_comparison_draws_all_its_infections():
    stored = load(DATA / "format-2" / "comparison")
    (_, drawn), _ = curves(stored, "comparison")[1]
    np.testing.assert_array_equal(drawn, stored.curves.xs("none").xs("infection")["mean"])


@given(st.floats(-1e12, 1e12), st.floats(1e-6, 1e9))
def test_a_rounded_number_is_within_a_twentieth_of_its_error(value, error):
    text = rounding.to_error(value, error)
    if error > 1e-12 * abs(value):
        assert abs(float(text.replace(",", "")) - value) <= 0.0501 * error
        digits = re.sub(r"e.*|\D", "", text).strip("0")
        assert len(digits) <= max(1, math.log10(max(abs(value), error) / error) + 3)


def test_digits_that_mean_nothing_are_left_out():
    assert rounding.interval(1863309, 1849431, 1877188) == "1,863,000 (95%: 1,849,000 to 1,877,000)"
    assert "the branching process gives below 0.01%" in repr(
        run_ensemble(Scenario.load("classic"), 5, seed=1)
    )


def test_laws_tables_and_changes_are_said_in_words():
    base = Scenario.load(
        "seir", {"recovery": Exponential(mean=3), "start_date": "2024-03-01", "t_end": 20}
    )
    changes = {
        "infection.infection_rate": [[0, 4e-5], [10, 1e-5]],
        "recovery.mean": 2,
        "flows.jabs": Move("S", "R", 0.01),
    }
    text = (
        compare({"base": base, "changed": base.replace(changes)}, 30, seed=1)
        .page(False)
        .facts["case changed"]
    )
    assert "infection_rate is 4e-05 at first, then 1e-05 from 2024-03-11, in place of 4e-05" in text
    assert (
        "recovery is an exponential law with a median of 1.386 days and a mean of 2, in place of"
        in text
    )
    assert "the flow jabs is added as S → R; rate per person: 0.01" in text


def test_the_printed_summary_says_each_number_once_and_the_report_has_all():
    result = run_ensemble(Scenario.load("seir", {"recovery": Exponential(0.25)}), 30, seed=1)
    printed, full = (set(result.page(full).tables["All runs"]["outcome"]) for full in (False, True))
    assert printed <= {"peak", "peak_time", "infections", "extinction_time", "final_I"}
    assert full >= printed | {"infection", "onset", "recovery", "final_R"}
    ages = run_ensemble(Scenario.load("ages", {"t_end": 50}), 5, seed=1)
    assert {"fatality", "breakthrough"} < set(ages.page(False).tables["All runs"]["outcome"])
    (groups,) = (each.figure for each in ages.pictures() if each.name == "groups")
    assert len(groups.legends[0].get_texts()) == 3


def visible_labels(axis):
    axis.figure.draw_without_rendering()
    low, high = sorted(axis.get_view_interval())
    ticks = (*axis.get_major_ticks(), *axis.get_minor_ticks())
    return [
        (t.get_loc(), t.label1) for t in ticks if t.label1.get_text() and low <= t.get_loc() <= high
    ]


@pytest.mark.parametrize(("unit", "label", "time"), [("day", "5 Mar", 4), ("week", "Apr", 31 / 7)])
def test_axes_show_dates(unit, label, time):
    result = run_ensemble(SMALL.replace(start_date="2024-03-01", time_unit=unit), 2, seed=1)
    shown = {each.get_text().split("\n")[0]: at for at, each in visible_labels(result.plot().xaxis)}
    assert shown[label] == pytest.approx(time)


@pytest.mark.parametrize(
    ("low", "high"), [(14, 800), (0.31, 0.9), (1, 1e5), (9000, 1e6), (1e-9, 1e12)]
)
def test_log_axes_have_plain_numbers_that_do_not_overlap(low, high):
    _, (ax, *_) = style.panels(3)
    ax.loglog([low, high], [low, high])
    labels = visible_labels(style.finish(ax, "x", "y").xaxis)
    boxes = [label.get_window_extent() for _, label in labels]
    assert len(boxes) > 1
    assert all(one.x1 < other.x0 for one, other in itertools.pairwise(boxes))
    if high < 1e9:
        assert [float(x.get_text().replace(",", "")) for _, x in labels] == pytest.approx(
            [at for at, _ in labels]
        )


def test_a_wide_table_comes_back_in_one_piece(tmp_path):
    run_ensemble(Scenario.load("ages", {"t_end": 5}), 2, seed=1, flows=True, out=tmp_path)
    with warnings.catch_warnings(action="error"):
        assert load(tmp_path).summary.reset_index().shape[1] > 100


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_it_saves_where_the_file_system_cannot_lock(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "refused")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(FrsirWarning, match="cannot lock"):
        run_ensemble(SMALL, 3, seed=1, out=tmp_path / "out")
    assert load(tmp_path / "out").replicates == 3
    assert not list(tmp_path.glob("out/.*"))


def test_cases_with_other_steps_and_calendars_are_drawn_alike():
    days = Scenario.load("classic", {"start_date": "2024-01-01", "t_end": 70, "dt": 0.1})
    weeks = days.replace(
        {"recovery.rate": 1.4, "infection_rate": 35e-5, "t_end": 10, "dt": 0.05 / 7},
        time_unit="week",
        start_date="2024-01-15",
    )
    with pytest.warns(FrsirWarning, match="The cases"):
        result = compare({"days": days, "weeks": weeks}, 200, seed=1, flows=True)
    first, second = (line.get_xydata() for line in result.plot(state="infections").lines)
    np.testing.assert_allclose(second[::2] - [14, 0], first, atol=0.08 * first[:, 1].max())


def test_rounding_leaves_a_positive_interval_positive():
    assert rounding.interval(0.004, 0.0001, 5) == "0.004 (95%: 0.00010 to 5.00)"
