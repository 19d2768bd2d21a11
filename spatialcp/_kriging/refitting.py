"""Fit the covariance again, for a fold, a draw or a model's residuals."""

from dataclasses import replace
from typing import Any

from spatialcp._covariance.solvers import MOST_DENSE_ROWS
from spatialcp._fitting.fit import MaternFit
from spatialcp._fitting.reml import fit_reml
from spatialcp._fitting.sample import Sample
from spatialcp._fitting.validation import LeftOut
from spatialcp._progress import stage

MOST_REFITTED_ROWS = 1_000  # with more, a covariance's few parameters add little to the penalty
_WILD = 0.05  # of all the squared errors; a row that holds more could sway the whole fit


def quietly_fitted(
    sample: Sample, fit: MaternFit, guide: MaternFit | None, **changes: Any
) -> MaternFit:
    """With the smoothness of `fit`, which is slow to find and changes predictions least."""
    options = fit.problem.options
    fixed = {"smoothness": fit.matern.smoothness} | options.fixed | changes.pop("fixed", {})
    with stage("", "", False):
        return fit_reml(sample, replace(options, fixed=fixed, **changes), guide)


def can_guide(fit: MaternFit) -> bool:
    """Whether so many rows shaped its noise that no few of them mattered."""
    if len(fit.problem.whole) <= MOST_DENSE_ROWS:
        return False
    squares = LeftOut.of(fit.likelihood).seen
    return bool(squares.max() < _WILD * squares.sum())
