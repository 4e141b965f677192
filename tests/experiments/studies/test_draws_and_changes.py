"""Where draws meet what a user has set, changed or scaled."""

import dataclasses
import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import compare, fit, fit_durations, run_ensemble, sensitivity, sweep
from experiments.studies.fitting.posterior import Posterior
from frsir import Exponential, Scenario, ScenarioError
from tests.fitted_outbreak import COUNTS, RATE, WARD, ward_fit
from tests.support import LEVEL, SMALL

pytestmark = pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")

HOW = {"seed": 1, "workers": 1}
FLU = Scenario(
    population=200, infected=10, contact_rate=1, t_end=4, dt=0.25,
    recovery={"law": "gamma", "mean": 2, "sd": 1},
)  # fmt: skip
FILE = """
susceptible = 190
infected = 10
r0 = 2
t_end = 4
dt = 0.25
[recovery]
law = "exponential"
rate = 0.5
"""


def shows(*measures):
    """An engine whose last counts are these three measures of its scenario and parameter."""

    def engine(scenario, rng, k=0):
        return np.tile([float(each(scenario, k)) for each in measures], (scenario.steps + 1, 1))

    return engine


SHOWS_LAW = shows(
    lambda s, _: s.recovery.distribution.mean(),
    lambda s, _: s.recovery.distribution.std(),
    lambda _, k: k,
)
SHOWS_SIZE = shows(
    lambda s, _: s.population, lambda s, _: s.infected, lambda s, _: s.infection_rate
)


def says(found, text):
    return [note for note in found.notes if text in note]


@functools.cache
def durations():
    return fit_durations(np.random.default_rng(2).gamma(4, 0.5, 60), ["gamma"])


def written(folder, section=""):
    (folder / "flu.toml").write_text(FILE + (f"[uncertain]\n{section}\n" if section else ""))
    return folder / "flu.toml"


@pytest.mark.parametrize(
    ("given", "drawn", "is_undone"), [("contact_rate", "r0", True), ("r0", "contact_rate", False)]
)
def test_a_held_r0_is_told_of_as_the_draws_have_it(given, drawn, is_undone):
    usual = FLU.replace({given: 2, "recovery": Exponential(1)})
    how = {"uncertain": {drawn: (1, 3)}, "replicates": 2, **HOW}
    cases = {"a": usual, "b": usual.replace({"recovery.rate": 2})}
    for found in (compare(cases, **how), sweep(usual, {"recovery.rate": [1, 2]}, **how)):
        assert bool(says(found, "multiplied by 2 to keep r0 = 2")) == is_undone
        assert not says(found, "resolved()")
    is_one_sided = {"a": usual, "b": usual.replace({drawn: 2, "recovery.rate": 1.5})}
    assert not says(compare(is_one_sided, hold="transmission", **how), "was not held")


@pytest.mark.parametrize(
    ("change", "law"),
    [
        ({"recovery.sd": 0.5}, (2, 0.5)),
        ({"recovery.mean": 3}, (3, 1)),
        ({"recovery.law": "lognorm"}, (2, 1)),
    ],
)
@pytest.mark.parametrize("is_table", [False, True])
def test_a_law_that_is_changed_under_other_keys_wins_whole(change, law, is_table):
    keys = durations().draws.xs("gamma").add_prefix("recovery.") if is_table else durations()
    how = {"uncertain": keys, "engine": SHOWS_LAW, "replicates": 3, **HOW}
    found = compare({"a": FLU, "b": FLU.replace(change)}, **how)
    assert np.allclose(found.outcomes.xs("b")[["final_S", "final_I"]], law)
    assert found.outcomes.xs("a")["final_S"].is_unique
    assert says(found, "holds in every run") and not says(found, "--scale")
    row = sweep(FLU, {key: [value] for key, value in change.items()}, **how).table.iloc[0]
    assert [row["final_S_mean"], row["final_I_mean"]] == pytest.approx(law)


def test_a_fitted_law_follows_a_change_that_is_made_under_its_own_keys():
    usual = FLU.replace(recovery={"law": "gamma", "a": 4, "scale": 0.5})
    cases = {"a": usual, "b": usual.replace({"recovery.scale": 1})}
    how = {"uncertain": durations(), "engine": SHOWS_LAW, **HOW}
    held = compare(cases, 3, **how)
    assert np.allclose(held.outcomes.xs("b")[["final_S", "final_I"]], [4, 2])
    assert says(held, "name recovery.scale in scale")
    means = compare(cases, 3, scale="recovery.scale", **how).outcomes["final_S"]
    assert np.allclose(means.xs("b"), 2 * means.xs("a"))


@pytest.mark.thorough
def test_a_law_that_is_given_by_the_drawn_keys_keeps_their_draws():
    for change in ({"recovery.sd": 0.5}, {"recovery.law": "lognorm"}):
        cases = {"a": FLU, "b": FLU.replace(change)}
        found = compare(cases, 3, uncertain={"recovery.mean": (1, 3)}, engine=SHOWS_LAW, **HOW)
        assert np.allclose(
            found.outcomes.xs("b")["final_S"], found.outcomes.xs("a")["recovery.mean"]
        )


def test_a_case_that_holds_part_of_a_table_is_told_of_the_rest():
    table = pd.DataFrame({"contact_rate": [1, 2], "recovery.mean": [2, 1]})
    found = compare({"a": FLU, "b": FLU.replace({"recovery.mean": 3})}, 2, uncertain=table, **HOW)
    assert says(found, "In the case b: The draws of contact_rate were made together")


@functools.cache
def fit_of_the_population():
    free = {"population": (200, 900), "infected": (1, 20), "infection_rate": (0.005, 0.05)}
    town = SMALL.replace(birth_rate=0, recovery=Exponential(1), t_end=6, dt=0.125)
    how = {"observe": "incidence", "starts": 1, "replicates": 100, **HOW}
    found = fit(town, {1: 45, 2: 80, 3: 85, 4: 60}, free, **how)
    # Only its scenario and its estimates matter here, which both methods give alike.
    found = dataclasses.replace(found, method="particles", settings={"particles": 50})
    rows = [[400.0, 10.0, 0.02], [570.0, 5.0, 0.03]]
    return town, dataclasses.replace(found, draws=pd.DataFrame(rows, columns=list(free)))


@pytest.mark.thorough
def test_the_draws_of_a_fitted_population_scale_the_other_keys_once():
    """With 90 susceptible, the rows scale 100 people by 4, and 95 by 6."""
    (town, found), expected = fit_of_the_population(), [[400, 40, 0.02 / 4], [570, 30, 0.03 / 6]]
    for scenario in (town, found.scenario):
        runs = run_ensemble(scenario, 2, uncertain=found, engine=SHOWS_SIZE, **HOW).outcomes
        assert np.allclose(sorted(runs.filter(like="final_").to_numpy().tolist()), expected)
    for row, values in zip(found.draws.to_numpy(), expected, strict=True):
        trunk, _ = Posterior(found, 6).at(row)
        assert [trunk.population, trunk.infected, trunk.infection_rate] == pytest.approx(values)
    later = found.scenario.replace(interventions={"halt": {"start": 2, "factor": 0}})
    past = compare({"a": found.scenario, "b": later}, 2, uncertain=found, **HOW).shared_past
    assert "last count" in past["a"] and past["b"] == "follows it until time 2"


def test_a_fit_by_the_equations_has_its_counts_scaled_before_they_are_rounded():
    _, found = fit_of_the_population()
    draws = found.draws.assign(population=9040.0, infected=0.4)
    found = dataclasses.replace(found, method="equations", draws=draws)
    runs = run_ensemble(found.scenario, 2, uncertain=found, engine=SHOWS_SIZE, **HOW)
    assert runs.outcomes["final_I"].tolist() == [40, 40]


def test_a_case_keeps_its_own_people_beside_a_fitted_population():
    _, found = fit_of_the_population()
    cases = {"a": found.scenario, "b": found.scenario.replace(infected=77)}
    runs = compare(cases, 2, uncertain=found, engine=SHOWS_SIZE, **HOW).outcomes.xs("b")
    assert np.allclose(runs[["final_S", "final_I"]], [cases["b"].population, 77], atol=1)
    scaled_by = found.scenario.susceptible / 90
    assert sorted(runs["final_R"] * scaled_by) == pytest.approx([0.02, 0.03])


@pytest.mark.thorough
def test_a_file_s_table_and_another_are_independent_and_two_fits_are_refused(tmp_path):
    pd.DataFrame({"r0": np.linspace(1, 3, 100)}).to_csv(tmp_path / "own.csv", index=False)
    scenario = Scenario.load(written(tmp_path, 'from = "own.csv"'))
    other = pd.Series(np.linspace(0.3, 0.6, 100), name="recovery.rate")
    found = run_ensemble(scenario, 100, uncertain=other.to_frame(), **HOW)
    assert stats.spearmanr(found.outcomes["r0"], found.outcomes["recovery.rate"]).pvalue > LEVEL
    assert list(found.accounts) == ["draws", "draws 2"]
    assert run_ensemble(scenario, 100, uncertain=other, **HOW).outcomes.equals(found.outcomes)
    ward_fit().save(tmp_path / "fit")
    with pytest.raises(ScenarioError, match="Two fits"):
        run_ensemble(Scenario.load(written(tmp_path, 'from = "fit"')), uncertain=ward_fit())


def test_what_is_given_wins_over_the_file_however_it_is_spelled(tmp_path):
    path = written(tmp_path, "r0 = [1, 3]\nrecovery.mean = [1, 3]")
    keys = {"contact_rate": (1, 2), "recovery.rate": (1, 2)}
    assert list(run_ensemble(Scenario.load(path), 2, uncertain=keys, **HOW).uncertain) == list(keys)
    for as_it_was in (Scenario.load(path, {"r0": 2}), Scenario.load(path).replace(r0=2)):
        assert list(run_ensemble(as_it_was, 2, **HOW).uncertain) == ["recovery.mean"]


def test_the_command_s_own_settings_are_not_overridden(frsir):
    written(Path())
    pd.DataFrame({"r0": [1, 2]}).to_csv("draws.csv", index=False)
    for more in (
        "--set r0=3 --uncertain draws.csv",
        "--set contact_rate=3 --uncertain r0=1,2",
        "--population 500 --uncertain population=100,200",
    ):
        assert "would take its place: keep one" in frsir(f"run flu.toml {more}").err
    assert frsir("run flu.toml --set recovery.rate=1 --uncertain draws.csv").code == 0
    done = frsir("compare flu.toml --case fixed:r0=2 --uncertain draws.csv --replicates 2 --json")
    assert json.loads(done.out)["uncertain"]["fixed"] == {}


def test_draws_that_a_population_does_not_scale_are_told_of(frsir):
    written(Path())
    line = "run flu.toml --replicates 2 --population 400"
    assert "draws of infected are not scaled" in frsir(f"{line} --uncertain infected=5,9").err
    assert "not scaled" not in frsir(f"{line} --uncertain r0=1,2").err
    written(Path(), "infection_rate = [0.001, 0.002]")
    assert "draws of infection_rate are not scaled" in frsir(line).err
    for scenario, is_told in ((WARD.scaled(80), True), (WARD, False)):
        found = run_ensemble(scenario, 2, uncertain=ward_fit(), **HOW)
        assert bool(says(found, "The fit was to 40 people")) == is_told


def test_an_engine_s_parameter_holds_in_whichever_case_gives_it():
    how = {"uncertain": {"engine.k": (1, 2)}, "engine": SHOWS_LAW, **HOW}
    with pytest.raises(ScenarioError, match="k is given a value, and is uncertain too"):
        run_ensemble(FLU, parameters={"k": 5}, **how)
    for cases in ({"own": {"k": 5}, "drawn": {}}, {"drawn": {}, "own": {"k": 5}}):
        shown = compare(FLU, 3, parameters=cases, **how).outcomes["final_R"]
        assert (shown.xs("own") == 5).all() and shown.xs("drawn").between(1, 2).all()
    both = {"a": {"k": 5}, "b": {"k": 15}}
    with pytest.raises(ScenarioError, match=r"Every case gives its own engine\.k"):
        compare(FLU, 3, parameters=both, **how)
    shown = compare(FLU, 3, parameters=both, scale="engine.k", **how).outcomes["final_R"]
    assert shown.xs("a").between(1, 2).all() and np.allclose(shown.xs("b"), 3 * shown.xs("a"))


@pytest.mark.thorough
def test_a_change_to_a_fit_s_only_key_is_told_to_be_unused():
    found = fit(WARD, COUNTS, {RATE: (0.005, 0.05)}, observe="incidence", replicates=100, **HOW)
    changed, how = found.scenario.replace({RATE: 0.04}), {"uncertain": found, **HOW}
    for result in (
        run_ensemble(changed, 2, **how),
        sensitivity(changed, samples=8, **how),
        sweep(changed, {"treatment.rate": [0.1]}, replicates=2, **how),
        compare({"a": changed, "b": changed.replace(death_rate=0.1)}, 2, **how),
    ):
        assert says(result, f"own {RATE} is not used")
    for scenario in (WARD, found.scenario):
        assert not says(run_ensemble(scenario, 2, **how), "is not used")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"infectd": (1, 2)}, "Did you mean 'infected'"),
        ({"recovery.meen": (1, 2)}, "Did you mean 'mean'"),
        ({"r0": (1, 2), "contact_rate": (1, 2)}, "keep one"),
        ({"r0": ""}, "two bounds"),
        ("", "holds no draws"),
        (pd.Series([1.0, 2, 3]), "names no key"),
        (pd.DataFrame({"r0": [1.0, 2, 3]}).describe(), "sums up draws"),
        (pd.DataFrame({"r0": [1, 2], "model": ["a", "b"]}), "text in the column .*where"),
    ],
)
def test_a_fault_in_the_keys_is_not_blamed_on_their_values(keys, message):
    with pytest.raises(ScenarioError, match=message) as caught:
        run_ensemble(FLU, 2, uncertain=keys)
    assert "middle" not in str(caught.value) and "all possible" not in str(caught.value)


def test_the_advice_on_a_table_of_draws_can_be_followed(tmp_path):
    dated = FLU.replace(start_date="2020-03-01", interventions={"halt": {"start": 2, "factor": 0}})
    key, path = "interventions.halt.start", tmp_path / "draws.csv"
    path.write_text(f"model,{key}\na,02/03/2020\na,04/03/2020\nb,05/03/2020\n")
    choice = {"file": path, "where": {"model": "a"}}
    with pytest.raises(ScenarioError, match=r"line 2.*day-first"):
        run_ensemble(dated, 2, uncertain=choice)
    found = run_ensemble(dated, 2, uncertain=choice | {"time_format": "day-first"}, **HOW)
    assert set(found.outcomes[key]) == {1, 3}
    pd.DataFrame({"r0": [1.0, 2, 3]}).describe().to_csv(path)
    with pytest.raises(ScenarioError, match="sums up draws"):
        run_ensemble(FLU, 2, uncertain=path)


def test_a_note_on_every_case_is_given_once():
    cases = {"a": FLU, "b": FLU.replace(death_rate=0.1)}
    found = compare(cases, 2, uncertain={"infected": (5, 9)}, **HOW)
    assert says(found, "Each draw") == ["Each draw of infected is rounded to whole people."]
