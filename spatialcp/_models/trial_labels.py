"""Shares of trials as rows of 0 and 1, for models that take only labels."""

import numpy as np

from spatialcp._typing import Array


def as_labels(shares: Array, trials: Array, weighted: bool) -> tuple[Array, Array, Array | None]:
    """A 0/1 row for each trial or, with weights, for each outcome: their origins, and labels."""
    if (trials == 1).all():
        return np.arange(len(shares)), shares.astype(int), None
    counts = np.round(np.column_stack([1 - shares, shares]) * trials[:, None]).astype(int).ravel()
    cells = np.flatnonzero(counts) if weighted else np.arange(len(counts)).repeat(counts)
    return cells // 2, cells % 2, counts[cells].astype(float) if weighted else None
