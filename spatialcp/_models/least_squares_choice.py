"""Choose the covariance that least squares assumes, from a name or from statsmodels' class."""

from typing import Any

import numpy as np

from spatialcp._learners.learner import Learner
from spatialcp._learners.least_squares import LeastSquares
from spatialcp._linalg.operators import Dense, Diagonal, Factorised
from spatialcp._models.candidate import Candidate
from spatialcp._models.statsmodels_options import sorted_options
from spatialcp._noise.noise import Noise
from spatialcp._typing import Array, Columns

LEAST_SQUARES = ("ols", "wls", "gls")
_ONLY_OPTION = {"wls": "weights", "gls": "sigma"}


def is_least_squares_class(kind: Any) -> bool:
    """A user's subclass may fit otherwise, so it is not one."""
    return kind.__name__.lower() in LEAST_SQUARES and kind.__module__.startswith("statsmodels")


def least_squares_by_name(candidate: Candidate, noise: Noise | None) -> Learner:
    return _learner(candidate, candidate.model, {}, noise)


def least_squares_by_class(candidate: Candidate, kind: Any, noise: Noise | None) -> Learner:
    method = kind.__name__.lower()
    options, by_row = sorted_options(candidate.model, candidate.inputs)
    unused = [*options, *(name for name in by_row if name != _ONLY_OPTION.get(method))]
    if unused:
        raise ValueError(
            f"model={kind.__name__} was given {', '.join(unused)}, but takes only "
            "weights (WLS) or sigma (GLS), with an entry for each of the "
            f"{len(candidate.inputs.table):,} rows."
        )
    return _learner(candidate, method, by_row, noise)


def _learner(candidate: Candidate, method: str, by_row: Columns, noise: Noise | None) -> Learner:
    errors = None
    if method == "gls":
        errors = _generalised(by_row.get("sigma"), noise)
    elif method == "wls":
        errors = _weighted(by_row.get("weights", candidate.inputs.weights), candidate.name)
    return LeastSquares(candidate.name, candidate.design, errors)


def _generalised(sigma: Array | None, noise: Noise | None) -> Factorised | None:
    if sigma is not None:
        return Dense(sigma) if sigma.ndim == 2 else Diagonal(sigma)
    return None if noise is None else noise.total.factorised


def _weighted(weights: Array | None, name: str) -> Factorised:
    if weights is None or weights.ndim != 1:
        raise ValueError(
            f"model {name!r} is weighted least squares, but has no weights. "
            "Give weights= as a column name or a vector."
        )
    return Diagonal(1 / np.where(weights > 0, weights, np.inf))
