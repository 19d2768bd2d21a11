"""The public functions, which check, delegate and return."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from spatialcp._checks import check_choice
from spatialcp._covariance.matern import Matern
from spatialcp._fitting.settings import DEFAULT_NOISE
from spatialcp._models.candidate import Entry, model_name
from spatialcp._results.comparison import Comparison
from spatialcp._results.single import GenCpResults
from spatialcp._study.entries import compared, tuned
from spatialcp._study.settings import sort_arguments
from spatialcp._study.steps import assess_models, expected_errors, fit_covariance
from spatialcp.cv._argument import DEFAULT_CV


def gencp(
    formula: str,
    data: Any,
    coords: Any = None,
    model: Any = "ols",
    *,
    family: str = "gaussian",
    noise: str = DEFAULT_NOISE,
    cov: Any = "reml",
    replicate: Any = None,
    survey: Any = None,
    site: Any = None,
    nugget: Any = None,
    smoothness: float | None = None,
    trend: str = "auto",
    variance: str = "auto",
    anisotropy: bool | str = "auto",
    train: Any = None,
    test: Any = None,
    weights: Any = None,
    method: str = "auto",
    refit: str = "w",
    alpha: float = 0.05,
    n_draws: int | str = "auto",
    cv: Any = DEFAULT_CV,
    groups: Any = None,
    predict_at: Any = None,
    lonlat: bool | None = None,
    approximation: str = "auto",
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> GenCpResults:
    """Estimate a model's mean squared error on a new survey of the same sites.

    This is the generalized Cp of Fry & Taylor: the training error, plus a penalty for
    how closely the model follows the noise that a new survey will draw afresh. It
    does not estimate the error at other places; give `predict_at` for that.

    Parameters
    ----------
    formula : str
        As in R: ``"log(zinc) ~ sqrt(dist) + factor(soil)"``. It may use your own
        functions and variables, and is run as Python code.
    data : pandas, GeoPandas, polars or Arrow table, or dict of columns
        Rows with a missing value in a column that is used are dropped, with a warning.
    coords : list of str, str or array_like, optional
        One to three column names, ``"~ x + y"``, or an array. By default a
        GeoDataFrame's geometry. A third is a depth, height, year or date, in any units.
        Not needed if `cov` is a matrix.
    model : str, regressor, statsmodels class or function, default "ols"
        "ols", "wls", "gls", "glm", "ridge", "lasso", "relaxed_lasso", "elastic_net", "tree",
        "forest" or "boosting"; "gam", the flexible trend of the covariance fit;
        "kriging", that trend plus the kriged field ("gls" predicts a trend only); any
        scikit-learn regressor or pipeline; a class such as ``statsmodels.api.RLM``;
        ``f(X_train, y_train, X_test) -> predictions``; or :class:`Kriged`.
    family : {"gaussian", "poisson", "binomial"}, default "gaussian"
        "poisson" is for counts, and takes ``offset(log(effort))``. "binomial" is for 0/1,
        booleans, two labels (the second in order is the event) or ``cbind(successes,
        failures)``; its error is the Brier score, and `model` may be a classifier. Named
        models take the family's loss, so "ols" becomes "glm". Both go beyond the paper.
    noise : {"shared", "independent"}, default "shared"
        What a new survey redraws. "shared" (or "ssn"): only the nugget, while the
        spatial field stays. "independent" (or "nsn"): the field too. One survey cannot
        tell which is right; ``mse_range`` shows how much that matters.
    cov : {"reml", "variogram"}, Matern, array_like or JointCovariance, default "reml"
        The noise covariance. "reml" fits a Matérn without regard to `model`.
        "variogram" is the paper's recipe, from the model's own residuals. An n x n
        array is Cov(Y), and implies independent noise.
    replicate : str or list of str, optional
        Columns that hold the response's column measured again, missing where it was
        not. The model is fitted to the response alone, and the fresh noise is learnt
        from the repeats, in place of `noise`. They have the response's own effort; for
        ``cbind(successes, failures)`` they are successes, out of as many trials.
    survey : str, list of str or array_like, optional
        For a long table: the column that says which survey (day, year, campaign) each
        row belongs to, or several that say it together. Rows with equal coordinates are one
        site. The model is fitted to all rows, and the estimate is its error on one more survey
        of every site. A Matern given as `cov` then describes what changes between Gaussian
        surveys.
    site : str, list of str or array_like, optional
        The column that says which rows are one site, where its coordinates differ a little
        between visits. Those rows are placed at their mean position.
    nugget : float, str or array_like, optional
        A known measurement variance, on the scale of the formula's response; a column
        if it varies by row.
    smoothness : float, optional
        Fixes the Matérn's smoothness; 0.5 gives the exponential model.
    trend : {"auto", "linear"}, default "auto"
        The mean assumed while fitting the covariance; see :func:`fit_matern`.
    variance : str, default "auto"
        "auto" lets the nugget vary with the features and the level of the response if
        the data show that it does; under ``trend="linear"`` it is constant. "constant"
        keeps it even, and ``"~ depth + lab"`` says what its logarithm is linear in.
    anisotropy : bool or "auto", default "auto"
        "auto" gives the field a horizontal direction if the data show one (never under
        ``trend="linear"``), and a third coordinate a range of its own. True fits both.
        False fits neither. This and `variance` go beyond the paper.
    train, test : str or array_like of bool, optional
        The rows to fit on and to score on. By default all; with `train` alone, the
        other rows are scored.
    weights : str or array_like, optional
        The loss is ``r' W r`` divided by the number of test rows: a column or vector
        for the diagonal of W, or an n x n matrix. Only "wls" also fits with them.
    method : {"auto", "paper", "trace", "by", "efron"}, default "auto"
        "auto" is exact for fixed linear smoothers, and uses centred draws of the fresh
        noise otherwise. The others perturb all the noise: "paper" and "trace" are the
        printed estimator with its random and trace corrections; "by" (Breiman-Ye) and
        "efron" are biased, and are here for comparison.
    refit : {"w", "y"}, default "w"
        With "y", an adaptive linear smoother is chosen on each perturbed response but
        applied to the observed one.
    alpha : float, default 0.05
        The variance of the added noise, as a share of the real noise. Smaller values
        have less bias and need more draws. A bag always uses 1.
    n_draws : int or "auto", default "auto"
        "auto" makes 12 to 200 draws, aiming at a Monte Carlo error under a quarter of the
        standard error, by a rule that adds no bias; when a field is fresh it makes at
        least 32. "paper" and "trace" make 100. A bag uses its members.
    cv : str, int, splitter, a list or dict of them, or None
        Schemes to report beside the estimate, run on the training rows: "kfold",
        "spatial", "buffered", "knndm", "survey", a number of random folds, a column of
        folds, or scikit-learn splitters, which get the coordinates as X. By default
        ``("kfold", "spatial")``, after "survey" for a long table.
    groups : str, list of str or array_like, optional
        Passed to splitters such as ``GroupKFold``.
    predict_at : DataFrame, array_like, geometries or rasters, optional
        The places to be mapped. If it holds the formula's columns, the error of that map
        is estimated, which goes beyond the paper. It also serves ``cv="knndm"``.
        Geometries may be in any CRS; an area's outline is filled with a grid. A raster is a
        path, a rasterio dataset, an xarray object, or a list or dict of them. Its bands are
        columns, and those that `data` lacks are read at the sites.
    lonlat : bool, optional
        Whether `coords` are longitude and latitude; distances are then chords, in km.
        By default this is read from the CRS, or from the columns' names and values.
    approximation : {"auto", "dense", "vecchia"}, default "auto"
        "auto" uses Vecchia's approximation beyond 1,500 rows.
    random_state : int, Generator or RandomState, optional
        Seeds the draws, the folds and any unseeded model. The seed used is reported.
    n_jobs : int, optional
        How many fits to run at once, through joblib. Results do not depend on it.
    progress : bool or "auto", default "auto"
        "auto" shows a bar on long work in a terminal or a notebook.

    Returns
    -------
    GenCpResults

    Warns
    -----
    SpatialCpWarning
        When rows are dropped, or the estimate is in doubt. The summary repeats each.

    See Also
    --------
    compare : Rank several models.
    tune : Rank the settings of one.

    References
    ----------
    Fry & Taylor (2023). Unbiased estimation of structured prediction error.
    arXiv:2310.10740.

    Examples
    --------
    >>> from spatialcp import datasets, gencp
    >>> meuse = datasets.load_meuse()
    >>> res = gencp("log(zinc) ~ sqrt(dist) + elev", meuse, ["x", "y"], random_state=0)
    >>> round(res.mse, 2)
    0.15
    >>> list(res.cv.index)
    ['kfold', 'spatial']
    """
    settings = sort_arguments(locals())
    name = settings.family.model_name(model_name(model))
    [findings] = assess_models([formula], [Entry(name, model)], data, settings)
    return GenCpResults(findings)


def compare(
    formula: str | Mapping[str, str] | None,
    data: Any,
    coords: Any = None,
    models: Any = "ols",
    *,
    rank_by: str = "gencp",
    family: str = "gaussian",
    noise: str = DEFAULT_NOISE,
    cov: Any = "reml",
    replicate: Any = None,
    survey: Any = None,
    site: Any = None,
    nugget: Any = None,
    smoothness: float | None = None,
    trend: str = "auto",
    variance: str = "auto",
    anisotropy: bool | str = "auto",
    train: Any = None,
    test: Any = None,
    weights: Any = None,
    method: str = "auto",
    refit: str = "w",
    alpha: float = 0.05,
    n_draws: int | str = "auto",
    cv: Any = DEFAULT_CV,
    groups: Any = None,
    predict_at: Any = None,
    lonlat: bool | None = None,
    approximation: str = "auto",
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """Rank models or formulas by their error at the same sites, or on a map.

    All are judged on the rows that are complete for every formula, with one covariance
    fit, the same folds and the same draws, so their differences are known better than
    their errors. With ``cov="variogram"``, the first model's residuals are used.

    Parameters
    ----------
    formula : str or dict of str
        One formula, or named formulas with the same response.
    data, coords
        As in :func:`gencp`.
    models : dict, list or one model, default "ols"
        Anything that :func:`gencp` takes as `model`. Given several formulas and several
        models, every pair is tried, named ``"formula: model"``. A ``(formula, model)``
        pair brings its own formula; if all do, `formula` may be None.
    rank_by : str, default "gencp"
        What sets the order, ``diff`` and ``best``: "gencp", the error at these sites;
        "map", the error at `predict_at`; or the name of a CV scheme.
    family, noise, cov, replicate, survey, site, nugget, smoothness, trend, variance, anisotropy
        As in :func:`gencp`.
    train, test, weights
        As in :func:`gencp`.
    method, refit, alpha, n_draws, cv, groups, predict_at, lonlat, approximation
        As in :func:`gencp`.
    random_state, n_jobs, progress
        As in :func:`gencp`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from spatialcp import compare, datasets
    >>> formulas = {"mean": "log(zinc) ~ 1", "river": "log(zinc) ~ sqrt(dist) + elev"}
    >>> compare(formulas, datasets.load_meuse(), ["x", "y"], random_state=0).best
    'river'
    """
    settings = sort_arguments(locals())
    formulas, entries = compared(formula, models)
    return Comparison(assess_models(formulas, entries, data, settings))


def tune(
    formula: str,
    data: Any,
    coords: Any,
    model: Any,
    grid: Any,
    *,
    rank_by: str = "gencp",
    family: str = "gaussian",
    noise: str = DEFAULT_NOISE,
    cov: Any = "reml",
    replicate: Any = None,
    survey: Any = None,
    site: Any = None,
    nugget: Any = None,
    smoothness: float | None = None,
    trend: str = "auto",
    variance: str = "auto",
    anisotropy: bool | str = "auto",
    train: Any = None,
    test: Any = None,
    weights: Any = None,
    method: str = "auto",
    refit: str = "w",
    alpha: float = 0.05,
    n_draws: int | str = "auto",
    cv: Any = DEFAULT_CV,
    groups: Any = None,
    predict_at: Any = None,
    lonlat: bool | None = None,
    approximation: str = "auto",
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """Rank the settings of a model, as :func:`compare` ranks models.

    The least of many estimates is a little too low, as with any tuning.

    Parameters
    ----------
    formula, data, coords
        As in :func:`gencp`.
    model : str, regressor or Kriged
        A scikit-learn regressor or pipeline, or a name such as "forest", whose
        parameters are those of its regressor.
    grid : dict of lists, or a list of them
        As in :class:`sklearn.model_selection.ParameterGrid`.
    rank_by : str, default "gencp"
        What sets the order, ``diff`` and ``best``: "gencp", the error at these sites;
        "map", the error at `predict_at`; or the name of a CV scheme.
    family, noise, cov, replicate, survey, site, nugget, smoothness, trend, variance, anisotropy
        As in :func:`gencp`.
    train, test, weights
        As in :func:`gencp`.
    method, refit, alpha, n_draws, cv, groups, predict_at, lonlat, approximation
        As in :func:`gencp`.
    random_state, n_jobs, progress
        As in :func:`gencp`.

    Returns
    -------
    Comparison
        With ``best_params``. Its plot is the error against the parameters.

    Examples
    --------
    >>> from spatialcp import datasets, tune
    >>> meuse, grid = datasets.load_meuse(), {"max_depth": [1, 3]}
    >>> tune("log(zinc) ~ dist + elev", meuse, ["x", "y"], "tree", grid, random_state=0).best_params
    {'max_depth': 3}
    """
    settings = sort_arguments(locals())
    return Comparison(assess_models([formula], tuned(model, grid), data, settings))


def fit_matern(
    formula: str,
    data: Any,
    coords: Any = None,
    *,
    method: str = "reml",
    trend: str = "auto",
    smoothness: float | None = None,
    survey: Any = None,
    site: Any = None,
    nugget: Any = None,
    variance: str = "auto",
    anisotropy: bool | str = "auto",
    model: Any = "ols",
    lonlat: bool | None = None,
    approximation: str = "auto",
    random_state: Any = None,
    progress: bool | str = "auto",
) -> Matern:
    """Fit a Matérn covariance to the noise about a formula's mean.

    Pass the result as ``cov=`` to save refitting it. It carries its own uncertainty
    into the standard errors.

    Parameters
    ----------
    formula, data, coords
        As in :func:`gencp`.
    method : {"reml", "variogram"}, default "reml"
        Restricted maximum likelihood, or the paper's recipe: least squares on the
        binned variogram of the residuals of `model`.
    trend : {"auto", "linear"}, default "auto"
        For REML. "linear" is plain REML on the formula's design. "auto" adds the
        smooths, steps and interactions of the features that the data support, so that
        nonlinear signal is not mistaken for noise; it allows more features than rows,
        and steadies the range and smoothness with weak priors.
    smoothness : float, optional
        Fixes the smoothness.
    nugget : float, str or array_like, optional
        Fixes the nugget. If it varies by row the result holds its mean, so pass the
        same `nugget` to :func:`gencp`.
    model : default "ols"
        For the variogram: anything that :func:`gencp` takes.
    survey, site, variance, anisotropy, lonlat, approximation, progress
        As in :func:`gencp`.
    random_state : int, Generator or RandomState, optional
        Seeds `model`. REML itself is deterministic.

    Returns
    -------
    Matern

    Warns
    -----
    SpatialCpWarning
        When a parameter ends on a bound.

    Examples
    --------
    >>> from spatialcp import datasets, fit_matern
    >>> meuse = datasets.load_meuse()
    >>> cov = fit_matern(
    ...     "log(zinc) ~ sqrt(dist)", meuse, ["x", "y"], trend="linear", smoothness=0.5
    ... )
    >>> round(cov.range, 1), round(cov.sill, 3), round(cov.nugget, 3)
    (192.5, 0.149, 0.049)
    """
    cov = check_choice("method", method, ["reml", "variogram"])
    settings = sort_arguments(locals() | {"cov": cov, "method": "auto"})
    return fit_covariance(formula, model, data, settings)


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
    settings = sort_arguments(locals())
    scores = expected_errors(formula, model, data, settings)
    index = pd.Index(list(scores), name="scheme")
    table = pd.DataFrame(map(tuple, scores.values()), index=index, columns=["expected_mse", "se"])
    return table.assign(ratio=table["expected_mse"] / scores["split"].mse)
