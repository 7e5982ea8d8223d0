"""The variables as regression terms: an intercept, then each one standardised or as indicators of its levels."""

from typing import NamedTuple, Self

import numpy as np

from ..core._typing import Bools, Floats, Ints


class Coding(NamedTuple):
    """For each variable: its first feature, its number of levels (0 if continuous), its centre and its scale."""

    starts: Ints
    n_levels: Ints
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, values: Floats, n_levels: Ints) -> Self:
        starts = np.cumsum([1, *np.maximum(n_levels, 1)], dtype=np.int64)
        centres, scales = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
        return cls(starts, n_levels, centres, np.where(scales > 1e-13 * np.abs(centres), scales, np.abs(centres) + 1))

    def predictors(self, variable: int) -> list[int]:
        """The features by which a variable enters other variables' models: its first level is the reference."""
        return list(range(self.starts[variable] + (self.n_levels[variable] > 0), self.starts[variable + 1]))

    def features(self, values: Floats) -> Floats:
        features = np.ones((self.starts[-1], values.shape[1]))
        for row, start, n_levels, centre, scale in zip(values, *self, strict=False):
            if n_levels:
                features[start : start + n_levels] = np.arange(n_levels)[:, None] == row
            else:
                features[start] = (row - centre) / scale
        return features


def filled_at_random(values: Floats, donors: Bools, rng: np.random.Generator) -> Floats:
    """Where a chain starts: each gap holds the value of a random donor."""
    filled = values.copy()
    for row, usable in zip(filled, donors, strict=True):
        gaps = np.flatnonzero(np.isnan(row))
        if len(gaps):
            pool = row[usable]
            row[gaps] = pool[rng.integers(len(pool), size=len(gaps))]
    return filled
