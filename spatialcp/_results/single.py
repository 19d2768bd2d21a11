"""The results of one call of gencp."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialcp._checks import check_choice, check_number
from spatialcp._covariance.matern import Matern, parameters_of
from spatialcp._estimators.sensitivity import sensitivity_grid
from spatialcp._families import FAMILIES
from spatialcp._fitting.variogram_table import variogram_table
from spatialcp._fitting.whitening import whitened
from spatialcp._learners.coefficients import Coefficients
from spatialcp._plots import diagnostics
from spatialcp._plots.canvas import Axes, Figure
from spatialcp._plots.errors import draw_errors
from spatialcp._plots.sensitivity import draw_sensitivity
from spatialcp._plots.sites import fold_map, residual_map
from spatialcp._results.base import Summarised
from spatialcp._results.coefficient_table import coefficient_table
from spatialcp._results.error_table import error_table, estimate_interval
from spatialcp._results.findings import Findings
from spatialcp._results.labels import axis_label, row_labels, scheme_label
from spatialcp._results.mapped import MapMethods
from spatialcp._results.prediction import predict
from spatialcp._results.single_summary import single_summary
from spatialcp._results.summary import Summary
from spatialcp._storage import public


@public
class GenCpResults(MapMethods, Summarised):
    """The results of :func:`gencp`.

    They can be saved, and later releases will open the file.

    Attributes
    ----------
    mse : float
        The estimated mean squared error on a new survey of the same sites. Under
        ``family="binomial"`` it is the Brier score, with each trial counted once.
    mse_se : float
        The standard error of `mse` as an estimate of the error that this fitted model
        will make. It covers the data's noise, the fitted covariance and the draws.
    mse_mc_se : float
        The part of `mse_se` that more draws would remove.
    rmse : float
        The square root of `mse`.
    train_mse : float
        The error on the training rows.
    optimism : float
        ``mse - train_mse``.
    df_eff : float
        The covariance penalty in units of the mean fresh variance: for least squares
        under shared noise, the number of coefficients. It is larger when fresh noise is
        correlated, and NaN when there is none. With repeated measurements it is the
        summary's effective df, which is NaN for most models that need refits.
    nobs : int
        The number of rows used.
    n_draws : int
        The number of refits to perturbed responses; 0 for the exact formula.
    cv : DataFrame
        ``mse`` and ``se`` by scheme, and for "split" given a train/test split. Rows are
        pooled over folds, and ``se`` takes folds as independent; repeating them does
        not shrink it.
    replicate_mse : float or None
        With `replicate`, the fit's error on the repeat measurements themselves.
    cov : Matern or None
        The Matérn used.
    estimator : object
        The model fitted to the training rows. It takes the formula's design, without
        the intercept unless it is a statsmodels model; :meth:`predict` takes data.
    fittedvalues, resid : Series
        For every row used, on the data's index.
    random_state : int
        The seed, which reproduces this result.
    warnings : list of str
        The warnings that the call issued.

    Examples
    --------
    >>> from spatialcp import datasets, gencp
    >>> meuse = datasets.load_meuse()
    >>> res = gencp("log(zinc) ~ sqrt(dist) + elev", meuse, ["x", "y"])
    >>> low, high = res.mse_interval()
    >>> low < res.mse < high
    True
    >>> res.predict(meuse.head(2)).round(1).tolist()
    [6.7, 6.8]
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        context = findings.context
        self.mse: float = findings.mse
        self.mse_se: float = findings.se
        self.mse_mc_se: float = findings.mc_se
        self.rmse = float(np.sqrt(max(findings.mse, 0)))
        self.train_mse: float = findings.train_mse
        self.optimism = findings.mse - findings.train_mse
        self.df_eff = float(findings.df_eff)
        self.nobs = len(context.index)
        self.n_draws: int = findings.n_draws
        schemes = pd.Index(list(findings.scores), name="scheme")
        scores = list(findings.scores.values())
        self.cv = pd.DataFrame(scores, index=schemes, columns=["mse", "se"], dtype=float)
        self.replicate_mse: float | None = None
        if findings.repeat_score:
            on_repeats, _ = findings.repeat_score
            self.replicate_mse = on_repeats.mse
        self.cov: Matern | None = context.matern
        self.fittedvalues = pd.Series(findings.predictions, context.index, name="fitted")
        self.resid = pd.Series(context.response - findings.predictions, context.index, name="resid")
        self.random_state: int = context.seed
        self.warnings = list(findings.notices.warnings)

    @property
    def estimator(self) -> Any:
        return self._findings.fitted_model().estimator

    @property
    def rsquared(self) -> float:
        """One less `mse` over the variance of the response: the R² to expect on a new survey."""
        return self._findings.r_squared(self.mse)

    @property
    def mse_range(self) -> tuple[float, float] | None:
        """`mse` if a new survey draws nothing afresh, and if it draws the nugget and the field.

        One survey cannot tell which holds, and :meth:`mse_interval` does not allow for that.
        It is None where repeats or matrices have settled it.
        """
        return self._findings.mse_range

    def mse_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """An interval for the error that this fitted model will make; never negative.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        low, high : float
        """
        return estimate_interval(self._findings, check_number("alpha", alpha, below=1))

    @property
    def held_out(self) -> pd.DataFrame:
        """CV's prediction of every row used, with a column for each scheme.

        It is the mean where folds repeat, and NaN where none holds the row out.
        """
        schemes = self._findings.held_out
        columns = {name: held.by_row(self.nobs) for name, held in schemes.items()}
        return pd.DataFrame(columns, self._context.index)

    def cv_scores(self) -> pd.DataFrame:
        """Score each CV scheme's held-out predictions, pooled over its folds and repeats.

        Returns
        -------
        DataFrame
            ``mse``, as in `cv`; ``mae``; and ``bias``, the mean of predicted less observed.
            Counts add the mean Poisson ``deviance``, and presences ``log_loss`` and ``auc``,
            with each trial counted once; ``auc`` compares only pairs within one fold. All but
            ``mse`` are weighted means, as in scikit-learn, and take only the diagonal of a matrix
            of `weights`.

        Examples
        --------
        >>> from spatialcp import datasets, gencp
        >>> res = gencp("log(zinc) ~ dist", datasets.load_meuse(), ["x", "y"], random_state=0)
        >>> res.cv_scores().loc["kfold"].round(1).abs().to_dict()
        {'mse': 0.2, 'mae': 0.4, 'bias': 0.0}
        """
        schemes = self._findings.held_out
        scorer = self._context.scorer
        of_family = FAMILIES[self._context.family].metrics
        rows = [scorer.metrics(held, of_family) for held in schemes.values()]
        columns = None if rows else ["mae", "bias"]
        others = pd.DataFrame(rows, index=self.cv.index, columns=columns)
        return self.cv[["mse"]].join(others)

    def _coefficients(self) -> Coefficients:
        if self._findings.coefficients is None:
            raise AttributeError(
                f"Model {self._findings.name!r} is not linear in the formula's terms, on the "
                "scale of the response, of the family's link or of its own, so it "
                "has no coefficients. See .estimator for the fitted model."
            )
        return self._findings.coefficients

    @property
    def params(self) -> pd.Series:
        """A linear model's coefficients; NaN for a column that earlier ones span."""
        found = self._coefficients()
        return pd.Series(found.values, found.names)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors under the spatial covariance.

        They are NaN for models that select or tune, such as the lasso, and for those that are
        linear only on a link of their own, such as a Tweedie GLM.
        """
        found = self._coefficients()
        return pd.Series(found.errors, found.names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        DataFrame
            Columns 0 and 1, from Student's t on the residual degrees of freedom; in a long
            table, on those of the sites and surveys that each coefficient rests on.
        """
        alpha = check_number("alpha", alpha, below=1)
        table = coefficient_table(self._coefficients(), alpha)
        return pd.DataFrame({0: table["lower"], 1: table["upper"]})

    def predict(self, newdata: Any) -> pd.Series:
        """Predict the formula's response, reapplying its transforms.

        Parameters
        ----------
        newdata : DataFrame or dict of columns
            For a model that kriges, it also needs the coordinate columns or a geometry.

        Returns
        -------
        Series
            On the index of `newdata`, and NaN where a row is incomplete.

        Raises
        ------
        ImportError
            If the result was loaded where the module that defines its model is missing.
        """
        return predict(self._findings, newdata)

    @property
    def nugget(self) -> pd.Series:
        """The variance of the measurement noise in each row; NaN if `cov` is a matrix."""
        context = self._context
        if context.nuggets is not None:
            return pd.Series(context.nuggets.copy(), context.index, name="nugget")
        even = context.matern.nugget if context.matern else np.nan
        return pd.Series(even, context.index, name="nugget")

    @cached_property
    def wresid(self) -> pd.Series:
        """The whitened noise: uncorrelated and standard normal if the covariance is right.

        The noise is the response less the trend that the covariance was fitted under, so
        it is the same for every model. With a given covariance that trend is linear.
        With repeat surveys of measurements it is the site's mean, and sites seen once
        get NaN.
        """
        context = self._context
        if context.whitened is not None:
            return pd.Series(context.whitened, context.index, name="wresid")
        groups = context.surveys if context.is_of_changes else None
        nuggets = self.nugget.to_numpy()
        white = whitened(context.noise_residuals, context.matern, context.sites, nuggets, groups)
        return pd.Series(white, context.index, name="wresid")

    def variogram(
        self, bins: Any = 15, cutoff: float | None = None, directions: Any = None
    ) -> pd.DataFrame:
        """The variogram of the noise, beside what the Matérn expects.

        Beyond 2,000 rows it uses a subset that keeps close pairs.

        Parameters
        ----------
        bins : int or array_like, default 15
            The number of bins of equal width, or their edges.
        cutoff : float, optional
            The longest distance; by default the median.
        directions : int or list, optional
            A number of evenly spaced directions, or degrees clockwise from north. Each
            takes the pairs within 90 degrees over their number, and at most 45. With a
            third coordinate, ``"third"`` takes pairs at one site, by their separation in
            it; otherwise that separation counts as distance, in the ratio of the ranges.

        Returns
        -------
        DataFrame
            For each ``direction`` and bin with any pairs: their mean ``distance``, the
            number of ``pairs``, the ``semivariance``, and that of the ``model``. Of 100
            surveys simulated from it, and detrended alike, 95% lie between ``lower`` and
            ``upper``. Neighbouring bins move together, so look for a pattern outside.
        """
        context = self._context
        context.mapped_sites()  # refuses if there are none
        assert context.seen is not None
        parameters = parameters_of(context.matern) if context.matern else None
        return variogram_table(context.seen, parameters, bins, cutoff, directions)

    def sensitivity(
        self, noise_scale: ArrayLike | None = None, shared_fraction: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The estimate under other assumptions about the noise, with no refits.

        Parameters
        ----------
        noise_scale : array_like, optional
            Multiples of the noise variance; by default from 0.25 to 2.
        shared_fraction : array_like, optional
            How much of the spatial field's variance a new survey shares: 1 is shared
            noise and 0 is independent. By default from 0 to 1. It needs a Matérn.

        Returns
        -------
        DataFrame
            ``noise_scale``, ``shared_fraction`` and ``mse``, for every pair, with ``mc_se``:
            the Monte Carlo error added by moving the shared fraction. Where that is large,
            call :func:`gencp` again under the other noise.
        """
        sensitivity = self._findings.sensitivity
        grid = sensitivity_grid({"mse": sensitivity}, noise_scale, shared_fraction)
        pairs = zip(grid["noise_scale"], grid["shared_fraction"], strict=True)
        return grid.assign(mc_se=[sensitivity.error_at(*pair) for pair in pairs])

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The summary's table of errors.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' coverage.

        Returns
        -------
        DataFrame
            ``mse``, ``se``, ``lower`` and ``upper`` for "gencp", "training", each CV
            scheme and, where there is one, "map" and "replicate".
        """
        alpha = check_number("alpha", alpha, below=1)
        map_interval = self.map_interval(alpha) if self._findings.map else None
        return error_table(self._findings, alpha, map_interval)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the errors, any coefficients, the covariance and the call.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the intervals' coverage.

        Returns
        -------
        Summary
        """
        return single_summary(self._findings, self.to_frame(alpha), alpha)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the estimate beside the training error and each CV, with 95% intervals.

        A band spans `mse_range`. Like every plot here, it draws on `ax` if given, and returns
        the figure.
        """
        findings = self._findings
        errors = self.to_frame().rename(index=row_labels(findings))
        n_estimates = 2 if findings.map else 1
        return draw_errors(errors, n_estimates, self.mse_range, axis_label(findings), ax)

    def plot_variogram(
        self,
        ax: Axes | None = None,
        *,
        bins: Any = 15,
        cutoff: float | None = None,
        directions: Any = None,
    ) -> Figure:
        """Plot :meth:`variogram`, with the band in which the Matérn says it should lie."""
        context = self._context
        table = self.variogram(bins, cutoff, directions)
        return diagnostics.variogram(
            table, context.mapped_sites(), context.matern, context.is_of_changes, ax
        )

    def plot_residuals(self, ax: Axes | None = None) -> Figure:
        """Map the residuals; where rows share a site, their mean."""
        name = self._findings.formula.response_name
        return residual_map(self._context.mapped_sites(), self.resid.to_numpy(), name, ax)

    def plot_qq(self, ax: Axes | None = None) -> Figure:
        """Plot the whitened noise against normal quantiles."""
        return diagnostics.quantiles(self.wresid.to_numpy(), ax)

    def plot_noise(self, ax: Axes | None = None) -> Figure:
        """Plot the whitened noise against the fitted trend. Its spread should be even.

        That trend is the covariance's, since a flexible model's fit holds the noise itself.
        """
        trend = self._findings.predictions if self._context.trend is None else self._context.trend
        name = self._findings.formula.response_name
        return diagnostics.noise_against(trend, self.wresid.to_numpy(), name, ax)

    def plot_folds(self, scheme: str | None = None, ax: Axes | None = None) -> Figure:
        """Map the folds of a CV scheme: by default "spatial", or else the last one."""
        maps = self._context.fold_maps
        if not maps:
            raise ValueError("There are no folds to plot, because cv=None. Give a cv scheme.")
        if scheme is None:
            scheme = "spatial" if "spatial" in maps else list(maps)[-1]
        check_choice("scheme", scheme, maps)
        title = scheme_label(scheme, self._context)
        return fold_map(self._context.mapped_sites(), maps[scheme], title, ax)

    def plot_sensitivity(self, ax: Axes | None = None) -> Figure:
        """Plot the estimate against the noise variance, for several shared fractions."""
        findings = self._findings
        return draw_sensitivity(findings.sensitivity, axis_label(findings), ax)


def findings_in(results: GenCpResults) -> Findings:
    return results._findings  # noqa: SLF001
