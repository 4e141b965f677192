"""Saltelli's design, with one more run to tell chance from the keys.

Each sample has two independent draws of all sources, A and B. Its runs are at A, at A again, at B,
and at A with each source in turn taken from B. Every run has its own chance events.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from experiments.running.draws import Draws, Source
from experiments.running.engines import derived_seed
from frsir.checks import Floats

A, A_AGAIN, B, FIRST_MIXED = range(4)
_BATCHES = 16


class Design(Draws):
    """The samples come in batches, each from a scrambled Sobol' sequence of its own. The batches
    are independent, and so their spread gives the intervals."""

    def __init__(self, sources: Sequence[Source], samples: int, seed: int) -> None:
        from scipy.stats import qmc

        super().__init__(sources)
        parts = np.array_split(np.arange(samples), min(_BATCHES, samples))
        self.batch_starts: NDArray[np.intp] = np.array([each[0] for each in parts])
        self.runs_a_sample, size = FIRST_MIXED + len(sources), len(sources)
        levels = np.vstack(
            [
                qmc.Sobol(2 * size, seed=derived_seed(seed, ("design", number))).random_base2(
                    (len(part) - 1).bit_length()
                )[: len(part)]
                for number, part in enumerate(parts)
            ]
        )
        self.at_a, self.at_b = (
            np.hstack([each.at(levels[:, 2 * k + side]) for k, each in enumerate(sources)])
            for side in (0, 1)
        )
        owner = np.repeat(np.arange(size), [len(each.keys) for each in sources])
        self._from_b = np.arange(self.runs_a_sample)[:, None] == FIRST_MIXED + owner
        self._from_b[B] = True

    @property
    def runs(self) -> int:
        return len(self.at_a) * self.runs_a_sample

    def values(self, seed: int, first: int, count: int) -> Floats:
        sample, kind = np.divmod(np.arange(first, first + count), self.runs_a_sample)
        return np.where(self._from_b[kind], self.at_b[sample], self.at_a[sample])
