"""The paper's three figures, and the data behind them."""

from typing import Any

import numpy as np
import pandas as pd

import meanfield
from experiments.running.engines import derived_seed
from experiments.studies.ensemble.run import run_ensemble
from experiments.studies.figures.result import PaperFigures
from frsir import MittagLeffler, Scenario, checks
from frsir.scenarios.files import PRESETS

ALPHAS = (0.3, 0.5, 0.7, 0.9)
NEAR_ONE = (0.99, 0.999, 1.0)


def paper_figures(
    *, population: float = 20_000, replicates: int = 200, seed: int | None = None, **how: Any
) -> PaperFigures:
    """`how` goes to `run_ensemble`, for the agent ensembles."""
    example, seed = Scenario.load(PRESETS / "paper.toml"), checks.seed_or_fresh(seed)
    population = checks.whole("population", population)
    steady = {
        alpha: meanfield.equilibria(
            example.replace(recovery=MittagLeffler(alpha)), continuous=True
        ).endemic
        for alpha in (np.arange(1, 101) / 100).tolist()
    }

    def solved(alphas: tuple[float, ...], t_end: float, every: int) -> pd.DataFrame:
        tables = {}
        for alpha in alphas:
            changed = example.replace({"recovery.alpha": alpha}, t_end=t_end)
            tables[alpha] = meanfield.solve(changed)[["S", "I"]].iloc[::every]
        return pd.concat(tables, names=["alpha"])

    agents = {}
    for alpha in ALPHAS:
        scaled = example.replace({"recovery.alpha": alpha}, population=population, t_end=30)
        ensemble = run_ensemble(scaled, replicates, seed=derived_seed(seed, alpha), **how)
        band = ensemble.quantiles((0.05, 0.95))
        people = pd.concat([ensemble.mean_field, ensemble.summary, band], axis=1)
        columns = [f"{state}{part}" for state in "SI" for part in ("", "_mean", "_q0.05", "_q0.95")]
        agents[alpha] = (people[columns] * 100 / population).assign(runs=band["runs"])
    return PaperFigures(
        scenario=example,
        seed=seed,
        population=population,
        replicates=ensemble.replicates,
        engine=ensemble.engine,
        steady_states=pd.DataFrame.from_dict(steady, orient="index").rename_axis("alpha"),
        epidemics=solved(ALPHAS, 100, 1),
        oscillations=solved(NEAR_ONE, 6000, 20),
        agents=pd.concat(agents, names=["alpha"]),
    )
