"""Hypothesis tests with Bonferroni's correction, which are the checks of a validation.

Their levels add up to the 1% false-alarm rate of the verdict.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from experiments.estimates import Z_95, slope
from experiments.studies.ensemble.result import Ensemble
from experiments.studies.validation.residuals import TOTAL, Measured, ResidualProbe, check_steps
from experiments.studies.validation.scores import (
    NOISE_ALLOWANCE,
    noise_ratios,
    variance_ratio_p,
    variance_ratio_range,
    z_score,
)
from frsir.checks import Floats
from frsir.model.process import split_column

LEVELS = {
    "residual": 0.004,
    "noise": 0.001,
    "rate": 0.001,
    "gap": 0.001,
    "variance": 0.0015,
    "mean": 0.0015,
}
FEWEST_REPLICATES = 20
FEWEST_VARIANCE = 25  # below this, counts are too coarse to be near normal


@dataclass(frozen=True)
class Sample:
    """One population's runs."""

    population: int
    ensemble: Ensemble
    squares: Floats  # by run: the mean square distance from the mean field, per head
    infections: float  # in all runs
    theory_error: float  # the relative size of what a large-population theory leaves out
    last_time: float  # of the window over which distances are taken
    residuals: pd.DataFrame

    @property
    def distance(self) -> float:
        """The RMS distance of single runs from the mean field, per head."""
        return math.sqrt(self.squares.mean())

    @property
    def gap(self) -> float:
        """The RMS distance of the ensemble's mean from the mean field, per head."""
        means = self._in_window(self.ensemble.summary, "_mean")
        return self._per_head(means - self._in_window(self.ensemble.mean_field, ""))

    @property
    def gap_noise(self) -> float:
        """What sampling alone would make the gap."""
        return self._per_head(self._in_window(self.ensemble.summary, "_se"))

    def _in_window(self, table: pd.DataFrame, ending: str) -> np.ndarray:
        names = [name + ending for name in self.ensemble.scenario.process.compartments]
        return table.loc[: self.last_time, names].to_numpy()

    def _per_head(self, people: np.ndarray) -> float:
        return math.sqrt(np.mean(people**2)) / self.population


@dataclass(frozen=True)
class MixedSample(Sample):
    """Well-mixed runs have more to be tested by. `theory` is None where it cannot apply."""

    probe: ResidualProbe
    measured: Measured
    theory: pd.DataFrame | None


@dataclass(frozen=True)
class Finding:
    check: str
    population: str
    status: str
    figure: float
    p_value: float
    level: float
    detail: str


def judged(
    check: str, population: int | None, figure: float, p: float, parts: int, detail: str
) -> Finding:
    level = LEVELS[check] / parts
    where = "several" if population is None else f"{population:,}"
    status = "pass" if p >= level else "fail"
    return Finding(check, where, status, figure, p_value=min(p, 1.0), level=level, detail=detail)


def skipped(check: str, population: int | None, reason: str) -> Finding:
    where = "several" if population is None else f"{population:,}"
    return Finding(
        check, where, "skipped", math.nan, p_value=math.nan, level=math.nan, detail=reason
    )


def convergence(usable: Sequence[Sample], why_not: str) -> list[Finding]:
    """The two checks across populations, which need two at which the theory holds."""
    if len(usable) < 2:
        return [skipped(check, None, why_not) for check in ("rate", "gap")]
    return [rate(usable), gap(usable[0], usable[-1])]


def _two_sided(z: float) -> float:
    return float(special.erfc(abs(z) / math.sqrt(2)))


def _allowed(degrees: float, allowance: float, level: float) -> str:
    return "chance allows {:.2f} to {:.2f}".format(*variance_ratio_range(degrees, allowance, level))


def _largest_z(z: pd.Series, where: str, level: float) -> str:
    limit = -special.ndtri(level / len(z) / 2)
    return f"the largest of {len(z)} z-scores is {z.max():.2f} ({where}); chance allows {limit:.2f}"


def residual(sample: Sample, parts: int) -> Finding:
    z = sample.residuals["z"].abs()
    if z.empty:
        return skipped("residual", sample.population, "the records miss the flows that leave")
    equation, time = z.idxmax()
    detail = _largest_z(z, f"{equation}, t = {time:g}", LEVELS["residual"] / parts)
    return judged(
        "residual", sample.population, z.max(), _two_sided(z.max()) * len(z), parts, detail
    )


def first_departure(sample: Sample, parts: int) -> tuple[float, str] | None:
    """The first checked time at which a residual fails, and a sentence that says where."""
    table = sample.residuals.reset_index()
    failing = table[
        table["z"].abs() > -special.ndtri(LEVELS["residual"] / parts / max(1, len(table)) / 2)
    ]
    if failing.empty:
        return None
    time = failing["time"].min()
    # A group's part says more than a sum over groups, and a compartment more than the total.
    first = failing[failing["time"] == time].assign(
        detail=lambda rows: (
            2 * rows["equation"].str.contains("[", regex=False)
            + (rows["equation"].str.partition("[")[0] != TOTAL)
        ),
        size=lambda rows: rows["z"].abs(),
    )
    worst = first.sort_values(["detail", "size"]).iloc[-1]
    name, group = split_column(worst["equation"])
    where = "the whole population" if name == TOTAL else f"compartment {name}"
    if group:
        where += f" in the group {group}"
    elif sample.ensemble.scenario.process.groups:
        at_time = table[(table["time"] == time) & table["equation"].str.startswith(f"{name}[")]
        most = at_time.loc[(at_time["z"] * np.sign(worst["z"])).idxmax(), "equation"]
        where += f", most in the group {split_column(str(most))[1]},"
    earlier = table.loc[table["time"] < time, "time"]
    agreed = f", having agreed at t = {earlier.max():g}" if len(earlier) else ""
    return time, (
        f"They first leave them in {where} at t = {time:g}{agreed}: at N = {sample.population:,} "
        f"a run has {abs(worst['residual']):.3g} people too "
        f"{'many' if worst['z'] > 0 else 'few'} there on average."
    )


def noise(sample: MixedSample, parts: int) -> Finding:
    if not sample.probe.knows_chances:
        return skipped("noise", sample.population, "the counts do not show people's infectiousness")
    ratios = noise_ratios(sample.probe, sample.measured)
    if not ratios:
        return skipped("noise", sample.population, "too few events to measure the noise")
    what, ratio, degrees, p = min(ratios, key=lambda each: (each.p, -abs(each.ratio - 1)))
    allowed = _allowed(degrees, NOISE_ALLOWANCE, LEVELS["noise"] / parts / len(ratios))
    detail = f"{what} have {ratio:.3f} times their known variance; {allowed}"
    return judged("noise", sample.population, ratio, p * len(ratios), parts, detail)


def rate(samples: Sequence[Sample]) -> Finding:
    """Single runs must near the mean field as N^(−1/2)."""
    squares = np.array([sample.squares for sample in samples])
    means, runs = squares.mean(axis=1), squares.shape[1]
    if not means.all() or not squares.std(axis=1).any():
        return skipped("rate", None, "the runs do not differ from each other")
    # One spread for all populations: each one's own would err together with its mean.
    spread = math.sqrt(np.mean(squares.var(axis=1, ddof=1) / means**2))
    sizes = np.log([sample.population for sample in samples])
    errors = np.full(len(samples), spread / math.sqrt(runs) / 2)
    exponent, error, influence = slope(sizes, np.log(means) / 2, errors)
    allowance = np.abs(influence) @ [sample.theory_error for sample in samples]
    t = max(0.0, abs(exponent + 0.5) - allowance) / error
    detail = (
        f"distance ∝ N^{exponent:.3f} (95%: {exponent - Z_95 * error:.3f} to "
        f"{exponent + Z_95 * error:.3f}) from N = {samples[0].population:,}"
    )
    # A mean of squares is skewed, which few degrees of freedom allow for.
    finding = judged("rate", None, exponent, 2 * special.stdtr(runs / 2, -t), 1, detail)
    if finding.status == "pass" and Z_95 * error + allowance > 0.25:
        return skipped("rate", None, f"too uncertain, {detail}: spread the populations wider")
    return finding


def gap(small: Sample, large: Sample) -> Finding:
    """The true gap falls as 1/N. It fails if it has clearly not fallen even as N^(−1/2).

    Sampling moves a gap by more than z times its noise no more often than a normal variate
    passes z, whatever the correlation in time (Székely and Bakirov).
    """
    shrink = math.sqrt(small.population / large.population)
    noise = large.gap_noise + shrink * small.gap_noise
    excess = max(0.0, large.gap - shrink * small.gap - 1e-9)
    t = excess / noise if noise else math.inf if excess else 0.0
    detail = (
        f"{small.gap:.2g} per head at N = {small.population:,}, {large.gap:.2g} at "
        f"{large.population:,} (sampling alone: {large.gap_noise:.2g})"
    )
    return judged(
        "gap", None, large.gap, 4 * special.stdtr(large.ensemble.replicates - 1, -t), 1, detail
    )


def _comparable(sample: MixedSample) -> pd.DataFrame:
    """Observation beside theory, by state and time, wherever the theory applies."""
    assert sample.theory is not None
    summary = sample.ensemble.summary
    times = summary.index[check_steps(len(summary) - 1)]
    seen, theory = summary.loc[times], sample.theory.loc[times]
    table = pd.concat(
        {
            state: pd.DataFrame(
                {
                    "gap": seen[f"{state}_mean"] - sample.ensemble.mean_field.loc[times, state],
                    "observed": seen[f"{state}_sd"] ** 2,
                    "kurtosis": seen[f"{state}_kurtosis"].fillna(0).clip(lower=0),
                    "predicted": theory[f"{state}_var"],
                    "bias": theory[f"{state}_bias"],
                    "error": theory["theory_error"],
                }
            )[theory["applies"]]
            for state in sample.probe.process.compartments
        }
    )
    return table[table["predicted"] >= FEWEST_VARIANCE]


def variance(sample: MixedSample, parts: int) -> Finding:
    table, runs = _comparable(sample), sample.ensemble.replicates
    if table.empty:
        return skipped("variance", sample.population, "the counts vary too little to compare")
    ratios = table["observed"] / table["predicted"]
    degrees = 2 / (2 / (runs - 1) + table["kurtosis"] / runs)
    p = variance_ratio_p(ratios, degrees, 1 + 2 * table["error"])
    state, time = worst = p.idxmin()
    level = LEVELS["variance"] / parts / len(p)
    allowed = _allowed(degrees[worst], 1 + 2 * table["error"][worst], level)
    detail = (
        f"the worst of {len(p)} variances ({state}, t = {time:g}) is {ratios[worst]:.3f} times the "
        f"prediction; {allowed}"
    )
    return judged("variance", sample.population, ratios[worst], p.min() * len(p), parts, detail)


def mean(sample: MixedSample, parts: int, continuous: bool) -> Finding:
    """The ensemble's mean against the mean field plus the predicted bias."""
    table, runs = _comparable(sample), sample.ensemble.replicates
    if table.empty:
        return skipped("mean", sample.population, "the counts vary too little to compare")
    allowance = table["error"] ** 1.5 * np.sqrt(table["predicted"])  # the next order in 1/N
    if continuous:  # the bias comes from a grid, and the solution has a tolerance
        allowance += table["bias"].abs() / 2 + 1e-6 * sample.population
    excess = ((table["gap"] - table["bias"]).abs() - allowance).clip(lower=0)
    spread = table[["observed", "predicted"]].max(axis=1)
    z = pd.Series(z_score(runs * excess.to_numpy(), runs * spread.to_numpy()), table.index)
    state, time = z.idxmax()
    detail = _largest_z(z, f"{state}, t = {time:g}", LEVELS["mean"] / parts)
    return judged("mean", sample.population, z.max(), _two_sided(z.max()) * len(z), parts, detail)
