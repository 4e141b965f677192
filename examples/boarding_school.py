"""Fit recovery laws to the 1978 influenza outbreak in an English boarding school.

The counts are the boys in bed, out of 763, on each day from 22 January, as in the R package
`outbreaks`. Being in bed is taken for being infectious, and one boy falls ill on 21 January.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, stats

import meanfield
from experiments import run_ensemble
from frsir import Exponential, MittagLeffler, Scenario

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
DAYS = np.arange(1, len(IN_BED) + 1)

# Each law: how to build it, and its parameters as name: (first guess, lowest, highest).
LAWS = {
    "exponential": (Exponential, {"rate": (0.5, 0.01, 5)}),
    "Mittag-Leffler": (MittagLeffler, {"alpha": (0.8, 0.1, 1), "mu": (0.5, 0.01, 5)}),
    "gamma": (
        lambda shape, mean: stats.gamma(shape, scale=mean / shape),
        {"shape": (2, 0.5, 50), "mean": (2.5, 0.5, 10)},
    ),
}


def school(name: str, values: np.ndarray) -> Scenario:
    contacts, *parameters = values
    law = LAWS[name][0](*parameters)
    return Scenario(
        susceptible=762, infected=1, infection_rate=contacts / 763, recovery=law, t_end=14, dt=0.25
    )


def misfit(values: np.ndarray, name: str) -> np.ndarray:
    """On the square-root scale, where counts have about equal noise."""
    infectious = meanfield.solve_continuous(school(name, values), tolerance=1e-5)["I"]
    return np.sqrt(infectious.loc[DAYS].to_numpy()) - np.sqrt(IN_BED)


fitted, scores = {}, {}
print("| law | fitted | RMS misfit of √count | AIC |\n|---|---|---:|---:|")
for name, (_, parameters) in LAWS.items():
    parameters = {"contacts a day": (1.7, 0.1, 10)} | parameters
    guess, low, high = np.array(list(parameters.values())).T
    fit = optimize.least_squares(
        misfit, guess, bounds=(low, high), args=(name,), diff_step=1e-3, ftol=1e-5
    )
    mean_square = np.mean(fit.fun**2)
    fitted[name] = school(name, fit.x)
    scores[name] = len(DAYS) * np.log(mean_square) + 2 * len(guess)
    values = ", ".join(f"{key} {value:.2f}" for key, value in zip(parameters, fit.x, strict=True))
    print(f"| {name} | {values} | {mean_square**0.5:.2f} | {scores[name]:.1f} |")

best = min(scores, key=scores.get)
ensemble = run_ensemble(fitted[best], 2000, seed=1, engine="continuous")
print(f"\nThe {best} law fits best. Of its runs, {ensemble.died_out.value:.0%} die out early.")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for (name, scenario), line, colour in zip(
    fitted.items(), ("-", ":", "-"), ("#56B4E9", "black", "#D55E00"), strict=True
):
    left.plot(meanfield.solve_continuous(scenario)["I"], line, color=colour, label=name)
ensemble.plot(right, states="I", took_off=True)
for ax in (left, right):
    ax.plot(DAYS, IN_BED, "o", color="black", markersize=4, label="boys in bed")
    ax.set(xlabel="days from 21 January 1978", ylabel="people")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize=8)
figure.savefig("boarding_school.png", dpi=110)
