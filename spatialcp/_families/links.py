"""Link functions, each with the variance for which it is canonical."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from spatialcp._typing import Array

_MOST_LOG = 100.0  # keeps the square of an extrapolated count finite


@dataclass(frozen=True)
class Link:
    """`linear` takes means to the scale of offsets and coefficients, and `mean` back again."""

    name: str
    linear: Callable[[Any], Array]
    mean: Callable[[Array], Array]
    variance: Callable[[Array], Array]


def _log(means: Any) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(means))


def _exp(linear: Array) -> Array:
    return np.exp(np.minimum(linear, _MOST_LOG))


def _of_one_trial(probabilities: Array) -> Array:
    return probabilities * (1 - probabilities)


IDENTITY = Link(name="identity", linear=np.asarray, mean=np.asarray, variance=np.ones_like)
LOG = Link(name="log", linear=_log, mean=_exp, variance=np.asarray)
LOGIT = Link(name="logit", linear=logit, mean=expit, variance=_of_one_trial)
