"""The paper's diagnostic of what each CV scheme estimates."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcp._api.noise import NoiseBuilder
from spatialcp._api.settings import NoiseSettings
from spatialcp._checks import resolve_seed
from spatialcp._inputs.survey import RowArguments, read_survey
from spatialcp._models.catalogue import Candidate, model_name
from spatialcp._notices import Notices
from spatialcp._progress import advance, expect, stage
from spatialcp._typing import Array
from spatialcp.cv._schemes import DEFAULT_CV, Schemes
from spatialcp.cv._scoring import noise_error, pooled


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
    seed = resolve_seed(random_state)
    rows = RowArguments(coords, lonlat, train=train, test=test, groups=groups)
    survey = read_survey([formula], data, rows, Notices())
    candidate = Candidate(model_name(model), model, 0, survey, seed)
    if not candidate.learner().is_fixed_smoother:
        raise ValueError(
            f"model {candidate.name!r} is not a fixed linear smoother, so its expected "
            "error has no formula. Use 'ols', Ridge, KNeighborsRegressor or KernelRidge."
        )
    schemes = Schemes(cv, survey, seed)
    with stage("Fitting the covariance", " steps", progress):
        noise_model = NoiseBuilder(survey, NoiseSettings(cov)).build(candidate)
    learner = candidate.learner(noise_model.noise)
    folds = schemes.folds(noise_model.matern.range if noise_model.matern else None)
    splits = {"split": [(survey.train, survey.test)]} | {
        name: [(fold.train, fold.test) for fold in scheme] for name, scheme in folds.items()
    }

    def expected(train: Array, test: Array) -> float:
        train = np.arange(len(survey))[train]
        fitted = learner.fit(survey.response, train)
        smoother = learner.smoother(fitted, train, learner.design.matrix[test])
        advance()
        return noise_error(smoother, test, noise_model.noise.total)

    with stage("Fitting models", " fits", progress):
        expect(sum(map(len, splits.values())))
        scores = [
            pooled(
                np.array([expected(*pair) for pair in pairs]), np.array([len(t) for _, t in pairs])
            )
            for pairs in splits.values()
        ]
    table = pd.DataFrame(scores, pd.Index(splits, name="scheme")).rename(
        columns={"mse": "expected_mse"}
    )
    return table.assign(ratio=table["expected_mse"] / scores[0].mse)
