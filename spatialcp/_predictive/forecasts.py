"""What a new measurement at each place may be: its mean, an interval, and chances.

docs/method.rst has the formulas.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from spatialcp._formula.formula import Formula
from spatialcp._kriging.moments import Expectation
from spatialcp._maps.map import Map
from spatialcp._notices import Notices
from spatialcp._predictive.outlook import Outlook, centre, scale
from spatialcp._predictive.residuals import (
    Residuals,
)
from spatialcp._predictive.response_scale import ResponseScale
from spatialcp._progress import advance
from spatialcp._typing import Array, Columns

_PLACES_AT_ONCE = 50_000


class Forecast:
    """By a `_distribution`, whose shape for small counts or labels differs at every level."""

    highest = np.inf

    def __init__(self, found: Map, outlook: Outlook, output: ResponseScale) -> None:
        self.map = found
        self.outlook = outlook
        self.scale = output

    @cached_property
    def inflation(self) -> float:
        """The held-out rows' squared error over its expectation, on the scale of the output."""
        return self.outlook.inflation

    @classmethod
    def scale_of(cls, formula: Formula, response: Array, back_transform: bool) -> ResponseScale:
        if back_transform:
            Notices().warn(
                "back_transform=True has no effect: counts and chances are on their own scale."
            )
        return ResponseScale(formula.response_name, 0.0, cls.highest)

    def parts(self, which: Array) -> Iterator[Array]:
        for part in np.array_split(which, len(which) // _PLACES_AT_ONCE + 1):
            yield part
            advance(len(part), "places")

    def columns(self, alpha: float, above: float | None, which: Array) -> Columns:
        """Those of `map_frame`, for the places at these positions."""
        parts = [self._columns(part, alpha, above) for part in self.parts(which)]
        return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}

    def _columns(self, which: Array, alpha: float, above: float | None) -> Columns:
        kriged = self.outlook.kriged(which)
        at = kriged, centre(kriged, self.map.predicted[which])
        columns = dict(zip(["predicted", "rmse"], self.moments(which), strict=False))
        columns["lower"] = self._quantile(*at, alpha / 2)
        columns["upper"] = self._quantile(*at, 1 - alpha / 2)
        columns["extrapolated"] = self.map.places.extrapolated[which]
        return columns | ({} if above is None else {"chance_above": self._chance_above(*at, above)})

    def moments(self, which: Array) -> tuple[Array, Array]:
        """The prediction and its root mean squared error."""
        return self.map.predicted[which], self.map.rmse[which]

    def linearised(self, which: Array) -> tuple[Array, Expectation]:
        """The prediction and kriging's view, both on the scale of the output."""
        return self.map.predicted[which], self.outlook.kriged(which)

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        raise NotImplementedError

    def _quantile(self, kriged: Expectation, centres: Array, chance: float) -> Array:
        return np.asarray(self._distribution(kriged, centres).ppf(chance))

    def _chance_above(self, kriged: Expectation, centres: Array, limit: float) -> Array:
        return np.asarray(self._distribution(kriged, centres).sf(limit))


class Measured(Forecast):
    """A place's centre, plus its scale times a residual of the held-out rows near its level."""

    scale_of = ResponseScale.of

    @cached_property
    def _residuals(self) -> Residuals:
        bounds = self.scale.from_output((self.scale.low, self.scale.high))
        return Residuals(*self.outlook.held_out, bounds)

    def _quantile(self, kriged: Expectation, centres: Array, chance: float) -> Array:
        residuals = self._residuals.quantile(centres, chance)
        return self.scale.to_output(centres + residuals * scale(kriged, centres))

    def _chance_above(self, kriged: Expectation, centres: Array, limit: float) -> Array:
        if not self.scale.low <= limit < self.scale.high:
            return np.full(len(centres), float(limit < self.scale.low))
        residuals = (self.scale.from_output((limit,)) - centres) / scale(kriged, centres)
        return self._residuals.chance_above(centres, residuals)

    def _smeared(self, centres: Array, scales: Array, factor: float) -> tuple[Array, Array]:
        """Duan's mean on the original scale, and the standard deviation about it."""
        # One large residual, at a place with a large scale, would otherwise decide the mean.
        most = np.maximum(centres + scales, self.outlook.held_out[2].max())
        values = centres[:, None] + scales[:, None] * self._residuals.nodes
        values = self.scale.to_output(np.minimum(values, most[:, None]))
        values = np.minimum(self.scale.low + factor * (values - self.scale.low), self.scale.high)
        weights = self._residuals.weights(centres)
        means = np.einsum("ij,ij->i", values, weights)
        return means, np.sqrt(np.einsum("ij,ij->i", (values - means[:, None]) ** 2, weights))

    @cached_property
    def _factor(self) -> float:
        """Makes the held-out rows' smeared means add up to what was measured there."""
        centres, scales, observed = self.outlook.held_out
        seen = self.scale.to_output(observed)
        smeared = self._smeared(centres, scales, 1)[0]
        return float((seen.mean() - self.scale.low) / (smeared.mean() - self.scale.low))

    @cached_property
    def inflation(self) -> float:
        if not self.scale.transform:
            return self.outlook.inflation
        centres, scales, observed = self.outlook.held_out
        means, spreads = self._smeared(centres, scales, self._factor)
        seen = np.mean((self.scale.to_output(observed) - means) ** 2)
        return max(self.outlook.inflation, seen / np.mean(spreads**2))

    def moments(self, which: Array) -> tuple[Array, Array]:
        if not self.scale.transform:
            return super().moments(which)
        kriged = self.outlook.kriged(which)
        centres = centre(kriged, self.map.predicted[which])
        return self._smeared(centres, scale(kriged, centres), self._factor)

    def linearised(self, which: Array) -> tuple[Array, Expectation]:
        if not self.scale.transform:
            return super().linearised(which)
        kriged = self.outlook.kriged(which)
        scales = scale(kriged, kriged.mean)
        means, spreads = self._smeared(kriged.mean, scales, self._factor)
        return self.moments(which)[0], kriged.scaled((spreads / scales) ** 2)._replace(mean=means)


class Counts(Forecast):
    """Negative binomial, and no steadier than Poisson."""

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        from scipy.stats import nbinom

        means = np.maximum(centres, kriged.mean / 2) + 1e-12
        shares = np.minimum(means / scale(kriged, centres) ** 2, 1 - 1e-6)
        return nbinom(means * shares / (1 - shares), shares)


class Chances(Forecast):
    """A beta distribution for the chance itself, which leaves out the label's own noise."""

    highest = 1.0

    def _distribution(self, kriged: Expectation, centres: Array) -> Any:
        from scipy.stats import beta

        means = np.clip(centres, kriged.mean / 2, (1 + kriged.mean) / 2)
        variances = (kriged.mean - means) ** 2 + kriged.lasting
        sizes = np.clip(means * (1 - means) / (variances + 1e-12) - 1, 1, 1e9)
        return beta(means * sizes, (1 - means) * sizes)


FORECASTS: dict[str, type[Forecast]] = {"poisson": Counts, "binomial": Chances}  # else Measured
