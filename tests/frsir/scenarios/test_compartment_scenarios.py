"""Saying a compartment scenario, changing it, and the mistakes that one can make."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import meanfield
from frsir import (
    CompartmentScenario,
    Exponential,
    Infection,
    Move,
    RateTable,
    Scenario,
    ScenarioError,
    Sibuya,
    Stay,
)
from tests.support import BUSY, DATA, LAWS, SMALL, TWO_GROUPS, VARYING

TEXT = (DATA / "two_groups.toml").read_text()


def test_a_file_says_what_python_says():
    cases = pd.Series({"old": 50, "young": 150})
    scenario = CompartmentScenario(
        groups=["young", "old"],
        contacts=np.array([[1.5, 0.4], [0.65, 0.8]]),
        people={"S": [6000, 3800], "E": 0, "I": cases, "R": 0, "V": 0},
        flows={
            "infection": Infection("S", "E", by={"I": 1, "E": 0.2}, infection_rate=1.6e-4),
            "breakthrough": Infection("V", "E", by=["I"], infection_rate=4e-5),
            "onset": Stay("E", "I", stats.gamma(2, scale=0.5)),
            "recovery": Stay("I", "R", Sibuya(alpha=0.6), share={"young": 0.95, "old": 0.7}),
            "fatality": Stay("I", None, stats.lognorm(0.5, scale=2), share=[0.05, 0.3]),
            "waning": Stay("R", "S", stats.weibull_min(2, scale=4)),
            "vaccination": Move("S", "V", rate={"young": 0.02, "old": 0.1}),
            "isolation": Move("I", "R", 0.05),
        },
        birth_rate=200, death_rate=0.02, t_end=12, dt=0.2,
    )  # fmt: skip
    assert scenario == TWO_GROUPS == pickle.loads(pickle.dumps(scenario)) == scenario.replace()
    assert (hash(scenario), scenario.population) == (hash(TWO_GROUPS), 10_000)
    with pytest.raises(TypeError):
        scenario.people["S"] = 1


@pytest.mark.parametrize("name", LAWS)
def test_it_says_whatever_a_scenario_can(name):
    short = SMALL.replace(VARYING, recovery=LAWS[name]).scaled(333)
    general = SMALL.replace(VARYING, recovery=LAWS[name]).as_compartments().scaled(333)
    assert general.rounded() == short.rounded().as_compartments()
    np.testing.assert_array_equal(meanfield.solve(general), meanfield.solve(short))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"onset.to": "X"}, "Flow 'onset': Unknown compartment 'X'"),
        ({"infection.by": "J"}, "Flow 'infection': Unknown compartment 'J'"),
        ({"onset.to": "E"}, "Flow 'onset': It leads from 'E' to itself"),
        ({"fatality.share.old": 0.2}, "('recovery', 'fatality') add up to 0.9 in the group 'old'"),
        ({"fatality.share": None}, "Flow 'fatality' has no share"),
        ({"onset.share": 0.5}, "('onset') add up to 0.5"),
        ({"recovery.share": {"young": 1}}, "share has no value for the group 'old'"),
        ({"vaccination.rate": {"yuong": 1, "old": 1}}, "Did you mean 'young'"),
        ({"vaccination.rate": -1}, "vaccination.rate = -1"),
        ({"vaccination.rate": [1, 2, 3]}, "3 values for 2 groups"),
        ({"vaccination": Stay("S", "V", Exponential(1))}, "make 'vaccination' a move"),
        ({"onset.k": 1}, "Flow 'onset': The gamma law has no key 'k'"),
        ({"onset": Sibuya(0.5, 9)}, "Flow 'onset': dt = 0.2 makes"),
        ({"onset.law": "sibuya", "onset.alpha": 2}, "onset.alpha = 2"),
        ({"isolation.alpha": 1}, "Flow 'isolation': Unknown key 'alpha'"),
        ({"flows.extra": {"from": "S", "to": "V"}}, "Flow 'extra': rate is missing"),
        ({"flows.extra": 3}, "Flow 'extra': 3 is no flow"),
        ({"contacts": [[1, 2, 3], [4, 5, 6]]}, "2 rows of 3 values, but 2 groups need 2 rows of 2"),
        ({"contacts": [[1, -2], [4, 5]]}, "contacts[0][1] = -2"),
        ({"groups": ["old", "Old"]}, "Two groups are called"),
        ({"groups": "old"}, "give a list of names"),
        ({"groups": list(range(101))}, "past the limit of 100"),
        ({"groups": []}, "given by group, but there are none"),
        ({"people": dict.fromkeys("SEIRV", 5)}, "The group 'young' has nobody in it"),
        ({"people.X": 1}, "Unknown compartment 'X'"),
        ({"flows.v": Move("S", "V", 1)}, "The names 'V' and 'v' are alike"),
        ({"flows.peak": Move("S", "V", 1)}, "The flow 'peak' clashes with a column"),
        ({"flows.final_S": Move("S", "V", 1)}, "The flow 'final_S' clashes with a column"),
        ({"flows.I_mean": Move("S", "V", 1)}, "The flow 'I_mean' clashes with a column"),
        ({"flows.dt": Move("S", "V", 1)}, "The flow 'dt' clashes with a key"),
        ({"flows.deaths": Move("I", None, 1)}, "The flow 'deaths' clashes with an event"),
        ({"flows.=1+1": Move("S", "V", 1)}, "cannot name a flow"),
        ({"people": TWO_GROUPS.people | {"time": 0}}, "The compartment 'time' clashes"),
        ({"people": {f"C{k}": 1 for k in range(51)}}, "past the limit of 50"),
        ({"dt": 2e-6}, "Steps × groups × (compartments + flows)"),
        ({"infection_rate": 1}, "Did you mean 'infection.infection_rate'"),
        ({"onsett.scale": 1}, "Did you mean 'onset.scale'"),
        ({"initial_ages": {"S": {1: 1}}}, "Unknown compartment with a stay, 'S'"),
        ({"initial_ages": {1: 1}, "people.E": 5}, "does not say whose ages"),
        ({"birth_rate.old": 1}, "give it for every group"),
    ],
)
def test_mistakes_name_the_flow_and_the_way_out(changes, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        TWO_GROUPS.replace(changes)


def test_dotted_keys():
    changed = TWO_GROUPS.replace(
        {
            "onset.scale": 1, "Recovery.Alpha": 0.5, "people.i.old": 7, "infection.by.E": 0.5,
            "death_rate.old": [[0, 1], [2, 3]], "waning.law": "exponential", "waning.rate": 2,
        }
    )  # fmt: skip
    flows = changed.flows
    assert flows["onset"].law.mean_time(0) == pytest.approx(2)
    assert (flows["recovery"].law, flows["waning"].law) == (Sibuya(0.5), Exponential(2))
    assert (changed.people["I"], flows["infection"].by) == (
        {"young": 150, "old": 7},
        {"E": 0.5, "I": 1},
    )
    assert changed.death_rate == {"young": 0.02, "old": RateTable([0, 2], [1, 3])}


def test_plain_counts_and_births_are_shared_by_size_and_no_matrix_mixes_evenly():
    grouped = SMALL.as_compartments().replace({"people.S": {"a": 60, "b": 30}}, groups=["a", "b"])
    assert grouped.people["I"] == pytest.approx({"a": 20 / 3, "b": 10 / 3})
    table = meanfield.solve(grouped)
    np.testing.assert_allclose(table.iloc[:, :5], meanfield.solve(SMALL))
    np.testing.assert_allclose(table["S[a]"], 2 * table["S[b]"])


def test_scaling_keeps_the_epidemic_per_head_and_rounding_the_total():
    small, large = (meanfield.solve(BUSY.scaled(size)) / size for size in (1e7, 1e9))
    np.testing.assert_allclose(small, large, rtol=1e-5)
    rounded = BUSY.scaled(777).rounded()
    assert (rounded.population, rounded.rounded() is rounded) == (777, True)
    people = [each.people for each in rounded.grid.cohorts]
    np.testing.assert_allclose(people, np.round(people))


def test_an_aged_case_is_more_likely_in_the_longer_stay():
    flows = {
        "short": Stay("I", None, LAWS["fixed"], 0.5),
        "long": Stay("I", None, Exponential(1), 0.5),
    }
    for age, share in ((1, 1 / (1 + np.exp(-1))), (2, 0)):
        scenario = CompartmentScenario(
            people={"I": 1}, flows=flows, initial_ages={age: 1}, t_end=1, dt=0.5
        )
        for solve in (meanfield.solve, meanfield.solve_continuous):
            assert solve(scenario)["short"].sum() == pytest.approx(share)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,0.4\n0.65,0.8\n",
        "young,old\n1.5,0.4\n0.65,0.8\n",
        "young,1.5,0.4\nold,0.65,0.8\n",
        "Contacts a day\n,old,young\nold,0.8,0.65\nyoung,0.4,1.5\n",
        "from,old,young\nyoung,0.4,1.5\nold,0.8,0.65\n",
        '"";"V1";"V2"\n"1";1,5;0,4\n"2";0,65;0,8\n',
        ",0,1\n0,1.5,0.4\n1,0.65,0.8\n",
    ],
)
def test_contact_matrices_with_or_without_labels(tmp_path, text):
    (tmp_path / "contacts.csv").write_text(text)
    (tmp_path / "my.toml").write_text(TEXT.replace("[[1.5, 0.4], [0.65, 0.8]]", '"contacts.csv"'))
    assert Scenario.load(tmp_path / "my.toml") == TWO_GROUPS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("child,adult\n1.5,0.4\n0.65,0.8\n", "has the labels child, adult"),
        ("1,2,3\n4,5,6\n7,8,9\n", "it is too large"),
        ("1,2\n", "2 groups need 2 rows of 2"),
        ("1,NA\n3,4\n", "line 1: the number is missing"),
    ],
)
def test_unclear_matrices_are_refused(tmp_path, text, message):
    (tmp_path / "contacts.csv").write_text(text)
    with pytest.raises(ScenarioError, match=message):
        TWO_GROUPS.replace(contacts=tmp_path / "contacts.csv")


def test_matrices_from_pandas_and_counts_and_rates_from_files(tmp_path):
    names = ["old", "young"]
    assert (
        TWO_GROUPS.replace(contacts=pd.DataFrame([[0.8, 0.65], [0.4, 1.5]], names, names))
        == TWO_GROUPS
    )
    (tmp_path / "sizes.csv").write_text("band,population\nold,3800\nyoung,6000\n")
    (tmp_path / "doses.csv").write_text("day,young,old\n0,0.02,0.1\n3,0.5,0\n")
    text = TEXT.replace("{young = 6000, old = 3800}", '"sizes.csv"')
    text = text.replace("{young = 0.02, old = 0.1}", '{young = "doses.csv", old = "doses.csv"}')
    (tmp_path / "my.toml").write_text(text)
    rates = {"young": [[0, 0.02], [3, 0.5]], "old": [[0, 0.1], [3, 0]]}
    assert Scenario.load(tmp_path / "my.toml") == TWO_GROUPS.replace({"vaccination.rate": rates})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "t_end = 5\n", "t_end belongs above the [flows.isolation] line"),
        (TEXT.replace("V = 0", "V = 0\ndt = 1"), "dt belongs above the [people] line"),
        (TEXT.replace('law = "gamma"', ""), "a stay has a law"),
        (TEXT.replace("[flows.waning]", "[flows.onset]"), "onset"),
    ],
)
def test_unclear_files_are_refused(tmp_path, text, message):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(ScenarioError, match=re.escape(message)):
        Scenario.load(tmp_path / "my.toml")
