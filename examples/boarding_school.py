"""Fit three recovery laws to the 1978 influenza outbreak in an English boarding school.

The counts are the boys in bed, out of 763, on each day from 22 January, as in the R package
`outbreaks`. Being in bed is taken for being infectious, and one boy falls ill on 21 January.
"""

import pandas as pd

from experiments import fit
from frsir import Scenario

IN_BED = pd.Series([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4], range(1, 15))
LAWS = {
    "exponential": ({"rate": 0.5}, {"recovery.rate": (0.1, 2)}),
    "mittag-leffler": ({"alpha": 0.9}, {"recovery.alpha": (0.3, 1), "recovery.mu": (0.1, 2)}),
    "gamma": ({"shape": 2, "mean": 2}, {"recovery.shape": (0.5, 20), "recovery.mean": (0.5, 6)}),
}

fits = {}
print("| law | estimates, with 95% intervals | log-likelihood |\n|---|---|---:|")
for law, (keys, free) in LAWS.items():
    school = Scenario(
        population=763,
        infected=1,
        contact_rate=1.5,
        recovery={"law": law, **keys},
        t_end=18,
        dt=0.125,
        start_date="1978-01-21",
    )
    free = {"contact_rate": (0.5, 4), **free}
    how = {"method": "particles", "effective_samples": 400, "seed": 1}
    fits[law] = found = fit(school, IN_BED, free, observe="I", **how)
    values = ", ".join(
        f"{key.removeprefix('recovery.')} {value:.2f} ({low:.2f} to {high:.2f})"
        for key, value, low, high in found.estimates[["value", "low", "high"]].itertuples()
    )
    print(f"| {law} | {values} | {found.log_likelihood:.1f} |")

best = max(fits, key=lambda law: fits[law].log_likelihood)
print(f"\nThe {best} law fits best.")
fits[best].plot().figure.savefig("boarding_school.png", dpi=110)
