"""What a family of responses decides, and the Gaussian one, which the defaults suit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spatialcp._estimators import uncertainty
from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import Design
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.response import ResponseReader
from spatialcp._kriging.moments import Expectation
from spatialcp._noise.noise import Noise
from spatialcp._notices import Notices
from spatialcp._typing import Array


class Family(ResponseReader):
    """A *unit* is one of effort, or one trial: the Matérn is of the response for one unit."""

    link_name: str | None = None  # the scale of offsets and coefficients, if not the response's
    output = "mean"  # what a model of one unit answers; see `FittedModel`
    classifies = False
    fits_rates = False  # whether any model may take the offset, by a fit to one unit
    has_own_variance = False  # so that the estimate can do without a Matérn
    learns_drivers = True
    # The standard deviation of a survey's fresh variance, as a share of its mean, in real networks.
    allowance = 0.4
    refusals: tuple[tuple[str, str], ...] = ()  # arguments that it cannot take, and why

    measure = "MSE"
    measure_in_words = "mean squared error"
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

    def noise(self, fitter: MaternFitter, of_unit: Callable[[], Noise]) -> Noise:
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
