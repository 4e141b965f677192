"""Interventions and total rates, as a user meets them."""

from typing import Any

import pytest

import meanfield
from frsir import (
    CompartmentScenario,
    Exponential,
    Infection,
    Move,
    Stay,
)


def campaign(doses: Any, **keys: Any) -> CompartmentScenario:
    flows = {
        "infection": Infection("S", "I", by="I"),
        "recovery": Stay("I", "R", Exponential(0.2)),
        "jabs": Move("S", "V", total_rate=doses),
    }
    people = {"S": 99_900, "I": 100, "R": 0, "V": 0}
    usual = {"people": people, "flows": flows, "r0": 2, "t_end": 200, "dt": 0.1}
    return CompartmentScenario(**usual | keys)


def test_unused_doses_are_counted_at_a_loose_tolerance() -> None:
    table = meanfield.solve_continuous(campaign(900, dt=0.02), tolerance=0.01)
    assert table["jabs_unused"].sum() + table["jabs"].sum() == pytest.approx(180_000, rel=1e-4)
    ample = meanfield.solve_continuous(campaign(10, dt=0.02), tolerance=0.01)
    assert not ample["jabs_unused"].any()
