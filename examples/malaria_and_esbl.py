"""How long do malaria and ESBL carriage last, and how fast does malaria fall under control?

Six laws are fitted to each data set. Each malaria law then drives an SIS model that stands at the
same prevalence, until transmission is cut. Time is in days. The data's credit is in data/README.md.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import optimize, special

import meanfield
from experiments import DurationFit, fit_durations
from frsir import CompartmentScenario, Infection, Intervention, RecoveryLaw, Scenario, Stay

DATA = Path(__file__).parent / "data"
YEAR, PEOPLE, PREVALENCE = 365, 1e6, 0.3
LIFE, SHORT_LIFE = 50 * YEAR, 5 * YEAR  # the mean time for which people stay in the population
NAMES = {
    "exponential": "exponential",
    "gamma": "gamma",
    "weibull_min": "Weibull",
    "lognorm": "log-normal",
    "fisk": "log-logistic",
    "mittag-leffler": "Mittag-Leffler",
}
LINES = [
    ("#666666", "-"),
    ("#0072B2", "-"),
    ("#009E73", "--"),
    ("#CC79A7", "-."),
    ("#332288", ":"),
    ("#D55E00", "-"),
]


def prevalence(law: RecoveryLaw, factor: float, life: float = LIFE) -> pd.Series:
    """In per cent by day, after transmission is multiplied by the factor.

    The model starts at rest, so old infections are as common as the law makes them.
    """
    ages = np.geomspace(0.05, 12 * life, 50)
    cases = law.sf(ages) * np.exp(-ages / life) * ages  # each age stands for a span in proportion
    kept = cases > 1e-9 * cases.sum()
    scenario = CompartmentScenario(
        people={"S": (1 - PREVALENCE) * PEOPLE, "I": PREVALENCE * PEOPLE},
        flows={"infection": Infection("S", "I", by="I"), "recovery": Stay("I", "S", law)},
        initial_ages={"I": np.column_stack([ages, cases / cases[kept].sum()])[kept]},
        r0=1 / (1 - PREVALENCE),
        interventions={"control": Intervention(factor=factor)},
        life_expectancy=life,
        t_end=5 * YEAR,
        dt=1,
    )
    return 100 * meanfield.solve(scenario)["I"] / PEOPLE


def halved(found: DurationFit, law: str) -> pd.DataFrame:
    """The prevalence under half the transmission: at the best fit, and its 95% range."""
    draws = found.draws.loc[law].dropna(axis="columns").iloc[::2].to_dict("records")
    curves = [prevalence(law_with(law, draw), 0.5) for draw in draws]
    low, high = np.quantile(curves, [0.025, 0.975], axis=0, method="hazen")
    return pd.DataFrame({"best": prevalence(found.law(law), 0.5), "low": low, "high": high})


def law_with(name: str, values: dict[str, float]) -> RecoveryLaw:
    return Scenario.load("classic", {"recovery": {"law": name, **values}}).recovery


@dataclass(frozen=True)
class TwoKinds(RecoveryLaw):
    """A share of infections is short, and each kind clears at a constant rate."""

    share: float
    short: float
    long: float

    def sf(self, t: np.ndarray) -> np.ndarray:
        return self.share * np.exp(-t / self.short) + (1 - self.share) * np.exp(-t / self.long)


def two_kinds(rows: pd.DataFrame) -> tuple[TwoKinds, float]:
    """The best fit, and its AIC."""
    lower, upper = rows["lower"].to_numpy(), rows["upper"].fillna(np.inf).to_numpy()

    def law(point: np.ndarray) -> TwoKinds:
        return TwoKinds(special.expit(point[0]), *np.exp(point[1:]))

    best = optimize.minimize(
        lambda point: -np.log(law(point).sf(lower) - law(point).sf(upper)).sum(), [0, 2, 6]
    )
    return law(best.x), 2 * best.fun + 2 * len(best.x)


def fit_cells(found: DurationFit, law: str) -> str:
    gap, median, mean = found.table.loc[law, ["delta_aic", "median", "mean"]]
    return f"{gap:.1f} | {median:.0f} | " + (f"{mean:,.0f}" if np.isfinite(mean) else "infinite")


malaria = fit_durations(DATA / "malaria_uganda.csv")
esbl = fit_durations(DATA / "esbl_blantyre.csv")
print("| law | malaria: ΔAIC | median | mean | ESBL: ΔAIC | median | mean |")
print("|---|---:|---:|---:|---:|---:|---:|")
for law, name in NAMES.items():
    print(f"| {name} | {fit_cells(malaria, law)} | {fit_cells(esbl, law)} |")

falls = {law: halved(malaria, law) for law in NAMES}
print("\n| law | after 1 year | after 5 years | with no transmission | with a quick turnover |")
print("|---|---:|---:|---:|---:|")
for law, name in NAMES.items():
    ranges = " | ".join(
        "{:.1f} ({:.1f} to {:.1f})".format(*falls[law].loc[day]) for day in (YEAR, 5 * YEAR)
    )
    stopped = prevalence(malaria.law(law), 0).iloc[-1]
    mobile = prevalence(malaria.law(law), 0.5, SHORT_LIFE).iloc[-1]
    print(f"| {name} | {ranges} | {stopped:.1f} | {mobile:.1f} |")

rows = pd.read_csv(DATA / "malaria_uganda.csv")
mixed, mixed_aic = two_kinds(rows)
late = fit_durations(rows[rows["lower"] >= 28].assign(entry=28))
constant, alpha = late.law("exponential"), late.parameters.loc[("mittag-leffler", "alpha")]
others = [prevalence(late.law(law), 0.5).iloc[-1] for law in NAMES if law != "exponential"]
carriage, carriage_aic = two_kinds(pd.read_csv(DATA / "esbl_blantyre.csv"))
print("\n| another reading of the data | fit | prevalence after 5 years |")
print("|---|---|---:|")
print(
    f"| two kinds of malaria infection | {mixed.share:.0%} last {mixed.short:.0f} days on "
    f"average, and the rest {mixed.long:.0f}; "
    f"ΔAIC is {mixed_aic - malaria.table['aic'].min():.1f} "
    f"| {prevalence(mixed, 0.5).iloc[-1]:.1f} |\n"
    f"| the {(rows['lower'] >= 28).sum()} infections that were still there after four weeks, from "
    f"then on | the best law is the {NAMES[late.table['aic'].idxmin()]}, with a mean of "
    f"{late.table.loc['exponential', 'mean']:.0f} days; α is "
    f"{alpha['value']:.2f} ({alpha['low']:.2f} to {alpha['high']:.2f}) "
    f"| {prevalence(constant, 0.5).iloc[-1]:.1f} |\n"
    f"| the same, under the other five laws | ΔAIC is at most {late.table['delta_aic'].max():.1f} "
    f"| {min(others):.1f} to {max(others):.1f} |\n"
    f"| two kinds of ESBL episode | {carriage.share:.0%} are short, and the rest last "
    f"{carriage.long:.0f} days on average; ΔAIC is {carriage_aic - esbl.table['aic'].min():.1f} | |"
)
print(f"\nMalaria: {malaria.finding}\nESBL: {esbl.finding}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
days, seen = np.geomspace(7, 5 * YEAR, 200), malaria.curve["survival"]
longest = rows.max(axis=None)
seen = seen.reindex([*seen.index, longest], method="ffill")
left.step(seen.index, 100 * seen, "k", where="post", linewidth=2, label="the data")
for (law, name), (colour, line) in zip(NAMES.items(), LINES, strict=True):
    fall, years = falls[law], falls[law].index / YEAR
    left.plot(days, 100 * malaria.law(law).sf(days), color=colour, linestyle=line, label=name)
    right.plot(years, fall["best"], color=colour, linestyle=line)
    if law in ("exponential", "gamma", "mittag-leffler"):
        right.fill_between(years, fall["low"], fall["high"], color=colour, alpha=0.2, linewidth=0)
left.axvspan(longest, days[-1], color="0.93")
left.set(xscale="log", xlim=(7, days[-1]), ylim=(0, 100), xlabel="days since first seen")
left.set_xticks([7, 28, 91, 365, 1825], ["7", "28", "91", "365", "1,825"])
left.set_ylabel("infections that last longer (%)")
left.set_title("No infection was followed into the grey", fontsize=10)
left.minorticks_off()
left.legend(frameon=False, loc="lower left", fontsize=9)
right.set(xlim=(0, 5), ylim=0, xlabel="years since transmission was halved")
right.set_ylabel("prevalence (%)")
right.set_title("Best fits, and the 95% ranges of three laws", fontsize=10)
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("malaria_and_esbl.png", dpi=120)
