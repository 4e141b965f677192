"""A finished fit by particles, made ready to be filtered again at each of its draws."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from experiments.priors import Prior
from experiments.running.draws import FIT, FromTable
from experiments.studies.fitting.model import Model
from experiments.studies.fitting.months import later_months
from experiments.studies.fitting.observations import Observations
from experiments.studies.fitting.observed import as_delay
from experiments.studies.fitting.result import Fit
from experiments.studies.fitting.series import Series, cells_of, with_later_steps
from experiments.studies.fitting.unscaled import unscaling
from frsir import ScenarioError, checks, limits
from frsir.checks import Floats
from frsir.errors import silenced
from frsir.scenarios.base import BaseScenario

T = TypeVar("T")

# A path from a filter is exact only with many particles, unlike the likelihood in a chain.
_MORE_PARTICLES, _FEWEST_PARTICLES = 4, 200
_TRIES = 3


class Posterior:
    """Its scenarios end at `t_end`, and its series go on until then without counts."""

    def __init__(self, fit: Fit, t_end: float, particles: int | None = None) -> None:
        with silenced():
            self.scenario = fit.scenario.changed({"t_end": t_end, "dt": fit.scenario.dt})
            self._base = self.scenario
            if (factor := unscaling(fit, fit.scenario)) != 1:
                self._base = self.scenario.scaled(factor * self.scenario.population)
        named = {name: _series(fit, name, self.scenario) for name in fit.series}
        self.seen = Observations.of(self.scenario, named)
        bounds = fit.estimates[["lower_bound", "upper_bound"]].T.to_dict("list")
        self._priors = {str(key): Prior(*bounds[key]) for key in fit.draws}
        self._model = Model(self._base, self.seen, self._priors)
        rows = fit.draws.to_numpy(float)
        # By its name it takes the same rows as `uncertain=fit` does.
        self.draws = FromTable(name=FIT, keys=tuple(self._priors), words="", rows=rows)
        usual = max(_FEWEST_PARTICLES, _MORE_PARTICLES * int(fit.settings["particles"]))
        self.particles = checks.whole(
            "particles", usual if particles is None else particles, most=limits.PARTICLES
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: each for key, each in vars(self).items() if key != "_model"}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state)
        self._model = Model(self._base, self.seen, self._priors)

    def at(self, values: Floats) -> tuple[BaseScenario, Observations]:
        """In whole people."""
        return self._model.for_runs_at(values, to_end=True)

    def with_enough_particles(self, filtered: Callable[[int], T | None], values: Floats) -> T:
        """`filtered` gives None if all of so many particles die."""
        for times in _MORE_PARTICLES ** np.arange(_TRIES):
            if (found := filtered(self.particles * int(times))) is not None:
                return found
        named = ", ".join(f"{k} = {v:.6g}" for k, v in zip(self._priors, values, strict=True))
        raise ScenarioError(
            f"At the fit's draw with {named}, none of {self.particles * times:,} particles could "
            "give the counts. Fit again with more particles, or with noisier observations."
        )


def last_count(fit: Fit) -> float:
    """Its time."""
    return float(fit.series_bands["count"].dropna().index.get_level_values("time").max())


def _series(fit: Fit, name: str, scenario: BaseScenario) -> Series:
    how, table = fit.series[name], fit.series_bands.xs(name)
    table = table.loc[: table["count"].last_valid_index()]  # type: ignore[misc]
    steps = np.rint(table.index.to_numpy() / scenario.dt).astype(np.int64)
    counts = table["count"].to_numpy(float)
    if not how["is_survey"] and (later := later_months(scenario, steps)) is not None:
        steps, counts = np.append(steps, later), np.append(counts, np.full(len(later), np.nan))
    elif not how["is_survey"]:
        steps, counts = with_later_steps(steps, counts, scenario.steps)
    observe, is_flow, cells = cells_of(scenario.process, how["observe"])
    return Series(
        observe=observe,
        is_flow=is_flow,
        cells=cells,
        steps=steps,
        counts=counts,
        tested=table["tested"].to_numpy(float) if how["is_survey"] else np.zeros(len(steps)),
        reporting=how["reporting"],
        dispersion=how["dispersion"] or math.inf,
        delay=as_delay(how["delay"]),
        source=how["source"],
        notes=[],
        accounts={},
    )
