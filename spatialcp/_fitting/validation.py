"""Check a fit on the scale on which it is used: squared errors of rows kriged from the rest.

The likelihood charges only a logarithm for a variance that is far too high, and gains much
from one that is near zero. The estimates use plain means of variances, so skewed data can
satisfy the first and ruin the second. Gaussian data cannot, and there the likelihood is the
better judge: under a steep nugget, a sum of squared errors rests on a few noisy rows.
"""

from typing import NamedTuple, Self

import numpy as np

from spatialcp._covariance.kernel import field_correlation
from spatialcp._covariance.layout import Layout
from spatialcp._covariance.parameters import Parameters, direction_matrix
from spatialcp._fitting.likelihood import Likelihood
from spatialcp._geometry import informative_subset
from spatialcp._typing import Array

AGREEMENT = 1.25  # Gaussian surveys agree more closely; benchmarks/real.py has the rest
_CLEAR = 2.0  # standard errors; the gains of real directions and drivers are mostly larger
_HARMLESS = 1.01  # weights that are right can still lose this much by chance
_GAUSSIAN = 2.45  # standard errors: the 5% point of Jarque & Bera's test, as a distance
_LEAST_KRIGED = 0.2  # of a row's precision; the rest goes on its own trend, as for a rare level
_NOISIEST = 0.8  # the quantile above which an uneven nugget has most of its mean
_SHARED = 0.5  # with less, each line of sites predicts the ground beside it nearly alone
_PROBED = 300  # sites, which fix a median gap well enough


class LeftOut(NamedTuple):
    """Each row's squared error and its expectation, both for one unit of a known nugget shape."""

    seen: Array
    expected: Array
    is_kriged: Array

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        precisions = likelihood.held_out_precisions
        shape = likelihood.layout.nugget_shape
        is_kriged = precisions > _LEAST_KRIGED * likelihood.covariance.inverse_diagonal()
        if not is_kriged.any():
            is_kriged[:] = True
        return cls(
            seen=likelihood.held_out_errors() ** 2 / shape,
            expected=1 / precisions / shape,
            is_kriged=is_kriged,
        )

    def ratio(self, quantile: float = 0.0) -> float:
        """Expected over seen, in the rows that are expected to be noisier than `quantile`."""
        seen = self.seen[self.is_kriged]
        expected = self.expected[self.is_kriged]
        rows = expected >= np.quantile(expected, quantile)
        return float(expected[rows].sum() / (seen[rows].sum() or 1e-300))

    def beats(self, other: Self) -> bool:
        gains = (other.seen - self.seen)[other.is_kriged]
        return bool(gains.sum() > _CLEAR * gains.std() * np.sqrt(len(gains)))


class _Shape(NamedTuple):
    """Of the standardised errors of rows left out, in standard errors from a Gaussian's."""

    skewness: float
    kurtosis: float

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        errors = likelihood.standardised_errors()[LeftOut.of(likelihood).is_kriged]
        errors /= np.sqrt(np.mean(errors**2)) or 1.0
        return cls(
            skewness=np.mean(errors**3) / np.sqrt(6 / len(errors)),
            kurtosis=(np.mean(errors**4) - 3) / np.sqrt(24 / len(errors)),
        )


def agrees(ratio: float) -> bool:
    return 1 / AGREEMENT <= ratio <= AGREEMENT


def drivers_explain_tails(uneven: Likelihood, even: Likelihood) -> bool:
    """Errors that have heavy tails under an even nugget are Gaussian under the uneven one."""
    is_heavy = _Shape.of(even).kurtosis > _GAUSSIAN
    return bool(is_heavy and np.hypot(*_Shape.of(uneven)) < _GAUSSIAN)


def drivers_hold(uneven: Likelihood, even: Likelihood) -> bool:
    """They foresee the largest errors, and either predict clearly better or change little."""
    of_uneven = LeftOut.of(uneven)
    of_even = LeftOut.of(even)
    if not agrees(of_uneven.ratio(_NOISIEST)):
        return False
    if of_uneven.beats(of_even):
        return True
    rows = of_even.is_kriged
    is_no_worse = of_uneven.seen[rows].sum() <= _HARMLESS * of_even.seen[rows].sum()
    return bool(is_no_worse and agrees(_mean_nugget(uneven) / _mean_nugget(even)))


def _mean_nugget(likelihood: Likelihood) -> float:
    return float(likelihood.layout.nuggets(likelihood.parameters).mean())


def direction_holds(stretched: Likelihood, isotropic: Likelihood) -> bool:
    is_resolved = _is_resolved(stretched.layout, stretched.parameters)
    return is_resolved and LeftOut.of(stretched).beats(LeftOut.of(isotropic))


def _is_resolved(layout: Layout, parameters: Parameters) -> bool:
    """Along each axis, neighbouring sites share the field. Otherwise maps come out in stripes."""
    sites = np.unique(layout.points @ layout.compass, axis=0)
    shrinkings, axes = np.linalg.eigh(direction_matrix(parameters))
    turned = sites @ axes
    probed = turned[informative_subset(sites, _PROBED)]
    steps = np.abs(probed[:, None] - turned)
    distances = np.hypot(steps[..., 0], steps[..., 1])
    for axis, shrinking in enumerate(shrinkings):
        is_along = (steps[..., axis] >= (1 - 1e-6) * steps[..., 1 - axis]) & (distances > 0)
        gap = np.median(np.where(is_along, distances, np.inf).min(axis=1))
        if field_correlation(gap * shrinking, parameters) < _SHARED:
            return False
    return True
