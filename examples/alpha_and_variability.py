"""How does α change the variability of the peak, and the chance of dying out?"""

import matplotlib.pyplot as plt

from experiments import sweep
from frsir import Scenario

scenario = Scenario.load("paper", {"recovery.initial_cases": "self-jump", "t_end": 40})
alphas = [0.3, 0.5, 0.7, 0.9, 1.0]
result = sweep(
    scenario, {"recovery.alpha": alphas, "population": [400, 2000]}, replicates=10_000, seed=1
)

print("| α | N | died out | predicted | mean peak | its sd | sd / mean |")
print("|---:|---:|---:|---:|---:|---:|---:|")
for row in result.table.sort_values(["population", "recovery.alpha"]).to_dict("records"):
    mean, sd = row["took_off_peak_mean"], row["took_off_peak_sd"]
    print(
        f"| {row['recovery.alpha']:g} | {row['population']:,.0f} | {row['died_out']:.4f} ± "
        f"{row['died_out_se']:.4f} | {row['died_out_predicted']:.4f} | {mean:.1f} | {sd:.1f} ± "
        f"{row['took_off_peak_sd_se']:.1f} | {sd / mean:.1%} |"
    )

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for ax, column in zip(axes, ("died_out", "took_off_peak_mean", "took_off_peak_sd"), strict=True):
    result.plot(ax, column=column)
figure.savefig("alpha_and_variability.png", dpi=110)
