"""Saying and changing interventions, seasons, settings and total rates."""

import dataclasses
import datetime
import json
import pickle
import warnings

import numpy as np
import pytest

from frsir import (
    CompartmentScenario,
    Exponential,
    FrsirWarning,
    Infection,
    Intervention,
    Move,
    RandomGraph,
    Scenario,
    ScenarioError,
    limits,
)
from frsir.model import schedules
from frsir.scenarios.records import from_record, to_record
from tests.generated_interventions import generated
from tests.intervention_witnesses import Literal

SCHOOLS = Scenario.load("schools")
FLU = Scenario(population=1e4, infected=10, r0=2, recovery=Exponential(0.25), t_end=100, dt=0.5)


def spans(scenario, name):
    return schedules.spans(scenario.process.levels[name])


@pytest.mark.parametrize("seed", range(40))
def test_each_step_has_the_mean_of_the_multipliers(seed):
    scenario = generated(seed)
    literal, grid = Literal(scenario), scenario.grid
    for step in range(1 + seed % 3, scenario.steps + 1, 3):
        for f, flow in enumerate(scenario.process.infections):
            found = grid.pair_chance[step, f, :, None] * grid.mixing(step)[f]
            np.testing.assert_allclose(found, literal.in_step(flow.name, step), 1e-9, 1e-16)
        np.testing.assert_allclose(grid.offered[step, 0], literal.in_step("jabs", step), 1e-9, 1e-9)


@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
@pytest.mark.parametrize("seed", range(10))
def test_every_kind_of_copy_is_equal(seed):
    scenario = generated(seed)
    copies = [
        from_record(json.loads(json.dumps(to_record(scenario)))),
        pickle.loads(pickle.dumps(scenario)),
        dataclasses.replace(scenario),
        scenario.resolved(),
        scenario.replace(),
    ]
    assert all(each == scenario and hash(each) == hash(scenario) for each in copies)


def test_contacts_are_the_sum_of_the_settings_and_either_replaces_the_other():
    total = np.sum(list(SCHOOLS.contacts_by_setting.values()), axis=0)
    np.testing.assert_array_equal(SCHOOLS.contacts, total)
    plain = SCHOOLS.replace({"contacts": total, "interventions.closure": None})
    assert plain.contacts_by_setting is None
    assert plain.rates == SCHOOLS.rates
    assert plain.replace(contacts_by_setting=SCHOOLS.contacts_by_setting).contacts == plain.contacts


@pytest.mark.parametrize(
    "start",
    ["2020-03-23", "23 March 2020", datetime.date(2020, 3, 23), np.datetime64("2020-03-23")],
)
def test_dates_follow_the_calendar(start):
    dated = FLU.replace(
        start_date="2020-03-02",
        interventions={"lockdown": Intervention(start=start, end="2020-04-06", factor=0.3)},
        seasonality={"amplitude": 0.1, "peak": "2020-01-02"},
    )
    assert spans(dated, "lockdown") == [(21, 35)]
    assert dated.seasonality == {"amplitude": 0.1, "peak": -60, "period": 365.25}
    assert spans(dated.replace(time_unit="week"), "lockdown") == [(3, 5)]
    later = from_record(to_record(dated)).replace(start_date="2020-03-30")
    assert spans(later, "lockdown") == [(0, 7)]


def test_holidays_come_again():
    holidays = {"holidays": Intervention(start=-35, end=-25, every=30, factor=0.5)}
    assert spans(FLU.replace(interventions=holidays), "holidays") == [
        (0, 5), (25, 35), (55, 65), (85, 95),
    ]  # fmt: skip


def test_dotted_keys():
    changed = SCHOOLS.replace(
        {
            "Interventions.Closure.Factor.adults": 0.9,
            "interventions.shielding.activity.children": 0.5,
            "interventions.masks": {"start": 3, "factor": 0.8},
            "seasonality": {"amplitude": 0.1, "peak": 0},
            "seasonality.peak": 15,
            "vaccination.total_rate.children": [[0, 5]],
        }
    )
    named = changed.interventions
    assert named["closure"].factor == {"children": 0.2, "adults": 0.9, "elderly": 0.2}
    assert named["shielding"].activity == {"children": 0.5, "adults": 1, "elderly": 0.6}
    assert (list(named)[-1], changed.seasonality["peak"]) == ("masks", 15)
    assert changed.grid.offered[:, 0, 0].sum() == pytest.approx(1000)
    assert not SCHOOLS.replace({"vaccination.rate": 0}).process.quotas
    sir = FLU.replace({"interventions.Stay at Home": Intervention(start=5, factor=0.5)})
    assert spans(sir.replace({"interventions.stay-at-home.end": 9}), "Stay at Home") == [(5, 9)]
    assert sir.as_compartments().interventions == sir.interventions


def test_a_plain_total_rate_is_shared_out_and_scales_with_the_people():
    scenario = SCHOOLS.changed({"vaccination.total_rate": 100}).scaled(1e6)
    assert scenario.grid.offered.sum(axis=0)[0] / 200 == pytest.approx([200, 600, 200])


def test_files(tmp_path):
    (tmp_path / "school.csv").write_text("a,b\n4,1\n1,0\n")
    (tmp_path / "doses.csv").write_text("date,doses\n2021-01-01,0\n2021-01-11,7\n")
    (tmp_path / "town.toml").write_text(
        """
        t_end = 30
        dt = 1
        start_date = 2021-01-01
        groups = ["a", "b"]
        seasonality = {Amplitude = 0.2, peak = 2021-01-16}
        [contacts_by_setting]
        School = school.csv
        home = [[1, 1], [1, 1]]
        [people]
        S = [500, 500]
        I = 2
        V = 0
        [flows]
        infection = {from = "S", to = "I", by = "I", contact_rate = 0.01}
        jabs = {from = "S", to = "V", total_rate = "doses.csv"}
        [interventions.closure]
        Start = 2021-01-05
        factor = 0,25
        settings = School
        """
    )
    town = Scenario.load(tmp_path / "town.toml")
    assert town.contacts == ((5, 2), (2, 1))
    assert town.interventions["closure"] == Intervention(start=4, factor=0.25, settings=("School",))
    assert town.grid.offered.sum() == pytest.approx(140)
    assert set(town.accounts) == {"contacts_by_setting.School", "jabs.total_rate"}


@pytest.mark.parametrize("name", ["interventions", "seasonality", "contacts_by_setting"])
def test_a_flow_or_a_compartment_may_still_have_the_name_of_a_new_key(name, tmp_path):
    text = "t_end = 1\ndt = 1\n[people]\n{} = 5\n[flows.{}]\nfrom = '{}'\nrate = 1"
    for compartment, flow in (("A", name), (name, "leaving")):
        (tmp_path / "old.toml").write_text(text.format(compartment, flow, compartment))
        scenario = Scenario.load(tmp_path / "old.toml", {f"{flow}.rate": 2})
        assert from_record(to_record(scenario)).flows[flow].rate == 2


def closure(**keys):
    return {f"interventions.closure.{key}": value for key, value in keys.items()}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (closure(flows=["infektion"]), "'closure': Unknown flow .* Did you mean 'infection'"),
        (closure(flows=["onset"]), "is a stay.* add a move"),
        (closure(flows=["vaccination"]), "no infection flow: give that flow an intervention"),
        (closure(settings=["schol"]), "Unknown setting 'schol'. Did you mean 'school'"),
        (closure(settings=[]), "one or more names"),
        (closure(activity={"kids": 0.5}), "Unknown group in activity"),
        (closure(end=28), "Its end, 28, is not after its start, 28"),
        (closure(every=30), "at 58 or before"),
        (closure(end=28.001, every=0.01), "past the limit of 10,000"),
        (closure(factor=None), "never act: give it a factor"),
        (closure(factor=-1), "of 0 or more"),
        (closure(start="2020-03-23"), "give the scenario a start_date"),
        (closure(start="03/04/2020") | {"start_date": "2020-01-01"}, "a day like 2024-03-31"),
        (closure(strat=3), "Did you mean 'start'"),
        ({"interventions.closur.factor": 0.5}, "Did you mean 'closure'.* give it whole"),
        ({"interventions": [Intervention(factor=0.5)]}, "give each a name"),
        ({"interventions": {"start": 3, "factor": 0.5}}, "give each a name"),
        ({"interventions": {"a.b": Intervention(factor=0.5)}}, "cannot name an intervention"),
        ({"interventions": {f"i{k}": {"factor": 1} for k in range(51)}}, "limit of 50"),
        ({"contacts_by_setting": {f"s{k}": np.eye(3) for k in range(21)}}, "limit of 20"),
        ({"contacts": np.eye(3)}, "has no settings"),
        ({"contacts": {"home": np.eye(3)}}, "give several in contacts_by_setting"),
        ({"contacts_by_setting.school": np.eye(2)}, "contacts_by_setting.school has 2 rows"),
        ({"seasonality": {"amplitude": 1.2, "peak": 0}}, "at most 1"),
        ({"seasonality.amplitude": 0.2}, "seasonality.peak is missing"),
        ({"flows.jabs": Move("S", "V")}, "a move has a rate or a total_rate"),
        ({"flows.jabs": Move("S", "V", 0.1, 100)}, "keep one"),
        ({"flows.tracing": Move("I", "R", total_rate=5)}, "make 'recovery' a move"),
        ({"flows.vaccination_unused": Move("R", "S", 0.1)}, "rename one"),
        ({"network": RandomGraph(5), "r0": None, "infection.contact_rate": 1}, "no groups on a"),
    ],
)
def test_bad_input_names_the_cause_and_the_way_out(changes, message):
    with pytest.raises(ScenarioError, match=message):
        SCHOOLS.replace(changes)


def test_what_needs_groups_is_refused_without_them():
    for keys, message in (({"activity": 0.5}, "give a factor"), ({"settings": "x"}, "network")):
        with pytest.raises(ScenarioError, match=message):
            FLU.replace(network=RandomGraph(5), interventions={"a": {"factor": 1} | keys})


@pytest.mark.parametrize(
    "keys",
    [
        {"start": 200, "end": 300},
        {"start": -9, "end": 0},
        {"settings": None, "flows": "vaccination", "start": 100, "end": None},
    ],
)
def test_one_that_never_acts_gets_a_warning_and_a_note(keys):
    with pytest.warns(FrsirWarning, match="'closure' never acts"):
        idle = SCHOOLS.replace(closure(**keys))
    assert "never acts" in idle.notes[0]


def test_a_shorter_run_only_notes_it():
    with warnings.catch_warnings(action="error"):
        assert "never acts" in SCHOOLS.replace(t_end=25).notes[0]


def test_a_long_ramp_of_many_matrices_is_refused(monkeypatch):
    scenario = SCHOOLS.replace()
    monkeypatch.setattr(limits, "TABLE_CELLS", 3000)
    with pytest.raises(ScenarioError, match="different contact matrices"):
        scenario.grid.mixing(1)


def test_without_dt_the_step_allows_for_doses_and_interventions():
    import meanfield

    scenario = CompartmentScenario(
        people={"S": 9990, "I": 10, "R": 0},
        flows={
            "infection": Infection("S", "I", "I"),
            "recovery": Move("I", "R", 0.25),
            "jabs": Move("S", "R", total_rate=300),
        },
        interventions={"masks": Intervention(start=10, ramp=3, factor=0.7)},
        r0=4,
        t_end=60,
    )
    stepped, limit = meanfield.solve(scenario), meanfield.solve_continuous(scenario)
    assert 0.001 < abs(stepped["infection"].sum() / limit["infection"].sum() - 1) < 0.01
