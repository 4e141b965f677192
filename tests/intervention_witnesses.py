"""Interventions, seasons and total rates as the manual states them, with no code of the package.

They read a CompartmentScenario with groups, and take constant or tabulated rates.
"""

import functools
import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

from frsir import Infection, Move
from tests.compartment_witnesses import flows_of, of_group, simulate_by_clock

FLAWS = ("closure one step late", "activity at one end", "2% too few doses")


class Literal:
    def __init__(self, scenario, flaw=None):
        self.scenario, self.flaw, self.groups = scenario, flaw, scenario.groups
        self.sizes = np.sum([list(each.values()) for each in scenario.people.values()], axis=0)
        self.interventions = scenario.interventions or {}
        self.in_step = functools.cache(self._in_step)

    def level(self, name, time):
        own = self.interventions[name]
        time -= self.scenario.dt if (self.flaw, name) == (FLAWS[0], "closure") else 0
        while own.every and time >= own.start + own.every:
            time -= own.every
        if time < own.start or (own.end is not None and time >= own.end):
            return 0
        return min(1, (time - own.start) / own.ramp) if own.ramp else 1

    def multipliers(self, name, value, time):
        values = np.array([1 if value is None else of_group(value, g) for g in self.groups])
        return 1 + self.level(name, time) * (values - 1)

    def acting_on(self, flow):
        by_default = isinstance(self.scenario.flows[flow], Infection)
        named = self.interventions.items()
        return [(n, i) for n, i in named if (flow in i.flows if i.flows else by_default)]

    def rate(self, name, time):
        flow = self.scenario.flows[name]
        is_total = getattr(flow, "total_rate", None) is not None
        given = getattr(flow, "infection_rate", None)
        given = flow.total_rate if is_total else flow.rate if given is None else given
        rates = np.array([value_at(of_group(given, g), time) for g in self.groups])
        if is_total:
            rates *= 1 if hasattr(given, "keys") else self.sizes / self.sizes.sum()
            rates *= 0.98 if self.flaw == FLAWS[2] else 1
        for label, own in self.acting_on(name):
            rates *= 1 if own.settings else self.multipliers(label, own.factor, time)
        if (season := self.scenario.seasonality) and isinstance(flow, Infection):
            phase = (time - season["peak"]) / season["period"]
            rates *= 1 + season["amplitude"] * math.cos(2 * math.pi * phase)
        return rates

    def mixing(self, name, time):
        total = 0
        for setting, matrix in self.scenario.contacts_by_setting.items():
            matrix = np.array(matrix) * self.sizes.sum() / self.sizes
            for label, own in self.acting_on(name):
                if own.settings and setting not in own.settings:
                    continue
                activity = self.multipliers(label, own.activity, time)
                matrix *= activity[:, None] * (1 if self.flaw == FLAWS[1] else activity)
                if own.settings:
                    matrix *= self.multipliers(label, own.factor, time)[:, None]
            total += matrix
        return total

    @functools.cached_property
    def breaks(self):
        found = {0, self.scenario.t_end}
        for own in self.interventions.values():
            for k in range(int(20 + self.scenario.t_end / own.every) if own.every else 1):
                first = (own.start, own.start + own.ramp, own.start if own.end is None else own.end)
                found |= {time + k * (own.every or 0) for time in first}
        for rate in self.scenario.rates.values():
            found.update(*(getattr(of_group(rate, g), "times", ()) for g in self.groups))
        return sorted(time for time in found if 0 <= time <= self.scenario.t_end)

    def integral(self, function, step):
        first, last = (step - 1) * self.scenario.dt, step * self.scenario.dt
        cuts = [first, *(time for time in self.breaks if first < time < last), last]
        return sum(
            weight * (b - a) / 2 * function(a + (b - a) * (node + 1) / 2)
            for a, b in itertools.pairwise(cuts)
            for node, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True)
        )

    def _in_step(self, name, step):
        rates = self.integral(functools.partial(self.rate, name), step)
        if isinstance(self.scenario.flows[name], Move):
            return rates
        contacts = self.integral(lambda t: self.rate(name, t)[:, None] * self.mixing(name, t), step)
        return contacts * np.divide(-np.expm1(-rates), rates, 0 * rates, where=rates > 0)[:, None]

    def chances(self, step, counts, c, a):
        """For one person: the chance of dying, and of each flow that has a rate, by name."""
        scenario, moves, first = self.scenario, {}, {}
        alive = math.exp(-of_group(scenario.death_rate, self.groups[a]) * scenario.dt)
        for name, flow in flows_of(scenario, Infection, c).items():
            infectious = sum(weight * np.array(counts[by]) for by, weight in flow.by.items())
            first[name] = self.in_step(name, step)[a] @ infectious
        for name, flow in flows_of(scenario, Move, c).items():
            if flow.total_rate is None:
                moves[name] = self.in_step(name, step)[a]
            else:
                first[name] = self.in_step(name, step)[a] / max(counts[c][a], 1e-30)
        cap = min(1, alive / (sum(first.values()) or 1e-300))
        left, total = max(0, alive - sum(first.values())), sum(moves.values())
        return {
            None: 1 - alive,
            **{name: cap * chance for name, chance in first.items()},
            **{n: r and left * (1 - math.exp(-total)) * r / total for n, r in moves.items()},
        }

    def stepped(self, people, step):
        """The mean and the covariance of the next counts, where there are no stays or births."""
        names, groups = list(self.scenario.people), len(self.groups)
        counts = dict(zip(names, people.reshape(-1, groups), strict=True))
        mean, covariance = np.zeros(people.size), np.zeros((people.size, people.size))
        for cell, (c, a) in enumerate(itertools.product(names, range(groups))):
            chances, fate = self.chances(step, counts, c, a), np.zeros(people.size)
            fate[cell] = 1 - sum(chances.values())
            for name, chance in chances.items():
                if name and (target := self.scenario.flows[name].target):
                    fate[names.index(target) * groups + a] += chance
            mean += people[cell] * fate
            covariance += people[cell] * (np.diag(fate) - np.outer(fate, fate))
        return mean, covariance

    def discrete(self):
        """The mean field and its linear noise, by step, with a numerical Jacobian."""
        people = np.ravel([list(each.values()) for each in self.scenario.people.values()])
        path, spread = [people], [np.zeros((people.size, people.size))]
        for step in range(1, self.scenario.steps + 1):
            mean, noise = self.stepped(path[-1], step)
            moved = [self.stepped(path[-1] + 1e-3 * e, step)[0] for e in np.eye(people.size)]
            jacobian = np.transpose(moved - mean) / 1e-3
            path.append(mean)
            spread.append(jacobian @ spread[-1] @ jacobian.T + noise)
        return np.array(path), np.array(spread)

    def continuous(self):
        """The ODEs of a model without stays or births, by recorded time."""
        scenario, names = self.scenario, list(self.scenario.people)
        deaths = np.array([of_group(scenario.death_rate, g) for g in self.groups])

        def slope(time, state, start, end):
            time, people = min(max(time, start + 1e-11), end - 1e-11), state.reshape(len(names), -1)
            change = -deaths * people
            for name, flow in scenario.flows.items():
                there, taken = people[names.index(flow.source)], self.rate(name, time)
                if isinstance(flow, Infection):
                    infectious = sum(w * people[names.index(c)] for c, w in flow.by.items())
                    taken = taken * there * (self.mixing(name, time) @ infectious)
                else:
                    taken = taken * there / (1 if flow.total_rate is None else np.abs(there) + 1e-4)
                change[names.index(flow.source)] -= taken
                if flow.target:
                    change[names.index(flow.target)] += taken
            return change.ravel()

        found = {0: np.ravel([list(each.values()) for each in scenario.people.values()])}
        for span in itertools.pairwise(self.breaks):
            times = np.union1d(scenario.times.clip(*span), span)
            solved = solve_ivp(
                slope, span, found[span[0]], "BDF", times, args=span, rtol=1e-8, atol=1e-7
            )
            found |= dict(zip(times, solved.y.T, strict=True))
        return np.array([found[time] for time in scenario.times])


def value_at(rate, time):
    if hasattr(rate, "times"):
        return rate.values[sum(each <= time for each in rate.times) - 1]
    return float(rate)


@functools.cache
def _literal(scenario, flaw):
    return Literal(scenario, flaw)


def simulate(scenario, rng, flaw=None):
    return simulate_by_clock(scenario, rng, chances_in=_literal(scenario, flaw).chances)
