"""Generalized Cp: a model's error on a new survey of spatially correlated sites."""

from spatialcp import cv, datasets, simulate
from spatialcp._api.compare import compare
from spatialcp._api.cv_bias import cv_bias
from spatialcp._api.fit_matern import fit_matern
from spatialcp._api.gencp import gencp
from spatialcp._covariance.matern import JointCovariance, Matern
from spatialcp._models.bagging import ParametricBagging, ParametricForest
from spatialcp._models.relaxed_lasso import RelaxedLasso
from spatialcp._models.smoothers import AdaptiveSmoother
from spatialcp._notices import SpatialCpWarning
from spatialcp._results.comparison import Comparison
from spatialcp._results.single import GenCpResults
from spatialcp._results.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "AdaptiveSmoother",
    "Comparison",
    "GenCpResults",
    "JointCovariance",
    "Matern",
    "ParametricBagging",
    "ParametricForest",
    "RelaxedLasso",
    "SpatialCpWarning",
    "Summary",
    "compare",
    "cv",
    "cv_bias",
    "datasets",
    "fit_matern",
    "gencp",
    "simulate",
]
