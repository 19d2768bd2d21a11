"""The public wrapper for regression kriging."""

from typing import Any

from spatialcp._storage import public


@public
class Kriged:
    """Any model, plus its residuals kriged: regression kriging.

    Pass it as ``model=``. A flexible model leaves no residuals in the rows that it was
    fitted to, so they are taken from five inner folds, at six times the cost. They get
    a Matérn of their own, refitted with the model, unless ``cov=`` gives one outright.
    This goes beyond the paper.

    Parameters
    ----------
    estimator : str, regressor, statsmodels class or function, default "forest"
        Anything else that :func:`gencp` takes as `model`. In :func:`tune`, its
        parameters go by their own names, or with the prefix ``estimator__``.

    Examples
    --------
    >>> from spatialcp import Kriged, datasets, gencp
    >>> meuse = datasets.load_meuse()
    >>> plain, kriged = (
    ...     gencp("log(zinc) ~ elev", meuse, ["x", "y"], model, random_state=0)
    ...     for model in ("tree", Kriged("tree"))
    ... )
    >>> bool(kriged.cv.mse["kfold"] < plain.cv.mse["kfold"])
    True
    """

    def __init__(self, estimator: Any = "forest") -> None:
        self.estimator = estimator

    def __repr__(self) -> str:
        return f"Kriged({self.estimator!r})"
