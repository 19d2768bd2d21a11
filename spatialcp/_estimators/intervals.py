"""Confidence intervals for an error, which is never negative."""

import numpy as np
from scipy.special import stdtrit

# A variance that comes out too low also looks too precise, so a skewed interval reaches further
# up: by this much for each unit of relative error, and at most by this share.
_EXTRA_REACH = 1.5
_MOST_EXTRA_REACH = 0.4
_LONGEST_LOG_REACH = 2.0  # beyond a factor of e², the upper end grows linearly
_NEAR_ZERO = 0.25  # of the estimate: from here the lower end bends smoothly, and stays positive


def interval(
    value: float, error: float, alpha: float, skewed: bool, df: float = np.inf
) -> tuple[float, float]:
    """A positive interval: on the log scale if `skewed`, otherwise nearly symmetric."""
    half_width = float(stdtrit(df, 1 - alpha / 2)) * error
    if value <= 0 or half_width == 0:
        return max(value, 0.0), max(value, 0.0) + half_width
    relative = half_width / value
    if skewed:
        reach = relative * (1 + min(_EXTRA_REACH * error / value, _MOST_EXTRA_REACH))
        growth = np.expm1(min(reach, _LONGEST_LOG_REACH)) * max(reach / _LONGEST_LOG_REACH, 1)
        return value * float(np.exp(-min(relative, 20))), value * float(1 + growth)
    lower = 1 - relative
    if lower < _NEAR_ZERO:
        lower = _NEAR_ZERO**2 / (2 * _NEAR_ZERO - lower)
    return value * lower, value + half_width
