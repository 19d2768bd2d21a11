"""What a family of responses decides, and the Gaussian one, which the defaults suit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._estimators import Estimate, Target, uncertainty
from spatialcp._fitting import Expectation, Fitter
from spatialcp._inputs import Design, Formula, Inputs
from spatialcp._inputs.response import LeftSide, Response, ResponseReader, one_column
from spatialcp._noise import Noise
from spatialcp._notices import Notices
from spatialcp._typing import Array

_MOST_SCORES = 5  # distinct values, as on a rating scale
_SMALL_COUNT = 10  # from this median on, counts are nearly Gaussian
# Skewness that is worth a warning. A raw response has its features' skew too, so it needs more.
_SKEW_OF_RESIDUALS, _SKEW_OF_RESPONSE = 1.25, 2
_SKEW_WITHOUT_TAILS = 0.7  # symmetric heavy tails seldom leave this much once clipped


class Family(ResponseReader):
    """A *unit* is one of effort, or one trial: the Matérn is of the response for one unit."""

    link_name: str | None = None  # the scale of offsets and coefficients, if not the response's
    output = "mean"  # what a model of one unit answers; see `Fitted`
    classifies = False
    fits_rates = False  # whether any model may take the offset, by a fit to one unit
    has_own_variance = False  # so that the estimate can do without a Matérn
    learns_drivers = True
    # The standard deviation of a survey's fresh variance, as a share of its mean, in real networks.
    allowance = 0.4
    refusals: tuple[tuple[str, str], ...] = ()  # arguments that it cannot take, and why

    measure, measure_in_words = "MSE", "mean squared error"
    noise_in_words = draws_in_words = variation_in_words = offset_takers = ""

    @property
    def label(self) -> str:
        return f"family={self.name!r}"

    def offset_refusal(self, model: str) -> ValueError:
        return ValueError(
            f"There is an offset, which model {model!r} cannot take. Use {self.offset_takers}; or "
            "make the effort a term, by writing log(effort) without offset()."
        )

    def link(self, means: Any) -> Array:
        return np.asarray(means)

    def mean(self, linear: Array) -> Array:
        return linear

    def variance(self, means: Array) -> Array:
        return np.ones_like(means)

    def statsmodels(self) -> Any:
        from statsmodels.genmod import families

        return getattr(families, self.name.title())()

    def effort(self, design: Design) -> Array:
        """How many units each row's response adds up."""
        return np.ones(len(design.matrix))

    def among_trials(self, response: Array) -> Array:
        """The variance of a row's trials about their mean, which no prediction removes."""
        return np.broadcast_to(0.0, response.shape)

    def is_degenerate(self, response: Array) -> bool:
        """Whether it lies wholly on a bound, where a constant is the only right fit."""
        return False

    def is_certain(self, means: Array) -> Array:
        """The predictions for one unit that are as good as on a bound."""
        return np.zeros(len(means), dtype=bool)

    def tree_settings(self, name: str) -> dict[str, Any]:
        return {}

    def noise(self, fitter: Fitter, of_unit: Callable[[], Noise]) -> Noise:
        """What a new survey redraws. `of_unit` fits the covariance for one unit."""
        return of_unit()

    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        """Of a new measurement, from what is kriged for one unit."""
        return of_unit

    def standard_error(self, estimate: Estimate, target: Target) -> float:
        """Of an estimate from one survey."""
        return uncertainty.standard_error(estimate, target)

    def metrics(self, response: Array, predictions: Array, weights: Array) -> dict[str, float]:
        """Its own scores of predictions, beside the squared error."""
        return {}

    def check_response(
        self, inputs: Inputs, residuals: Array | None, notices: Notices, may_be_skewed: bool = False
    ) -> None:
        """Warn if the response, or its `residuals` from a trend, belong to another family."""

    def note(self, has_single_trials: bool) -> str:
        """What a summary says of the estimate."""
        return ""


class Gaussian(Family):
    name = "gaussian"

    def read(self, left: LeftSide, labels: pd.Index) -> Response:
        return Response(one_column(left))

    def check_response(
        self, inputs: Inputs, residuals: Array | None, notices: Notices, may_be_skewed: bool = False
    ) -> None:
        if inputs.has_outliers:
            return
        response, name = inputs.with_offset(inputs.response), inputs.formulas[0].response_name
        distinct = len(np.unique(response))
        whole = bool((response == response.round()).all() and response.min() >= 0)
        most = _SKEW_OF_RESPONSE if residuals is None else _SKEW_OF_RESIDUALS
        residuals = response if residuals is None else residuals
        skewness = _skewness(residuals)
        is_score = distinct < min(_MOST_SCORES + 1, len(response) / 4)
        is_count = whole and np.median(response) < _SMALL_COUNT and response.min() <= 1
        is_skewed = abs(skewness) > most and _skewness(response) / skewness > 0.5
        if distinct == 2:
            problem, remedy = "is binary", "Use family='binomial'."
        elif is_score or is_count:
            problem = "looks like counts or scores"
            remedy = "For counts use family='poisson'; for scores, rely on cross-validation."
        elif is_skewed and not may_be_skewed and _is_lopsided(residuals):
            problem = f"is heavily skewed (skewness {skewness:.1f})"
            remedy = _remedy_for_skew(inputs.formulas[0], response, skewness)
            remedy = "If it is a count, use family='poisson'. " * whole + remedy
        else:
            return
        notices.warn(
            f"The response {name} {problem}, but the estimate assumes Gaussian noise. {remedy}"
        )


def _remedy_for_skew(formula: Formula, response: Array, skewness: float) -> str:
    if formula.response_is_transformed or skewness < 0 or response.min() < 0:
        return "Look for outliers with plot_qq(), and try another transform, or none."
    name = formula.response_name if formula.response_name.isidentifier() else "y"
    return f"Transform it in the formula, as in {'log' if response.min() else 'sqrt'}({name}) ~ ..."


def _skewness(values: Array) -> float:
    return float(np.mean((values - values.mean()) ** 3) / (values.std() ** 3 or 1))


def _is_lopsided(values: Array) -> bool:
    """Whether skew remains without the few outliers that heavy tails would give."""
    clipped = np.clip(values, *np.quantile(values, [0.02, 0.98]))
    return abs(_skewness(clipped)) > _SKEW_WITHOUT_TAILS
