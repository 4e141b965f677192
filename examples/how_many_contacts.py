"""How many contacts does each person need before the paper's well-mixed equations hold?

The contact rate β = ω·⟨k⟩ is held while the mean degree ⟨k⟩ grows. The equations "hold" once their
number of susceptible people is never more than 1 in 100 from that of the edge theory.
"""

import math

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import meanfield
from experiments import run_ensemble
from frsir import MittagLeffler, RandomGraph, Scenario

PEOPLE, CONTACT_RATES, ALPHAS = 50_000, (1.5, 3), (0.3, 0.5, 0.7, 0.9, 1.0)


def epidemic(alpha: float, contact_rate: float, degree: float) -> Scenario:
    return Scenario(
        population=PEOPLE,
        infected=PEOPLE / 100,
        contact_rate=contact_rate,
        recovery=MittagLeffler(alpha),
        network=RandomGraph(mean_degree=degree),
        t_end=40,
        dt=0.1,
    )


def gap(scenario: Scenario) -> float:
    """The largest gap in the susceptible, per 100 people."""
    edge, mixed = (
        meanfield.solve_continuous(each, tolerance=1e-4)["S"]
        for each in (scenario, scenario.well_mixed())
    )
    return 100 * (edge - mixed).abs().max() / PEOPLE


def enough(alpha: float, contact_rate: float) -> float:
    def excess(log_degree: float) -> float:
        return math.log(gap(epidemic(alpha, contact_rate, math.exp(log_degree))))

    return math.exp(brentq(excess, 2, 8, xtol=1e-3))


print("| α | gap at 6 contacts | contacts needed | the same at twice the contact rate |")
print("|---:|---:|---:|---:|")
for alpha in ALPHAS:
    needed = " | ".join(f"{enough(alpha, rate):.0f}" for rate in CONTACT_RATES)
    print(f"| {alpha:g} | {gap(epidemic(alpha, CONTACT_RATES[0], 6)):.1f} | {needed} |")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
runs = run_ensemble(epidemic(0.5, 1.5, 6), 40, seed=1, engine="continuous")
runs.plot(left, states="SI").set_title("Runs with 6 contacts each, at α = 0.5", fontsize="medium")
degrees = np.geomspace(3, 1000, 12)
for alpha, colour in zip(ALPHAS, plt.cm.viridis(np.linspace(0, 0.85, 5)), strict=True):
    gaps = [gap(epidemic(alpha, 1.5, degree)) for degree in degrees]
    right.loglog(degrees, gaps, color=colour, label=f"α = {alpha:g}")
right.axhline(1, color="black", linewidth=0.8)
right.set(xlabel="mean number of contacts", ylabel="largest gap in the susceptible, per 100")
right.spines[["top", "right"]].set_visible(False)
right.legend(frameon=False, fontsize="small")
figure.savefig("how_many_contacts.png", dpi=110)
