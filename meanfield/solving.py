"""The equations' solution as a table, by whichever theory holds for the scenario."""

import pandas as pd

from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.analysis.effective_r import with_effective_r
from meanfield.common import warn_of_underflow
from meanfield.discrete import edges, solver


def solve(scenario: BaseScenario, *, effective_r: bool = False) -> pd.DataFrame:
    """The discrete mean field: each compartment, and each flow's count in each step.

    For the SIR, with q the incidence,

        q(n) = w(n)·S(n−1)·I(n−1)
        S(n) = S(n−1) + Λ(n) − q(n) − g(n)·S(n−1)
        I(n) = I(0)·θ(n,0)·F(n) + Σ_{k=1..n} q(k)·θ(n,k)·Φ(n−k)

    θ is the chance of neither dying nor moving, Φ that of the stay not ending, and F the same for
    those there at time 0. Every compartment with stays is summed like I from those who enter it,
    and every other is stepped like S. All terms are positive, so the infected keep their relative
    accuracy in the deepest trough. The time is linear in the steps for a mixture, and steps × the
    longest duration for another law.

    On a network it is the edge theory, whose equations are in `meanfield.discrete.edges`.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        effective_r: whether to add that column. It is the number of people whom a case would
            infect if the counts, the rates and the interventions stayed as they are at that time.

    Returns:
        A table by time, with a column for each compartment and flow, and for each group's part.
        For a flow with a total rate, `FLOW_unused` has the doses that found nobody.

    Raises:
        ScenarioError: if dt is so coarse that a step's chances pass 1, with a dt that works, or
            on a network in which people become susceptible again.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import solve
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> list(solve(flu).columns)
        ['S', 'I', 'R', 'incidence', 'recoveries']
    """
    require_scenario(scenario)
    solved = edges.solution(scenario) if scenario.network else solver.solution(scenario)
    warn_of_underflow(scenario, solved)
    table = solved.table(scenario)
    return with_effective_r(table, scenario, solved, continuous=False) if effective_r else table


def solve_continuous(
    scenario: BaseScenario, *, tolerance: float = 1e-6, effective_r: bool = False
) -> pd.DataFrame:
    """The continuous mean field, in the shape that `solve` gives; dt is the recording interval.

    For the SIR, and likewise for any compartment without stays and with them,

        S' = λ − ω·S·I − γ·S
        I(t) = I₀(t) + ∫₀ᵗ sf(t − s)·θ(t, s)·ω(s)·S(s)·I(s) ds

    For the Mittag-Leffler law these are the paper's fractional equations. A Sibuya law stands for
    that limit, under either rule for the initial cases.

    On a network it is the limit dt → 0 of the edge theory.

    Args:
        scenario: a Scenario or a CompartmentScenario.
        tolerance: the relative error to aim for. A warning says if it is missed.
        effective_r: as in `solve`.

    Returns:
        A table by time, with a column for each compartment and flow, and for each group's part.
        `attrs["error_estimate"]` is the largest relative change between the last two refinements.

    Raises:
        ScenarioError: for a law that counts steps, on such a network as `solve` refuses, or past
            the limits on work.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import solve_continuous
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> round(solve_continuous(flu)["I"].max(), -3).item()
        154000.0
    """
    require_scenario(scenario)
    from meanfield.continuous.solver import continuous_solution  # SciPy's integrators load slowly

    solved, error = continuous_solution(scenario, tolerance)
    warn_of_underflow(scenario, solved)
    table = solved.table(scenario, accuracy=max(error, 1e-9))
    if effective_r:
        table = with_effective_r(table, scenario, solved, continuous=True)
    table.attrs["error_estimate"] = error
    return table
