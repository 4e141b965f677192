"""At the same R₀ and growth rate, how much chance comes from long illnesses, and how much from
superspreading? The credit for the Ebola counts is in data/README.md."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import optimize, stats

import meanfield
from experiments import run_ensemble
from frsir import Exponential, Scenario, Sibuya

R0, DOUBLING, DAY, CASES, RUNS = 2, 7, 28, 1000, 4000
STAYS = {
    "gamma, sd / mean = 0.2": lambda scale: stats.gamma(25, scale=scale / 25),
    "exponential": lambda scale: Exponential(1 / scale),
    "heavy tail, α = 0.7": lambda scale: Sibuya(0.7, scale**-0.7),
}
SOURCES = {
    "infection": "chance in contacts",
    "recovery": "length of illness",
    "infectiousness": "people's own factors",
}

# R₀ and the growth rate are met in steps, so the gap to continuous time is of no concern.
warnings.filterwarnings("ignore", "With dt =")

counts = pd.read_csv(Path(__file__).parent / "data" / "offspring_ebola_conakry.csv")
offspring = np.repeat(counts["secondary_cases"], counts["count"])


def misfit(k: float) -> float:
    return -stats.nbinom.logpmf(offspring, k, k / (k + offspring.mean())).sum()


ebola = optimize.minimize_scalar(misfit, bounds=(0.01, 10), options={"xatol": 1e-8}).x


def fading(age: float) -> float:
    return 1 / (1 + age / 7)


def model(stay: str, scale: float) -> Scenario:
    scenario = Scenario(
        population=1e12, infected=CASES, infection_rate=1e-13, recovery=STAYS[stay](scale),
        infectiousness=fading, time_unit="day", t_end=DAY, dt=0.1,
    )  # fmt: skip
    return scenario.replace(infection_rate=1e-13 * R0 / meanfield.thresholds(scenario).r0)


def too_fast(scale: float, stay: str) -> float:
    return meanfield.thresholds(model(stay, scale)).growth_rate - math.log(2) / DOUBLING


rows = []
for stay in STAYS:
    alike = model(stay, optimize.brentq(too_fast, 0.5, 60, (stay,), rtol=1e-6))
    # The counts' dispersion includes that of the stays: 1 + 1/dispersion is a product of the two.
    k = 1 / ((1 + 1 / ebola) / (1 + 1 / meanfield.offspring(alike).dispersion) - 1)
    for scenario in (alike, alike.replace(infectiousness_k=k)):
        noise = meanfield.fluctuations(scenario, [DAY]).iloc[0]
        runs = run_ensemble(scenario, RUNS, seed=1, keep=0).statistics.loc["all", "infections"]
        mean = scenario.susceptible - meanfield.solve(scenario)["S"].iloc[-1]
        rows.append(
            {
                "stay": stay,
                "k": f"{k:.2f}" if scenario.infectiousness_k else "none",
                "dispersion": meanfield.offspring(scenario).dispersion,
                "dies": meanfield.die_out_chance(scenario.replace(infected=1, t_end=400)),
                "spread": noise["S_var"] ** 0.5 / mean,
                "seen": runs["sd"] / mean,
                "error": runs["sd_se"] / mean,
                **{each: noise.get(f"S_var_{each}", 0) / noise["S_var"] for each in SOURCES},
            }
        )
table = pd.DataFrame(rows)

print(
    "| illness | k | dispersion | dies out | sd / mean | in runs | contacts | length | factors |\n"
    "|---|---:|---:|---:|---:|---:|---:|---:|---:|"
)
for row in table.itertuples():
    print(
        f"| {row.stay} | {row.k} | {row.dispersion:.3g} | {row.dies:.1%} | {row.spread:.2%} | "
        f"{row.seen:.2%} ± {100 * row.error:.2f} | {row.infection:.0%} | {row.recovery:.0%} | "
        f"{row.infectiousness:.0%} |"
    )
print(f"\nThe Ebola counts have the mean {offspring.mean():.3f} and the dispersion {ebola:.3f}.")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9.6, 3.4), sharey=True, layout="constrained")
labels = table["stay"] + np.where(table["k"] == "none", "; all alike", "; k = " + table["k"])
left.barh(labels, 100 * table["dies"], color="0.45")
parts = table[list(SOURCES)].mul(CASES * table["spread"] ** 2, axis=0)
for (source, name), colour in zip(SOURCES.items(), ("#0072B2", "#E69F00", "#009E73"), strict=True):
    before = parts.cumsum(axis=1)[source] - parts[source]
    right.barh(labels, parts[source], left=before, color=colour, label=name)
left.set(xlabel="chance that one case dies out (%)", xlim=(0, 100))
right.set(xlabel=f"variance / mean² by day {DAY}, for one case")
left.invert_yaxis()
figure.legend(loc="outside upper right", ncols=3, frameon=False)
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("long_illness_or_superspreading.png", dpi=130)
