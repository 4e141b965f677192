"""The cost of a run of 2,000 steps with a profile and a k, in runs without them."""

from timing import ensemble, race, ratio

from frsir import Scenario


def infectiousness() -> None:
    fading = Scenario.load("fading")
    ends = [*zip(fading.infectiousness.times, fading.infectiousness.values, strict=True)]
    paper = Scenario.load("paper", {"recovery.initial_cases": "self-jump"})
    for preset, scenario in (("paper", paper), ("fading", fading)):
        for name, size in (("10⁶", 1e6), ("10⁹", 1e9)):
            large = scenario.scaled(size)
            large = large.replace(infection_rate=large.infection_rate)
            plain = f"`{preset}`, N = {name}"
            cases = {
                plain: (None, None, 200),
                f"{plain}, with k and a profile that ends": (ends, 0.16, 40),
                f"{plain}, with k and a profile that never ends": (ends[:-1], 0.16, 20),
            }
            calls = {
                label: ensemble(large.replace(infectiousness=profile, infectiousness_k=k), runs)
                for label, (profile, k, runs) in cases.items()
            }
            race(3, calls)
            for label in list(cases)[1:]:
                ratio(f"{label} / with neither", label, plain, "≤", 10)
