"""Values for uncertain keys. Draw k depends on the seed and on k alone."""

import functools
import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from experiments.priors import TAIL, Prior
from experiments.running.engines import derived_seed
from frsir.checks import Floats, plain

FIT = "the fit"  # the name of the source that a fit to counts gives

_CHUNK = 1024  # draws of a law that come from one generator


def same_key(key: str) -> str:
    """The one spelling of a key."""
    return plain(key).removeprefix("flows.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """Keys that are drawn together, and independently of all others."""

    name: str
    keys: tuple[str, ...]
    words: str
    # Changes that come before the draws, such as the law whose keys these are.
    groundwork: Mapping[str, Any] = field(default_factory=dict)
    is_law: bool = False  # its keys are the whole law of the stay that it is named after
    # Its values suit the scenario at so many times its size, which their population then scales.
    unscaling: float = 1.0
    keeps_fractions: bool = False  # of people, until the scenario has been scaled

    def at(self, levels: Floats) -> Floats:
        """A row of values for each level from 0 to 1. Even levels give the source's own law."""
        raise NotImplementedError

    def chunk(self, seed: int, number: int) -> Floats:
        """Consecutive draws. All chunks are of one length."""
        raise NotImplementedError

    def middles(self) -> list[Floats]:
        """Typical values, the most typical first."""
        raise NotImplementedError

    @property
    def chunk_length(self) -> int:
        raise NotImplementedError

    @property
    def is_whole(self) -> list[bool]:
        raise NotImplementedError

    @property
    def digest(self) -> str:
        """Differs if the draws would."""
        values = self.at(np.linspace(0, 1, 2 * self.chunk_length + 1)[1::2])
        return hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()[:8]

    def _generator(self, seed: int, number: int) -> np.random.Generator:
        return np.random.default_rng(derived_seed(seed, (same_key(self.name), number)))


@dataclass(frozen=True, eq=False, kw_only=True)
class FromLaw(Source):
    prior: Prior

    def at(self, levels: Floats) -> Floats:
        values = self.prior.quantile(np.clip(levels, TAIL, 1 - TAIL))
        return (np.rint(values) if self.prior.is_whole else values)[:, None]

    def chunk(self, seed: int, number: int) -> Floats:
        return self.at(self._generator(seed, number).random(_CHUNK))

    def middles(self) -> list[Floats]:
        return [self.at(np.array([0.5]))[0]]

    @property
    def chunk_length(self) -> int:
        return _CHUNK

    @property
    def is_whole(self) -> list[bool]:
        return [self.prior.is_whole]


@dataclass(frozen=True, eq=False, kw_only=True)
class FromTable(Source):
    """Rows stay whole, so that their keys keep their correlations. Every row is used once, in a
    random order, before any is used again."""

    rows: Floats

    def at(self, levels: Floats) -> Floats:
        return self.rows[np.minimum(levels * len(self.rows), len(self.rows) - 1).astype(np.intp)]

    def chunk(self, seed: int, number: int) -> Floats:
        rng, rounds = self._generator(seed, number), self.chunk_length // len(self.rows)
        return self.rows[np.concatenate([rng.permutation(len(self.rows)) for _ in range(rounds)])]

    def middles(self) -> list[Floats]:
        """The medians may not go together, as shares that must add up to 1 do not."""
        medians = np.quantile(self.rows, 0.5, axis=0, method="inverted_cdf")
        spread = np.where(np.ptp(self.rows, axis=0) > 0, self.rows.std(axis=0), 1)
        return [medians, self.rows[np.argmin(np.abs((self.rows - medians) / spread).sum(axis=1))]]

    @property
    def chunk_length(self) -> int:
        return len(self.rows) * max(1, _CHUNK // len(self.rows))

    @functools.cached_property
    def is_whole(self) -> list[bool]:
        return [not np.any(column % 1) for column in self.rows.T]

    def without(self, keys: Collection[str]) -> "FromTable":
        kept = [place for place, key in enumerate(self.keys) if key not in keys]
        return replace(self, keys=tuple(self.keys[k] for k in kept), rows=self.rows[:, kept])


_chunk = functools.lru_cache(maxsize=128)(lambda source, seed, number: source.chunk(seed, number))


class Draws:
    def __init__(self, sources: Sequence[Source], notes: Sequence[str] = ()) -> None:
        self.sources, self.notes = tuple(sources), tuple(notes)
        self.keys = [key for source in sources for key in source.keys]
        self.is_whole = [each for source in sources for each in source.is_whole]

    def values(self, seed: int, first: int, count: int) -> Floats:
        """By draw and key."""
        parts = []
        for source in self.sources:
            length = source.chunk_length
            numbers = range(first // length, max(first, first + count - 1) // length + 1)
            chunks = [_chunk(source, seed, number) for number in numbers]
            parts.append((np.vstack(chunks) if chunks[1:] else chunks[0])[first % length :][:count])
        return np.hstack(parts)

    def middles(self) -> list[Floats]:
        own = [source.middles() for source in self.sources]
        return [np.hstack([each[place] for each in own]) for place in (0, -1)]
