"""The keys of a Scenario, as `resolving` needs them."""

import numpy as np

from frsir import checks
from frsir.errors import ScenarioError
from frsir.laws.named import as_law
from frsir.model.process import Process, RateFlow, StayFlow
from frsir.model.rates import Rate, as_rates, curve
from frsir.networks.graphs import Graph
from frsir.reading.calendar import Calendar
from frsir.scenarios import everyday
from frsir.scenarios.initial_ages import age_shares
from frsir.scenarios.network_checks import checked_nodes, placed_nodes
from frsir.scenarios.resolving import Keys

COUNTS = ("susceptible", "infected", "recovered")
RATES = ("birth_rate", "infection_rate", "death_rate")


def checked(keys: Keys, calendar: Calendar) -> Keys:
    found: Keys = {key: checks.number(key, keys[key]) for key in COUNTS[1:]}
    everyday.require_one(keys, ("susceptible", "population"), needed=False)
    for key in ("susceptible", "population"):
        found[key] = None if keys[key] is None else checks.number(key, keys[key])
    people = people_of(found | counts(keys | found))
    found["initial_nodes"] = checked_nodes(keys["initial_nodes"], keys["network"], people, ["I"])
    everyday.require_one(keys, everyday.TRANSMISSION)
    (transmission,) = (key for key in everyday.TRANSMISSION if keys[key] is not None)
    rates = {key: keys[key] for key in ("birth_rate", transmission, "death_rate")}
    found |= as_rates(rates, calendar)
    ages = age_shares("initial_ages", keys["initial_ages"], found["infected"], "infected")
    return found | {"recovery": as_law(keys["recovery"]), "initial_ages": ages}


def counts(given: Keys) -> Keys:
    if given["susceptible"] is not None:
        return {"population": given["susceptible"] + given["infected"] + given["recovered"]}
    population, others = given["population"], given["infected"] + given["recovered"]
    if population is None and isinstance(given["network"], Graph):
        population = float(given["network"].size)
    if population is None:
        raise ScenarioError("susceptible is missing: give it, or the population.")
    if population < others:
        raise ScenarioError(
            f"population = {population:g} is less than the {others:g} who are infected or "
            "recovered: give a larger one."
        )
    return {"population": population, "susceptible": population - others}


def people_of(values: Keys) -> dict[str, float]:
    return {name: values[key] for name, key in zip("SIR", COUNTS, strict=True)}


def rates_per_pair(given: Keys, contacts: float) -> Keys:
    if given["r0"] is not None:  # which then scales this
        return {"infection_rate": 1 / given["t_end"] if given["network"] else 1.0}
    if given["contact_rate"] is None:
        return {}
    return {"infection_rate": everyday.per_head("contact_rate", given["contact_rate"], contacts)}


def with_infection_times(values: Keys, factor: Rate) -> Keys:
    return {"infection_rate": everyday.product(factor, values["infection_rate"])}


def process_of(values: Keys, steps: int) -> Process:
    births, contact, deaths = ((curve(key, values[key], values["t_end"], steps),) for key in RATES)
    names = "S", "I", "R"
    return Process(
        compartments=names,
        people=np.array([[values[key]] for key in COUNTS]),
        births=births,
        deaths=deaths,
        flows=(
            RateFlow("incidence", "infection", "infection", 0, 1, contact, np.array([0, 1.0, 0])),
            StayFlow("recoveries", "recovery", "stay", 1, 2, values["recovery"], np.ones(1)),
        ),
        initial_ages={(1, 0): values["initial_ages"]},
        network=values["network"],
        placed=placed_nodes(values["initial_nodes"], values["network"], names),
    )
