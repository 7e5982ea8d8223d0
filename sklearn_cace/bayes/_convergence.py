"""Rank-normalised split R-hat and effective sample size (Vehtari et al. 2021, Bayesian Analysis 16, 667-718).

These are ArviZ's measures, computed here because importing ArviZ takes a hundred times as long as a fit.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

from ..core._typing import Floats


def convergence(chains: Floats) -> tuple[float, float]:
    """R-hat and the bulk effective sample size of one quantity, from its draws by chain (rows)."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    if np.ptp(split) == 0:
        return np.inf, 1.0
    bulk = _normal_scores(split)
    spread = _normal_scores(np.abs(split - np.median(split)))
    return max(_r_hat(bulk), _r_hat(spread)), _effective_size(bulk)


@lru_cache(maxsize=4)
def _scores_by_twice_rank(size: int) -> Floats:
    return ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))


def _normal_scores(chains: Floats) -> Floats:
    """Ties, which a rejected proposal makes, share their mean rank."""
    order = np.argsort(chains, axis=None)
    ranked = chains.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ranked[1:] != ranked[:-1], [True]]))
    scores = np.empty(chains.size)
    scores[order] = np.repeat(_scores_by_twice_rank(chains.size)[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(chains.shape)


def _r_hat(chains: Floats) -> float:
    n, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / within)) if within > 0 else np.inf


def _effective_size(chains: Floats) -> float:
    n, means = chains.shape[1], chains.mean(axis=1)
    length = fft.next_fast_len(2 * n, real=True)
    power = (np.abs(fft.rfft(chains - means[:, None], length)) ** 2).mean(axis=0)
    autocovariance = fft.irfft(power, length)[:n] / n
    correlation = 1 - (autocovariance[0] * n / (n - 1) - autocovariance) / (autocovariance[0] + means.var(ddof=1))
    correlation[0] = 1
    # Geyer's initial monotone sequence: sums of successive pairs, up to the first that is not positive.
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
