"""Notes for where the default threshold for taking off would mislead."""

import pandas as pd

import meanfield
from experiments.estimates import share
from frsir import ScenarioError
from frsir.scenarios.base import BaseScenario


def of_draws(outcomes: pd.DataFrame, take_off: float) -> list[str]:
    """Chance alone leaves a gap between small and large outbreaks, which the draws may fill."""
    near = outcomes["peak"].between(take_off / 2, take_off, inclusive="left").mean()
    if near < 0.02:
        return []
    return [
        f"A run took off if {take_off:,.0f} people were infectious at once, which suits the middle "
        f"of the draws. {near:.0%} of the runs fell short of that by less than half, so the share "
        "that died out depends on it. Set take_off (--take-off) to what you count as an outbreak."
    ]


def of_own_engine(scenario: BaseScenario, outcomes: pd.DataFrame, take_off: float) -> list[str]:
    """A changed model may stop an outbreak that has taken off, below the default threshold."""
    ended, runs = int(outcomes["died_out"].sum()), len(outcomes)
    by_chance = _die_out_chance(scenario)
    if by_chance is None or share(ended, runs).low < by_chance + 0.1:
        return []
    return [
        f"{ended:,} of {runs:,} runs ended before {take_off:,.0f} people were "
        "infectious at once, far more than chance explains. That threshold comes from the mean "
        "field of the unchanged model, so died_out also counts outbreaks that your engine stopped. "
        "Set take_off (--take-off) to a number that suits your model."
    ]


def of_subcritical(scenario: BaseScenario, outcomes: pd.DataFrame, take_off: float) -> list[str]:
    """Where R₀ is below 1, the first cases may still infect many before they recover."""
    passing = outcomes[outcomes["took_off"] & outcomes["extinction_time"].notna()]
    # These two spare most ensembles the time that the branching process takes.
    is_rare = len(passing) < 0.05 * len(outcomes)
    if is_rare or passing["infections"].median() > scenario.population / 2:
        return []
    if (_die_out_chance(scenario) or 0) < 0.999:
        return []
    return [
        f"The branching process has every chain of infection end, yet {len(passing):,} of "
        f"{len(outcomes):,} runs first had {take_off:,.0f} or more people infectious at once. They "
        "count as having taken off, and not as having died out. Set take_off (--take-off) to what "
        "you count as an outbreak."
    ]


def _die_out_chance(scenario: BaseScenario) -> float | None:
    try:
        return meanfield.die_out_chance(scenario)
    except ScenarioError:
        return None
