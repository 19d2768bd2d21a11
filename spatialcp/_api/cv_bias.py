"""The paper's diagnostic of what each CV scheme estimates."""

from typing import Any

import pandas as pd

from spatialcp._study.settings import sort_arguments
from spatialcp._study.steps import expected_errors
from spatialcp.cv._schemes import DEFAULT_CV


def cv_bias(
    formula: str,
    data: Any,
    coords: Any = None,
    model: Any = "ols",
    *,
    train: Any,
    test: Any = None,
    cov: Any = "reml",
    cv: Any = DEFAULT_CV,
    groups: Any = None,
    lonlat: bool | None = None,
    random_state: Any = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    r"""How far each CV scheme's expected error lies from that of a train/test split.

    For a linear smoother S with no bias, trained on rows E, the expected squared error
    on rows P of the same survey depends on the covariance alone:

    .. math:: \operatorname{tr} M_{P,E} = \operatorname{tr}(\Sigma_{PP}
              - 2 S \Sigma_{EP} + S \Sigma_{EE} S^\top).

    It is computed for the split, and for the folds that each scheme makes of the
    training rows.

    Parameters
    ----------
    formula, data, coords
        As in :func:`gencp`. If `cov` is given, the response's values do not matter.
    model : default "ols"
        A fixed linear smoother: least squares, ridge, k nearest neighbours or kernel
        ridge.
    train, test : str or array_like of bool
        The split of interest; `test` defaults to the other rows.
    cov, cv, groups, lonlat, random_state, progress
        As in :func:`gencp`.

    Returns
    -------
    DataFrame
        A row for "split" and for each scheme. ``expected_mse`` is tr M for each test
        row, ``se`` its standard error over folds, and ``ratio`` its ratio to the
        split's.

    Examples
    --------
    Random folds are optimistic about predicting the south from the north:

    >>> from spatialcp import cv_bias, datasets
    >>> meuse = datasets.load_meuse()
    >>> north = meuse.y > meuse.y.median()
    >>> bias = cv_bias("log(zinc) ~ dist + elev", meuse, ["x", "y"], train=north)
    >>> bool(bias.ratio["kfold"] < 1)
    True
    """
    scores = expected_errors(formula, model, data, *sort_arguments(locals()))
    index = pd.Index(list(scores), name="scheme")
    table = pd.DataFrame(map(tuple, scores.values()), index, ["expected_mse", "se"])
    return table.assign(ratio=table["expected_mse"] / scores["split"].mse)
