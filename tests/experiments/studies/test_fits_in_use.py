"""Fits with the odd but valid priors and delays that users bring."""

import numpy as np
import pytest
from scipy import integrate, stats

from experiments import Observed
from experiments.priors import as_prior, law_from_text
from experiments.studies.fitting import cautions
from experiments.studies.fitting.observations import unreported_shares
from experiments.studies.fitting.observed import as_delay
from experiments.studies.fitting.outbreaks import in_whole_units
from experiments.studies.fitting.refitting import Refitted
from experiments.studies.fitting.run import _model
from frsir import Exponential, FixedDuration, Intervention, Scenario, ScenarioError

START = "interventions.masks.start"


def model_of(free, positive=3):
    town = Scenario(
        population=10_000,
        infected=20,
        r0=2,
        recovery=Exponential(0.25),
        t_end=24,
        dt=1,
        interventions={"masks": Intervention(start=10, ramp=3, factor=0.4)},
    )
    return _model(town, {"survey": Observed({24: positive}, "R", tested=100)}, free)


def test_a_heavy_tailed_prior_on_a_moment_gets_a_scale_that_resolves_its_bulk():
    law = stats.cauchy(12, 3)
    model = model_of({START: law})
    points = np.linspace(0, 1, 801)[:, None]
    values = model.values(points)
    assert model.point(values) == pytest.approx(points)
    assert np.diff(model.point(np.array([[9.0], [15.0]]))[:, 0]) > 0.01
    density = np.exp([model.log_prior(point) for point in points])
    below = integrate.cumulative_trapezoid(density, initial=0)
    assert below / below[-1] == pytest.approx(law.cdf(values[:, 0]), abs=1e-3)


@pytest.mark.parametrize("law", [stats.beta(0.5, 0.5), stats.beta(2, 0.5), stats.gamma(0.01)])
def test_a_prior_with_a_pole_still_bears_on_the_mode(law):
    prior = as_prior("k", law, 0, 1e30)
    roots = [prior.signed_root(value) for value in law.ppf([0.4, 0.9])]
    assert roots == pytest.approx(stats.norm.ppf([0.4, 0.9]))


def test_a_moment_may_have_a_discrete_prior():
    assert model_of({START: stats.poisson(12)}).is_whole.all()


def test_a_discrete_law_of_the_newer_kind_is_not_taken_for_a_continuous_one():
    with pytest.raises(ScenarioError, match="binom"):
        as_prior("k", stats.Binomial(n=10, p=0.3), 0, 1e30)


def test_text_may_have_a_hyphen_in_the_name_and_an_open_end():
    assert as_delay(law_from_text("mittag-leffler(alpha=0.5, mu=1)")).alpha == 0.5
    prior = as_prior("k", "truncnorm(0, inf, loc=1)", 0, 1e30)
    assert prior.quantile(0.5) == pytest.approx(1 + stats.halfnorm.median())


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"law": "poisson", "mu": 3.0}, stats.poisson(3)),
        (stats.randint(2, 5, -2), stats.randint(0, 3)),
        (stats.rv_discrete(values=([0, 1], [0.5, 0.5])), stats.randint(0, 2)),
    ],
)
def test_a_discrete_delay_may_start_at_zero_however_it_is_given(given, law):
    shares = unreported_shares(as_delay(given), 30, 1.0)
    assert shares == pytest.approx(law.sf(np.arange(len(shares))), abs=1e-9)


def test_a_fixed_delay_may_be_a_numpy_number():
    assert as_delay(np.int64(2)) == FixedDuration(2)


def test_counts_that_push_a_key_to_the_end_of_a_truncated_prior_are_warned_of():
    pushed = model_of({"reporting": stats.truncnorm(-1, 1, 0.4, 0.1)}, positive=60)
    assert "upper bound of 0.5" in cautions.of_bounds(pushed, np.ones((2, 1)))[0]
    cut = model_of({"reporting": stats.norm(0.8, 0.2)}, positive=90)
    assert "upper bound of 1," in cautions.of_bounds(cut, np.ones((2, 1)))[0]
    idle = model_of({"interventions.masks.ramp": stats.halfnorm(scale=0.1)})
    assert not cautions.of_bounds(idle, np.full((2, 1), 1e-9))


def test_draws_in_a_gap_of_the_prior_are_warned_of():
    model = model_of({"r0": stats.rv_histogram(([1, 0, 1], [1, 2, 3, 4]))})
    draws = model.point(np.array([[1.5], [2.5]]))
    estimate = Refitted(*[draws] * 6)
    assert "50% of the draws" in cautions.of_gaps(model, estimate)[0]


def test_a_discrete_prior_keeps_all_its_weight_at_zero():
    prior = as_prior("k", stats.poisson(1), 0, 1e30)
    assert prior.share_below([0, 0.25, 0.5]) == pytest.approx(np.exp(-1) * np.array([0, 0.5, 1]))


def test_outbreaks_are_simulated_at_a_whole_value_below_one():
    model = model_of({START: stats.randint(-5, 5)})
    point = in_whole_units(model, model.point(np.array([-3.2])))
    assert model.values(point) == pytest.approx([-3])


def test_a_survey_with_no_positives_can_update_a_prior():
    assert not model_of({"reporting": stats.beta(2, 2)}, positive=0).data.counts.any()
    with pytest.raises(ScenarioError, match="above 0"):
        model_of({"reporting": (0, 1)}, positive=0)


@pytest.mark.parametrize(
    ("key", "way_out"),
    [("delay.mean", "survey.delay.mean"), ("sero.reporting", "survey.reporting")],
)
def test_a_key_of_no_series_is_told_the_names_of_the_series(key, way_out):
    with pytest.raises(ScenarioError, match=f"as in {way_out}"):
        model_of({key: (0.1, 1)})


def test_numbers_typed_as_text_and_spaces_that_do_not_break():
    from experiments.priors import law_from_text
    from experiments.studies.fitting.series import read_series

    assert law_from_text("gamma(2,\xa0scale=3)") == {"law": "gamma", "a": 2, "scale": 3}
    survey = read_series(Scenario.load("paper"), Observed([[5, 83]], "R", tested="775"))
    assert survey.tested.tolist() == [775]
