"""The live page: Mesa's Solara controls around the model. Needs the "app" extra."""

from collections.abc import Callable
from typing import Any

import solara
from matplotlib.figure import Figure
from mesa.visualization.solara_viz import ModelController, ModelCreator
from mesa.visualization.utils import update_counter

from abm.model import FrSIRModel
from frsir import Scenario, ScenarioError, checks
from frsir.rates import scaled
from frsir.scenario import RATES

# Given a scenario, returns what draws a model of it. The theory comes in this way, from outside.
Artist = Callable[[Scenario], Callable[[FrSIRModel], Figure]]

_RATE_LABELS = dict(zip(RATES, ("births λ ×", "infection ω ×", "deaths γ ×"), strict=True))


def controls(scenario: Scenario, seed: int) -> dict[str, dict[str, Any]]:
    """The sliders. Rates are factors on the scenario's own, so that tables scale too."""

    def slider(label: str, value: float, low: float, high: float, step: float) -> dict[str, Any]:
        kind = "SliderInt" if isinstance(step, int) else "SliderFloat"
        return {"type": kind, "label": label, "value": value, "min": low, "max": high, "step": step}

    found = {}
    law = scenario.recovery.to_dict() or {}
    if "alpha" in law and "mu" in law:
        found["alpha"] = slider("α", law["alpha"], min(0.05, law["alpha"]), 1.0, 0.01)
        found["mu"] = slider("μ", law["mu"], law["mu"] / 20, 3 * law["mu"], law["mu"] / 20)
    found |= {key: slider(label, 1.0, 0.0, 4.0, 0.05) for key, label in _RATE_LABELS.items()}
    people = round(scenario.population)
    found["population"] = slider("people N", people, min(100, people), max(50_000, people), 100)
    return found | {"rng": {"type": "InputText", "label": "seed", "value": str(seed)}}


def live_model(base: Scenario, artist: Artist) -> Callable[..., FrSIRModel]:
    """The model as Mesa's controls build it: from the sliders' values and a seed typed as text."""

    class LiveModel(FrSIRModel):
        def __init__(self, rng: str | int = "", **kwargs: Any) -> None:  # Mesa wants that name
            self.problem = ""
            self.factors = [
                f"{label} {kwargs.get(key, 1):g}" for key, label in _RATE_LABELS.items()
            ]
            try:
                scenario = _adjusted(base, kwargs)
                self.draw = artist(scenario.rounded())
                super().__init__(scenario.rounded(), rng=_typed_seed(rng))
            except ScenarioError as error:
                super().__init__(
                    base.replace(susceptible=0, infected=0, recovered=0, birth_rate=0), 0
                )
                self.problem, self.running = str(error), False

    return LiveModel


def _typed_seed(typed: str | int) -> int | None:
    text = str(typed).strip()
    return checks.seed_or_fresh(int(text) if text.isdecimal() else text) if text else None


def _adjusted(base: Scenario, sliders: dict[str, Any]) -> Scenario:
    changes = {key: scaled(getattr(base, key), sliders.get(key, 1.0)) for key in RATES}
    changes |= {f"recovery.{key}": sliders[key] for key in ("alpha", "mu") if key in sliders}
    return base.replace(changes, population=sliders.get("population", base.population))


@solara.component
def LivePage(scenario: Scenario, seed: int, artist: Artist) -> None:
    first = solara.use_memo(lambda: live_model(scenario, artist)(seed), [])
    model: Any = solara.use_reactive(first)
    chosen: Any = solara.use_reactive({})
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
            solara.SliderInt("steps a frame", stride, 1, max(100, stride.value), thumb_label=True)
        with solara.Card("Scenario", "Changes take effect at Reset."):
            ModelCreator(model, controls(scenario, seed), model_parameters=chosen)
    _View(model.value)


@solara.component
def _View(model: Any) -> None:
    update_counter.get()
    if model.problem:
        solara.Error(model.problem)
        return
    scenario = model.epidemic
    solara.Text(
        f"t = {model.now:g}: S = {model.S}, I = {model.I}, R = {model.R} (seed {model.rng_seed})",
        style={"font-size": "1.2em"},
    )
    solara.Text(
        f"{scenario.recovery!r:.120}; {', '.join(model.factors)}; at time 0, in whole people, "
        f"S = {scenario.susceptible:g} and I = {scenario.infected:g}"
    )
    solara.FigureMatplotlib(model.draw(model), format="png", dpi=100)
