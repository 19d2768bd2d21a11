"""Shares of trials as rows of 0 and 1, for models that take only labels."""

from typing import NamedTuple

import numpy as np

from spatialcp._typing import Array


class TrialRows(NamedTuple):
    """The row that each came from, its outcome of 0 or 1, and any weight."""

    origins: Array
    outcomes: Array
    weights: Array | None


def as_labels(shares: Array, trials: Array, *, weighted: bool) -> TrialRows:
    """A row for each trial or, if `weighted`, for each outcome that a row had."""
    if (trials == 1).all():
        return TrialRows(origins=np.arange(len(shares)), outcomes=shares.astype(int), weights=None)
    of_outcomes = np.column_stack([1 - shares, shares])
    counts = np.round(of_outcomes * trials[:, None]).astype(int).ravel()
    if weighted:
        cells = np.flatnonzero(counts)
        weights = counts[cells].astype(float)
    else:
        cells = np.arange(len(counts)).repeat(counts)
        weights = None
    origins, outcomes = np.divmod(cells, 2)
    return TrialRows(origins=origins, outcomes=outcomes, weights=weights)
