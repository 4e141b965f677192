"""Comparisons on the same seeds, and their paired intervals."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import compare, load, run_ensemble
from experiments.studies.comparison import paired
from frsir import FrsirWarning, Scenario, ScenarioError

LOCKDOWN = Scenario.load("lockdown", {"t_end": 20})
CASES = {"none": LOCKDOWN.replace(infection_rate=[[0, 2e-4]]), "=lockdown $": LOCKDOWN}


@pytest.fixture(scope="module")
def result():
    return compare(CASES, 200, seed=1, flows=True, record_every=20)


def test_each_case_is_its_ensemble_and_the_interval_is_students(result):
    base, case = (
        run_ensemble(each, 200, seed=1, flows=True).outcomes["infections"]
        for each in CASES.values()
    )
    row = result.differences.loc["=lockdown $", "infections"]
    expected = stats.ttest_rel(case, base).confidence_interval()
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(expected)
    assert row["ratio"] == pytest.approx(case.sum() / base.sum())
    for end in ("ratio_low", "ratio_high"):  # where the test of that ratio just rejects
        assert stats.ttest_rel(case, row[end] * base).pvalue == pytest.approx(0.05)
    assert f"{-row['difference']:,.0f} fewer infections than none" in repr(result)


def test_pairing_narrows_the_interval_on_the_lockdown():
    cases = {name: each.replace(t_end=60) for name, each in CASES.items()}
    row = (
        compare(cases, 1000, seed=1, record_every=100).differences.xs("infections", level=1).iloc[0]
    )
    assert row["difference_high"] - row["difference"] < row["unpaired_high"] - row["difference"]


def test_it_is_saved_whole_and_drawn_with_its_names(result, tmp_path):
    result.save(tmp_path)
    loaded = load(tmp_path)
    assert loaded.scenarios == CASES
    for name in ("differences", "outcomes", "curves"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
    ax = loaded.plot(state="incidence")
    assert [line.get_label() for line in ax.lines] == ["none", r"=lockdown \$"]
    assert ax.get_ylabel() == "new infections per unit of time"
    assert loaded.report(tmp_path).exists()


def test_shares_that_never_disagree_still_have_an_interval():
    none = np.zeros(100)
    _, low, high = paired.difference_of_shares(none, none)
    assert -0.04 < low < -0.02 < 0.02 < high < 0.04
    assert np.isnan(paired.ratio(none + 1, np.eye(100)[0]).high)


def test_the_intervals_of_shares_cover():
    """Of 2,000 trials, a true 95% gives at least 93% with a chance above 99.99%."""
    uniforms = np.random.default_rng(1).random((2000, 200))
    pairs = [((row > 0.15) & (row < 0.3), row < 0.25) for row in uniforms]
    for method, truth in ((paired.difference_of_shares, -0.1), (paired.ratio_of_shares, 0.6)):
        found = np.array([method(y.astype(float), x.astype(float)) for y, x in pairs])
        assert np.mean((found[:, 1] <= truth) & (truth <= found[:, 2])) > 0.93
        assert np.mean((found[:, 1] <= 0.5 * truth) & (0.5 * truth <= found[:, 2])) < 0.7


@pytest.mark.slow
def test_the_paired_interval_covers_the_truth():
    """Of 400 seeds, a true 95% covers in 366 to 392 with a chance above 99.5%."""
    cases = {"none": CASES["none"].scaled(2000), "lockdown": LOCKDOWN.scaled(2000)}
    how = {"record_every": 400, "workers": 1}
    base, case = (
        run_ensemble(each, 400_000, seed=1000, keep=0, **how).outcomes["infections"].mean()
        for each in cases.values()
    )
    rows = pd.DataFrame(
        compare(cases, 100, seed=seed, **how).differences.loc["lockdown", "infections"]
        for seed in range(400)
    )
    for name, truth in (("difference", case - base), ("ratio", case / base)):
        half = (rows[f"{name}_high"] - rows[f"{name}_low"]) / 2
        miss = (rows[f"{name}_low"] + half - truth).abs()
        print(f"{name}: covered in {(miss <= half).sum()} of 400")
        assert 366 <= (miss <= half).sum() <= 392
        assert (miss <= half / 1.5).sum() < 366


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": LOCKDOWN}, "Name 2 to 20 cases"),
        ({"scenarios": list(CASES.values())}, "Name 2 to 20 cases"),
        ({"scenarios": CASES, "engine": {"none": "fast"}}, "by the same names"),
        ({"scenarios": CASES, "parameters": {"threshold": 5}}, "by case"),
        ({"scenarios": CASES, "replicates": 1}, "replicates"),
        ({"scenarios": CASES | {"third": "paper"}}, "In the case third"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(ScenarioError, match=message):
        compare(**arguments)


def test_cases_that_end_at_different_times_are_noted():
    with pytest.warns(FrsirWarning, match="different times"):
        compare({"long": LOCKDOWN, "short": LOCKDOWN.replace(t_end=5)}, 30, seed=1)


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ("classic slow=lockdown", ["classic", "slow"]),
        ("classic --case a:dt=0.5 --case a:t_end=4 --case b:infected=9", ["classic", "a", "b"]),
        ("classic --engine fast --engine agents=mesa", ["fast", "agents"]),
    ],
)
def test_the_command(frsir, words, names):
    done = frsir(f"compare {words} --set t_end=2 --set dt=0.25 --replicates 3 --workers 1 --json")
    assert done.code == 0, done.err
    found = json.loads(done.out)
    assert list(found["engines"]) == names
    assert [each["t_end"] for each in found["records"].values()] == [
        2 + 2 * (n == "a") for n in names
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("classic", "only one case"),
        ("classic classic", "Two cases are called classic"),
        ("classic --case dt=1", "write it as in"),
        ("classic paper --engine fast --engine mesa", "not both"),
    ],
)
def test_mistakes_in_the_command(frsir, words, message):
    done = frsir(f"compare {words}")
    assert (done.code, message in done.err) == (2, True)
