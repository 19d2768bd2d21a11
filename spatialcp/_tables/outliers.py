"""A few values that lie far from all the others."""

import numpy as np
import pandas as pd

from spatialcp._notices import Notices, listed
from spatialcp._tables.missing_codes import missing_codes
from spatialcp._typing import Array

FAR = 10  # spans of the rest; skewed features leave smaller gaps
_FEWEST_ROWS = 20  # fewer have no usual span


def warn_of_outliers(
    name: str,
    values: Array,
    index: pd.Index,
    notices: Notices,
    gap: float = FAR,
    shown: Array | None = None,
) -> bool:
    """Whether a few values lie `gap` times the span of all the others away from them.

    The warning quotes the rows' `index`, and `shown` if the values are a transform of it.
    """
    is_outlier = _outliers(values, gap)
    if not is_outlier.any():
        return False
    shown = values if shown is None else shown
    outliers = shown[is_outlier]
    others = shown[~is_outlier]
    are_codes = np.isin(outliers, missing_codes(shown)).all()  # which get their own warning
    if not are_codes:
        rounded = [float(f"{value:.6g}") for value in outliers]
        notices.warn(
            f"{name} is {listed(rounded)} in row {listed(index[is_outlier])}, far from its other "
            f"values ({others.min():.4g} to {others.max():.4g}), and may decide the result. If "
            "that is a slip or a code for missing data, correct it or replace it with NaN."
        )
    return True


def _outliers(values: Array, gap: float) -> Array:
    n = len(values)
    if n < _FEWEST_ROWS:
        return np.zeros(n, dtype=bool)
    n_suspects = min(max(n // 50, 2), 100)  # at each end
    parted = np.partition(values, [n_suspects, n - 1 - n_suspects])
    # Each tail runs outwards, from the last value that is above suspicion.
    low_tail = np.sort(parted[: n_suspects + 1])[::-1]
    high_tail = np.sort(parted[n - 1 - n_suspects :])
    span = high_tail[0] - low_tail[0]
    if span == 0:
        return np.zeros(n, dtype=bool)
    highest = _last_before_gap(high_tail, span, gap)
    lowest = -_last_before_gap(-low_tail, span, gap)
    return (values < lowest) | (values > highest)


def _last_before_gap(tail: Array, span: float, gap: float) -> float:
    """Along a rising `tail`, where a step first exceeds `gap` times the span of all before it."""
    spans = span + tail[:-1] - tail[0]
    breaks = np.flatnonzero(np.diff(tail) > gap * spans)
    return tail[breaks[0]] if len(breaks) else np.inf
