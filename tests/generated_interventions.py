"""Small Markov models with odd but valid interventions, seasons and total rates."""

import warnings

import numpy as np

from frsir import CompartmentScenario, FrsirWarning, Infection, Intervention, Move

GROUPS, SETTINGS, T_END = ("a", "b"), ("home", "work", "school"), 6


def generated(seed):
    rng = np.random.default_rng(seed)

    def maybe(value, chance=0.5):
        return value if rng.random() < chance else None

    def by_group(high):
        values = {g: rng.choice([0, 1, *rng.uniform(0, high, 4)]).item() for g in GROUPS}
        return maybe(values) or rng.uniform(0, high)

    def some(names):
        return rng.choice(names, rng.integers(1, len(names)), replace=False).tolist()

    def intervention():
        start, length = rng.choice([0, 2, *rng.uniform(-2, 5, 4)]).item(), rng.uniform(0.1, 3)
        end = maybe(start + length, 0.7)
        keys = {"start": start, "end": end, "ramp": maybe(rng.uniform(0, 3)) or 0}
        keys["every"] = end and maybe(length * rng.choice([1, 1.7, 2.3]).item() + 0.3, 0.4)
        if maybe(True, 0.25):
            flows = some(["jabs", "recovery", "infection", "waning"])
            return Intervention(**keys, factor=by_group(2), flows=flows)
        activity = maybe(by_group(1.3))
        return Intervention(
            **keys,
            factor=by_group(1.5) if activity is None else maybe(by_group(1.5)),
            activity=activity,
            settings=maybe(some(SETTINGS), 0.6),
            flows=maybe(some(["infection", "breakthrough"]), 0.3),
        )

    flows = {
        "infection": Infection("S", "I", {"I": 1, "X": 0.2}, [[0, 4e-5], [2.7, 6e-5]]),
        "jabs": Move("S", "V", total_rate=maybe(by_group(1500)) or [[0, 0], [1.3, 2500]]),
        "breakthrough": Infection("V", "I", "I", {"a": 1e-5, "b": 2e-5}),
        "recovery": Move("I", "R", 0.4),
        "waning": Move("R", "S", by_group(0.2)),
        "release": Move("X", "R", 0.3),
        "imports": maybe(Move("S", "I", total_rate=40), 0.3),
        "boosters": maybe(Move("V", "R", total_rate=by_group(900)), 0.4),
        "isolation": maybe(Move("I", "X", total_rate=by_group(100)), 0.4),
    }
    season = {"amplitude": rng.random(), "peak": rng.uniform(-9, 9), "period": rng.uniform(2, 20)}
    with warnings.catch_warnings(action="ignore", category=FrsirWarning):
        return CompartmentScenario(
            groups=GROUPS,
            contacts_by_setting={name: rng.uniform(0, 1, (2, 2)) for name in SETTINGS},
            people={"S": {"a": 6000, "b": 3000}, "V": 0, "I": {"a": 300, "b": 90}, "X": 0, "R": 0},
            flows={name: flow for name, flow in flows.items() if flow},
            death_rate=maybe(by_group(0.1)) or 0,
            interventions={f"number {k}": intervention() for k in range(rng.integers(1, 5))},
            seasonality=maybe(season),
            t_end=T_END,
            dt=0.25,
        )
