"""From what a method found to the result, with its tables and its notes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.studies.fitting import cautions
from experiments.studies.fitting.equations import Optimum
from experiments.studies.fitting.methods import Found
from experiments.studies.fitting.model import Model
from experiments.studies.fitting.observations import Observations
from experiments.studies.fitting.report import BAND_LEVELS, PRIOR_LEVELS
from experiments.studies.fitting.result import Fit
from frsir.checks import Floats
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.records import tabulated_law
from meanfield.discrete.solver import attempt


def assembled(model: Model, optima: list[Optimum], found: Found, **fields: Any) -> Fit:
    """Its notes are those that call for a warning."""
    estimate, names = found.estimate, list(model.seen.named)
    whole = model.point(model.reported_values(estimate.value))
    point = np.where(model.is_whole, whole, estimate.value)
    fitted, seen = model.scenario(point, to_end=True), model.observations(point)
    notes = [
        *seen.notes,
        *cautions.of_priors(model),
        *cautions.of_lost_detail(model.base.process, fitted.process),
        *cautions.of_bounds(model, np.array([optima[0].point, estimate.value])),
        *cautions.of_gaps(model, estimate),
        *cautions.of_identifiability(model, estimate, optima),
        *cautions.of_misfit(dict(zip(names, estimate.misfit_p.tolist(), strict=True))),
        *found.notes,
    ]
    columns = {
        key: model.reported_values(getattr(estimate, key)) for key in ("value", "low", "high")
    }
    columns |= {"lower_bound": model.low, "upper_bound": model.high} | found.columns
    quantiles = {
        key: p.quantile(PRIOR_LEVELS) for key, p in zip(model.keys, model.priors, strict=True)
    }
    series, bands = _series(model, point, estimate.misfit_p), _bands(fitted, seen, found.simulated)
    first = series[names[0]]
    return Fit(
        **fields,
        scenario=fitted,
        notes=notes,
        accounts=_accounts(seen) | {k: each.to_dict() for k, each in model.base.accounts.items()},
        source=first["source"],
        observe=" + ".join(first["observe"]),
        is_flow=first["is_flow"],
        reporting=first["reporting"],
        dispersion=first["dispersion"],
        series=series,
        log_likelihood=found.log_likelihood,
        misfit_p=min(1.0, len(names) * float(estimate.misfit_p.min())),
        estimates=pd.DataFrame(columns, pd.Index(model.keys, name="key")),
        priors=dict(zip(model.keys, map(str, model.priors), strict=True)),
        prior_quantiles=pd.DataFrame(quantiles, pd.Index(PRIOR_LEVELS, name="level"), dtype=float),
        draws=pd.DataFrame(model.reported_values(estimate.draws), columns=model.keys).rename_axis(
            "draw"
        ),
        bands=bands[names[0]],
        series_bands=pd.concat(bands, names=["series"]),
        posterior=found.posterior,
    )


def _accounts(seen: Observations) -> dict[str, dict[str, Any]]:
    return {
        f"{name}.{part}".rstrip("."): account.to_dict()
        for name, series in seen.named.items()
        for part, account in series.accounts.items()
    }


def _series(model: Model, point: Floats, misfit_p: Floats) -> dict[str, dict[str, Any]]:
    seen, delays, found = model.observations(point), model.delays(point), {}
    for place, (name, series) in enumerate(seen.named.items()):
        delay, dispersion = delays[name], seen.dispersion.item(place)
        found[name] = {
            "observe": list(series.observe),
            "is_flow": series.is_flow,
            "is_survey": series.is_survey,
            "reporting": seen.reporting.item(place),
            "dispersion": dispersion if math.isfinite(dispersion) else None,
            "delay": delay and (delay.to_dict() or tabulated_law(delay, model.base)),
            "source": series.source,
            "misfit_p": misfit_p.item(place),
        }
    return found


def _bands(fitted: BaseScenario, seen: Observations, runs: Floats) -> Mapping[str, pd.DataFrame]:
    solved, too_coarse, _ = attempt(fitted)
    mean = seen.scales * seen.truth(solved.counts, solved.flows)
    columns = {
        "count": seen.counts,
        "equations": np.where(0 < too_coarse <= seen.steps.max(), np.nan, mean),
    }
    runs = runs if len(runs) else np.full((1, len(mean)), np.nan)
    columns |= {f"q{level:g}": np.quantile(runs, level, axis=0) for level in BAND_LEVELS}
    if seen.tested.any():
        columns["tested"] = np.where(seen.tested > 0, seen.tested, np.nan)
    table = pd.DataFrame(columns, pd.Index(fitted.times[seen.steps], name="time"))
    return {name: table[seen.owner == place] for place, name in enumerate(seen.named)}
