"""The predicted noise as a table, by whichever method suits the model's size."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frsir import Scenario, ScenarioError, limits
from frsir.checks import Floats
from frsir.model.network_theory import require_well_mixed
from frsir.model.process import Process
from frsir.scenarios.base import BaseScenario, require_scenario
from meanfield.common import APPLIES_BELOW, Solved, steps_at, warn_of_underflow
from meanfield.discrete.solver import solution
from meanfield.noise import backward, forward, sir
from meanfield.noise.counts import INFECTED, Counts, Noise
from meanfield.noise.elements import elements
from meanfield.noise.varied import tracks_of, work_of


def fluctuations(
    scenario: BaseScenario, times: Sequence[float] | None = None, *, flows: bool = False
) -> pd.DataFrame:
    """The variances and biases of the discrete process, by the linear noise approximation.

    With each stay split into ordinary compartments the process is Markov. For the Jacobian J of a
    step and its multinomial and Poisson noise D,

        C ← J·C·Jᵀ + D,        b ← J·b + w·Cov(S, I)·(the move of one infection).

    Args:
        scenario: a well-mixed one.
        times: those that get a row. By default every step does, or some fifty steps if the model
            is too large for that, or has a profile or a k.
        flows: whether a Scenario gets the flows' columns, which other scenarios always have.

    Returns:
        A table by time, in people. `S_var_infection` and its like split each variance by flow,
        births and deaths, and add up to it. `total_FLOW_var` is the variance of a flow's running
        total, and `infections_var` that of all infections. `theory_error` estimates the relative
        error of the variances, and `applies` says whether that is below 10%. With a profile or a
        k, `S_var_infectiousness` is the part from people's own factors.

    Raises:
        ScenarioError: on a network, for a time that is not recorded, or past the limit on work.

    Examples:
        >>> from frsir import Exponential, Scenario
        >>> from meanfield import fluctuations
        >>> flu = Scenario(
        ...     population=1e6, infected=500, r0=2, recovery=Exponential(1), t_end=20, dt=0.01
        ... )
        >>> row = fluctuations(flu, times=[5]).iloc[0]
        >>> round(row["I_var"] ** 0.5), bool(row["applies"])
        (3434, True)
    """
    require_scenario(scenario)
    steps = None if times is None else np.unique(steps_at(scenario, times))
    table = predicted(scenario, steps, flows=flows or not isinstance(scenario, Scenario))
    return table if steps is None else table.loc[scenario.times[steps]]


def sources(process: Process) -> list[str]:
    individuals = ["infectiousness"] if process.varied else []
    return [*(flow.label for flow in process.flows), *individuals, "births", "deaths"]


def predicted(
    scenario: BaseScenario,
    steps: NDArray[np.intp] | None = None,
    *,
    split: bool = True,
    flows: bool = False,
) -> pd.DataFrame:
    """The table, with rows for at least these steps. Leaving out the split by source makes it
    several times quicker."""
    require_well_mixed(scenario.process, "the variance")
    process, solved = scenario.process, solution(scenario)
    warn_of_underflow(scenario, solved)
    parts = elements(scenario)
    size, layers = forward.size_of(scenario, parts), len(process.flows) + 2 if split else 1
    allowed = limits.COVARIANCE_WORK * (12 if process.is_sir else 1)
    is_small = (
        scenario.steps * layers * size**2 <= allowed and layers * size**2 <= limits.TABLE_CELLS
    )
    is_small, tracks = (
        is_small and not process.varied,
        tracks_of(scenario.grid) if process.varied else None,
    )
    counts = Counts.of(process, by_group=is_small, with_flows=flows)
    if is_small and process.is_sir and process.flows[0].kind == "infection" and not flows:
        noise = sir.propagate(scenario, solved, parts)
    elif is_small:
        noise = forward.propagate(scenario, solved, parts, counts, split=split)
    else:
        chosen = np.union1d(backward.spread_steps(scenario.steps), [] if steps is None else steps)
        compartments, groups = process.shape
        asked = len(counts.names) + compartments**2 / 2 + 2 * groups * len(process.infections)
        work = chosen.sum() * size + (8 * work_of(tracks, chosen) if tracks else 0)
        if work * asked > limits.BACKWARD_WORK:
            raise ScenarioError(
                f"Fluctuations over {scenario.steps:,} steps with {size:,} states are past the "
                f"limit of {limits.BACKWARD_WORK:.0e} operations: use a larger dt, a shorter "
                "t_end or fewer times."
            )
        noise = backward.sample(scenario, solved, parts, counts, chosen.astype(np.intp), tracks)
    return _table(scenario, solved, counts, noise, split)


def _table(
    scenario: BaseScenario, solved: Solved, counts: Counts, noise: Noise, split: bool
) -> pd.DataFrame:
    process, states = scenario.process, scenario.process.compartments
    by_source = noise.variances.clip(0)  # a variance of 0 may round to just below it
    variances = dict(zip(counts.names, by_source.sum(axis=1).T, strict=True))
    biases = dict(zip(counts.names, noise.biases.T, strict=True))

    def split_up(names: Sequence[str]) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        layers = enumerate(sources(process) if split else [])
        for name, (layer, source) in itertools.product(names, layers):
            # A flow may be called "deaths" where there are no others.
            column = f"{name}_var_{source}"
            found[column] = found.get(column, 0) + by_source[:, layer, counts.names.index(name)]
        return found

    columns = {f"{name}_var": variances[name] for name in states}
    columns |= {f"{name}_bias": biases[name] for name in states}
    joint = "" if max(map(len, states)) == 1 else ","
    for one, other in itertools.combinations(range(len(states)), 2):
        columns[f"{states[one]}{joint}{states[other]}_cov"] = noise.covariances[:, one, other]
    columns |= split_up(states)
    curvature = np.max([biases[name] ** 2 / np.maximum(variances[name], 1) for name in states], 0)
    error = _theory_error(process, solved, noise.steps, variances[INFECTED], curvature)
    error += _error_of_running_out(scenario, solved, noise.steps, variances)
    columns |= {"theory_error": error, "applies": error <= APPLIES_BELOW}
    others = [name for name in counts.names[len(states) :] if name != INFECTED]
    columns |= {f"{name}_var": variances[name] for name in others}
    columns |= {f"{name}_bias": biases[name] for name in others}
    columns |= split_up([name for name in others if "[" not in name])
    return pd.DataFrame(columns, pd.Index(scenario.times[noise.steps], name="time"))


def _theory_error(
    process: Process, solved: Solved, steps: NDArray[np.intp], variance: Floats, curvature: Floats
) -> Floats:
    """The size of the terms that the theory leaves out, relative to the variance.

    Chance in a small number I of infected delays or ends the whole epidemic, an error of order
    Var(I)/I² that lasts. It counts while I grows or has many infections still to cause. Besides, a
    path that is curved enough to have bias b gains about 2·b² of variance, which matters most at a
    sharp peak.
    """
    I = solved.total(process.infected)
    incidence = solved.flows[:, process.flow_table(process.infections)[:, 0]].sum(axis=(1, 2))
    to_come = np.cumsum(incidence[::-1])[::-1] - incidence
    matters = (I > 0) & ((np.diff(I, append=0) > 0) | (to_come > 3 * I))
    with np.errstate(all="ignore"):
        # Var(I) is never far below a small I, whatever rounding has left of it.
        variance = np.where(
            (I[steps] < 1e-3) & (steps > 0), np.maximum(variance, I[steps] / 2), variance
        )
        chance = np.where(matters[steps], variance / I[steps] / I[steps], 0)
        return np.nan_to_num(
            3 * np.maximum.accumulate(chance) + 3 * curvature, nan=np.inf, posinf=np.inf
        )


def fails_by_running_out(scenario: BaseScenario, table: pd.DataFrame) -> NDArray[np.bool_]:
    """For each row of a predicted table, whether the theory fails mostly because a quota's source
    may or may not have run out."""
    if not scenario.process.quotas:
        return np.zeros(len(table), bool)
    variances = {c.removesuffix("_var"): table[c].to_numpy() for c in table.filter(regex="_var$")}
    steps = steps_at(scenario, list(table.index))
    solved, applies = solution(scenario), table["applies"].to_numpy()
    error = _error_of_running_out(scenario, solved, steps, variances)
    # Any bias looks large beside an empty source. Unlike the error from few cases, that passes.
    left = solved.counts[steps][:, [flow.source for flow in scenario.process.quotas]]
    is_empty = (left < scenario.grid.offered[steps]).any(axis=(1, 2))
    passes = np.logical_or.accumulate(applies[::-1])[::-1]
    return np.asarray(~applies & ((2 * error >= table["theory_error"]) | (is_empty & passes)))


def _error_of_running_out(
    scenario: BaseScenario, solved: Solved, steps: NDArray[np.intp], variances: dict[str, Floats]
) -> Floats:
    """A quota takes its number or else everyone. The theory follows the mean field's side of that
    kink, and fails where chance could take a run to the other: Var(X)/(X − quota)²."""
    process, grid, found = scenario.process, scenario.grid, np.zeros(len(steps))
    for source in {flow.source for flow in process.quotas}:
        offered = grid.offered[:, [flow.source == source for flow in process.quotas]].sum(axis=1)
        infections = [f for f, flow in enumerate(process.flows) if flow in process.infections]
        leaving = [f for f in infections if process.flows[f].source == source]
        there = solved.counts[np.maximum(steps - 1, 0), source] * (1 - grid.death_chance[steps])
        gaps = there - solved.flows[steps][:, leaving].sum(axis=1) - offered[steps]
        name = process.compartments[source]
        for a, column in enumerate(process.by_group([name])):
            variance = variances.get(column, variances[name])
            variance = np.maximum(variance, np.append(0, variance[:-1]))
            error = variance / np.maximum(gaps[:, a] ** 2, 1e-100)
            found = np.maximum(found, np.where(offered[steps, a] > 0, error, 0))
    return found
