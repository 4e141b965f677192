"""Any scenario in the one general form that engines, solvers and studies read.

Compartments and groups are numbered here. A scenario without groups has one, with no name.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from frsir.checks import Floats
from frsir.laws.base import RecoveryLaw
from frsir.model.contact_changes import ContactChanges, Matrices
from frsir.model.piecewise import Piecewise
from frsir.model.profiles import FLAT, Endless, Infectiousness
from frsir.model.roles import Roles, reached, reversed_edges
from frsir.reusing import reused

if TYPE_CHECKING:
    from frsir.networks.given import Network

OUT = -1  # the target of a flow that leaves the population
ALL_INFECTIOUS = "all_infectious"
UNUSED = "{}_unused"  # the part of a quota that found nobody
INFECTIONS = "infections"  # the sum of the infection flows

Ages = tuple[tuple[float, float], ...]  # pairs of an age and its share
NEW: Ages = ((0.0, 1.0),)

_roles = reused(Roles)


@dataclass(frozen=True, eq=False)
class Flow:
    name: str  # its column in tables
    label: str  # its name in keys, events and sources of variance
    kind: Literal["infection", "move", "quota", "stay"]
    source: int
    target: int

    @property
    def is_active(self) -> bool:
        """Whether anyone ever takes it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class RateFlow(Flow):
    """The rate is per pair for an infection, per person for a move, and in all for a quota."""

    rates: tuple[Piecewise, ...]  # by group
    by: Floats  # how infectious each compartment is; all 0 but for an infection

    @property
    def is_active(self) -> bool:
        return any(rate.bound for rate in self.rates)


@dataclass(frozen=True, eq=False)
class StayFlow(Flow):
    law: RecoveryLaw
    shares: Floats  # by group

    @property
    def is_active(self) -> bool:
        return bool(self.shares.any())


@dataclass(frozen=True, eq=False, kw_only=True)
class Process:
    compartments: tuple[str, ...]
    groups: tuple[str, ...] = ()
    people: Floats  # compartment, group
    base_mixing: Floats = field(default_factory=lambda: np.ones((1, 1)))  # contacts_ab·N/N_b
    births: tuple[Piecewise, ...]  # by group
    deaths: tuple[Piecewise, ...]
    flows: tuple[Flow, ...]
    initial_ages: Mapping[tuple[int, int], Ages]  # by compartment and group, where not all are new
    network: "Network | None" = None
    placed: Mapping[int, list[int]] = field(default_factory=dict)  # named nodes, by compartment
    named_naive: frozenset[int] = frozenset()
    infectiousness: Mapping[int, Infectiousness] = field(default_factory=dict)  # by compartment
    # Interventions and the season are in the rates already, or else in `contact_changes`.
    levels: Mapping[str, Piecewise] = field(default_factory=dict)  # by intervention
    contact_changes: ContactChanges | None = None
    unchanged: "Process | None" = None

    @property
    def baseline(self) -> "Process":
        """Without interventions or season."""
        return self.unchanged or self

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.compartments), len(self.groups) or 1

    @property
    def width(self) -> int:
        """How many counts and flows one step has."""
        return self.shape[1] * (len(self.compartments) + len(self.flows))

    def mixing_at(self, time: float) -> Floats:
        """K_ab, by infection flow."""
        if self.contact_changes:
            return self.contact_changes.at(time)
        return np.repeat(self.base_mixing[None], len(self.infections), axis=0)

    def mixing_in_cells(self, cells: int) -> Matrices:
        """The distinct matrices in equal parts of the run, and which one holds, by part from 1 and
        by infection flow."""
        if not self.contact_changes:
            return self.base_mixing[None], np.zeros((cells + 1, len(self.infections)), np.int64)
        matrices, which = self.contact_changes.in_cells(cells, [f.rates for f in self.infections])
        return matrices, np.vstack([which[:1], which])

    @property
    def highest_mixing(self) -> Floats:
        return self.contact_changes.highest if self.contact_changes else self.base_mixing

    @cached_property
    def roles(self) -> Roles:
        def ends(flows: Iterable[Flow]) -> tuple[tuple[int, int], ...]:
            return tuple((flow.source, flow.target) for flow in flows)

        others = [*self.moves, *self.quotas, *self.stays]
        highest = (max(rate.bound for rate in flow.rates) for flow in self.moves)
        return _roles(
            compartments=len(self.compartments),
            infections=ends(self.infections),
            infectors=tuple(
                (c, f.source) for f in self.infections for c in self.infectious if f.by[c]
            ),
            others=ends(others),
            active=ends(flow for flow in others if flow.is_active),
            move_rates=tuple(dict(zip(ends(self.moves), highest, strict=True)).items()),
            named=self.named_naive,
        )

    @property
    def naive(self) -> Floats:
        """The people for whom R₀ is reckoned: each population is all in its naive compartment, or
        shared among several as those are filled at time 0."""
        found, populations = np.zeros(self.shape), self.roles.populations
        belongs = np.zeros((len(populations), self.shape[0]))
        for row, (members, _) in zip(belongs, populations, strict=True):
            row[members] = 1
        # A compartment that several populations share is split by their sizes without it.
        belongs *= (
            1e-200 + (belongs * (belongs.sum(axis=0) == 1)) @ self.people.sum(axis=1)[:, None]
        )
        sizes = belongs / belongs.sum(axis=0).clip(1e-300) @ self.people
        for size, (_, own) in zip(sizes, populations, strict=True):
            counts = self.people[own] if len(own) > 1 else np.ones((1, 1))
            counts = np.where(counts.any(axis=0), counts, counts.sum(axis=1, keepdims=True))
            found[own] = counts / counts.sum(axis=0) * size
        return found

    @property
    def naive_names(self) -> list[str]:
        return [self.compartments[c] for _, own in self.roles.populations for c in own]

    @cached_property
    def infections(self) -> list[RateFlow]:
        return [f for f in self.flows if isinstance(f, RateFlow) and f.kind == "infection"]

    @cached_property
    def quotas(self) -> list[RateFlow]:
        """The moves with a total rate."""
        return [f for f in self.flows if isinstance(f, RateFlow) and f.kind == "quota"]

    @property
    def dependent(self) -> list[RateFlow]:
        """The flows whose chances depend on the counts."""
        return [*self.infections, *self.quotas]

    @cached_property
    def moves(self) -> list[RateFlow]:
        return [f for f in self.flows if isinstance(f, RateFlow) and f.kind == "move"]

    @cached_property
    def stays(self) -> list[StayFlow]:
        return [flow for flow in self.flows if isinstance(flow, StayFlow)]

    def with_infection_times(self, factor: float) -> Self:
        flows = (
            replace(flow, rates=tuple(rate.times(factor) for rate in flow.rates))
            if isinstance(flow, RateFlow) and flow.kind == "infection"
            else flow
            for flow in self.flows
        )
        unchanged = self.unchanged and self.unchanged.with_infection_times(factor)
        return replace(self, flows=tuple(flows), unchanged=unchanged)

    @cached_property
    def varied(self) -> list[int]:
        """The compartments whose people are not all equally infectious."""
        return sorted(c for c, own in self.infectiousness.items() if own != Infectiousness())

    @cached_property
    def profiled(self) -> list[int]:
        """Those among them in which that shows in the mean field."""
        return [c for c in self.varied if self.infectiousness[c].profile != FLAT]

    def highest_weights(self, dt: float, steps: int) -> Floats:
        """By compartment, its profile's highest mean over such a step."""
        found = np.ones(self.shape[0])
        for c in self.profiled:
            found[c] = self.infectiousness[c].profile.by_step(dt, steps).max()
        return found

    def with_endless_stays(self, compartments: Iterable[int]) -> Self:
        """With a stay that never ends in any of these that has none, so that its people have ages.
        Those flows come last, and nobody takes them."""
        added = tuple(
            StayFlow("", "", "stay", c, OUT, Endless(), np.ones(self.shape[1]))
            for c in compartments
            if not self.stays_from(c)
        )
        return replace(self, flows=self.flows + added) if added else self

    def stays_from(self, compartment: int) -> list[StayFlow]:
        return [stay for stay in self.stays if stay.source == compartment]

    def flow_table(self, flows: Iterable[Flow]) -> NDArray[np.int64]:
        """For compiled code: each flow's place among all flows, its source and its target."""
        rows = [(self.flows.index(flow), flow.source, flow.target) for flow in flows]
        return np.array(rows, np.int64).reshape(-1, 3)

    @cached_property
    def weights(self) -> Floats:
        """`by` for each infection flow."""
        return np.array([flow.by for flow in self.infections]).reshape(-1, len(self.compartments))

    @cached_property
    def susceptible(self) -> list[int]:
        """The compartments that infection leaves."""
        return sorted({flow.source for flow in self.infections})

    @cached_property
    def infectious(self) -> list[int]:
        return np.flatnonzero(self.weights.any(axis=0)).tolist()

    @property
    def infected(self) -> list[int]:
        return self.roles.infected

    @cached_property
    def closed_to_infection(self) -> list[int]:
        """The infectious, and those whose way there passes no compartment that infection leaves."""
        edges = reversed_edges(self.roles.others)
        return sorted(reached(edges, self.infectious, self.susceptible))

    @cached_property
    def has_imports(self) -> bool:
        """Whether people become infected without anyone infecting them."""
        entering = (f for f in (*self.moves, *self.quotas) if f.target in self.infected)
        by_move = (f for f in entering if f.source not in self.infected)
        born = 0 in self.infected and any(each.bound for each in self.births)
        return born or any(flow.is_active for flow in by_move)

    @cached_property
    def is_sir(self) -> bool:
        """Whether this is the paper's well-mixed model, under whatever names."""
        ends = [(flow.kind, flow.source, flow.target) for flow in self.flows]
        is_shaped = sorted(ends) == [("infection", 0, 1), ("stay", 1, 2)] and not self.groups
        is_shaped &= not self.varied
        return is_shaped and not self.network and self.weights.tolist() == [[0, 1, 0]]

    @property
    def curves(self) -> list[Piecewise]:
        """Every distinct rate, and the levels of the interventions that change contacts."""
        of_flows = (rate for flow in (*self.dependent, *self.moves) for rate in flow.rates)
        levels = self.contact_changes.levels if self.contact_changes else ()
        return list(dict.fromkeys((*self.births, *of_flows, *self.deaths, *levels)))

    @property
    def breaks(self) -> list[Floats]:
        """The times at which each curve jumps, and at which each ramp starts and ends."""
        kinks = (level.knots[1:-1] for level in self.levels.values())
        return [*(curve.jumps for curve in self.curves), *kinks]

    @property
    def is_constant(self) -> bool:
        return all(curve.is_constant for curve in self.curves)

    def ages(self, compartment: int, group: int) -> Ages:
        return self.initial_ages.get((compartment, group), NEW)

    @property
    def oldest(self) -> float:
        return max((ages[-1][0] for ages in self.initial_ages.values()), default=0.0)

    def stay_chances(self, compartment: int, group: int, age: float, dt: float | None) -> Floats:
        """Which stay someone of this age is in: by its share, and its chance to last so long.

        With no dt, that is in continuous time.
        """
        stays = self.stays_from(compartment)
        chances = np.array([stay.shares[group] for stay in stays])
        if age and len(stays) > 1:
            chances *= [stay.shares[group] and stay.law.chance_to_reach(age, dt) for stay in stays]
        return chances / (chances.sum() or 1)

    # Names in tables

    @property
    def headline(self) -> str:
        """The column of the infectious, whose peak an outbreak has."""
        alone = len(self.infectious) == 1
        return self.compartments[self.infectious[0]] if alone else ALL_INFECTIOUS

    @property
    def flow_names(self) -> tuple[str, ...]:
        return tuple(flow.name for flow in self.flows)

    def by_group(self, names: Iterable[str]) -> list[str]:
        """`S[young]` and so on, or the names themselves where there are no groups."""
        groups = [f"[{group}]" for group in self.groups] or [""]
        return [name + group for name in names for group in groups]

    def columns(self, names: Iterable[str], values: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Values by (..., name, group) as columns: each total, and then each group's part."""
        names = list(names)
        totals = values.sum(axis=-1) if self.groups else values[..., 0]
        found = {name: totals[..., place] for place, name in enumerate(names)}
        if self.groups:
            parts = np.moveaxis(values.reshape(*values.shape[:-2], -1), -1, 0)
            found |= dict(zip(self.by_group(names), parts, strict=True))
        return found

    def total(self, table: Any, compartments: Iterable[int]) -> Any:
        """The sum of these compartments' columns in a table."""
        return table[[self.compartments[each] for each in compartments]].sum(axis=1, skipna=False)


def split_column(column: str) -> tuple[str, str]:
    """The name and the group in `S[young]`. A total has the group ""."""
    name, _, group = column.removesuffix("]").partition("[")
    return name, group
