"""Fits and likelihoods of several series, with delays, surveys and priors."""

import collections
import itertools
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import meanfield
from experiments import Observed, fit, load, log_likelihood, run_replicate
from experiments.priors import as_prior
from experiments.running import checkpoints
from experiments.studies.fitting import chains, proposals
from experiments.studies.fitting.observations import Observations
from frsir import Exponential, FrsirWarning, Intervention, Scenario, ScenarioError, Sibuya
from tests.support import BUSY, LEVEL, z_limit

pytestmark = pytest.mark.filterwarnings("ignore:With under 100 replicates")

FEW = Scenario(
    susceptible=2, infected=1, infection_rate=0.4, recovery=Sibuya(0.5, 0.6), t_end=5, dt=1
)
DELAY = stats.lomax(0.7, scale=0.8)


def reported_share(delay, step, first, last, dt=1):
    """Of the events of a step, those that are reported from time `first` to `last`."""

    def chance(time):
        return delay.cdf(last - time) - delay.cdf(first - time)

    return integrate.quad(chance, (step - 1) * dt, step * dt)[0] / dt


def every_course():
    """The law of each step's infections and of the recovered, from everyone's own clock."""
    w, states = -math.expm1(-0.4), {(2, (0,), ()): 1.0}
    for _ in range(5):
        following = collections.defaultdict(float)
        for (S, clocks, course), chance in states.items():
            jumps = [0.5 / (k + 1) for k in clocks]
            fates = [
                [((k + 1,), 1 - jump), ((0,), 0.4 * jump), ((), 0.6 * jump)]
                for k, jump in zip(clocks, jumps, strict=True)
            ]
            for new, fate in itertools.product(range(S + 1), itertools.product(*fates)):
                left = tuple(sorted(sum((each for each, _ in fate), (0,) * new)))
                p = stats.binom.pmf(new, S, w * len(clocks)) * math.prod(q for _, q in fate)
                following[S - new, left, (*course, (new, 3 - S + new - len(left)))] += chance * p
        states = following
    return [(np.array(course), chance) for (_, _, course), chance in states.items()]


@pytest.mark.thorough
def test_a_delay_and_a_survey_against_every_path_of_three_people_with_a_heavy_tail():
    cases, positive, tested = {1: 0, 2: 1, 3: math.nan, 5: 1}, {2: 1, 5: 4}, {2: 5, 5: 6}
    series = {
        "cases": Observed(cases, "incidence", reporting=0.8, dispersion=3, delay=DELAY),
        "survey": Observed(positive, "R", tested=tested, reporting=0.9),
    }
    courses = every_course()

    def brute_force(delay):
        spans = (0, 1), (1, 2), (3, 5)
        shares = [[reported_share(delay, n, *span) for n in range(1, 6)] for span in spans]
        means = 0.8 * np.array([course[:, 0] for course, _ in courses]) @ np.transpose(shares)
        of_cases = stats.nbinom.pmf([0, 1, 1], 3, 3 / (3 + means)).prod(axis=1)
        recovered = np.array([course[[1, 4], 1] for course, _ in courses])
        of_survey = stats.binom.pmf([1, 4], [5, 6], 0.9 * recovered / 3).prod(axis=1)
        return of_cases * of_survey @ [chance for _, chance in courses]

    with warnings.catch_warnings(action="ignore", category=FrsirWarning):  # of uneven times
        runs = np.exp([log_likelihood(FEW, series, particles=20_000, seed=k) for k in range(40)])
    assert abs(runs.mean() - brute_force(DELAY)) < z_limit(2) * stats.sem(runs)
    late = stats.lomax(0.7, loc=0.5, scale=0.8)  # as if each event came at the end of its step
    assert abs(runs.mean() - brute_force(late)) > z_limit(2) * stats.sem(runs)


@pytest.mark.filterwarnings("ignore:.*is taken to cover")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.thorough
def test_generated_series_have_one_likelihood_in_the_equations_and_in_the_filter(seed):
    """With so many people chance is nothing, and with so few reported each count is small."""
    rng, scenario = np.random.default_rng(seed), BUSY.scaled(2e11).rounded()
    table, dt = meanfield.solve(scenario), scenario.dt
    flows = ["onset", "recovery[old]", ["infection[young]", "treatment"], "incidence"]
    states = ["I", ["E", "I[old]"], "R[young]"]
    delays = [None, stats.gamma(2, scale=0.4), stats.uniform(0.3, 1), DELAY]
    table["incidence"] = table[[flow.name for flow in scenario.process.infections]].sum(axis=1)
    series, expected = {}, 0.0
    for name in "abc":
        kind = rng.integers(3)
        observe = (flows if kind == 0 else states)[rng.integers(4 if kind == 0 else 3)]
        steps = np.sort(rng.choice(np.arange(1, scenario.steps + 1), 5, replace=False))
        values = table[np.ravel(observe)].sum(axis=1).to_numpy()
        truth, keys = values[steps], {"reporting": 1e-9}
        if kind == 0:
            delay, ends = delays[rng.integers(4)], np.append(0, steps)
            keys["delay"], truth = delay, np.diff(np.cumsum(values)[ends])
            for row, span in enumerate(itertools.pairwise(dt * ends) if delay else ()):
                shares = [reported_share(delay, n, *span, dt) for n in range(1, steps[row] + 1)]
                truth[row] = values[1 : steps[row] + 1] @ shares
        law = stats.poisson(1e-9 * truth)
        if kind == 2:
            alive = [
                c + ("[young]" if observe == "R[young]" else "") for c in scenario.compartments
            ]
            keys, law = (
                {"tested": 90},
                stats.binom(90, truth / table[alive].sum(axis=1).iloc[steps]),
            )
        elif rng.random() < 0.5:
            keys["dispersion"], law = 4, stats.nbinom(4, 4 / (4 + 1e-9 * truth))
        counts = law.rvs(random_state=rng)
        series[name] = Observed(pd.Series(counts, table.index[steps]), observe, **keys)
        expected += law.logpmf(counts).sum()
    seen, solved = Observations.read(scenario, series), meanfield.discrete.solver.solution(scenario)
    truth = seen.truth(*solved)[seen.known]
    assert seen.log_likelihood(seen.counts[seen.known], truth) == pytest.approx(expected, abs=1e-3)
    found = log_likelihood(scenario, series, particles=8, seed=1)
    assert found == pytest.approx(expected, abs=5e-3)


# Nobody recovers or is infected, so the filter is exact.
STILL = Scenario(
    population=50, infected=50, infection_rate=0, recovery=Exponential(1e-12), t_end=3, dt=1
)
QUICK = {"seed": 1, "replicates": 40, "starts": 2}


@pytest.mark.parametrize(
    "prior",
    [
        stats.beta(8, 60),
        stats.lognorm(0.4, scale=0.12),
        stats.Normal(mu=0.12, sigma=0.03),
    ],
)
@pytest.mark.thorough
def test_the_posterior_under_a_prior_is_that_of_a_grid(prior):
    counts, how = {1: 2, 2: 0, 3: 3}, {"particles": 2, "samples": 500, "chains": 2, "workers": 1}
    found = fit(STILL, counts, {"reporting": prior}, observe="I", method="particles", **QUICK | how)
    grid = np.linspace(1e-4, 0.6, 6000)
    likelihood = stats.poisson.pmf([2, 0, 3], 50 * grid[:, None]).prod(axis=1)
    draws = found.draws["reporting"]
    error = draws.std() / found.estimates["ess"].item() ** 0.5
    for density in (prior.pdf(grid), prior.pdf(grid) / grid):  # the second lacks the Jacobian
        is_near = (
            abs(draws.mean() - np.average(grid, weights=likelihood * density)) < z_limit(3) * error
        )
        assert is_near == np.array_equal(density, prior.pdf(grid))


@pytest.mark.thorough
def test_the_posterior_of_an_outbreak_under_a_prior_is_that_of_a_grid():
    small = Scenario(
        population=300, infected=4, contact_rate=0.6, recovery=Sibuya(0.7, 0.4), t_end=16, dt=1
    )
    cases = run_replicate(small, 0, seed=1, flows=True)["incidence"].iloc[1:]
    series = {"cases": Observed(cases, "incidence", dispersion=8)}
    prior, grid = stats.lognorm(0.12, scale=0.45), np.linspace(0.3, 0.9, 31)
    how = {"method": "particles", "effective_samples": 600} | QUICK
    found = fit(small, series, {"contact_rate": prior}, **how)
    logs = [
        log_likelihood(small.replace(contact_rate=x), series, particles=20_000, seed=1)
        for x in grid
    ]
    draws, likelihood = found.draws["contact_rate"], np.exp(logs - np.max(logs))
    error = draws.std() / found.estimates["ess"].item() ** 0.5
    assert found.estimates["ess"].item() >= 600
    weights = likelihood * prior.pdf(grid)
    assert abs(draws.mean() - np.average(grid, weights=weights)) < z_limit(1) * error
    assert draws.std() == pytest.approx(np.cov(grid, aweights=weights, ddof=0) ** 0.5, rel=0.12)
    assert abs(draws.mean() - np.average(grid, weights=likelihood)) > z_limit(1) * error


@pytest.mark.thorough
def test_the_equations_take_the_mode_and_their_draws_respect_the_prior():
    prior, idle = stats.beta(8, 60), stats.lognorm(0.5, scale=3)
    free = {"reporting": prior, "recovered": idle}
    found = fit(STILL.resolved(), {1: 2, 2: 0, 3: 3}, free, observe="I", seed=1, starts=2)
    mode = optimize.minimize_scalar(
        lambda x: -prior.logpdf(x) - stats.poisson.logpmf([2, 0, 3], 50 * x).sum(), bounds=(0, 1)
    ).x
    assert found.estimates["uncorrected"].tolist() == pytest.approx(
        [mode, 3 / math.exp(0.25)], 1e-3
    )
    assert stats.kstest(found.draws["recovered"], idle.cdf).pvalue > LEVEL
    exact = stats.gamma(13, scale=1 / 210)  # nearly, since (1 − x)^59 is near exp(−59·x)
    assert found.draws["reporting"].std() == pytest.approx(exact.std(), rel=0.25)
    notes = " ".join(found.notes)
    assert "nothing about recovered" in notes
    assert "nothing about reporting" not in notes
    assert "beta(8, 60)" in repr(found)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_a_prior_of_whole_numbers():
    how = {"method": "particles", "particles": 2, "samples": 1500, "chains": 2, "workers": 1}
    prior, people = stats.poisson(4), np.arange(1, 30)
    free = {"infected": prior}
    found = fit(STILL, {1: 2, 2: 1}, free, observe="I", reporting=0.5, **QUICK | how)
    weights = prior.pmf(people) * stats.poisson.pmf([[2], [1]], 0.5 * people).prod(axis=0)
    draws = found.draws["infected"]
    assert not (draws % 1).any()
    error = draws.std() / found.estimates["ess"].item() ** 0.5
    assert abs(draws.mean() - np.average(people, weights=weights)) < z_limit(1) * error


@pytest.mark.parametrize(
    "given",
    [
        "lognorm(0.3, scale=2.5)",
        "scipy.stats.lognorm(0.3, 0, 2.5)",
        "lognorm(s=0.3, median=2.5)",
        {"law": "lognorm", "s": 0.3, "scale": 2.5},
    ],
)
def test_ways_to_write_a_prior(given):
    levels = [0.1, 0.9]
    found = as_prior("r0", given, 0, 1e30).quantile(levels)
    assert found == pytest.approx(stats.lognorm(0.3, scale=2.5).ppf(levels))


def test_jumps_are_drawn_from_the_density_that_weighs_them():
    """Importance sampling with them must give a normal law's own moments."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal((4, 1500))
    mixture = proposals.fitted(np.dstack([x, x**2 + 0.3 * rng.standard_normal(x.shape)]), np.eye(2))
    assert len(mixture.weights) > 3
    draws = np.array([mixture.draw(rng) for _ in range(5000)])
    scores = np.column_stack([draws[:, 0], (draws[:, 1] - draws[:, 0] ** 2) / 0.3])
    weights = np.exp(-np.sum(scores**2, axis=1) / 2 - list(map(mixture.log_density, draws)))
    assert np.average(scores**2, 0, weights) == pytest.approx([1, 1], abs=0.12)
    assert np.mean(scores[:, 1] ** 2) > 1.5


TOWN = Scenario(
    population=20_000, infected=30, r0=2.2, recovery=Exponential(0.4), t_end=30, dt=0.5,
    interventions={"lockdown": Intervention(start=10, factor=0.35)},
)  # fmt: skip


def surveillance(scenario, reporting, seed):
    """Delayed daily cases and two surveys, made without the package's observation model."""
    run, rng = run_replicate(scenario, 0, seed=seed, flows=True), np.random.default_rng(seed)
    # Each event is reported a Poisson number of times, so that the counts are Poisson.
    ends = np.repeat(run.index.to_numpy(), rng.poisson(reporting * run["incidence"]))
    times = ends - scenario.dt * rng.random(len(ends)) + rng.gamma(2, 1, len(ends))
    days = np.arange(1, scenario.t_end + 1)
    cases = pd.Series(np.histogram(times, np.append(0, days))[0], days)
    shares = run.loc[[12, 24], ["I", "R"]].sum(axis=1) / scenario.population
    return {
        "cases": Observed(cases, "incidence", delay=stats.gamma(2)),
        "survey": Observed(pd.Series(rng.binomial(400, shares), [12, 24]), ["I", "R"], tested=400),
    }


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::frsir.FrsirWarning")
def test_the_report_says_which_series_the_model_misses(tmp_path):
    series = surveillance(TOWN, 0.3, 1)
    wrong = series | {"survey": Observed({12: 200, 24: 20}, ["I", "R"], tested=400)}
    free = {
        "r0": (1, 5),
        "cases.reporting": (0, 1),
        "cases.delay.mean": stats.lognorm(0.3, scale=2),
    }
    right, missed = (
        fit(TOWN, each, free, seed=1, replicates=100, starts=2) for each in (series, wrong)
    )
    assert "misses" not in repr(right)
    assert (right.estimates["low"] < [2.2, 0.3, 2]).all()
    assert (right.estimates["high"] > [2.2, 0.3, 2]).all()
    assert "the counts of 'survey'" in " ".join(missed.notes)
    assert "survey, which the model misses" in missed.plot(series="survey").get_title()
    missed.save(tmp_path)
    again = load(tmp_path)
    assert repr(again) == repr(missed)
    assert [each.name for each in again.pictures()] == ["fit", "estimates", "pairs"]
    pd.testing.assert_frame_equal(again.series_bands, missed.series_bands)


STUDY = """
population = 50
infected = 50
infection_rate = 0
start_date = 2024-01-01
t_end = 3
dt = 1
[recovery]
law = "exponential"
rate = 1e-12
[fit]
method = "particles"
particles = 2
chains = 2
samples = 300
replicates = 40
starts = 1
seed = 7
[fit.series.ward]
file = "data.csv"
column = "ill"
observe = "I"
[fit.series.survey]
file = "data.csv"
column = "positive"
tested = "swabs"
observe = ["I", "R"]
[fit.free]
ward.reporting = "beta(2, 20)"
survey.reporting = [0, 1]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study").mkdir()
    rows = "date,ill,positive,swabs\n2024-01-02,2,7,10\n2024-01-03,0,,\n2024-01-04,3,16,20\n"
    (tmp_path / "study" / "data.csv").write_text(rows)
    (tmp_path / "study" / "study.toml").write_text(STUDY)
    return tmp_path / "study" / "study.toml"


@pytest.mark.thorough
def test_one_file_repeats_a_fit(frsir, study):
    done = frsir("fit study/study.toml --json --out out")
    assert done.code == 0, done.err
    series = {
        "ward": Observed({1: 2, 2: 0, 3: 3}, "I"),
        "survey": Observed({1: 7, 3: 16}, ["I", "R"], tested={1: 10, 3: 20}),
    }
    free = {"ward.reporting": stats.beta(2, 20), "survey.reporting": (0, 1)}
    how = {"particles": 2, "chains": 2, "samples": 300, "replicates": 40, "starts": 1, "seed": 7}
    direct = fit(STILL, series, free, method="particles", **how)
    pd.testing.assert_frame_equal(load("out").draws, direct.draws)
    assert direct.draws["survey.reporting"].mean() == pytest.approx(24 / 32, abs=0.03)
    assert frsir("describe study/study.toml").code == 0
    flags = "--observe I,R --column positive --tested swabs --method equations --json"
    Path("plain.toml").write_text(STUDY.partition("[fit]")[0])
    done = frsir(
        f"fit plain.toml study/data.csv {flags} --replicates 40 --free reporting=beta(2,2)"
    )
    assert json.loads(done.out)["estimates"][0]["uncorrected"] == pytest.approx(24 / 32, rel=1e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("calls", [1, 9, 17])
def test_a_fit_that_was_stopped_goes_on_to_the_same_draws(study, calls, monkeypatch):
    how, out = {"effective_samples": 500, "samples": 900, "workers": 1}, study.parent / "out"
    with warnings.catch_warnings(action="ignore", category=FrsirWarning):
        whole, walk, count = fit(study, **how), chains.Sampler.walk, itertools.count()

        def stopping(self, chain, end, *more):
            if next(count) == calls:
                walk(self, chain, end - 3, *more)
                raise KeyboardInterrupt
            walk(self, chain, end, *more)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(chains.Sampler, "walk", stopping)
            patch.setattr(checkpoints, "SAVE_EVERY_SECONDS", 0 if calls == 9 else 1e9)
            fit(study, out=out, **how)
        with pytest.raises(ScenarioError, match="--resume"):
            fit(study, out=out, **how)
        with pytest.raises(ScenarioError, match="differs from this one in its seed"):
            fit(study, out=out, resume=True, seed=8, **how)
        for _ in range(2):  # the second finds it finished
            resumed = fit(study, out=out, resume=True, **how | {"workers": 2})
            pd.testing.assert_frame_equal(resumed.draws, whole.draws)
            pd.testing.assert_frame_equal(resumed.series_bands, whole.series_bands)
    assert not (out / "checkpoint").exists()


def lone(**keys):
    return {"a": Observed(**{"counts": {1: 1, 2: 2}, "observe": "I"} | keys)}


@pytest.mark.parametrize(
    ("series", "free", "message"),
    [
        (lone(observe=["I", "incidence"]), None, "mix compartments with flows"),
        (lone(observe=["I", "all_infectious"]), None, "some people twice"),
        (lone(delay=DELAY), None, "Observe the flow into it"),
        (lone(observe="incidence", delay=stats.norm(3)), None, "delay = .* at or below 0"),
        (lone(observe="incidence", tested=9), None, "Observe the compartments"),
        (lone(tested=1), None, "2 positives, but the number tested is only 1"),
        (lone(tested={1: 5}), None, "number tested is missing"),
        (lone(tested="n"), None, "those have none"),
        (lone(tested=9, dispersion=3), None, "binomial"),
        (lone() | {"b": {1: 1}}, None, "every series as an Observed"),
        (lone() | {"b": lone()["a"]}, {"reporting": (0, 1)}, "say whose, as in a.reporting"),
        (lone(), {"a.delay.mean": (1, 2)}, "a delay with a law"),
        (lone(), {"reporting": stats.norm(5, 1)}, "has only a share"),
        (lone(), {"reporting": stats.gamma(-1)}, "does not allow"),
        (lone(), {"reporting": stats.beta}, "has no parameters"),
        (lone(), {"reporting": "bta(2, 2)"}, "Did you mean 'beta'"),
        (lone(), {"reporting": "beta(2, print(1))"}, "plain numbers"),
        (lone(), {f"k{n}": (0, 1) for n in range(21)}, "limit of 20"),
    ],
)
def test_bad_input(series, free, message):
    with pytest.raises(ScenarioError, match=message):
        fit(FEW, series, free or {"infection_rate": (0.1, 0.5)})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["particles", "equations"])
def test_intervals_hold_over_100_outbreaks_from_the_priors(method):
    small = TOWN.replace(population=5000, dt=1).replace(infected=20)
    priors = {
        "r0": stats.lognorm(0.15, scale=2.2),
        "interventions.lockdown.factor": stats.beta(4, 6),
        "cases.reporting": stats.beta(6, 10),
    }
    how = {"method": method, "starts": 2, "workers": 1, "replicates": 100}
    if method == "particles":
        how |= {"chains": 2, "effective_samples": 150, "samples": 2000, "replicates": 40}
    hits = pd.Series(0, list(priors))
    for seed in range(100):
        rng = np.random.default_rng(1000 + seed)
        truth = pd.Series({key: law.rvs(random_state=rng) for key, law in priors.items()})
        series = surveillance(small.replace(truth.iloc[:2].to_dict()), truth.iloc[2], seed)
        with warnings.catch_warnings(action="ignore", category=FrsirWarning):
            found = fit(small, series, priors, seed=seed, **how).estimates
        hits += truth.between(found["low"], found["high"])
    print(f"of 100, by {method}: {hits.to_dict()}")
    assert hits.between(88, 99).all()
