"""Forecasts of measurements, on the formula's scale or in their own units."""

from functools import cached_property

import numpy as np

from spatialcp._kriging.moments import Expectation
from spatialcp._predictive.forecasts import Forecast
from spatialcp._predictive.outlook import centre, sd_about
from spatialcp._predictive.residuals import Residuals
from spatialcp._typing import Array


class Measured(Forecast):
    """A place's centre, plus its sd times the residual of a held-out row with a like centre."""

    @cached_property
    def _residuals(self) -> Residuals:
        outlook = self.outlook
        return Residuals(
            centres=outlook.held_out_centres,
            sds=outlook.held_out_sds,
            observed=outlook.held_out_response,
            bounds=self.scale.from_output((self.scale.low, self.scale.high)),
        )

    def _quantile(self, kriged: Expectation, centres: Array, probability: float) -> Array:
        residuals = self._residuals.quantile(centres, probability)
        return self.scale.to_output(centres + residuals * sd_about(kriged, centres))

    def _chance_above(self, kriged: Expectation, centres: Array, limit: float) -> Array:
        if not self.scale.low <= limit < self.scale.high:
            return np.full(len(centres), float(limit < self.scale.low))
        residuals = (self.scale.from_output((limit,)) - centres) / sd_about(kriged, centres)
        return self._residuals.chance_above(centres, residuals)

    def _smeared(self, centres: Array, sds: Array, factor: float) -> tuple[Array, Array]:
        """Duan's mean on the original scale, and the standard deviation about it."""
        scale = self.scale
        # One large residual, at a place with a large sd, would otherwise decide the mean.
        most = np.maximum(centres + sds, self.outlook.held_out_response.max())
        values = centres[:, None] + sds[:, None] * self._residuals.nodes
        values = scale.to_output(np.minimum(values, most[:, None]))
        values = np.minimum(scale.low + factor * (values - scale.low), scale.high)
        weights = self._residuals.weights(centres)
        means = np.einsum("ij,ij->i", values, weights)
        return means, np.sqrt(np.einsum("ij,ij->i", (values - means[:, None]) ** 2, weights))

    @cached_property
    def _factor(self) -> float:
        """Makes the held-out rows' smeared means add up to what was measured there."""
        outlook = self.outlook
        seen = self.scale.to_output(outlook.held_out_response)
        smeared, _ = self._smeared(outlook.held_out_centres, outlook.held_out_sds, 1)
        return float((seen.mean() - self.scale.low) / (smeared.mean() - self.scale.low))

    @cached_property
    def inflation(self) -> float:
        outlook = self.outlook
        if not self.scale.transform:
            return outlook.inflation
        means, sds = self._smeared(outlook.held_out_centres, outlook.held_out_sds, self._factor)
        seen = np.mean((self.scale.to_output(outlook.held_out_response) - means) ** 2)
        return max(outlook.inflation, seen / np.mean(sds**2))

    def moments(self, which: Array) -> tuple[Array, Array]:
        if not self.scale.transform:
            return super().moments(which)
        kriged = self.outlook.kriged(which)
        centres = centre(kriged, self.predictions.predicted[which])
        return self._smeared(centres, sd_about(kriged, centres), self._factor)

    def linearised(self, which: Array) -> tuple[Array, Expectation]:
        if not self.scale.transform:
            return super().linearised(which)
        kriged = self.outlook.kriged(which)
        sds = sd_about(kriged, kriged.mean)
        means, smeared_sds = self._smeared(kriged.mean, sds, self._factor)
        predicted, _ = self.moments(which)
        return predicted, kriged.scaled((smeared_sds / sds) ** 2)._replace(mean=means)
