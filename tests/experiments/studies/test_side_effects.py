"""A change that does more or less than it seems to, and a step that errs, are never silent."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import meanfield
from experiments import compare, fit, run_ensemble, sweep, validate, variance
from experiments.studies.description.run import describe
from frsir import (
    CompartmentScenario,
    DiscreteWalk,
    Exponential,
    FixedDuration,
    FrsirWarning,
    Infection,
    Move,
    Scenario,
    ScenarioError,
    Stay,
)
from tests.support import BUSY, PAPER

AGES = Scenario.load("ages", {"recovery": Exponential(0.25), "r0": 2.5, "t_end": 100, "dt": 0.2})
HALF = (np.array(AGES.contacts) / 2).tolist()
LOCKDOWN = Scenario(
    population=1e4, infected=50, r0=[[0, 2.5], [5, 0.8]], recovery=Exponential(1), t_end=10, dt=0.01
)
SEIR = {
    "people": {"S": 1e6, "E": 0, "I": 10, "R": 0},
    "flows": {
        "infection": Infection("S", "E", "I"),
        "onset": Stay("E", "I", Exponential(mean=3)),
        "recovery": Stay("I", "R", Exponential(mean=7)),
    },
    "r0": 1.46,
    "t_end": 500,
}


def test_a_held_r0_that_undoes_fewer_contacts_is_named_and_transmission_can_be_held():
    with pytest.warns(FrsirWarning, match="multiplied by 2 to keep r0 = 2.5"):
        cases = {"usual": AGES, "fewer": AGES.replace(contacts=HALF)}
    with pytest.warns(FrsirWarning, match="In the case fewer: Transmission was multiplied by 2"):
        undone = compare(cases, 30, seed=1)
    assert compare(cases, 30, seed=1, hold="r0").differences.equals(undone.differences)
    own = AGES.resolved()
    expected = compare({"usual": own, "fewer": own.replace(contacts=HALF)}, 30, seed=1)
    held = compare(cases, 30, seed=1, hold="transmission")
    assert held.differences.equals(expected.differences)
    assert held.differences.loc["fewer", "infections"]["ratio"] < 0.3


@pytest.mark.parametrize(
    "changes",
    [
        {"recovery.rate": 0.5},
        {"flows.isolation": Move("I", "R", 0.2)},
        {"infection.by.I": 0.5},
        {"infection.infection_rate": 2e-6},
    ],
)
@pytest.mark.thorough
def test_any_change_that_r0_undoes_is_named_in_a_comparison(changes):
    cases = {"usual": AGES, "changed": AGES.changed(changes)}
    with pytest.warns(FrsirWarning, match="to keep r0 = 2.5"):
        compare(cases, 30, seed=1)
    held = compare(cases, 30, seed=1, hold="transmission").scenarios["changed"]
    rates = [each.flows["breakthrough"].infection_rate for each in (AGES, held)]
    assert rates[0] == pytest.approx(rates[1])


def test_a_held_contact_rate_on_a_network_and_a_sweep_and_the_command(frsir):
    network = Scenario.load("network", {"contact_rate": 1.5})
    with pytest.warns(FrsirWarning, match="multiplied by 2 to keep contact_rate"):
        network.replace({"network.mean_degree": 3})
    with pytest.warns(FrsirWarning, match="to keep r0"):
        sweep(AGES, {"infection.by.I": [1, 0.5]}, replicates=2, seed=1)
    vary, how = {"recovery.rate": [1, 2]}, {"replicates": 20, "seed": 1}
    assert "multiplied by 2" in sweep(LOCKDOWN, vary, **how).notes[0]
    sizes = sweep(LOCKDOWN, vary, **how, hold="transmission").table["infections_mean"]
    assert sizes[1] < sizes[0] / 3
    line = "compare classic --set r0=2.5 --case quick:recovery.rate=0.4 --seed 1"
    assert frsir(line).err.count("to keep r0") == 1
    assert "to keep r0" not in frsir(f"{line} --hold transmission").err
    assert "Choose from: r0, transmission" in frsir(f"{line} --hold beta").err


@pytest.mark.parametrize(
    ("scenario", "key", "lost"),
    [
        (LOCKDOWN, "r0", "over time"),
        (LOCKDOWN, "contact_rate", "over time"),
        (BUSY, "vaccination.rate.old", "over time"),
        (BUSY, "treatment.rate", "between groups"),
        (BUSY, "death_rate", "over time and between groups"),
        (BUSY, "life_expectancy", "over time and between groups"),
    ],
)
def test_a_number_in_place_of_a_table_warns(scenario, key, lost):
    with pytest.warns(FrsirWarning, match=f"{key} takes the place of a rate that varied {lost},"):
        scenario.replace({key: 2.4})


def test_that_warning_in_a_sweep_and_the_command_and_the_ways_around_it(frsir):
    with pytest.warns(FrsirWarning, match="r0 takes the place") as caught:
        assert len(sweep(LOCKDOWN, {"r0": [2.4, 2.5]}, replicates=2, seed=1).notes) == 1
    assert len(caught) == 1
    assert "[[0, 0.0002]]" in frsir("describe lockdown --set infection_rate=2e-4").err
    assert frsir("describe lockdown --set infection_rate=[[0,0.0002]]")[::2] == (0, "")
    assert BUSY.replace({"vaccination.rate": 0, "vaccination.rate.young": 0.1}) != BUSY


def test_rounding_says_when_no_cases_are_left():
    small = LOCKDOWN.replace(population=1e5).replace(infected=1).replace(population=1e4)
    with pytest.warns(FrsirWarning, match="No cases are left: the 0.1 in I"):
        run_ensemble(small, 2, seed=1)
    two = Scenario.load("seir", {"people.E": 0.2, "people.S": 9950.8})
    assert two.rounded().people["E"] == 0  # but the infectious will refill it


def gaps(scenario):
    ours = meanfield.solve(scenario)
    limit = meanfield.solve_continuous(scenario.replace(dt=0.25), tolerance=1e-4)
    return ours["I"].max() / limit["I"].max() - 1, ours["R"].iloc[-1] / limit["R"].iloc[-1] - 1


@pytest.mark.parametrize("onset", [Exponential(mean=3), FixedDuration(3.1)])
@pytest.mark.thorough
def test_a_coarse_step_is_measured_and_the_steps_that_are_named_do(onset):
    scenario = CompartmentScenario(**SEIR, dt=1).replace(onset=onset)
    with pytest.warns(FrsirWarning, match="With dt = 1, the peak is") as caught:
        found = describe(scenario)
    assert found.peak_error == pytest.approx(gaps(scenario)[0], abs=0.01)
    assert f"the peak is {found.peak_error:.0%} above" in repr(found)
    _, rough, fine = map(float, re.findall(r"dt = ([\d.]+\d|\d)", str(caught[0].message)))
    assert max(gaps(scenario.replace(dt=rough))) < 0.05
    assert max(gaps(scenario.replace(dt=fine))) < 0.01


STUDIES = {
    "run": lambda s: run_ensemble(s, 2, seed=1),
    "compare": lambda s: compare({"a": s, "b": s.replace(infected=60)}, 30, seed=1),
    "sweep": lambda s: sweep(s, {"infected": [50, 60]}, replicates=2, seed=1),
    "validate": lambda s: validate(s, populations=[1e4], replicates=2, seed=1),
    "variance": lambda s: variance(s, populations=[1e4, 1e5], replicates=10, seed=1),
    "fit": lambda s: fit(
        s, {1: 160, 2: 440, 3: 1100}, {"reporting": (0.5, 1)}, observe="incidence", seed=1
    ),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.thorough
def test_every_study_warns_once_of_a_coarse_step(study):
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = STUDIES[study](LOCKDOWN.replace(dt=0.25)).notes
    for texts in (notes, [str(each.message) for each in caught]):
        assert sum("With dt = 0.25, the peak is" in text for text in texts) == 1


@pytest.mark.filterwarnings("error::frsir.FrsirWarning")
def test_the_papers_own_model_gets_a_note_and_the_continuous_engine_nothing():
    assert "paper's discrete model" in run_ensemble(PAPER.scaled(2000), 2, seed=1).notes[-1]
    assert run_ensemble(LOCKDOWN.replace(dt=0.25), 2, seed=1, engine="continuous").notes == []


@pytest.mark.thorough
def test_without_dt_the_step_errs_by_under_one_percent_or_says_how_near_it_gets(frsir):
    chosen = CompartmentScenario(**SEIR, time_unit="day")
    assert 0.003 < max(gaps(chosen)) < 0.01
    assert chosen.replace(r0=1.1).dt == chosen.dt
    Path("my.toml").write_text(
        "population = 1e4\ninfected = 50\ncontact_rate = 2\nt_end = 30\n[recovery]\nalpha = 0.3\n"
    )
    with pytest.warns(FrsirWarning, match="may be up to") as caught:
        heavy = Scenario.load("my.toml")
    stated = float(re.search(r"up to ([\d.]+)%", str(caught[0].message))[1]) / 100
    assert stated / 2 < abs(gaps(heavy)[0]) < stated
    with pytest.raises(ScenarioError, match="dt is part of the model"):
        heavy.replace(dt=None, recovery=DiscreteWalk([0.5]))


def test_days_and_weeks_get_the_same_step():
    days, weeks = (
        Scenario(
            population=1e4,
            infected=9,
            r0=2,
            recovery=Exponential(mean=7 / unit),
            t_end=140 / unit,
            time_unit=name,
        )
        for unit, name in ((1, "day"), (7, "week"))
    )
    assert days.steps == weeks.steps


def test_transmission_is_held_where_r0_starts_at_0_and_a_sweep_over_r0_is_told():
    late = LOCKDOWN.replace(r0=[[0, 0], [1, 2]])
    cases = {"usual": late, "quick": late.replace({"recovery.rate": 1.5})}
    held = compare(cases, 30, seed=1, hold="transmission").scenarios["quick"]
    assert held.infection_rate.values == pytest.approx(late.infection_rate.values)
    with pytest.warns(FrsirWarning, match="multiplied by 1.5 to keep r0 = 2"):
        compare(cases, 30, seed=1)
    with pytest.warns(FrsirWarning, match="to keep r0 = [23]"):
        sweep(AGES, {"infection.by.I": [1, 0.5], "r0": [2, 3]}, replicates=2, seed=1)


def test_a_rate_that_takes_the_place_of_r0_is_named():
    scaled = CompartmentScenario(**SEIR, dt=0.1).replace(
        infection=Infection("S", "E", "I", contact_rate=1)
    )
    with pytest.warns(FrsirWarning, match="takes the place of r0"):
        case = scaled.replace({"infection.contact_rate": [[0, 1], [20, 0.5]]})
    with pytest.warns(FrsirWarning, match="Only the baseline gives r0"):
        compare({"usual": scaled, "case": case}, 30, seed=1, hold="transmission")


def test_tables_that_are_lost_to_numbers_by_group_or_beside_another_table():
    both = AGES.replace(
        {"infection.infection_rate": [[0, 3e-6], [9, 2e-6]], "r0": [[0, 2], [5, 1]]}
    )
    for changes in (
        {"r0": "2.4"},
        {"infection.infection_rate": 3e-6},
        {"vaccination.rate": [0, 0.1, 0.1]},
    ):
        with pytest.warns(FrsirWarning) as caught:
            both.replace(changes)
        assert "varied over time, so" in str(caught[0].message)


@pytest.mark.thorough
def test_a_long_model_or_a_pulse_gets_a_step_too():
    with pytest.warns(FrsirWarning, match="says how near it gets"):
        measles = Scenario(
            population=1e6,
            infected=10,
            r0=15,
            recovery=Exponential(365 / 8),
            life_expectancy=70,
            t_end=20,
        )
    assert 0 < describe(measles).peak_error < 0.02
    pulse = {"jabs": Move("S", "R", [[0, 0], [30, 20], [30.01, 0]])}
    assert max(gaps(CompartmentScenario(**SEIR | {"flows": SEIR["flows"] | pulse}))) < 0.01
