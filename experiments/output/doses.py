"""How many of the doses of each total rate found somebody, in words."""

import numpy as np
import pandas as pd

from experiments.output.rounding import figure, to_error
from frsir.model.process import UNUSED
from frsir.scenarios.base import BaseScenario

# A run gives its doses by chance, so a mean that is short by fewer standard errors shows nothing.
_NOTICED = 4
_FEW_RUNS = 30  # their own spread is uncertain, so that of a Poisson count is the least


def unused_in_runs(scenario: BaseScenario, outcomes: pd.DataFrame) -> pd.DataFrame:
    names = [flow.name for flow in scenario.process.quotas]
    taken = outcomes[names]
    table = pd.DataFrame({"offered": scenario.grid.offered.sum(axis=(0, 2))}, names, dtype=float)
    table = table.assign(taken=taken.mean(), unused=table["offered"] - taken.mean(), se=taken.sem())
    return table.rename_axis("flow")


def facts_of_runs(scenario: BaseScenario, outcomes: pd.DataFrame) -> dict[str, str]:
    facts = {}
    table = unused_in_runs(scenario, outcomes).dropna(subset="taken")
    for name, row in table[table["offered"] > 0].iterrows():
        error = row["se"]
        if len(outcomes) < _FEW_RUNS:
            error = np.fmax(error, np.sqrt(row["taken"] / len(outcomes)))
        text = f"{figure(row['offered'])} were offered, and on average "
        if row["unused"] > _NOTICED * error:
            text += f"{to_error(row['unused'], row['se'])} found nobody"
        else:
            text += f"{to_error(row['taken'], row['se'])} were taken, which is all but for chance"
        facts[f"flow {name}"] = text
    return facts


def notes_of_solution(scenario: BaseScenario, solution: pd.DataFrame) -> list[str]:
    notes, process = [], scenario.process
    for flow, offered in zip(process.quotas, scenario.grid.offered.sum(axis=(0, 2)), strict=True):
        unused = solution[UNUSED.format(flow.name)]
        if unused.any():
            notes.append(
                f"Of the {figure(offered)} that the flow {flow.name} offers, "
                f"{figure(unused.sum())} find nobody in {process.compartments[flow.source]}, "
                f"first by time {(unused > 0).idxmax():g}."
            )
    return notes
