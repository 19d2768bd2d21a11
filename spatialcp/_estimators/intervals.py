"""Confidence intervals for an error, which is never negative."""

import numpy as np
from scipy.special import stdtrit

# A variance that comes out too low also looks too precise, so a skewed interval reaches further up.
_EXTRA_REACH = 1.5  # for each unit of relative error
_MOST_EXTRA_REACH = 0.4  # as a share of the plain reach
_LONGEST_LOG_REACH = 2.0  # beyond a factor of e², the upper end grows linearly
_DEEPEST_LOG_REACH = 20  # so that the lower end never rounds to zero
_NEAR_ZERO = 0.25  # of the estimate: from here the lower end bends smoothly, and stays positive


def interval(
    value: float, error: float, alpha: float, skewed: bool, df: float = np.inf
) -> tuple[float, float]:
    """A positive interval: on the log scale if `skewed`, otherwise nearly symmetric."""
    half_width = float(stdtrit(df, 1 - alpha / 2)) * error
    if value <= 0 or half_width == 0:
        lower = max(value, 0.0)
        return lower, lower + half_width
    if skewed:
        return _on_log_scale(value, error, half_width)
    return _nearly_symmetric(value, half_width)


def _on_log_scale(value: float, error: float, half_width: float) -> tuple[float, float]:
    reach = half_width / value
    down = min(reach, _DEEPEST_LOG_REACH)
    up = reach * (1 + min(_EXTRA_REACH * error / value, _MOST_EXTRA_REACH))
    growth = np.expm1(min(up, _LONGEST_LOG_REACH)) * max(up / _LONGEST_LOG_REACH, 1)
    return value * float(np.exp(-down)), value * float(1 + growth)


def _nearly_symmetric(value: float, half_width: float) -> tuple[float, float]:
    lower_share = 1 - half_width / value
    if lower_share < _NEAR_ZERO:
        lower_share = _NEAR_ZERO**2 / (2 * _NEAR_ZERO - lower_share)
    return value * lower_share, value + half_width
