"""The cost of a run with its own draw of an uncertain key, in plain runs."""

from timing import ensemble, race, ratio

from frsir import Scenario

_DRAWN = {
    "chronic": ({"infection_rate": (1.8e-5, 2.2e-5)}, {"recovery.alpha": (0.25, 0.35)}),
    "ages": ({"infection.infection_rate": (3e-7, 4e-7)}, {"recovery.alpha": (0.85, 0.95)}),
}


def draws() -> None:
    for preset, (rate, law) in _DRAWN.items():
        scenario, plain = Scenario.load(preset).scaled(1e5), f"`{preset}`, N = 10⁵"
        of_rate, of_law = f"{plain}, with a drawn rate", f"{plain}, with a drawn law"
        keys = {plain: None, of_rate: rate, of_law: law}
        # Building scenarios in Python suffers most from a busy machine, hence the many rounds.
        race(10, {name: ensemble(scenario, 500, uncertain=each) for name, each in keys.items()})
        ratio(f"{of_rate} / plain", of_rate, plain, "≤", 3)
        ratio(f"{of_law} / plain", of_law, plain, "≤", 10)
