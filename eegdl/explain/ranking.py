"""Comparing a method's ranking with permutation's (Park et al. 2023, V-C)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata


def ndcg(truth: ArrayLike, scores: ArrayLike) -> float | None:
    """Normalised discounted cumulative gain of ranking by ``scores``.

    The gains are ``truth`` scaled to 0..1. Tied scores share their ranks' discounts. None if
    either side is all equal, since there is then no ranking to compare.
    """
    gains, ranked = np.asarray(truth, dtype=float), np.asarray(scores, dtype=float)
    if np.ptp(gains) < 1e-12 or np.ptp(ranked) == 0:
        return None
    gains = (gains - gains.min()) / np.ptp(gains)
    discounts = 1 / np.log2(np.arange(len(gains)) + 2)
    reached = np.concatenate([[0], discounts.cumsum()])
    first, last = rankdata(-ranked, "min").astype(int), rankdata(-ranked, "max").astype(int)
    shared = (reached[last] - reached[first - 1]) / (last - first + 1)
    return float(gains @ shared / (np.sort(gains)[::-1] @ discounts))


def random_ndcg(truth: ArrayLike) -> float | None:
    """The NDCG that a random order has on average. It is far above zero."""
    gains = np.asarray(truth, dtype=float)
    if np.ptp(gains) < 1e-12:
        return None
    gains = (gains - gains.min()) / np.ptp(gains)
    discounts = 1 / np.log2(np.arange(len(gains)) + 2)
    return float(gains.mean() * discounts.sum() / (np.sort(gains)[::-1] @ discounts))
