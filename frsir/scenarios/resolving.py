"""From the keys that a user gives to the counts, the rates and the process that they come to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from frsir import checks, reusing
from frsir.errors import warn
from frsir.model.process import Process
from frsir.model.profiles import Infectiousness
from frsir.model.rates import Rate
from frsir.networks.given import as_network
from frsir.reading.calendar import Calendar
from frsir.scenarios import everyday, infectiousness, interventions
from frsir.scenarios.default_step import default_step
from frsir.scenarios.intervening import with_interventions
from frsir.scenarios.process_checks import check_size, check_time_axis

Keys = dict[str, Any]


class Kind(Protocol):
    """The keys of one kind of scenario. Each function returns only the keys that it sets."""

    def checked(self, keys: Keys, calendar: Calendar) -> Keys:
        """Its own keys and its rates in their checked forms, with any tables read."""

    def counts(self, given: Keys) -> Keys:
        """The population, and any count of people or contacts that follows from others."""

    def rates_per_pair(self, given: Keys, contacts: float) -> Keys:
        """The infection rates, where one person has this many others whom they can meet."""

    def with_infection_times(self, values: Keys, factor: Rate) -> Keys: ...

    def process_of(self, values: Keys, steps: int) -> Process: ...


class Resolved(NamedTuple):
    given: Keys  # checked, and None where a key was left out
    derived: Keys  # what takes the place of some of those
    process: Process


def resolve(kind: Kind, keys: Mapping[str, Any]) -> Resolved:
    """Check every key of a scenario, and derive those that follow from others."""
    calendar = Calendar.of(keys["time_unit"], keys["start_date"])
    t_end, dt = checks.number("t_end", keys["t_end"], positive=True), keys["dt"]
    if dt is not None:
        dt = checks.number("dt", dt, positive=True)
    check_time_axis(t_end, dt or t_end / 1000)
    calendar.require_reach(t_end)
    given = {
        **keys,
        "name": str(keys["name"]),
        "network": as_network(keys["network"]),
        "time_unit": keys["time_unit"] and calendar.unit,
        "start_date": calendar.start and str(calendar.start),
        "t_end": t_end,
        "dt": dt,
    }
    given |= kind.checked(given, calendar)
    given |= infectiousness.checked(given, calendar)
    profiles = infectiousness.by_place(given)
    given["interventions"] = interventions.checked_interventions(
        keys["interventions"], given.get("groups", ()), calendar
    )
    given["seasonality"] = interventions.checked_season(keys["seasonality"], calendar)
    if given["life_expectancy"] is not None:
        given["life_expectancy"] = everyday.lifetime(given, given["life_expectancy"])
    if dt is None:  # a draft will do to choose it, since the process is the same at any step
        draft = _with_derived_keys(kind, given | {"dt": t_end / 1000}, calendar, profiles)
        given["dt"] = default_step(draft.process, t_end, calendar)
    resolved = _with_derived_keys(kind, given, calendar, profiles)
    if given["r0"] is not None and not given["network"] and not reusing.is_in_use():
        for note in everyday.doubts_about_naive(resolved.process.baseline):
            warn(note)
    if profiles and not reusing.is_in_use():
        steps = round(t_end / given["dt"])
        for note in infectiousness.doubts_about_height(resolved.process, steps, given["dt"]):
            warn(note)
    return resolved


def _with_derived_keys(
    kind: Kind, given: Keys, calendar: Calendar, profiles: dict[int, Infectiousness]
) -> Resolved:
    def process_of(values: Keys) -> Process:
        process = kind.process_of(values, steps)
        return replace(process, infectiousness=profiles) if profiles else process

    dt, r0, network = given["dt"], given["r0"], given["network"]
    steps, derived = round(given["t_end"] / dt), kind.counts(given)
    population = derived["population"]
    if given["life_expectancy"] is not None:
        deaths = 1 / given["life_expectancy"]
        derived |= {"birth_rate": population * deaths, "death_rate": deaths}
    derived |= kind.rates_per_pair(given, contacts_each(network, population))
    process = process_of(given | derived)
    check_size(process, steps)
    infectiousness.check_compartments(process)
    if r0 is not None:
        if network:
            factor: Rate = everyday.factor_on_network(r0, process, steps, dt)
        elif "flows" in given:
            factor = everyday.factor_when_mixed(r0, process, steps, dt)
        else:
            factor = everyday.factor_in_the_sir(r0, process, steps, dt, population)
        derived |= kind.with_infection_times(given | derived, factor)
        process = process_of(given | derived)
    derived |= interventions.in_times(given, calendar)
    return Resolved(given, derived, with_interventions(process, given | derived))


def contacts_each(network: Any, population: float) -> float:
    """What contact_rate is divided by to give the rate for each pair."""
    return network.average_degree * network.average_weight if network else population
