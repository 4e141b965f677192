"""What a comparison says in words and in tables."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from experiments.output import doses, words
from experiments.output.page import Page
from experiments.output.rounding import estimate, figure, interval, share_of_runs, to_error
from experiments.output.scenario_words import changes_in_words
from experiments.studies.comparison.removals import WITHOUT, lacks_only

if TYPE_CHECKING:
    from experiments.studies.comparison.result import Comparison

_ENDS = ("", "_low", "_high")
_ONLY_SAMPLING = (
    "Each interval covers only the runs' own sampling: it takes every key as known, and narrows "
    "with more runs. To allow for what is not known, give uncertain keys (uncertain=, --uncertain)."
)


def page(found: "Comparison", full: bool) -> Page:
    baseline, *others = found.engines
    facts = {"seed": str(found.seed), "runs of each": f"{found.replicates:,}"}
    facts["took off"] = f"if {figure(found.take_off)} or more people were infectious at once"
    facts |= {f"case {name}": _in_words(found, name) for name in found.engines}
    facts |= words.uncertain_facts(found.uncertain[baseline])
    if found.shared_past:
        facts["the fitted outbreak"] = "; ".join(map(" ".join, found.shared_past.items()))
    tables = {}
    for name in others:
        if found.is_uncertain:
            caption = f"{name} less {baseline}, over the pairs of runs"
            tables[caption] = _table_of_effects(found, name, full)
        caption = f"{name} against {baseline}: means of all runs, with paired 95% intervals"
        if full or not found.is_uncertain:
            caption += " for their sampling alone" if found.is_uncertain else ""
            tables[caption] = _table_of_means(found, name, full)
    if found.is_uncertain:
        covers = "Each range covers the uncertain keys and chance, and no flaw of the model itself."
        lines = [*(_effect(found, name) for name in others), covers]
    else:
        lines = [*(_mean_effect(found, name) for name in others), _ONLY_SAMPLING]
        for name, scenario in found.scenarios.items():
            of_doses = doses.facts_of_runs(scenario, found.outcomes.loc[[name]])
            facts |= {f"{key} in {name}": text for key, text in of_doses.items()}
    numbers = {"replicates": found.replicates, "differences": found.differences}
    return Page("Comparison", "\n".join(lines), facts, tables, numbers | {"effects": found.effects})


def leading_outcome(found: "Comparison", name: str) -> tuple[str, str]:
    """Its name, and what a sentence calls it."""
    if (name, "infections") in found.differences.index:
        return "infections", "infections"
    return "peak", "people infectious at the peak"


def _in_words(found: "Comparison", name: str) -> str:
    baseline = next(iter(found.engines))
    changes = changes_in_words(found.scenarios[baseline], found.scenarios[name])
    scenario = "the baseline" if name == baseline else changes or "the same scenario"
    usual, own = found.uncertain[baseline], found.uncertain[name]
    unlike = {key: source for key, source in own.items() if source != usual.get(key)}
    drawn = "".join(f"; draws {text}" for text in words.uncertain_facts(unlike).values())
    return f"{scenario}{drawn}; engine {found.engines[name]}"


def _is_removal(found: "Comparison", name: str) -> bool:
    return lacks_only(next(iter(found.scenarios.values())), found.scenarios[name], name)


def _effect(found: "Comparison", name: str) -> str:
    baseline, (outcome, what) = next(iter(found.engines)), leading_outcome(found, name)
    median, low, high, lower, higher = found.effects.loc[[(name, outcome)]].to_numpy()[0].tolist()
    if _is_removal(found, name):
        subject = f"Against none, {name.removeprefix(WITHOUT)}"
        averted, helps = (median, low, high), higher
    else:
        subject, averted, helps = f"Against {baseline}, {name}", (-median, -high, -low), lower
    if not (lower or higher):
        return f"{subject} changes the {what} in no run."
    verb = "averts" if averted[0] >= 0 else "adds"
    sizes = averted if averted[0] >= 0 else (-averted[0], -averted[2], -averted[1])
    size, least, most = _in_people(*sizes)
    return (
        f"{subject} {verb} a median of {size} {what} (95% range: {least} to {most}). The chance "
        f"that it averts any is {share_of_runs(helps, found.replicates)}."
    )


def _in_people(median: float, low: float, high: float) -> list[str]:
    """A quantile between two whole differences has no decimals worth showing."""
    texts = estimate(*(round(each) + 0.0 for each in (median, low, high)))
    return [text.partition(".")[0] for text in texts]


def _mean_effect(found: "Comparison", name: str) -> str:
    baseline, (outcome, what) = next(iter(found.engines)), leading_outcome(found, name)
    row = found.differences.xs(name).loc[outcome]
    gap, low, high = (float(row[f"difference{end}"]) for end in _ENDS)  # type: ignore[arg-type]
    if low <= 0 <= high:
        return (
            f"These runs do not tell {name} from {baseline} in {what}: the difference is "
            f"{interval(gap, low, high)}."
        )
    size, least, most = estimate(abs(gap), *sorted((abs(low), abs(high))))
    if _is_removal(found, name):
        return (
            f"On average, {name.removeprefix(WITHOUT)} {'averts' if gap > 0 else 'adds'} "
            f"{size} {what} (95%: {least} to {most})."
        )
    return (
        f"On average, {name} has {size} {'more' if gap > 0 else 'fewer'} {what} than "
        f"{baseline} (95%: {least} to {most})."
    )


def _shown(found: "Comparison", name: str, full: bool) -> list[str]:
    rows = found.differences.xs(name)
    means = rows[["mean", "baseline_mean"]].abs().max(axis=1).to_dict()
    return list(rows.index) if full else words.main_outcomes(found.scenario.process, means)


def _table_of_effects(found: "Comparison", name: str, full: bool) -> pd.DataFrame:
    table, baseline = [], found.outcomes.xs(next(iter(found.engines)))
    for outcome in _shown(found, name, full):
        if outcome == "died_out":  # which is 0 or 1 in a run
            continue
        row = found.effects.xs(name).loc[outcome]
        rounded = estimate if np.any(baseline[outcome] % 1) else _in_people
        median, low, high = rounded(*row[["median", "low", "high"]].tolist())
        usual = baseline[outcome].quantile([0.5, 0.025, 0.975]).tolist()
        cells = {"outcome": outcome, "baseline's median": rounded(*usual)[0]}
        cells |= {"median difference": median, "95% range": f"{low} to {high}"}
        for way in ("lower", "higher"):
            cells[f"runs {way}"] = f"{row[f'chance_{way}']:.1%}"
        table.append(cells)
    return pd.DataFrame(table)


def _table_of_means(found: "Comparison", name: str, full: bool) -> pd.DataFrame:
    rows = found.differences.xs(name).loc[_shown(found, name, full)]
    errors, baseline, table = found.outcomes.groupby("case").sem(), next(iter(found.engines)), []
    for outcome, row in rows.iterrows():
        cells = {
            "outcome": outcome,
            "baseline": to_error(row["baseline_mean"], errors.loc[baseline, outcome]),
            "this case": to_error(row["mean"], errors.loc[name, outcome]),
        }
        for key in ("difference", "ratio"):
            cells[key], low, high = estimate(*(row[key + end] for end in _ENDS))
            cells[f"95% ({key})"] = low if math.isnan(row[f"{key}_low"]) else f"{low} to {high}"
        table.append(cells)
    return pd.DataFrame(table)
