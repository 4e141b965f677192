"""The keys infectiousness and infectiousness_k, in Python and in files."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from frsir import FrsirWarning, Infection, PowerLaw, RandomGraph, Scenario, ScenarioError
from frsir.scenarios.files import PRESETS
from frsir.scenarios.records import from_record, to_record
from tests.infectiousness_witnesses import PROFILES, step_means
from tests.support import SMALL

SEIR = Scenario.load("seir")
TABLE = [[0, 0.2], [1, 2.0], [3, 0.8], [8, 0.1]]


def means_of(scenario):
    return scenario.grid.profile_means(scenario.process.compartments.index("I"))[:-1]


@pytest.mark.parametrize("name", [name for name in PROFILES if name != "none"])
@pytest.mark.parametrize("dt", [0.05, 0.4])
def test_a_step_has_the_profiles_mean(name, dt):
    scenario = SMALL.replace(infectiousness=PROFILES[name], dt=dt)
    expected = step_means(scenario.infectiousness, scenario.steps, dt)
    np.testing.assert_allclose(means_of(scenario), expected, rtol=1e-9, atol=1e-12)


@given(st.dictionaries(st.floats(0.01, 12), st.floats(0, 5), max_size=6))
def test_so_it_does_for_any_table(rows):
    scenario = SMALL.replace(infectiousness=[[0, 1.5], *sorted(rows.items())])
    expected = step_means(scenario.infectiousness, scenario.steps, scenario.dt)
    np.testing.assert_allclose(means_of(scenario), expected, atol=1e-7)


def test_every_form_of_a_table_is_the_same(tmp_path):
    frame = pd.DataFrame(TABLE, columns=["day", "infectiousness"])
    frame.to_csv(tmp_path / "profile.csv", index=False)
    forms = [dict(TABLE), frame, frame.set_index("day")["infectiousness"], tmp_path / "profile.csv"]
    for form in forms:
        assert SMALL.replace(infectiousness=form) == SMALL.replace(infectiousness=TABLE)
    text = (PRESETS / "chronic.toml").read_text(encoding="utf-8")
    (tmp_path / "my.toml").write_text('infectiousness = "profile.csv"\n' + text, encoding="utf-8")
    assert Scenario.load(tmp_path / "my.toml") == Scenario.load(
        "chronic", {"infectiousness": TABLE}
    )


def test_a_file_gives_them_by_compartment(tmp_path):
    more = '\n[infectiousness.I]\nlaw = "gamma"\nmean = 4\nsd = 2\n[infectiousness_k]\nI = 0.16\n'
    path = tmp_path / "my.toml"
    path.write_text((PRESETS / "seir.toml").read_text(encoding="utf-8") + more, encoding="utf-8")
    scenario = Scenario.load(path)
    assert scenario.infectiousness_k == {"I": 0.16}
    expected = np.diff(stats.gamma(4).cdf(scenario.times)) / scenario.dt
    np.testing.assert_allclose(means_of(scenario), expected, atol=1e-12)
    changed = Scenario.load(path, {"infectiousness.I.mean": 2, "infectiousness_k.I": 3})
    assert changed.infectiousness_k == {"I": 3}
    expected = np.diff(stats.expon(scale=2).cdf(scenario.times)) / scenario.dt
    np.testing.assert_allclose(means_of(changed), expected, atol=1e-12)


@pytest.mark.parametrize("profile", [TABLE, PowerLaw(0.4), stats.weibull_min(2, scale=3), 0.5])
def test_they_survive_records_pickles_and_changes(profile):
    scenario = SMALL.replace(infectiousness=profile, infectiousness_k=0.3)
    assert from_record(to_record(scenario)) == scenario == pickle.loads(pickle.dumps(scenario))
    assert scenario != SMALL.replace(infectiousness=profile)
    assert scenario.replace(infectiousness=None, infectiousness_k=None) == SMALL
    for other in (scenario.as_compartments(), scenario.scaled(500), scenario.in_continuous_time()):
        assert other.process.infectiousness == scenario.process.infectiousness


def test_a_function_is_stored_as_its_means_over_the_steps():
    scenario = SMALL.replace(infectiousness=lambda age: math.exp(-age), r0=2)
    stored = from_record(to_record(scenario))
    np.testing.assert_allclose(means_of(stored), means_of(scenario))
    assert stored.infection_rate == scenario.infection_rate


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        (SMALL, {"infectiousness": [[0, 1], [2, -0.5]]}, "infectiousness.*0 or more"),
        (SMALL, {"infectiousness": lambda age: 1 - age}, "0 or more at every age"),
        (SMALL, {"infectiousness": lambda: 1}, "must take any age"),
        (SMALL, {"infectiousness": lambda age: age**-0.9}, "Give it as a PowerLaw"),
        (SMALL, {"infectiousness": [[1, 1], [2, 0]]}, "add a first row of 0, 0"),
        (SMALL, {"infectiousness": [[-2, 1], [2, 0]]}, "count from the onset.*origin.*-2"),
        (SMALL, {"infectiousness": [[0, 0]]}, "0 at every age"),
        (SMALL, {"infectiousness": {"2024-01-01": 1, "2024-01-05": 2}}, "use an intervention"),
        (SMALL, {"infectiousness": {"law": "power", "beta": 1.5}}, "beta"),
        (SMALL, {"infectiousness": {"law": "sibuya", "alpha": 0.5}}, "Give a table"),
        (SMALL, {"infectiousness.beta": 0.5}, "Give it as one first"),
        (SMALL, {"infectiousness_k": 0}, "If all are alike, omit it"),
        (SMALL, {"infectiousness_k": math.nan}, "one finite number"),
        (SEIR, {"infectiousness": {"E": TABLE}}, "E, whose people infect nobody. Name E"),
        (SEIR, {"infectiousness_k": {"J": 1}}, "infectious compartment"),
        (SEIR, {"infection.by": {"E": 1, "I": 1}, "infectiousness_k": 1}, "give it by compartment"),
        (SMALL, {"infectiousness_k": 1, "network": RandomGraph(mean_degree=4)}, "network"),
    ],
)
def test_a_bad_value_gets_its_cause_and_a_way_out(scenario, changes, message):
    with pytest.raises(ScenarioError, match=message):
        scenario.replace(changes)


def test_those_who_can_be_infected_again_cannot_differ():
    flows = {
        "infection": Infection("S", "I", "I", 1e-4),
        "again": Infection("I", "R", "I", 1e-4),
    }
    with pytest.raises(ScenarioError, match="People leave I by infection"):
        SMALL.as_compartments().replace(flows=flows, infectiousness_k={"I": 1})


def test_times_from_the_onset_can_be_given_an_origin():
    shifted = SMALL.replace(infectiousness={"file": [[-2, 1], [2, 0]], "origin": -2})
    assert shifted == SMALL.replace(infectiousness=[[0, 1], [4, 0]])


def test_a_low_profile_that_loses_transmission_in_a_step_is_warned_of():
    with pytest.warns(FrsirWarning, match="about 100 times as high"):
        low = SMALL.replace(r0=2, infectiousness=[[0, 0.01], [5, 0]])
    advised = low.replace(infectiousness=[[0, 1], [5, 0]])
    assert advised.infection_rate == pytest.approx(low.infection_rate / 100)
