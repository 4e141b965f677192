"""The malaria study without frsir: SciPy's laws, a posterior on a grid, and a renewal equation."""

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

from tests.support import ROOT


def mittag_leffler(t, alpha, scale):
    """E_α(−(t/scale)^α), as a mixture of exponentials."""
    u = np.arange(-25 / alpha, 25 / alpha, 0.1)
    weights = np.sin(np.pi * alpha) / (np.cosh(alpha * u) + np.cos(np.pi * alpha))
    return np.exp(-np.outer(t / scale, np.exp(u))) @ weights * 0.1 / (2 * np.pi)


# Each law's survival at (time, shape, scale), and the shapes over which its posterior is summed.
LAWS = {
    "exponential": (lambda t, _, scale: np.exp(-t / scale), (1, 1)),
    "gamma": (lambda t, a, scale: stats.gamma.sf(t, a, 0, scale), (0.07, 0.8)),
    "Weibull": (lambda t, c, scale: np.exp(-((t / scale) ** c)), (0.1, 0.9)),
    "log-normal": (lambda t, s, scale: stats.lognorm.sf(t, s, 0, scale), (1.2, 12)),
    "log-logistic": (lambda t, c, scale: 1 / (1 + (t / scale) ** c), (0.15, 1.3)),
    "Mittag-Leffler": (mittag_leffler, (0.15, 0.9)),
}


class Durations:
    def __init__(self, file, law):
        self.rows = pd.read_csv(ROOT / "examples" / "data" / file)
        self.sf, self.shapes = LAWS[law]
        found = optimize.minimize(
            lambda x: -self.log_likelihood(*np.exp(x)),
            np.log([np.sqrt(np.prod(self.shapes)), 100]),
            method="Nelder-Mead",
            bounds=[np.log(self.shapes), (0, 15)],
            options={"xatol": 1e-7, "fatol": 1e-9},
        )
        self.best, self.highest = np.exp(found.x), -found.fun
        self.aic = 2 * found.fun + 2 * (1 if law == "exponential" else 2)

    def log_likelihood(self, shape, scale):
        lower, upper = self.rows["lower"].to_numpy(), self.rows["upper"].to_numpy()
        after = np.where(np.isnan(upper), 0, self.sf(np.nan_to_num(upper), shape, scale))
        return np.log(np.maximum(self.sf(lower, shape, scale) - after, 1e-300)).sum()

    def median(self):
        return optimize.brentq(lambda t: self.sf(np.array([t]), *self.best)[0] - 0.5, 1, 1000)

    def mean(self):
        ages = np.geomspace(1e-6, 1e14, 4000)
        return np.trapezoid(self.sf(ages, *self.best) * ages, np.log(ages))

    def posterior(self):
        """Points and their weights, under flat priors on the logarithms."""
        shapes = np.unique(np.geomspace(*self.shapes, 41))
        scales = np.geomspace(0.5, 1e7, 90) if len(shapes) > 1 else np.geomspace(50, 500, 400)
        points = np.array([(shape, scale) for shape in shapes for scale in scales])
        falls = np.array([self.highest - self.log_likelihood(*point) for point in points])
        return points[falls < 9], np.exp(-falls[falls < 9])

    def prevalence(self, points, factor, life=50 * 365, start=0.3, step=5):
        """In per cent after one year and after five, for each point, in continuous time.

        I(t) = start·tail(t)/m + ∫ kernel(t − s)·factor·β·I(s)·(1 − I(s)) ds, where the kernel is
        the chance of being still infected and there, m its integral, and β = 1/((1 − start)·m).
        """
        ages, times = np.geomspace(1e-3, 30 * life, 500), np.arange(0, 1826, step)
        lost = []
        for point in points:
            kernel = self.sf(ages, *point) * np.exp(-ages / life)
            summed = integrate.cumulative_simpson(kernel * ages, x=np.log(ages), initial=ages[0])
            lost.append(np.interp(np.log(times + 1e-9), np.log(ages), summed / summed[-1]))
        lost = np.transpose(lost)
        cells, share = np.diff(lost, axis=0), np.full_like(lost, start)
        cases = np.zeros_like(cells)
        for n in range(1, len(times)):
            for _ in range(5):  # the newest cell depends on its own end
                ends = share[n - 1 : n + 1]
                cases[n - 1] = factor * (ends * (1 - ends)).mean(axis=0) / (1 - start)
                share[n] = start * (1 - lost[n]) + (cases[:n] * cells[n - 1 :: -1]).sum(axis=0)
        return 100 * share[[365 // step, -1]]
