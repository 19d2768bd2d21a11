"""What a family of responses decides.

Other packages hand a family the decision, and never ask which one it is. What has no default
here is abstract, so that a new family cannot be given another's noise or intervals unawares.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialcp._estimators.estimates import Estimate
from spatialcp._estimators.target import Target
from spatialcp._estimators.uncertainty import standard_error
from spatialcp._families.links import Link
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._formula.design import Design
from spatialcp._formula.formula import Formula
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.response import ResponseReader
from spatialcp._kriging.moments import Expectation
from spatialcp._learners.coefficients import (
    Coefficients,
    FittedLearner,
    read_coefficients,
    read_on_own_link,
)
from spatialcp._learners.learner import Learner
from spatialcp._noise.noise import Noise
from spatialcp._noise.repeats import Repeats
from spatialcp._notices import Notices
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.growth import Growth
from spatialcp._predictive.outlook import Predictions
from spatialcp._predictive.response_scale import ResponseScale, ResponseScales
from spatialcp._typing import Array

FAMILIES: dict[str, "Family"] = {}  # by the name that results store


@dataclass(frozen=True)
class Words:
    """How summaries and messages speak of a family."""

    measure: str = "MSE"
    measure_in_full: str = "mean squared error"
    noise: str = ""  # unless the `noise` argument describes it
    draws: str = ""  # unless the `method` argument does
    variation: str = ""  # with a field for the multiple of the family's own variance
    transformed: str = ""  # with a field for a response that the formula transforms
    offset_takers: str = ""


class Family(ResponseReader):
    """A *unit* is one of effort, or one trial: the Matérn is of the response for one unit."""

    link: Link
    words: Words
    # The standard deviation of a survey's fresh variance, as a share of its mean, in real networks.
    allowance = 0.4

    @property
    def label(self) -> str:
        return f"family={self.name!r}"

    # The call

    def refuse_arguments(self, given: Mapping[str, str]) -> None:
        """`given` describes, by name, each argument that presumes Gaussian noise."""

    def with_multiplying_offset(self) -> "Family":
        """The family to use if the models take the offset on the log scale."""
        return self

    def effort(self, design: Design) -> Array:
        """How many units each row's response adds up."""
        return np.ones(len(design.matrix))

    @abstractmethod
    def added_offset(self, offset: Array | None) -> Array | None:
        """The part of an offset that models never see, and is added to their predictions."""

    def check_response(
        self,
        inputs: Inputs,
        residuals: Array | None,
        notices: Notices,
        *,
        may_be_skewed: bool = False,
    ) -> None:
        """Warn if the response, or its `residuals` from a trend, belong to another family."""

    # Noise

    def fitter(
        self,
        inputs: Inputs,
        settings: CovarianceSettings,
        design: Design,
        residuals: Callable[[], tuple[Array, str]],
        notices: Notices,
    ) -> MaternFitter:
        """Of the response for one unit of the effort that `design` has."""
        return MaternFitter(
            inputs, settings, self.effort(design), self._learns_drivers, residuals, notices
        )

    _learns_drivers = True

    @abstractmethod
    def noise(self, fitter: MaternFitter) -> Noise:
        """What a new survey redraws, going by one survey."""

    @abstractmethod
    def repeat_noise(self, fitter: MaternFitter, repeats: Repeats) -> Noise:
        """The same, going by repeat surveys."""

    # Models

    def model_name(self, name: str) -> str:
        return name

    def own_learner(self, name: str, model: str, design: Design, trials: Array) -> Learner | None:
        """The family's version of a named linear model, if it has one."""
        return None

    @abstractmethod
    def tree(self, name: str, design: Design, response: Array) -> Any:
        """The estimator for "tree", "forest" or "boosting"."""

    def statsmodels_options(self) -> dict[str, Any]:
        """For a class of statsmodels that takes a family."""
        return {}

    def uses_as_classifier(self, model: Any, name: str, is_classifier: bool) -> bool:
        if is_classifier:
            raise TypeError(
                f"model={name} is a classifier, but family={self.name!r}. Use a regressor, or "
                "family='binomial' for presence and absence."
            )
        return False

    def refuse_gaussian_model(self, problem: str, remedy: str) -> None:
        """Of a model that presumes Gaussian noise."""

    def offset_refusal(self, model: str) -> ValueError:
        return ValueError(
            f"There is an offset, which model {model!r} cannot take. Use "
            f"{self.words.offset_takers}; or make the effort a term, by writing log(effort) "
            "without offset()."
        )

    def adapted(self, learner: Learner, kriges: bool) -> Learner:
        """So that it takes the family's offset, and predicts within its bounds."""
        return learner

    def coefficients(
        self, trained: FittedLearner, inputs: Inputs, noise: Noise, notices: Notices
    ) -> Coefficients | None:
        """On the scale of the response or, failing that, of the model's own link."""
        found = None
        if trained.learner.design.offset is None:
            found = read_coefficients(trained, inputs.train, noise)
        if found is None:
            found = read_on_own_link(trained, inputs.train)
        return found

    # Scores

    def among_trials(self, response: Array) -> Array:
        """The variance of a row's trials about their mean, which no prediction removes."""
        return np.broadcast_to(0.0, response.shape)

    def standard_error(self, estimate: Estimate, target: Target) -> float:
        """Of an estimate from one survey."""
        return standard_error(estimate, target)

    def metrics(
        self, response: Array, predictions: Array, weights: Array, folds: Array
    ) -> dict[str, float]:
        """Its own scores of held-out predictions, beside the squared error."""
        return {}

    def note(self, has_single_trials: bool) -> str:
        """What a summary says of the estimate."""
        return ""

    # Maps

    def least_mean(self, response: Array, effort: Array) -> float:
        """How near a bound a kriged mean for one unit may come."""
        return 0.0

    def trust_in_kriging(self, of_unit: Array) -> float:
        """From 0 to 1, against the plain mean of these training values."""
        return 1.0

    @abstractmethod
    def expectation(
        self, of_unit: Expectation, effort: Array, least: float, dispersion: float
    ) -> Expectation:
        """Of a new measurement, from what is kriged for one unit."""

    def at_offsets(self, on_map: Expectation, offsets: Array, surveyed: Array) -> Expectation:
        """At the map's offsets, if `expectation` ignored them. `surveyed` is the rows' effort."""
        return on_map

    def error_growth(self, error: float, counting: float, effort: Array, surveyed: Array) -> Growth:
        """Of a map's `error`, part of which is `counting` noise, with the map's effort."""
        return Growth()

    @abstractmethod
    def scales(self, formula: Formula, response: Array) -> ResponseScales:
        """Those on which a map may be given."""

    @abstractmethod
    def forecast(self, predictions: Predictions, scale: ResponseScale) -> Forecast:
        """The distribution of a new measurement at each place."""
