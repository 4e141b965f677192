"""Do stays in intensive care have a heavy tail? The data's credit is in data/README.md."""

from pathlib import Path

from experiments import fit_durations

found = fit_durations(Path(__file__).parent / "data" / "icu_stay_sir3.csv")
print("| law | log-likelihood | ΔAIC | median, days |\n|---|---:|---:|---:|")
for law, row in found.table.iterrows():
    print(f"| {law} | {row.log_likelihood:.2f} | {row.delta_aic:.1f} | {row['median']:.1f} |")
print(f"\n{found.finding}")
found.plot().figure.savefig("intensive_care.png", dpi=110)
