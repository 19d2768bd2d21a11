"""Forecasts of counts and probabilities, whose shape differs at every mean."""

from abc import abstractmethod
from typing import Any

import numpy as np

from spatialcp._kriging.moments import Expectation
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.outlook import sd_about
from spatialcp._typing import Array


class _Parametric(Forecast):
    @abstractmethod
    def _distribution(self, kriged: Expectation, centres: Array) -> Any: ...

    def _quantile(self, kriged: Expectation, centres: Array, probability: float) -> Array:
        return np.asarray(self._distribution(kriged, centres).ppf(probability))

    def _chance_above(self, kriged: Expectation, centres: Array, limit: float) -> Array:
        return np.asarray(self._distribution(kriged, centres).sf(limit))


class Counts(_Parametric):
    """Negative binomial, and no steadier than Poisson."""

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        from scipy.stats import nbinom

        means = np.maximum(centres, kriged.mean / 2) + 1e-12
        shares = np.minimum(means / sd_about(kriged, centres) ** 2, 1 - 1e-6)
        return nbinom(means * shares / (1 - shares), shares)


class Probabilities(_Parametric):
    """A beta distribution for the probability itself, which leaves out the label's own noise."""

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        from scipy.stats import beta

        means = np.clip(centres, kriged.mean / 2, (1 + kriged.mean) / 2)
        variances = (kriged.mean - means) ** 2 + kriged.lasting
        sizes = np.clip(means * (1 - means) / (variances + 1e-12) - 1, 1, 1e9)
        return beta(means * sizes, (1 - means) * sizes)
