"""Users' code gives the same numbers on any workers, whatever was changed after its import."""

import importlib
import sys

import pytest

from abm import FrSIRModel, Person
from experiments import run_ensemble
from experiments.running.user_code import code_digest
from frsir import FrsirWarning
from tests.support import SMALL, assert_same_numbers

MODULE = """
import os
from abm import FrSIRModel, Person

LEAK = 1.0

class Vaccinated(Person):
    efficacy = 0.0

    def infect(self):
        if self.rng.random() < LEAK * (1 - self.efficacy) * float(os.environ.get("LEAK", 1)):
            super().infect()

class Model(FrSIRModel):
    agent_class = Vaccinated

class Importing(FrSIRModel):
    def infection_chance(self):
        import users_model
        return users_model.LEAK * super().infection_chance()
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "users_model.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("users_model")
    del sys.modules["users_model"]


def run(engine, workers):
    return run_ensemble(SMALL, 4, seed=1, engine=engine, workers=workers, take_off=11)


@pytest.mark.thorough
def test_what_is_set_at_run_time_reaches_the_workers(module, monkeypatch):
    changes = [
        lambda: None,
        lambda: setattr(module.Vaccinated, "efficacy", 0.4),
        lambda: setattr(module, "LEAK", 0.6),
        lambda: monkeypatch.setenv("LEAK", "0.3"),
    ]
    infections = []
    for change in changes:
        change()
        on_two = run(module.Model, 2)
        assert_same_numbers(on_two, run(module.Model, 1))
        infections.append(on_two.outcomes["infections"].sum())
    assert infections == sorted(set(infections), reverse=True)


@pytest.mark.thorough
def test_what_cannot_be_sent_is_run_here_with_a_warning(module, monkeypatch):
    assert_same_numbers(run(module.Importing, 2), run(module.Importing, 1))
    module.LEAK = 0.2
    with pytest.warns(FrsirWarning, match="on one core"):
        assert_same_numbers(run(module.Importing, 2), run(module.Importing, 1))
    monkeypatch.setattr(FrSIRModel, "agent_class", module.Vaccinated)
    with pytest.warns(FrsirWarning, match="on one core"):
        assert_same_numbers(run("mesa", 2), run("mesa", 1))


def test_the_digest_follows_the_code_and_not_its_layout():
    def digest(text):
        names = {"__name__": "notebook", "Person": Person}
        exec(text, names)
        return code_digest(names["Mine"])

    text = "SCALE = {'a', 2}\nclass Mine(Person):\n    def f(self):\n        return SCALE, 3"
    assert digest(text) == digest("# A comment.\n\n" + text)
    assert len({digest(text), digest(text.replace("2", "4")), digest(text.replace("3", "4"))}) == 3
