"""Choose the leaf size and the share of linear trends by the out-of-bag loss of small pilot forests."""

from collections.abc import Sequence

import numpy as np

from ..core._parallel import spawn_seeds
from ..core._typing import Floats
from ._ensemble import CHOOSING_SHARE, Ensemble, Sample, Workers
from ._local import LocalFit

# Both kinds of bag always take part: pilots cannot rule either out, and where they disagree intervals should widen.
TREND_SHARES = (0.2, 0.5, 0.8)
PILOT_BAG_SIZE = 4


def leaf_sizes(z: Floats) -> list[int]:
    """Up to four sizes, a factor of three apart. The largest leaves room for four leaves in a tree."""
    smaller_arm = min(z.sum(), len(z) - z.sum())
    smallest = max(5, round(np.sqrt(2 * smaller_arm) / 12))
    return [smallest * 3**k for k in range(4) if k == 0 or smallest * 3**k <= CHOOSING_SHARE * smaller_arm / 8]


def tune(
    sample: Sample,
    moments: Floats,
    arms: Floats,
    sizes: Sequence[int],
    shares: Sequence[float],
    *,
    n_trees: int,
    max_features: int,
    seed: int,
    workers: Workers,
) -> tuple[int, float]:
    """The pair that best predicts the effect of assignment on each row's outcome (Nie and Wager 2021).

    That loss needs no division by a local first stage. The part of it that is due to a pilot's having few
    trees is taken off, since it would count against small leaves.
    """
    if len(sizes) == len(shares) == 1:
        return sizes[0], shares[0]
    z, y = moments[:, 1] / sample.weights, moments[:, 3] / sample.weights

    def pilot(size: int, tilted: float, own_seed: int) -> tuple[Floats, Floats]:
        forest = Ensemble.grow(
            sample,
            moments,
            arms,
            n_bags=max(8, n_trees // PILOT_BAG_SIZE),
            bag_size=PILOT_BAG_SIZE,
            leaf_size=size,
            max_features=max_features,
            tilted=tilted,
            seed=own_seed,
            workers=workers,
            label="Tuning",
        )
        local = LocalFit.of(forest, sample.codes, sample.units, workers)
        contrast = local.contrasts[:, 1]
        spreads = forest.spreads(sample.codes, sample.units, local.score(0.0, contrast), workers)
        return contrast, spreads.between / spreads.n_bags / np.maximum(local.zz, 1e-9) ** 2

    losses = {}
    # Sizes share their half-samples, which sharpens the comparison. The two kinds of bag must be independent.
    flat_seed, tilted_seed = spawn_seeds(seed, 2)
    for size in sizes:
        flat, flat_noise = pilot(size, 0, flat_seed) if min(shares) < 1 else (0 * z, 0 * z)
        tilted, tilted_noise = pilot(size, 1, tilted_seed) if max(shares) > 0 else (0 * z, 0 * z)
        for share in shares:
            errors = y - z * ((1 - share) * flat + share * tilted)
            noise = (1 - share) ** 2 * flat_noise + share**2 * tilted_noise
            losses[size, share] = float(sample.weights @ (errors**2 - z**2 * noise))
    return min(losses, key=losses.__getitem__)
