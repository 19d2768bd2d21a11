"""Generalized Cp: a model's error on a new survey of spatially correlated sites."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from spatialcp import _storage, cv, datasets, simulate
from spatialcp._api import compare, cv_bias, fit_matern, gencp, tune
from spatialcp._covariance.joint import JointCovariance
from spatialcp._covariance.matern import Matern
from spatialcp._learners.smoothers import AdaptiveSmoother
from spatialcp._loader import load
from spatialcp._models.kriged import Kriged
from spatialcp._notices import SpatialCpWarning
from spatialcp._results.comparison import Comparison
from spatialcp._results.single import GenCpResults
from spatialcp._results.summary import Summary

if _TYPE_CHECKING:
    from spatialcp._models.bagging import ParametricBagging, ParametricForest
    from spatialcp._models.relaxed_lasso import RelaxedLasso

__version__ = _storage.VERSION

__all__ = [
    "AdaptiveSmoother",
    "Comparison",
    "GenCpResults",
    "JointCovariance",
    "Kriged",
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
    "load",
    "simulate",
    "tune",
]


def __getattr__(name: str) -> object:
    """The models among the public names need scikit-learn, which is slow to import."""
    if name not in __all__:
        raise AttributeError(f"module 'spatialcp' has no attribute {name!r}")
    module = "relaxed_lasso" if name == "RelaxedLasso" else "bagging"
    return getattr(_import_module(f"spatialcp._models.{module}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
