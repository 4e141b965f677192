"""The live page: Mesa's Solara controls around the model. Needs the "app" extra."""

from collections.abc import Callable
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization.solara_viz import ModelController
from mesa.visualization.utils import update_counter

from abm.mesa_model.model import FrSIRModel
from frsir import MittagLeffler, Scenario, ScenarioError, Sibuya, checks
from frsir.networks.graphs import Graph
from frsir.scenarios.base import BaseScenario
from frsir.scenarios.groups import scaled_rates

# Given a scenario, returns what draws a model of it. The theory comes in this way, from outside.
Artist = Callable[[BaseScenario], Callable[[FrSIRModel], Figure]]

_SIR_LABELS = {"birth_rate": "births λ", "infection_rate": "infection ω", "death_rate": "deaths γ"}
_MOST_SLIDERS = 12  # of each kind


def _rate_labels(scenario: BaseScenario) -> dict[str, str]:
    keys = list(scenario.rates)[:_MOST_SLIDERS]
    return {key: f"{_SIR_LABELS.get(key) or key.partition('.')[0]} ×" for key in keys}


def controls(scenario: BaseScenario, seed: int) -> dict[str, dict[str, Any]]:
    """The sliders. Rates are factors on the scenario's own, so that tables scale too."""

    def slider(label: str, value: float, low: float, high: float, step: float) -> dict[str, Any]:
        kind = "SliderInt" if isinstance(step, int) else "SliderFloat"
        return {"type": kind, "label": label, "value": value, "min": low, "max": high, "step": step}

    found = {}
    for name, stay in list(scenario.laws.items())[:_MOST_SLIDERS]:
        if isinstance(stay, Sibuya | MittagLeffler) and stay.to_dict():
            alpha, mu, whose = stay.alpha, stay.mu, f"{name} " if len(scenario.laws) > 1 else ""
            found[f"{name}.alpha"] = slider(f"{whose}α", alpha, min(0.05, alpha), 1.0, 0.01)
            found[f"{name}.mu"] = slider(f"{whose}μ", mu, mu / 20, 3 * mu, mu / 20)
    for key, label in _rate_labels(scenario).items():
        found[key] = slider(label, 1.0, 0.0, 4.0, 0.05)
    people = round(scenario.population)
    if not isinstance(scenario.network, Graph):
        most = max(5000 if scenario.network else 50_000, people)
        found["population"] = slider("people N", people, min(100, people), most, 100)
    if degree := getattr(scenario.network, "mean_degree", None):
        found["network.mean_degree"] = slider(
            "mean degree", degree, min(0.5, degree), 4 * degree, 0.5
        )
    return found | {"rng": {"type": "InputText", "label": "seed", "value": str(seed)}}


def live_model(base: BaseScenario, artist: Artist) -> Callable[..., FrSIRModel]:
    """The model as Mesa's controls build it: from the sliders' values and a seed typed as text."""

    class LiveModel(FrSIRModel):
        def __init__(self, rng: str | int = "", **kwargs: Any) -> None:  # Mesa wants that name
            self.problem = ""
            self.factors = [
                f"{label} {kwargs.get(key, 1):g}" for key, label in _rate_labels(base).items()
            ]
            try:
                scenario = _adjusted(base, kwargs)
                self.draw = artist(scenario.rounded())
                super().__init__(scenario.rounded(), rng=_typed_seed(rng))
            except ScenarioError as error:
                super().__init__(Scenario.load("classic", {"susceptible": 0, "infected": 0}), 0)
                self.problem, self.running = str(error), False

    return LiveModel


def _typed_seed(typed: str | int) -> int | None:
    text = str(typed).strip()
    return checks.seed_or_fresh(int(text) if text.isdecimal() else text) if text else None


def _adjusted(base: BaseScenario, sliders: dict[str, Any]) -> BaseScenario:
    base = base.resolved()  # a held r0 would undo what the sliders do
    changes = {key: scaled_rates(rate, sliders.get(key, 1.0)) for key, rate in base.rates.items()}
    changes |= {
        key: sliders[key] for key in sliders if key.endswith((".alpha", ".mu", ".mean_degree"))
    }
    return base.replace(changes, population=sliders.get("population", base.population))


@solara.component
def LivePage(scenario: BaseScenario, seed: int, artist: Artist) -> None:
    first = solara.use_memo(lambda: live_model(scenario, artist)(seed), [])
    model: Any = solara.use_reactive(first)
    inputs = controls(scenario, seed)
    chosen: Any = solara.use_reactive({key: each["value"] for key, each in inputs.items()})
    stride = solara.use_reactive(max(1, scenario.steps // 200))
    pause, threads = solara.use_reactive(50), solara.use_reactive(False)
    solara.Title(f"frsir: {scenario.name}")
    with solara.Sidebar(), solara.Column():
        with solara.Card("Run"):
            ModelController(
                model,
                model_parameters=chosen,
                play_interval=pause,
                render_interval=stride,
                use_threads=threads,
            )
            solara.Text(f"steps a frame = {stride.value}")
            solara.SliderInt("", stride, 1, max(100, stride.value))
        with solara.Card("Scenario", "Changes take effect at Reset."):
            for key, control in inputs.items():
                _Control(key, control, chosen)
    _View(model.value)


@solara.component
def _Control(name: str, control: dict[str, Any], chosen: Any) -> None:
    """Mesa's own sliders show their value only while they are dragged."""

    def change(value: Any) -> None:
        chosen.value = chosen.value | {name: value}

    value, label = chosen.value[name], control["label"]
    if control["type"] == "InputText":
        solara.InputText(label, value, on_value=change)
        return
    shown = f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
    solara.Text(f"{label} {shown}" if label.endswith("×") else f"{label} = {shown}")
    bounds = {key: control[key] for key in ("min", "max", "step")}
    getattr(solara, control["type"])("", value, on_value=change, thumb_label=False, **bounds)


@solara.component
def _View(model: Any) -> None:
    update_counter.get()
    if model.problem:
        solara.Error(model.problem)
        return
    scenario = model.epidemic
    counts = ", ".join(f"{name} = {model.count(name)}" for name in scenario.process.compartments)
    solara.Text(
        f"t = {model.now:g}: {counts} (seed {model.rng_seed})", style={"font-size": "1.2em"}
    )
    units = scenario.calendar.units
    stays = (
        f"The time to {name} follows {law.in_words(units)}." for name, law in scenario.laws.items()
    )
    solara.Text(
        f"There are {scenario.population:,.0f} people at time 0. {' '.join(stays)} "
        f"The rates are the scenario's, with these factors: {', '.join(model.factors)}."
    )
    solara.FigureMatplotlib(model.draw(model), format="png", dpi=100)
