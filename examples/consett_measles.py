"""Measles in Consett in 1948, with exponential and with Mittag-Leffler recovery.

The model is King and Ionides's: 38,000 people, one initial case, and weekly reports that are
negative binomial around a share of the week's recoveries. The data's credit is in data/README.md.
"""

from pathlib import Path

import pandas as pd

from experiments import fit, log_likelihood
from frsir import Exponential, MittagLeffler, Scenario

weekly = pd.read_csv(Path(__file__).parent / "data" / "consett_1948.csv", index_col="week")
reports = weekly.loc[:42, "cases"]
town = Scenario(
    susceptible=23_277,
    infected=1,
    recovered=14_722,
    contact_rate=3.629251,
    recovery=Exponential(2),
    t_end=52,
    dt=1 / 7,
    time_unit="week",
)
how = {"observe": "recoveries", "reporting": 0.0556942, "dispersion": 10, "seed": 1}
free = {"contact_rate": (2, 8), "reporting": (0.01, 0.5)}
sampling = {"method": "particles", "effective_samples": 400}
fits = {
    "exponential": fit(town, reports, free, **sampling, **how),
    "Mittag-Leffler": fit(
        town.replace(recovery=MittagLeffler(0.9, 2)),
        reports,
        free | {"recovery.alpha": (0.5, 1)},
        **sampling,
        **how,
    ),
}
print("| law | estimates, with 95% intervals | log-likelihood |\n|---|---|---:|")
for law, found in fits.items():
    values = ", ".join(
        f"{key.removeprefix('recovery.')} {value:.3g} ({low:.3g} to {high:.3g})"
        for key, value, low, high in found.estimates[["value", "low", "high"]].itertuples()
    )
    print(f"| {law} | {values} | {found.log_likelihood:.1f} |")

published = log_likelihood(town, reports, particles=100_000, **how)
print(f"\nAt the published parameters the log-likelihood is {published:.2f}.")
fits["exponential"].plot().figure.savefig("consett_measles.png", dpi=110)
