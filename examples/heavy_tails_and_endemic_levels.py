"""How does a heavy tail change the endemic level and its variance in SIS, SIRS and SEIR?

Every model has the same median durations and the same doubling time, in days.
"""

import math

import pandas as pd
from matplotlib import pyplot
from scipy import optimize, stats

import meanfield
from experiments import run_ensemble
from frsir import CompartmentScenario, Infection, MittagLeffler, Stay

PEOPLE, LIFE, MEDIAN, DOUBLING = 1e6, 365, 6, 7
ALPHAS = (1, 0.9, 0.7, 0.5)


def gamma_with_median(shape: float, median: float) -> object:
    return stats.gamma(shape, scale=median / stats.gamma(shape).median())


def model(name: str, alpha: float) -> CompartmentScenario:
    mu = optimize.brentq(lambda mu: MittagLeffler(alpha, mu).sf(MEDIAN) - 0.5, 1e-3, 10)
    flows = {
        "infection": Infection("S", "E" if name == "SEIR" else "I", "I", 1 / PEOPLE),
        "recovery": Stay("I", "S" if name == "SIS" else "R", MittagLeffler(alpha, mu)),
    }
    if name == "SIRS":
        flows["waning"] = Stay("R", "S", gamma_with_median(2, 90))
    if name == "SEIR":
        flows["onset"] = Stay("E", "I", gamma_with_median(4, 3))
    people = dict.fromkeys(name, 0) | {"S": PEOPLE}
    scenario = CompartmentScenario(
        people=people,
        flows=flows,
        birth_rate=PEOPLE / LIFE,
        death_rate=1 / LIFE,
        t_end=6 * LIFE,
        dt=1,
    )

    def with_contacts(contacts: float) -> CompartmentScenario:
        return scenario.replace({"infection.infection_rate": contacts / PEOPLE})

    def too_fast(contacts: float) -> float:
        return meanfield.thresholds(with_contacts(contacts)).growth_rate - math.log(2) / DOUBLING

    return with_contacts(optimize.brentq(too_fast, 0.1, 1, xtol=1e-6))


rows = []
for name in ("SIS", "SIRS", "SEIR"):
    for alpha in ALPHAS:
        scenario = model(name, alpha)
        steady = meanfield.equilibria(scenario)
        # Six lifetimes from the endemic counts are enough to forget that everyone began at age 0.
        settled = scenario.replace(people=steady.endemic).rounded()
        noise = meanfield.fluctuations(settled, [settled.t_end])
        runs = run_ensemble(settled, 100, seed=1, keep=0, record_every=settled.steps)
        rows.append(
            {
                "model": name,
                "alpha": alpha,
                "r0": steady.r0,
                "level": steady.endemic["I"],
                "sd": noise["I_var"].item() ** 0.5,
                **runs.statistics.loc[("all", "final_I"), ["sd", "sd_se"]].add_prefix("seen_"),
            }
        )
table = pd.DataFrame(rows)

print("| model | α | R₀ | infectious | predicted sd | sd in 100 runs | sd / level |")
print("|---|---:|---:|---:|---:|---:|---:|")
for row in table.itertuples():
    print(
        f"| {row.model} | {row.alpha:g} | {row.r0:.1f} | {row.level / PEOPLE:.1%} | {row.sd:,.0f} "
        f"| {row.seen_sd:,.0f} ± {row.seen_sd_se:.0f} | {row.sd / row.level:.2%} |"
    )

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for (name, each), colour in zip(
    table.groupby("model", sort=False), ("#0072B2", "#E69F00", "#009E73"), strict=True
):
    left.plot(each["alpha"], 100 * each["level"] / PEOPLE, "o-", color=colour, label=name)
    right.plot(each["alpha"], each["sd"], color=colour)
    right.errorbar(each["alpha"], each["seen_sd"], 1.96 * each["seen_sd_se"], fmt="o", color=colour)
left.set(yscale="log", ylabel="infectious at the endemic state (%)")
right.set(ylabel="standard deviation (people)", ylim=0)
right.set_title("Lines are predicted; points are runs, with 95% intervals", fontsize=9)
left.legend(frameon=False)
for ax in (left, right):
    ax.set_xlabel("α (smaller is a heavier tail)")
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("heavy_tails_and_endemic_levels.png", dpi=130)
