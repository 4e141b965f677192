"""COVID-19 in Wales in 2020: a fit to cases and deaths, a scored forecast, and an earlier lockdown.

The stays, the two delays and the share of infections that end in death are assumed. Reporting is
taken to be steady, although testing grew. The data's credit is in data/README.md.
"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from experiments import Observed, compare, fit, forecast
from frsir import Scenario

here = Path(__file__).parent
totals = pd.read_csv(here / "data" / "wales_covid_totals.csv", index_col="Date", parse_dates=True)
weekly = totals.loc[pd.date_range("2020-02-28", "2020-05-22", freq="7D")].diff().iloc[1:]
known, held_out = weekly[:"2020-04-24"], weekly["2020-04-25":]

series = {
    "cases": Observed(
        known["ConfirmedCases"],
        "onset",
        delay={"law": "gamma", "mean": 7, "sd": 4},
        dispersion=20,
    ),
    "deaths": Observed(
        known["Deaths"],
        "onset",
        delay={"law": "gamma", "mean": 18, "sd": 8},
        dispersion=50,
    ),
}
free = {
    "r0": (1.5, 5),
    "people.E": stats.loguniform(10, 20_000),
    "interventions.lockdown.factor": (0.05, 0.8),
    "cases.reporting": (0.005, 0.5),
    "cases.dispersion": stats.loguniform(1, 200),
    "deaths.reporting": stats.lognorm(0.25, scale=0.009),
}
wales = Scenario.load(here / "wales.toml")
found = fit(wales, series, free, method="particles", effective_samples=400, seed=1)

later = {"cases": held_out["ConfirmedCases"], "deaths": held_out["Deaths"]}
ahead = forecast(found, counts=later, location="Wales", seed=1)

earlier = found.scenario.replace({"interventions.lockdown.start": "2020-03-17"})
cases = {"as it was": found.scenario, "a week earlier": earlier}
effect = compare(cases, 1000, uncertain=found, flows=True, record_every=28, seed=1)

ranges = ahead.quantiles.pivot(index=["series", "time"], columns="quantile", values="value")
print("| week to | tests | cases | forecast (95% range) | deaths | forecast (95% range) |")
print("|---|---:|---:|---:|---:|---:|")
for week, day in enumerate(held_out.index):
    cells = [f"{day.day} {day:%B}", f"{held_out['Tests'][day]:,.0f}"]
    for name, counts in later.items():
        median, low, high = ranges.xs(name).iloc[week][[0.5, 0.025, 0.975]]
        cells += [f"{counts[day]:,.0f}", f"{median:,} ({low:,} to {high:,})"]
    print(f"| {' | '.join(cells)} |")
print("", found, ahead, effect, sep="\n")

figure = Figure(figsize=(11, 4.2), layout="constrained")
for ax, name in zip(figure.subplots(1, 2), later, strict=True):
    ahead.plot(ax, series=name)
figure.savefig("wales.png", dpi=110)
