"""Comparisons with uncertain keys, and from a fit."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm.fast import stretches
from abm.fast.parting import AT_THE_START, last_shared_step
from experiments import compare, load, run_ensemble
from experiments.studies.comparison import shared_past
from frsir import Exponential, FrsirWarning, Intervention, Move, ScenarioError
from tests.fitted_outbreak import RATE, WARD, literal_outbreaks, ward_fit, weights_of, z_scores
from tests.support import BUSY, SMALL, z_limit

pytestmark = pytest.mark.filterwarnings("ignore:.*(A run took off if|With fewer than)")

KEYS = {"infection_rate": (0.01, 0.03), "recovery.alpha": (0.6, 0.9)}
WITH_VACCINE = {"S": 36, "V": 0, "I": 4, "R": 0, "T": 0}
HOW = {"seed": 1, "workers": 1}


def said(result):
    return " ".join(str(result).split())


def with_measure(start, scenario=WARD, **keys):
    return scenario.replace({"interventions.measure": Intervention(start, **keys)})


@pytest.mark.thorough
def test_effects_are_quantiles_of_the_pairs_and_lead_the_page(tmp_path):
    timed = with_measure(1, SMALL, factor=0.5)
    found = compare(timed, 200, without="measure", uncertain=KEYS, take_off=20, **HOW)
    one, other = (
        run_ensemble(each, 200, uncertain=KEYS, take_off=20, **HOW).outcomes
        for each in (timed, SMALL)
    )
    gaps = other["infections"] - one["infections"]
    expected = [*np.percentile(gaps, [50, 2.5, 97.5]), (gaps < 0).mean(), (gaps > 0).mean()]
    assert found.effects.loc["without measure", "infections"].tolist() == pytest.approx(expected)
    assert not set(KEYS) & set(found.effects.index.unique("outcome"))
    assert f"measure averts a median of {round(gaps.median())} infections (95% range" in said(found)
    assert f"averts any is {(gaps > 0).mean():.0%}" in said(found)
    found.save(tmp_path)
    assert said(load(tmp_path)) == said(found)
    assert "covers only the runs' own sampling" in said(
        compare(timed, 30, without="measure", **HOW)
    )


@pytest.mark.parametrize(
    ("change", "held"),
    [
        ({"infection_rate": 0.01}, {"infection_rate"}),
        ({"contact_rate": 1}, {"infection_rate"}),
        ({"infection_rate": [[0, 0.02], [2, 0.01]]}, {"infection_rate"}),
        ({"recovery": Exponential(1)}, {"recovery.alpha"}),
        ({"recovery.mu": 0.5}, set()),
        ({"death_rate": 0.1, "t_end": 10}, set()),
    ],
)
def test_a_case_s_own_change_wins_and_the_other_draws_are_shared(change, held, recwarn):
    found = compare({"a": SMALL, "b": SMALL.changed(change)}, 4, uncertain=KEYS, **HOW)
    assert set(KEYS) - set(found.uncertain["b"]) == held
    assert any("holds in every run" in note for note in found.notes) == bool(held)
    for key in found.uncertain["b"]:
        assert found.outcomes.xs("a")[key].equals(found.outcomes.xs("b")[key])


def test_a_change_may_scale_or_shift_the_draws():
    start, timed = "interventions.measure.start", with_measure(3, SMALL, factor=0.5)
    cases = {"none": SMALL, "a": timed, "b": timed.replace({start: 1, "infection_rate": 0.01})}
    keys = {"infection_rate": (0.01, 0.03), start: (2, 4)}
    found = compare(cases, 4, uncertain=keys, scale="infection_rate", shift=[start], **HOW)
    a, b = found.outcomes.xs("a"), found.outcomes.xs("b")
    assert np.allclose(b[list(keys)], a[list(keys)] * [0.5, 1] - [0, 2])
    assert list(found.uncertain["none"]) == ["infection_rate"]
    with pytest.raises(ScenarioError, match=r"No case changes recovery\.alpha"):
        compare(cases, 4, uncertain=KEYS, scale="recovery.alpha")
    with pytest.raises(ScenarioError, match="not one from a number to a number"):
        other = {"a": SMALL, "b": SMALL.replace(contact_rate=1)}
        compare(other, 4, uncertain=KEYS, scale="infection_rate")
    with pytest.raises(ScenarioError, match="are for uncertain keys"):
        compare(cases, 4, scale="infection_rate")


def test_transmission_is_held_draw_by_draw():
    def shows_its_rate(scenario, rng):
        return np.full((scenario.steps + 1, 3), scenario.infection_rate)

    usual = SMALL.replace(r0=2, recovery=Exponential(1))
    cases = {"a": usual, "b": usual.replace({"recovery.rate": 2})}
    found = compare(
        cases, 5, uncertain={"r0": (1, 3)}, hold="transmission", engine=shows_its_rate, **HOW
    )
    a, b = (found.outcomes.xs(name) for name in cases)
    assert np.allclose(a["final_S"], b["final_S"], rtol=1e-12)
    assert np.allclose(a["final_S"] / a["r0"], usual.infection_rate / 2)


@pytest.mark.parametrize(
    ("change", "step"),
    [
        ({}, 20),
        ({"interventions.measure": Intervention(3, factor=0.5)}, 6),
        ({"interventions.measure": Intervention(3.2, factor=2, flows=["treatment"])}, 6),
        ({"interventions.measure": Intervention(0, factor=0.5)}, 0),
        ({"death_rate": [[0, 0], [7, 0.1]]}, 14),
        ({"people": WITH_VACCINE, "flows.vaccination": Move("S", "V", [[0, 0], [4, 0.1]])}, 8),
        ({"recovery.scale": 2}, AT_THE_START),
        ({"people.I": 5}, AT_THE_START),
    ],
)
def test_scenarios_part_at_the_first_step_that_differs(change, step):
    other = WARD.changed(change)
    assert last_shared_step(WARD, other) == last_shared_step(other, WARD) == step


def test_a_change_of_contacts_alone_parts_them():
    quiet = with_measure(2, BUSY, activity={"old": 0.5})
    assert last_shared_step(BUSY, quiet) == round(2 / BUSY.dt)


def against_the_literal_simulator(start, runs):
    """The measure treats far more of the ill, whose ends were booked before it began."""
    case = with_measure(start, factor=6, flows=["treatment"])
    found = compare({"a": WARD, "b": case}, runs, uncertain=ward_fit(), seed=1).outcomes
    rng = np.random.default_rng(2)
    literal = literal_outbreaks(rng, 40_000, [WARD, case], round(start / WARD.dt))
    ours = [found.xs(name)[key].to_numpy() for name in "ab" for key in ("infections", "final_T")]
    theirs = [each.sum(axis=1) for own in literal for each in own]
    ours, theirs = (np.column_stack([*x, (x[0] - x[2]) ** 2]) for x in (ours, theirs))
    return z_scores(ours, theirs, weights_of(literal[0][0])), (ours, theirs)


@pytest.mark.parametrize("start", [3, 6.5])
@pytest.mark.thorough
def test_cases_share_the_fitted_course_until_a_past_or_a_future_measure(start):
    scores, (ours, theirs) = against_the_literal_simulator(start, 400)
    assert np.abs(scores).max() < z_limit(5)
    unweighted = np.full(len(theirs), 1 / len(theirs))
    assert np.abs(z_scores(ours, theirs, unweighted)).max() > z_limit(5)


@pytest.mark.thorough
def test_those_who_were_ill_before_the_measure_must_meet_it(monkeypatch):
    monkeypatch.setattr(stretches, "_book_interruptions", lambda *_: None)
    assert np.abs(against_the_literal_simulator(3, 150)[0]).max() > z_limit(5)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0.5, 3, 5, 6.5])
def test_the_shared_course_closely(start):
    assert np.abs(against_the_literal_simulator(start, 8000)[0]).max() < z_limit(5)


def test_each_pair_of_cases_agrees_until_it_parts_on_any_workers(monkeypatch):
    vaccinated = {"people": WITH_VACCINE, "flows.vaccination": Move("S", "V", [[0, 0], [7, 1]])}
    early = with_measure(2, factor=0.7)
    cases = {
        "fitted": WARD,
        "same": WARD.replace(name="same"),
        "vaccine": WARD.replace(vaccinated),
        "early": early,
        "early, then vaccine": early.replace(vaccinated),
        "slower": WARD.replace({"recovery.scale": 2}),
    }
    found = compare(cases, 12, uncertain=ward_fit(), flows=True, **HOW)
    mean = found.curves["mean"].xs("S", level="series").unstack("case")
    for one, other, time in (
        ("fitted", "same", 10),
        ("fitted", "vaccine", 7),
        ("fitted", "early", 2),
        ("early", "early, then vaccine", 7),
    ):
        assert mean[one].loc[:time].equals(mean[other].loc[:time])
        assert time == 10 or not mean[one].loc[: time + 1].equals(mean[other].loc[: time + 1])
    assert (found.outcomes.filter(like="final_").sum(axis=1) == 40).all()
    assert found.shared_past["early"] == "follows it until time 2"
    assert "last count" in found.shared_past["vaccine"]
    assert "new outbreak" in found.shared_past["slower"]
    monkeypatch.setattr(shared_past, "_KEPT_BYTES", 0)
    again = compare(cases, 12, uncertain=ward_fit(), flows=True, seed=1, workers=2)
    pd.testing.assert_frame_equal(found.outcomes, again.outcomes)


@pytest.mark.thorough
def test_branches_keep_the_law_with_groups_pools_and_deaths():
    """The one count says nothing here, so each case must have the law of its own ensemble."""
    large = BUSY.changed({"population": 3e5, "t_end": 4}).rounded()
    case = with_measure(1.5, large, factor=4, flows=["treatment"])
    fitted = ward_fit()
    key, bands = "emigration.rate", fitted.series_bands.iloc[1:2].assign(count=0.0)
    series = {name: how | {"reporting": 1e-12} for name, how in fitted.series.items()}
    estimates = fitted.estimates.set_axis([key])
    fitted = dataclasses.replace(
        fitted, scenario=large, series_bands=bands, series=series, estimates=estimates,
        draws=pd.DataFrame({key: [0.03] * 2}), settings={"particles": 1},
    )  # fmt: skip
    found = compare({"a": large, "b": case}, 60, uncertain=fitted, seed=1).outcomes
    columns = [name for name in found if name.startswith("final_")]
    p_values = [
        stats.ttest_ind(
            found.xs(one)[columns], run_ensemble(other, 300, seed=2).outcomes[columns]
        ).pvalue.min()
        for one, other in (("a", large), ("b", case), ("b", large))
    ]
    assert min(p_values[:2]) > 1e-3 / 2 / len(columns) > p_values[2]


@pytest.mark.parametrize(
    ("method", "engine", "message"),
    [("equations", "fast", "by the equations"), ("particles", "continuous", "on the fast engine")],
)
@pytest.mark.thorough
def test_where_the_past_cannot_be_shared_it_says_so(method, engine, message):
    cases = {"a": WARD, "b": with_measure(3, factor=0.5)}
    with pytest.warns(FrsirWarning, match=f"{message}.*new outbreaks"):
        found = compare(cases, 3, uncertain=ward_fit(method), engine=engine, **HOW)
    assert not found.shared_past


def test_a_fitted_key_is_changed_from_the_case_that_has_the_estimate():
    cases = {"higher": WARD.replace({RATE: 0.04}), "fitted": WARD}
    with pytest.warns(FrsirWarning, match="In the case higher: its own"):
        found = compare(cases, 3, uncertain=ward_fit(), **HOW)
    assert list(found.uncertain["fitted"]) == [RATE]
    assert "last count" in found.shared_past["fitted"]
